<!-- The SIP address and the secret come from compose.yaml. The control link has no TLS, so it stays on loopback. -->
<drachtio>
  <admin port="9022">127.0.0.1</admin>
  <sip>
    <!-- Below this it would move an ordinary MCPTT INVITE to TCP. -->
    <udp-mtu>8192</udp-mtu>
  </sip>
  <logging>
    <console/>
    <loglevel>warning</loglevel>
    <sofia-loglevel>1</sofia-loglevel>
  </logging>
</drachtio>
