<?xml version="1.0" encoding="UTF-8"?>
<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" xmlns:cp="urn:ietf:params:xml:ns:common-policy"
    XUI-URI="sip:battalion-1@fire.example.org" user-profile-index="1">
  <Status>true</Status>
  <Common index="1">
    <MCPTTUserID>
      <uri-entry>sip:battalion-1@fire.example.org</uri-entry>
      <display-name>Battalion 1</display-name>
    </MCPTTUserID>
    <PrivateCall>
      <PrivateCallList>
        <PrivateCallURI index="1"><uri-entry>sip:dispatch-1@fire.example.org</uri-entry></PrivateCallURI>
      </PrivateCallList>
    </PrivateCall>
    <ParticipantType>officer</ParticipantType>
    <MissionCriticalOrganization>city-fire</MissionCriticalOrganization>
  </Common>
  <OnNetwork index="1">
    <MCPTTGroupInfo>
      <entry index="1"><uri-entry>sip:dispatch@fire.example.org</uri-entry></entry>
      <entry index="2"><uri-entry>sip:command@fire.example.org</uri-entry></entry>
    </MCPTTGroupInfo>
    <MaxAffiliationsN2>8</MaxAffiliationsN2>
    <ImplicitAffiliations>
      <entry index="1"><uri-entry>sip:dispatch@fire.example.org</uri-entry></entry>
    </ImplicitAffiliations>
  </OnNetwork>
  <cp:ruleset>
    <cp:rule id="rights">
      <cp:actions>
        <allow-private-call>true</allow-private-call>
        <allow-private-call-to-any-user>false</allow-private-call-to-any-user>
        <allow-private-call-participation>true</allow-private-call-participation>
        <allow-emergency-group-call>true</allow-emergency-group-call>
        <allow-imminent-peril-call>false</allow-imminent-peril-call>
        <allow-activate-emergency-alert>false</allow-activate-emergency-alert>
        <anyExt>
          <allow-request-remote-init-group-call>true</allow-request-remote-init-group-call>
        </anyExt>
      </cp:actions>
    </cp:rule>
  </cp:ruleset>
</mcptt-user-profile>
