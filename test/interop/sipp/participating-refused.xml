<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A participating server calls a group that the policy does not allow">
  <send retrans="500">
    <![CDATA[
      INVITE sip:controlling@county.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:participating@[local_ip]>;tag=metro-[call_number]
      To: <sip:controlling@county.example.org>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:metro-leg-7@[local_ip]:[local_port]>;+g.3gpp.mcptt
      P-Asserted-Identity: <sip:+15550101@ims.metro.example.org>
      P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      P-Charging-Vector: icid-value=1;icid-generated-at=[local_ip]
      User-Agent: metro at [local_ip]
      Answer-Mode: Auto
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/sdp

      v=0
      o=metro 1 1 IN IP4 [local_ip]
      s=from [local_ip]
      c=IN IP4 [local_ip]
      t=0 0
      m=audio [speech_port] RTP/AVP 97
      i=speech
      a=rtpmap:97 AMR-WB/16000
      a=rtcp:9 IN IP4 [local_ip]
      m=application [floor_port] udp MCPTT
      a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_implicit_request

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>prearranged</session-type>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:tactical@county.example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>sip:alice@metro.example.org</mcpttURI></mcptt-calling-user-id>
      </mcptt-Params></mcpttinfo>

      --part--
    ]]>
  </send>

  <recv response="100" optional="true" />

  <recv response="403">
    <action>
      <ereg search_in="hdr" header="Warning:" regexp="179 service not authorized with" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <send>
    <![CDATA[
      ACK sip:controlling@county.example.org SIP/2.0
      [last_Via:]
      Max-Forwards: 70
      [last_From:]
      [last_To:]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0

    ]]>
  </send>

  <Reference variables="seen" />
</scenario>
