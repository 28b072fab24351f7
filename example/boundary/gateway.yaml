# A gateway between the metro agency's own MCPTT server and a county's.
version: 1
identity: sip:gateway@metro.example.org # what each server sees in place of the other

interfaces:
  own:
    listen: [udp://127.0.0.1:15060, tcp://127.0.0.1:15060]
  boundary:
    listen: [udp://127.0.0.1:15061, tcp://127.0.0.1:15061]

media:
  address: 127.0.0.1
  ports: 21000-28999

http:
  listen: 127.0.0.1:18080

peers:
  metro:
    role: participating # our users, in the county's groups. For its users in ours too, give both peers role: both
    system: own
    interface: own
    sources: [127.0.0.2] # addresses or CIDR blocks; anything else is refused
    address: udp://127.0.0.2:15062
    identity: sip:participating@metro.example.org
    serves: ['sip:*@metro.example.org']
  county:
    role: controlling
    system: partner
    interface: boundary
    sources: [127.0.0.3]
    address: udp://127.0.0.3:15070
    identity: sip:controlling@county.example.org
    serves: ['sip:*@county.example.org']
    # mode: watch # records what the policy would refuse, and lets it through

policy: policy.yaml # a file or a folder, relative to this file
