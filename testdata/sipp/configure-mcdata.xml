<?xml version="1.0" encoding="UTF-8"?>
<!-- The MCData user in field 0 has the user in field 1 report each minute. The trigger has no ID. -->
<scenario name="configure-mcdata">
  <send retrans="500"><![CDATA[
    MESSAGE sip:mcdata@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[field0]>;tag=[pid]-[call_number]
    To: <sip:mcdata@example.org>
    Call-ID: [call_id]
    CSeq: [cseq] MESSAGE
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata";require;explicit
    P-Asserted-Identity: <sip:[field0]>
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/resource-lists+xml
    Content-Disposition: recipient-list

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:[field1]"/></list></resource-lists>
    --part
    Content-Type: application/vnd.3gpp.mcdata-location-info+xml

    <location-info xmlns="urn:3gpp:ns:mcdataLocationInfo:1.0"><Configuration ConfigScope="Full">
    <NonEmergencyLocationInformation><GeographicalCoordinate/><minimumIntervalLength>10</minimumIntervalLength></NonEmergencyLocationInformation>
    <TriggeringCriteria><PeriodicReport>60</PeriodicReport></TriggeringCriteria>
    </Configuration></location-info>
    --part--
  ]]></send>
  <recv response="200"/>
</scenario>
