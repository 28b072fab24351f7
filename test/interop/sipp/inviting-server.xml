<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A controlling server invites a member, with PRACK">
  <send retrans="500">
    <![CDATA[
      INVITE sip:mcptt@metro.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:controlling@county.example.org>;tag=county-[call_number]
      To: <sip:mcptt@metro.example.org>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:session-18@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
      P-Asserted-Identity: <sip:controlling@county.example.org>
      P-Asserted-Service-Id: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Supported: timer, 100rel
      Session-Expires: 1800
      Content-Type: multipart/mixed; boundary="part"
      Content-Length: [len]

      --part
      Content-Type: application/sdp

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [local_ip]
      t=0 0
      m=audio [speech_port] RTP/AVP 97
      i=speech
      a=rtpmap:97 AMR-WB/16000
      m=application [floor_port] udp MCPTT
      a=fmtp:MCPTT mc_queueing

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <session-type>prearranged</session-type>
      <mcptt-request-uri type="Normal"><mcpttURI>sip:bob@metro.example.org</mcpttURI></mcptt-request-uri>
      <mcptt-calling-user-id type="Normal"><mcpttURI>sip:dispatch@county.example.org</mcpttURI></mcptt-calling-user-id>
      <mcptt-calling-group-id type="Normal"><mcpttURI>sip:mutual-aid@county.example.org</mcpttURI></mcptt-calling-group-id>
      </mcptt-Params></mcpttinfo>
      --part--
    ]]>
  </send>

  <recv response="100" optional="true" />

  <recv response="183">
    <action>
      <ereg search_in="hdr" header="P-Answer-State:" regexp="Unconfirmed" check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="Require:" regexp="100rel" check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="RSeq:" regexp="([0-9]+)" check_it="true" assign_to="seen,rseq" />
      <ereg search_in="hdr" header="Contact:" regexp="&lt;(sip:[^&gt;]+)&gt;" check_it="true" assign_to="seen,target" />
      <ereg search_in="hdr" header="To:" regexp="tag=([^;]+)" check_it="true" assign_to="seen,tag" />
    </action>
  </recv>

  <send retrans="500">
    <![CDATA[
      PRACK [$target] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:controlling@county.example.org>;tag=county-[call_number]
      To: <sip:mcptt@metro.example.org>;tag=[$tag]
      Call-ID: [call_id]
      CSeq: 2 PRACK
      RAck: [$rseq] 1 INVITE
      Content-Length: 0

    ]]>
  </send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="CSeq:" regexp="PRACK" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <!-- The 200 to the INVITE is held until the PRACK has been answered. -->
  <recv response="200">
    <action>
      <ereg search_in="hdr" header="CSeq:" regexp="INVITE" check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="P-Answer-State:" regexp="Confirmed" check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="Require:" regexp="timer" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="&lt;mcptt-called-party-id[^&gt;]*&gt;&lt;mcpttURI&gt;sip:bob@metro.example.org&lt;" check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="127\.0\.0\.2" check_it_inverse="true" assign_to="seen" />
    </action>
  </recv>

  <send>
    <![CDATA[
      ACK [$target] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:controlling@county.example.org>;tag=county-[call_number]
      To: <sip:mcptt@metro.example.org>;tag=[$tag]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0

    ]]>
  </send>

  <send retrans="500">
    <![CDATA[
      BYE [$target] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:controlling@county.example.org>;tag=county-[call_number]
      To: <sip:mcptt@metro.example.org>;tag=[$tag]
      Call-ID: [call_id]
      CSeq: 3 BYE
      Content-Length: 0

    ]]>
  </send>

  <recv response="200" />

  <Reference variables="seen" />
</scenario>
