<?xml version="1.0" encoding="UTF-8"?>
<!-- Rings, and accepts an invitation. -->
<scenario name="answer">
  <recv request="INVITE" rrs="true"><action>
    <ereg search_in="hdr" header="From:" regexp=".*" assign_to="remote"/>
    <ereg search_in="hdr" header="To:" regexp=".*" assign_to="to"/>
    <assignstr assign_to="local" value="[$to];tag=[pid]-[call_number]"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    From:[$remote]
    To:[$local]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    From:[$remote]
    To:[$local]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Content-Type: application/sdp
    Content-Length: [len]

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
  ]]></send>
  <recv request="ACK"/>
</scenario>
