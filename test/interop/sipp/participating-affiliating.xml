<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A participating server affiliates its user to a partner's group">
  <send retrans="500">
    <![CDATA[
      PUBLISH sip:controlling@county.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:participating@[local_ip]>;tag=metro-[call_number]
      To: <sip:controlling@county.example.org>
      Call-ID: [call_id]
      CSeq: 1 PUBLISH
      P-Asserted-Identity: <sip:participating@[local_ip]>
      Event: presence
      Expires: 4294967295
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:mutual-aid@county.example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>sip:bob@metro.example.org</mcpttURI></mcptt-calling-user-id>
      </mcptt-Params></mcpttinfo>

      --part
      Content-Type: application/pidf+xml

      <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:mutual-aid@county.example.org">
      <tuple id="sip:bob@metro.example.org"><status>
      <m:affiliation client="urn:uuid:0b0b0b0b-0000-4000-8000-000000000001"/>
      </status></tuple><m:p-id>k7</m:p-id></presence>

      --part--
    ]]>
  </send>

  <recv response="200" />

  <send retrans="500">
    <![CDATA[
      SUBSCRIBE sip:controlling@county.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:participating@[local_ip]>;tag=metro-[call_number]
      To: <sip:controlling@county.example.org>
      Call-ID: [call_id]
      CSeq: 2 SUBSCRIBE
      P-Asserted-Identity: <sip:participating@[local_ip]>
      Event: presence
      Expires: 4294967295
      Contact: <sip:metro-leg-8@[local_ip]:[local_port]>;+g.3gpp.mcptt
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:mutual-aid@county.example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>sip:bob@metro.example.org</mcpttURI></mcptt-calling-user-id>
      </mcptt-Params></mcpttinfo>

      --part
      Content-Type: application/simple-filter+xml

      <filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><filter id="f"><what>
      <include>//pidf:presence/pidf:tuple&#91;@id="sip:bob@metro.example.org"&#93;</include>
      </what></filter></filter-set>

      --part--
    ]]>
  </send>

  <recv response="200" />

  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="tuple id=&quot;sip:bob@metro.example.org&quot;" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0

    ]]>
  </send>

  <Reference variables="seen" />
</scenario>
