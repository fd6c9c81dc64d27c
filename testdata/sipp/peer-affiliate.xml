<?xml version="1.0" encoding="UTF-8"?>
<!-- A participating function affiliates its user in field 0 to the group in field 1. -->
<scenario name="peer-affiliate">
  <send retrans="500"><![CDATA[
    PUBLISH sip:[service]@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[field0]>;tag=[pid]-[call_number]
    To: <sip:[service]@example.org>
    Call-ID: [call_id]
    CSeq: [cseq] PUBLISH
    Event: presence
    Expires: 4294967295
    P-Asserted-Identity: <sip:[field0]>
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:[field1]</mcpttURI></mcptt-request-uri>
    <mcptt-calling-user-id type="Normal"><mcpttURI>sip:[field0]</mcpttURI></mcptt-calling-user-id>
    </mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/pidf+xml

    <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mc="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:[field1]">
    <tuple id="sip:[field0]"><status><mc:affiliation client="sipp"/></status></tuple>
    </presence>
    --part--
  ]]></send>
  <recv response="200"/>
</scenario>
