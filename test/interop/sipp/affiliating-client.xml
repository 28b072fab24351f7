<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A client affiliates to an open group and a closed one">
  <send retrans="500">
    <![CDATA[
      PUBLISH sip:mcptt@metro.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:+15550102@ims.metro.example.org>;tag=[pid]-1
      To: <sip:mcptt@metro.example.org>
      Call-ID: [call_id]
      CSeq: 1 PUBLISH
      P-Asserted-Identity: <sip:+15550102@ims.metro.example.org>
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Event: presence
      Expires: 3600
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:bob@metro.example.org</mcpttURI></mcptt-request-uri>
      </mcptt-Params></mcpttinfo>
      --part
      Content-Type: application/pidf+xml

      <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:bob@metro.example.org">
      <tuple id="urn:uuid:0b0b0b0b-0000-4000-8000-000000000001"><status>
      <m:affiliation group="sip:mutual-aid@county.example.org"/>
      <m:affiliation group="sip:tactical@county.example.org"/>
      </status></tuple>
      <m:p-id>k7</m:p-id></presence>
      --part--
    ]]>
  </send>

  <recv response="423">
    <action>
      <ereg search_in="msg" regexp="Min-Expires: 4294967295" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <send retrans="500">
    <![CDATA[
      PUBLISH sip:mcptt@metro.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:+15550102@ims.metro.example.org>;tag=[pid]-2
      To: <sip:mcptt@metro.example.org>
      Call-ID: [call_id]
      CSeq: 2 PUBLISH
      P-Asserted-Identity: <sip:+15550102@ims.metro.example.org>
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Event: presence
      Expires: 4294967295
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:bob@metro.example.org</mcpttURI></mcptt-request-uri>
      </mcptt-Params></mcpttinfo>
      --part
      Content-Type: application/pidf+xml

      <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:bob@metro.example.org">
      <tuple id="urn:uuid:0b0b0b0b-0000-4000-8000-000000000001"><status>
      <m:affiliation group="sip:mutual-aid@county.example.org"/>
      <m:affiliation group="sip:tactical@county.example.org"/>
      </status></tuple>
      <m:p-id>k7</m:p-id></presence>
      --part--
    ]]>
  </send>

  <recv response="200">
    <action>
      <ereg search_in="msg" regexp="Expires: 4294967295" check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="SIP-ETag: " check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="&quot;100 function not allowed" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <Reference variables="seen" />
</scenario>
