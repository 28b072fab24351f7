<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A participating server takes a partner's call for its user">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:participating@metro.example.org " check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="Contact:" regexp="isfocus" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="&lt;mcptt-request-uri[^&gt;]*&gt;&lt;mcpttURI&gt;sip:bob@metro.example.org&lt;" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 183 Session Progress
      [last_Via:]
      [last_From:]
      [last_To:];tag=metro-[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:metro-leg-8@[local_ip]:[local_port]>;+g.3gpp.mcptt
      P-Answer-State: Unconfirmed
      Content-Length: 0

    ]]>
  </send>

  <pause milliseconds="300" />

  <send retrans="500">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=metro-[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:metro-leg-8@[local_ip]:[local_port]>;+g.3gpp.mcptt
      P-Answer-State: Confirmed
      Require: timer
      Session-Expires: 1800;refresher=uas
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
      a=fmtp:MCPTT mc_queueing

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
      <mcptt-called-party-id type="Normal"><mcpttURI>sip:bob@metro.example.org</mcpttURI></mcptt-called-party-id>
      </mcptt-Params></mcpttinfo>

      --part--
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
      Content-Length: 0

    ]]>
  </send>

  <Reference variables="seen" />
</scenario>
