<?xml version="1.0" encoding="UTF-8"?>
<!-- Ends the call after the default pause. -->
<scenario name="hang-up">
  <pause/>
  <send retrans="500" start_txn="bye"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From:[$local]
    To:[$remote]
    Call-ID: [call_id]
    CSeq: [cseq] BYE
    Content-Length: 0
  ]]></send>
  <recv response="200" response_txn="bye"/>
</scenario>
