<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A client registers with a password">
  <send retrans="500">
    <![CDATA[
      REGISTER sip:ims.metro.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:+15550102@ims.metro.example.org>;tag=[pid]-1
      To: <sip:+15550102@ims.metro.example.org>
      Call-ID: [call_id]
      CSeq: 1 REGISTER
      Contact: <sip:sipp@[local_ip]:[local_port]>
      Expires: 600
      Content-Length: 0

    ]]>
  </send>

  <recv response="401" auth="true" />

  <send retrans="500">
    <![CDATA[
      REGISTER sip:ims.metro.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:+15550102@ims.metro.example.org>;tag=[pid]-2
      To: <sip:+15550102@ims.metro.example.org>
      Call-ID: [call_id]
      CSeq: 2 REGISTER
      Contact: <sip:sipp@[local_ip]:[local_port]>
      Expires: 600
      [authentication username=+15550102 password=bob]
      Content-Length: 0

    ]]>
  </send>

  <recv response="200">
    <action>
      <ereg search_in="msg" regexp="Contact: &lt;sip:sipp@[^&gt;]*&gt;;expires=" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <Reference variables="seen" />
</scenario>
