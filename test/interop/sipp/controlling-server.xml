<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A controlling server takes a group call">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:controlling@county.example.org " check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="\+15550101@" check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="urn:urn-7:3gpp-service.ims.icsi.mcptt" check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="Answer-Mode:" regexp="Auto" check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="Contact:" regexp="isfocus" check_it_inverse="true" assign_to="seen" />
      <ereg search_in="body" regexp="&lt;mcptt-request-uri[^&gt;]*&gt;&lt;mcpttURI&gt;sip:mutual-aid@county.example.org&lt;" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="&lt;mcptt-calling-user-id[^&gt;]*&gt;&lt;mcpttURI&gt;sip:alice@metro.example.org&lt;" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="mc_implicit_request" check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="bob@|127\.0\.0\.2" check_it_inverse="true" assign_to="seen" />
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 100 Trying
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: [len]

    ]]>
  </send>

  <!-- The session identity names a host that must never be looked up. -->
  <send retrans="500">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]-[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:session-17@county.example.org>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
      Require: timer
      Session-Expires: 1800;refresher=uac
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
      a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_implicit_request
    ]]>
  </send>

  <recv request="ACK" />

  <recv request="BYE">
    <action>
      <ereg search_in="msg" regexp="^BYE sip:session-17@county.example.org " check_it="true" assign_to="seen" />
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
      Content-Length: [len]

    ]]>
  </send>

  <Reference variables="seen" />
</scenario>
