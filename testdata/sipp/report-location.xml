<?xml version="1.0" encoding="UTF-8"?>
<!-- Accepts a location request, and reports. The server knows the user by the flow, whatever From says. -->
<scenario name="report-location">
  <recv request="MESSAGE"><action>
    <ereg search_in="body" regexp="RequestId=.([-_A-Za-z0-9]+)" check_it="true" assign_to="all,request"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    MESSAGE sip:mcptt@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:sipp@example.org>;tag=[pid]-[call_number]
    To: <sip:mcptt@example.org>
    Call-ID: [call_id]
    CSeq: [cseq] MESSAGE
    Content-Type: application/vnd.3gpp.mcptt-location-info+xml
    Content-Length: [len]

    <location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportID="[$request]" ReportType="NonEmergency">
    <CurrentLocation><CurrentCoordinate>
    <longitude type="Normal"><threebytes>123456</threebytes></longitude>
    <latitude type="Normal"><threebytes>4800000</threebytes></latitude>
    </CurrentCoordinate></CurrentLocation>
    </Report></location-info>
  ]]></send>
  <recv response="200"/>
  <Reference variables="all"/>
</scenario>
