<?xml version="1.0" encoding="UTF-8"?>
<!-- Accepts the BYE that ends the call. -->
<scenario name="await-bye">
  <recv request="BYE"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
</scenario>
