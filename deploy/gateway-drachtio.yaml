# gateway.yaml, with the boundary on a drachtio server that runs beside the node.
version: 1
identity: sip:mcptt@metro.example.org

interfaces:
  access:
    listen: ['udp://${NODE_ADDRESS}:5060', 'tcp://${NODE_ADDRESS}:5060']
  boundary:
    drachtio:
      port: ${DRACHTIO_PORT:-9022}
      secret: ${DRACHTIO_SECRET}
  cluster: # the link between nodes; keep it on a private network, or use tls
    listen: tcp://${NODE_ADDRESS}:5080

media:
  address: ${NODE_ADDRESS}
  ports: ${MEDIA_PORTS:-20000-29999}
  srtcp-share: ${NODE_NUMBER}/8 # room for eight nodes

http:
  listen: ${NODE_ADDRESS}:8080
  token: ${HTTP_TOKEN}

# Every request comes through Kamailio, so it is Kamailio that checks who sent it.
peers:
  metro-ims:
    role: access
    interface: access
    sources: ${BALANCER_ADDRESS}
    address: ${SIP_TRANSPORT:-udp}://${BALANCER_ADDRESS}:5060
    serves: ['sip:*@metro.example.org']
    authentication: asserted
  county:
    role: controlling
    interface: boundary
    sources: ${BALANCER_ADDRESS}
    address: ${SIP_TRANSPORT:-udp}://${BALANCER_ADDRESS}:5070
    identity: sip:controlling@county.example.org
    serves: ['sip:*@county.example.org']

policy: ${POLICY:-policy}

state:
  directory: ${STATE_DIRECTORY:-/var/lib/mcptt-gateway}
  redis:
    url: ${REDIS_URL}

timers:
  t1: ${SIP_T1:-500ms}
  drain: 60s # whatever stops the process must wait longer than this
