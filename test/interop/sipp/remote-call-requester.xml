<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A dispatcher asks a user to call a group, after two requests that are refused">
  <send retrans="500">
    <![CDATA[
      MESSAGE sip:mcptt@metro.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:+15550103@ims.metro.example.org>;tag=[pid]-1
      To: <sip:mcptt@metro.example.org>
      Call-ID: [call_id]
      CSeq: 1 MESSAGE
      P-Asserted-Identity: <sip:+15550103@ims.metro.example.org>
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:mutual-aid@county.example.org</mcpttURI></mcptt-request-uri>
      <anyExt><request-type>remotely-initiated-group-call-request</request-type><notify-remote-user>false</notify-remote-user></anyExt>
      </mcptt-Params></mcpttinfo>
      --part
      Content-Type: application/resource-lists+xml

      <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:bob@metro.example.org"/></list></resource-lists>
      --part--
    ]]>
  </send>

  <recv response="403">
    <action>
      <ereg search_in="msg" regexp="&quot;157 " check_it="true" assign_to="seen" />
    </action>
  </recv>

  <send retrans="500">
    <![CDATA[
      MESSAGE sip:mcptt@metro.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:+15550101@ims.metro.example.org>;tag=[pid]-2
      To: <sip:mcptt@metro.example.org>
      Call-ID: [call_id]
      CSeq: 2 MESSAGE
      P-Asserted-Identity: <sip:+15550101@ims.metro.example.org>
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:tactical@county.example.org</mcpttURI></mcptt-request-uri>
      <anyExt><request-type>remotely-initiated-group-call-request</request-type><notify-remote-user>false</notify-remote-user></anyExt>
      </mcptt-Params></mcpttinfo>
      --part
      Content-Type: application/resource-lists+xml

      <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:bob@metro.example.org"/></list></resource-lists>
      --part--
    ]]>
  </send>

  <recv response="403">
    <action>
      <ereg search_in="msg" regexp="&quot;157 " check_it="true" assign_to="seen" />
    </action>
  </recv>

  <send retrans="500">
    <![CDATA[
      MESSAGE sip:mcptt@metro.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:+15550101@ims.metro.example.org>;tag=[pid]-3
      To: <sip:mcptt@metro.example.org>
      Call-ID: [call_id]
      CSeq: 3 MESSAGE
      P-Asserted-Identity: <sip:+15550101@ims.metro.example.org>
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:mutual-aid@county.example.org</mcpttURI></mcptt-request-uri>
      <anyExt><request-type>remotely-initiated-group-call-request</request-type><notify-remote-user>false</notify-remote-user></anyExt>
      </mcptt-Params></mcpttinfo>
      --part
      Content-Type: application/resource-lists+xml

      <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:bob@metro.example.org"/></list></resource-lists>
      --part--
    ]]>
  </send>

  <recv response="200" />

  <Reference variables="seen" />
</scenario>
