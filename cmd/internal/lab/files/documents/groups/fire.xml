<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service"
       xmlns:policy="urn:ietf:params:xml:ns:common-policy"
       xmlns:mcptt="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <list-service uri="sip:fire@example.org">
    <display-name xml:lang="en">Fire crew</display-name>
    <list>
      <entry uri="sip:alice@example.org">
        <mcptt:user-priority>100</mcptt:user-priority>
      </entry>
      <entry uri="sip:bob@example.org">
        <mcptt:user-priority>50</mcptt:user-priority>
      </entry>
      <entry uri="sip:carol@example.org">
        <mcptt:user-priority>50</mcptt:user-priority>
      </entry>
      <entry uri="sip:dispatch@example.org">
        <mcptt:user-priority>200</mcptt:user-priority>
        <mcptt:participant-type>dispatcher</mcptt:participant-type>
      </entry>
    </list>

    <!-- Without the first this would be a chat group, and without the others it would need SRTP. -->
    <mcptt:on-network-invite-members>true</mcptt:on-network-invite-members>
    <mcptt:protect-media>false</mcptt:protect-media>
    <mcptt:protect-floor-control-signalling>false</mcptt:protect-floor-control-signalling>

    <mcptt:on-network-hang-timer>PT45S</mcptt:on-network-hang-timer>
    <mcptt:on-network-maximum-duration>PT2H</mcptt:on-network-maximum-duration>

    <policy:ruleset>
      <policy:rule id="crew">
        <policy:conditions><is-list-member/></policy:conditions>
        <policy:actions>
          <allow-initiate-conference>true</allow-initiate-conference>
          <join-handling>true</join-handling>
          <mcptt:allow-MCPTT-emergency-call>true</mcptt:allow-MCPTT-emergency-call>
          <mcptt:allow-MCPTT-emergency-alert>true</mcptt:allow-MCPTT-emergency-alert>
          <mcptt:allow-imminent-peril-call>true</mcptt:allow-imminent-peril-call>
        </policy:actions>
      </policy:rule>
      <policy:rule id="control-room">
        <policy:conditions>
          <policy:identity><policy:one id="sip:dispatch@example.org"/></policy:identity>
        </policy:conditions>
        <policy:actions>
          <mcptt:on-network-allow-conference-state>true</mcptt:on-network-allow-conference-state>
        </policy:actions>
      </policy:rule>
    </policy:ruleset>
  </list-service>
</group>
