<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A controlling server passes on a request or a response">
  <send retrans="500">
    <![CDATA[
      MESSAGE sip:mcptt@metro.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:controlling@county.example.org>;tag=[pid]-1
      To: <sip:mcptt@metro.example.org>
      Call-ID: [call_id]
      CSeq: 1 MESSAGE
      P-Asserted-Identity: <sip:controlling@county.example.org>
      P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      Content-Type: application/vnd.3gpp.mcptt-info+xml
      Content-Length: [len]

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-request-uri type="Normal"><mcpttURI>[callee]</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>[caller]</mcpttURI></mcptt-calling-user-id>
      <mcptt-calling-group-id type="Normal"><mcpttURI>sip:mutual-aid@county.example.org</mcpttURI></mcptt-calling-group-id>
      <anyExt>[extension]</anyExt>
      </mcptt-Params></mcpttinfo>
    ]]>
  </send>

  <recv response="200">
    <action>
      <ereg search_in="msg" regexp="CSeq: 1 MESSAGE" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <Reference variables="seen" />
</scenario>
