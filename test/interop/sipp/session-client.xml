<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A client calls a group over a pre-established session">
  <send retrans="500">
    <![CDATA[
      INVITE sip:mcptt@metro.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:+15550101@ims.metro.example.org>;tag=alice-[call_number]
      To: <sip:mcptt@metro.example.org>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:alice@[local_ip]:[local_port]>;+g.3gpp.mcptt;audio
      Accept-Contact: *;+g.3gpp.mcptt;require;explicit
      P-Asserted-Identity: <sip:+15550101@ims.metro.example.org>
      Supported: timer
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [local_ip]
      t=0 0
      m=audio [speech_port] RTP/AVP 97
      i=speech
      a=rtpmap:97 AMR-WB/16000
      m=application [floor_port] udp MCPTT
      a=fmtp:MCPTT mc_queueing;mc_priority=5
    ]]>
  </send>

  <recv response="100" optional="true" />

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp="&lt;(sip:[^&gt;]+)&gt;" check_it="true" assign_to="seen,session" />
      <ereg search_in="hdr" header="To:" regexp="tag=([^;]+)" check_it="true" assign_to="seen,tag" />
      <ereg search_in="hdr" header="Resource-Share:" regexp="media-sharing;origin=session-initiator" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="m=application 2[0-9]{4} udp MCPTT" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <send>
    <![CDATA[
      ACK [$session] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:+15550101@ims.metro.example.org>;tag=alice-[call_number]
      To: <sip:mcptt@metro.example.org>;tag=[$tag]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0

    ]]>
  </send>

  <!-- SIPp takes what follows /// in a Call-ID as its own, which lets one scenario send outside its dialog. -->
  <send retrans="500">
    <![CDATA[
      REFER [$session] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:+15550101@ims.metro.example.org>;tag=refused-[call_number]
      To: <[$session]>
      Call-ID: refused///[call_id]
      CSeq: 2 REFER
      Contact: <sip:alice@[local_ip]:[local_port]>
      P-Asserted-Identity: <sip:+15550101@ims.metro.example.org>
      Target-Dialog: [call_id];local-tag=[$tag];remote-tag=alice-[call_number]
      Refer-Sub: false
      Supported: norefersub
      Refer-To: <cid:list@metro.example.org>
      Require: multiple-refer
      Content-Type: application/resource-lists+xml
      Content-Disposition: recipient-list
      Content-ID: <list@metro.example.org>
      Content-Length: [len]

      <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
      <entry uri="sip:tactical@county.example.org?Answer-Mode=Auto&amp;Content-Type=multipart/mixed%3Bboundary%3Db&amp;body=--b%0D%0AContent-Type:%20application/sdp%0D%0A%0D%0Av%3D0%0D%0Ao%3D-%201%201%20IN%20IP4%20[local_ip]%0D%0As%3D-%0D%0Ac%3DIN%20IP4%20[local_ip]%0D%0At%3D0%200%0D%0Am%3Daudio%20[speech_port]%20RTP/AVP%2097%0D%0Ai%3Dspeech%0D%0Aa%3Drtpmap:97%20AMR-WB/16000%0D%0Am%3Dapplication%20[floor_port]%20udp%20MCPTT%0D%0Aa%3Dfmtp:MCPTT%20mc_queueing%3Bmc_priority%3D5%3Bmc_granted%3Bmc_implicit_request%0D%0A%0D%0A--b%0D%0AContent-Type:%20application/vnd.3gpp.mcptt-info%2Bxml%0D%0A%0D%0A%3Cmcpttinfo%20xmlns%3D%22urn:3gpp:ns:mcpttInfo:1.0%22%3E%3Cmcptt-Params%3E%3Csession-type%3Eprearranged%3C/session-type%3E%3Cmcptt-calling-user-id%20type%3D%22Normal%22%3E%3CmcpttURI%3Esip:bob%40metro.example.org%3C/mcpttURI%3E%3C/mcptt-calling-user-id%3E%3C/mcptt-Params%3E%3C/mcpttinfo%3E%0D%0A--b--%0D%0A"/>
      </list></resource-lists>
    ]]>
  </send>

  <recv response="403">
    <action>
      <ereg search_in="hdr" header="Warning:" regexp="&quot;109 " check_it="true" assign_to="seen" />
    </action>
  </recv>

  <!-- The embedded mcptt-info claims to be from bob. -->
  <send retrans="500">
    <![CDATA[
      REFER [$session] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:+15550101@ims.metro.example.org>;tag=call-[call_number]
      To: <[$session]>
      Call-ID: call///[call_id]
      CSeq: 3 REFER
      Contact: <sip:alice@[local_ip]:[local_port]>
      P-Asserted-Identity: <sip:+15550101@ims.metro.example.org>
      Target-Dialog: [call_id];local-tag=[$tag];remote-tag=alice-[call_number]
      Refer-Sub: false
      Supported: norefersub
      Refer-To: <cid:list@metro.example.org>
      Require: multiple-refer
      Content-Type: application/resource-lists+xml
      Content-Disposition: recipient-list
      Content-ID: <list@metro.example.org>
      Content-Length: [len]

      <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
      <entry uri="sip:mutual-aid@county.example.org?Answer-Mode=Auto&amp;Content-Type=multipart/mixed%3Bboundary%3Db&amp;body=--b%0D%0AContent-Type:%20application/sdp%0D%0A%0D%0Av%3D0%0D%0Ao%3D-%201%201%20IN%20IP4%20[local_ip]%0D%0As%3D-%0D%0Ac%3DIN%20IP4%20[local_ip]%0D%0At%3D0%200%0D%0Am%3Daudio%20[speech_port]%20RTP/AVP%2097%0D%0Ai%3Dspeech%0D%0Aa%3Drtpmap:97%20AMR-WB/16000%0D%0Am%3Dapplication%20[floor_port]%20udp%20MCPTT%0D%0Aa%3Dfmtp:MCPTT%20mc_queueing%3Bmc_priority%3D5%3Bmc_granted%3Bmc_implicit_request%0D%0A%0D%0A--b%0D%0AContent-Type:%20application/vnd.3gpp.mcptt-info%2Bxml%0D%0A%0D%0A%3Cmcpttinfo%20xmlns%3D%22urn:3gpp:ns:mcpttInfo:1.0%22%3E%3Cmcptt-Params%3E%3Csession-type%3Eprearranged%3C/session-type%3E%3Cmcptt-calling-user-id%20type%3D%22Normal%22%3E%3CmcpttURI%3Esip:bob%40metro.example.org%3C/mcpttURI%3E%3C/mcptt-calling-user-id%3E%3C/mcptt-Params%3E%3C/mcpttinfo%3E%0D%0A--b--%0D%0A"/>
      </list></resource-lists>
    ]]>
  </send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Refer-Sub:" regexp="false" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="mc_implicit_request" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="mc_granted" check_it_inverse="true" assign_to="seen" />
    </action>
  </recv>

  <!-- SIPp cannot read Connect, so the test passes on its session identity once the floor has been used. -->
  <recv request="MESSAGE">
    <action>
      <ereg search_in="hdr" header="Subject:" regexp="(sip:[^ ]+)" check_it="true" assign_to="seen,identity" />
    </action>
  </recv>

  <send retrans="500">
    <![CDATA[
      REFER [$session] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:+15550101@ims.metro.example.org>;tag=leave-[call_number]
      To: <[$session]>
      Call-ID: leave///[call_id]
      CSeq: 4 REFER
      Contact: <sip:alice@[local_ip]:[local_port]>
      P-Asserted-Identity: <sip:+15550101@ims.metro.example.org>
      Target-Dialog: [call_id];local-tag=[$tag];remote-tag=alice-[call_number]
      Refer-Sub: false
      Supported: norefersub
      Refer-To: <[$identity];method=BYE>
      Content-Length: [len]

    ]]>
  </send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Refer-Sub:" regexp="false" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <send retrans="500">
    <![CDATA[
      BYE [$session] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:+15550101@ims.metro.example.org>;tag=alice-[call_number]
      To: <sip:mcptt@metro.example.org>;tag=[$tag]
      Call-ID: [call_id]
      CSeq: 5 BYE
      Content-Length: 0

    ]]>
  </send>

  <recv response="200" />

  <Reference variables="seen" />
</scenario>
