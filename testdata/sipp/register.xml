<?xml version="1.0" encoding="UTF-8"?>
<!-- The user in field 0 registers. -->
<scenario name="register">
  <send retrans="500"><![CDATA[
    REGISTER sip:example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[field0]>;tag=[pid]-[call_number]
    To: <sip:[field0]>
    Call-ID: [call_id]
    CSeq: [cseq] REGISTER
    Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Expires: 600
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
</scenario>
