<?xml version="1.0" encoding="UTF-8"?>
<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0"
                    xmlns:policy="urn:ietf:params:xml:ns:common-policy"
                    XUI-URI="sip:dispatch@example.org" user-profile-index="1">
  <Status>true</Status>
  <Common index="1">
    <MCPTTUserID>
      <uri-entry>sip:dispatch@example.org</uri-entry>
    </MCPTTUserID>
    <MCPTT-group-call>
      <MaxSimultaneousCallsN6>32</MaxSimultaneousCallsN6>
    </MCPTT-group-call>
  </Common>
  <OnNetwork index="1">
    <MaxAffiliationsN2>64</MaxAffiliationsN2>
  </OnNetwork>
  <policy:ruleset>
    <policy:rule id="dispatch">
      <policy:actions>
        <allow-emergency-group-call>true</allow-emergency-group-call>
        <allow-imminent-peril-call>true</allow-imminent-peril-call>
        <allow-activate-emergency-alert>true</allow-activate-emergency-alert>
        <allow-private-call>true</allow-private-call>
        <allow-private-call-to-any-user>true</allow-private-call-to-any-user>
        <allow-private-call-participation>true</allow-private-call-participation>
        <allow-automatic-commencement>true</allow-automatic-commencement>
        <allow-manual-commencement>true</allow-manual-commencement>
        <allow-force-auto-answer>true</allow-force-auto-answer>
        <allow-cancel-group-emergency>true</allow-cancel-group-emergency>
        <allow-cancel-imminent-peril>true</allow-cancel-imminent-peril>
        <allow-cancel-emergency-alert>true</allow-cancel-emergency-alert>
        <allow-regroup>true</allow-regroup>
        <anyExt>
          <allow-request-remote-initiated-ambient-listening>true</allow-request-remote-initiated-ambient-listening>
          <allow-request-first-to-answer-call>true</allow-request-first-to-answer-call>
          <allow-to-receive-non-acknowledged-users-information>true</allow-to-receive-non-acknowledged-users-information>
        </anyExt>
      </policy:actions>
    </policy:rule>
  </policy:ruleset>
</mcptt-user-profile>
