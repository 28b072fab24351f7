<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A dispatcher watches another user's affiliations">
  <send retrans="500">
    <![CDATA[
      SUBSCRIBE sip:mcptt@metro.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:+15550101@ims.metro.example.org>;tag=[pid]-1
      To: <sip:mcptt@metro.example.org>
      Call-ID: [call_id]
      CSeq: 1 SUBSCRIBE
      P-Asserted-Identity: <sip:+15550101@ims.metro.example.org>
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Contact: <sip:sipp@[local_ip]:[local_port]>
      Event: presence
      Accept: application/pidf+xml
      Expires: 4294967295
      Content-Type: application/vnd.3gpp.mcptt-info+xml
      Content-Length: [len]

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:bob@metro.example.org</mcpttURI></mcptt-request-uri>
      </mcptt-Params></mcpttinfo>
    ]]>
  </send>

  <recv response="200" rrs="true">
    <action>
      <ereg search_in="msg" regexp="Expires: 4294967295" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <recv request="NOTIFY">
    <action>
      <ereg search_in="msg" regexp="Subscription-State: active" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="entity=&quot;sip:bob@metro.example.org&quot;" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="group=" check_it_inverse="true" assign_to="seen" />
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

  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="p-id&gt;k7&lt;" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="group=&quot;sip:mutual-aid@county.example.org&quot;" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="tactical" check_it_inverse="true" assign_to="seen" />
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

  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="tuple id=&quot;urn:uuid:0b0b0b0b-0000-4000-8000-000000000001&quot;" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="status=&quot;affiliated&quot;" check_it="true" assign_to="seen" />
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

  <send retrans="500">
    <![CDATA[
      SUBSCRIBE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:+15550101@ims.metro.example.org>;tag=[pid]-1
      To: <sip:mcptt@metro.example.org>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 2 SUBSCRIBE
      Contact: <sip:sipp@[local_ip]:[local_port]>
      Event: presence
      Expires: 0
      Content-Length: 0

    ]]>
  </send>

  <recv response="200" />

  <recv request="NOTIFY">
    <action>
      <ereg search_in="msg" regexp="Subscription-State: terminated" check_it="true" assign_to="seen" />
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
