<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A client answers a group call">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:\+15550102@ims.metro.example.org " check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="Contact:" regexp="isfocus" check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="Answer-Mode:" regexp="Auto" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="&lt;mcptt-calling-group-id[^&gt;]*&gt;&lt;mcpttURI&gt;sip:mutual-aid@county.example.org&lt;" check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="session-18|127\.0\.0\.3" check_it_inverse="true" assign_to="seen" />
    </action>
  </recv>

  <send retrans="500">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]-[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:bob@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
      Require: timer
      Session-Expires: 1800;refresher=uas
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
      a=fmtp:MCPTT mc_queueing
    ]]>
  </send>

  <recv request="ACK" />

  <recv request="BYE" />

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
