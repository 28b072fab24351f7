# A gateway for the "metro" agencies, in front of a county's controlling server.
version: 1
identity: sip:mcptt@metro.example.org # this participating function's public service identity

interfaces:
  access:
    listen: [udp://127.0.0.1:15060, tcp://127.0.0.1:15060]
  boundary:
    listen: [udp://127.0.0.1:15061, tcp://127.0.0.1:15061]
    # To run this interface on a drachtio server, replace `listen` with:
    # drachtio: { host: 127.0.0.1, port: 19022, secret: "${DRACHTIO_SECRET}" }

media:
  address: 127.0.0.1
  ports: 21000-28999

http:
  listen: 127.0.0.1:18080

peers:
  metro-ims:
    role: access
    interface: access
    sources: [127.0.0.2] # addresses or CIDR blocks; anything else is refused
    address: udp://127.0.0.2:15062 # next hop toward its users
    serves: ['sip:*@metro.example.org']
    authentication: asserted # its P-Asserted-Identity is trusted
  county:
    role: controlling
    interface: boundary
    sources: [127.0.0.3]
    address: udp://127.0.0.3:15070
    identity: sip:controlling@county.example.org
    serves: ['sip:*@county.example.org']
    dialect: standard

policy: policy.yaml # a file or a folder, relative to this file
