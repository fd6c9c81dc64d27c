<?xml version="1.0" encoding="UTF-8"?>
<!-- The user in field 0 asks for ambient listening with the user in field 1, of the type in field 2.
     The server must not pass its Priv-Answer-Mode on. -->
<scenario name="call-ambient">
  <send retrans="500"><![CDATA[
    INVITE sip:[service]@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[field0]>;tag=[pid]-[call_number]
    To: <sip:[service]@example.org>
    Call-ID: [call_id]
    CSeq: [cseq] INVITE
    Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    Priv-Answer-Mode: Manual
    P-Asserted-Identity: <sip:[field0]>
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
    i=speech
    a=rtpmap:8 PCMA/8000
    m=application 16010 udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <session-type>ambient-listening</session-type>
    <mcptt-calling-user-id type="Normal"><mcpttURI>sip:[field0]</mcpttURI></mcptt-calling-user-id>
    <anyExt><ambient-listening-type>[field2]</ambient-listening-type></anyExt>
    </mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/resource-lists+xml
    Content-Disposition: recipient-list

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:[field1]"/></list></resource-lists>
    --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="180" optional="true"/>
  <recv response="183" optional="true"/>
  <recv response="200" rrs="true"><action>
    <ereg search_in="hdr" header="From:" regexp=".*" assign_to="local"/>
    <ereg search_in="hdr" header="To:" regexp=".*" assign_to="remote"/>
    <ereg search_in="body" regexp="m=application [1-9][0-9]* udp MCPTT" check_it="true" assign_to="floor"/>
  </action></recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From:[$local]
    To:[$remote]
    Call-ID: [call_id]
    CSeq: [cseq] ACK
    Content-Length: 0
  ]]></send>
  <Reference variables="floor"/>
</scenario>
