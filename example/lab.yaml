# Points `mcptt-gateway lab --config` at a controlling server of your own. See docs/reference/lab.md.
# As it stands, it suits the lab's own server: start that with `mcptt-gateway lab --serve --config example/lab.yaml`.
version: 1
identity: sip:mcptt@metro.example.org # the participating function that your server is to expect
listen: udp://127.0.0.1:15161 # where your server sends requests for it; media uses this address too

server:
  address: udp://127.0.0.1:15170
  identity: sip:controlling@county.example.org
  dialect: standard
  # For --protect server or both:
  # spk: { id: "30000001", key: "${LAB_SPK}" }

users: # members of both groups
  a: { id: sip:alice@metro.example.org, sip: sip:+15550101@ims.metro.example.org }
  b: { id: sip:bob@metro.example.org, sip: sip:+15550102@ims.metro.example.org }

groups:
  prearranged: sip:mutual-aid@county.example.org
  chat: sip:chat@county.example.org
