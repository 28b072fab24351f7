<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Takes a MESSAGE about a remotely initiated group call">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="msg" regexp="icsi-ref" check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="remotely-initiated-group-call-re" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="sip:mutual-aid@county.example.org" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]-[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0

    ]]>
  </send>

  <Reference variables="seen" />
</scenario>
