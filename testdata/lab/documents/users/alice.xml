<?xml version="1.0" encoding="UTF-8"?>
<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0"
                    xmlns:policy="urn:ietf:params:xml:ns:common-policy"
                    XUI-URI="sip:alice@example.org" user-profile-index="1">
  <Status>true</Status>
  <Common index="1">
    <MCPTTUserID>
      <uri-entry>sip:alice@example.org</uri-entry>
    </MCPTTUserID>
    <MCPTT-group-call>
      <MaxSimultaneousCallsN6>4</MaxSimultaneousCallsN6>
    </MCPTT-group-call>
  </Common>
  <OnNetwork index="1">
    <MaxAffiliationsN2>16</MaxAffiliationsN2>
  </OnNetwork>
  <policy:ruleset>
    <policy:rule id="alice">
      <policy:actions>
        <allow-emergency-group-call>true</allow-emergency-group-call>
        <allow-imminent-peril-call>true</allow-imminent-peril-call>
        <allow-activate-emergency-alert>true</allow-activate-emergency-alert>
        <allow-private-call>true</allow-private-call>
        <allow-private-call-to-any-user>true</allow-private-call-to-any-user>
        <allow-private-call-participation>true</allow-private-call-participation>
        <allow-automatic-commencement>true</allow-automatic-commencement>
        <allow-manual-commencement>true</allow-manual-commencement>
        <anyExt>
          <allow-request-locally-initiated-ambient-listening>true</allow-request-locally-initiated-ambient-listening>
          <allow-to-receive-non-acknowledged-users-information>true</allow-to-receive-non-acknowledged-users-information>
        </anyExt>
      </policy:actions>
    </policy:rule>
  </policy:ruleset>
</mcptt-user-profile>
