<?xml version="1.0" encoding="UTF-8"?>
<!-- The user in field 0 asks where the user in field 1 is. -->
<scenario name="request-location">
  <send retrans="500"><![CDATA[
    MESSAGE sip:mcptt@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[field0]>;tag=[pid]-[call_number]
    To: <sip:mcptt@example.org>
    Call-ID: [call_id]
    CSeq: [cseq] MESSAGE
    P-Asserted-Identity: <sip:[field0]>
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/resource-lists+xml
    Content-Disposition: recipient-list

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:[field1]"/></list></resource-lists>
    --part
    Content-Type: application/vnd.3gpp.mcptt-location-info+xml

    <location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Request RequestId="where-1"/></location-info>
    --part--
  ]]></send>
  <recv response="200"/>
</scenario>
