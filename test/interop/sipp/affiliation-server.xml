<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A controlling server takes a per-group PUBLISH, and then its SUBSCRIBE">
  <!-- The two requests have Call-IDs of their own, so the scenario runs twice. -->
  <recv request="SUBSCRIBE" optional="true" rrs="true" next="subscribed">
    <action>
      <ereg search_in="msg" regexp="^[A-Z]+ sip:controlling@county.example.org " check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="Event: presence" check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="Expires: 4294967295" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="&lt;mcptt-request-uri[^&gt;]*&gt;&lt;mcpttURI&gt;sip:mutual-aid@county.example.org&lt;" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="&lt;mcptt-calling-user-id[^&gt;]*&gt;&lt;mcpttURI&gt;sip:bob@metro.example.org&lt;" check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="tactical" check_it_inverse="true" assign_to="seen" />
      <ereg search_in="msg" regexp="simple-filter" check_it="true" assign_to="seen" />
      <ereg search_in="hdr" header="From:" regexp=".*" assign_to="from" />
      <ereg search_in="hdr" header="To:" regexp=".*" assign_to="to" />
    </action>
  </recv>

  <recv request="PUBLISH">
    <action>
      <ereg search_in="msg" regexp="^[A-Z]+ sip:controlling@county.example.org " check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="Event: presence" check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="Expires: 4294967295" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="&lt;mcptt-request-uri[^&gt;]*&gt;&lt;mcpttURI&gt;sip:mutual-aid@county.example.org&lt;" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="&lt;mcptt-calling-user-id[^&gt;]*&gt;&lt;mcpttURI&gt;sip:bob@metro.example.org&lt;" check_it="true" assign_to="seen" />
      <ereg search_in="msg" regexp="tactical" check_it_inverse="true" assign_to="seen" />
      <ereg search_in="body" regexp="entity=&quot;sip:mutual-aid@county.example.org&quot;" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="tuple id=&quot;sip:bob@metro.example.org&quot;" check_it="true" assign_to="seen" />
      <ereg search_in="body" regexp="client=&quot;urn:uuid:0b0b0b0b-0000-4000-8000-000000000001&quot;" check_it="true" assign_to="seen" />
    </action>
  </recv>

  <send next="done">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]-[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Expires: 4294967295
      SIP-ETag: one
      Content-Length: 0

    ]]>
  </send>

  <label id="subscribed" />

  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]-[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      Expires: 4294967295
      Contact: <sip:sipp@[local_ip]:[local_port]>
      Content-Length: 0

    ]]>
  </send>

  <send retrans="500">
    <![CDATA[
      NOTIFY [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From:[$to];tag=[pid]-[call_number]
      To:[$from]
      Call-ID: [call_id]
      CSeq: 1 NOTIFY
      Contact: <sip:sipp@[local_ip]:[local_port]>
      Event: presence
      Subscription-State: active;expires=4294967295
      Content-Type: application/pidf+xml
      Content-Length: [len]

      <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:mutual-aid@county.example.org">
      <tuple id="sip:bob@metro.example.org"><status>
      <m:affiliation client="urn:uuid:0b0b0b0b-0000-4000-8000-000000000001"/>
      </status></tuple>
      </presence>
    ]]>
  </send>

  <recv response="200" />

  <label id="done" />

  <Reference variables="seen" />
</scenario>
