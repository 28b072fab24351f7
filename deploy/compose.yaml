# Two gateways behind Kamailio, sharing Redis, with their traces in Jaeger. See docs/reference/deploy.md.
# SIP and SDP carry addresses, so these use the host's network (Linux). Every address is on loopback.
x-gateway: &gateway
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  network_mode: host
  restart: unless-stopped
  # Compose stops a service before those that it depends on, so Kamailio stays up while the nodes drain.
  depends_on: [redis, kamailio, jaeger]
  stop_grace_period: 3600s # a drain takes 60 s at most, unless an emergency call holds it up
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  ulimits:
    nofile: { soft: 65536, hard: 65536 }
  healthcheck:
    test:
      - CMD
      - node
      - -e
      - "fetch('http://' + process.env.NODE_ADDRESS + ':8080/healthz').then((r) => process.exit(r.ok ? 0 : 1))"
    interval: 10s
    start_period: 20s

x-environment: &environment
  BALANCER_ADDRESS: 127.0.10.1
  HTTP_TOKEN: ${HTTP_TOKEN:?set HTTP_TOKEN to a random string}
  REDIS_URL: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD to random letters and digits}@127.0.10.2:6379
  OTEL_EXPORTER_OTLP_ENDPOINT: http://127.0.0.1:4318
  OTEL_METRICS_EXPORTER: none # Jaeger takes only traces
  OTEL_LOGS_EXPORTER: none

services:
  gateway-1:
    <<: *gateway
    environment:
      <<: *environment
      NODE_ADDRESS: 127.0.10.11
      NODE_NUMBER: '1'
    volumes:
      - ./gateway.yaml:/etc/mcptt-gateway/gateway.yaml:ro
      - ./policy:/etc/mcptt-gateway/policy:ro
      - gateway-1:/var/lib/mcptt-gateway

  # This one has its boundary on drachtio. Each node that does needs a drachtio server of its own.
  gateway-2:
    <<: *gateway
    depends_on: [redis, kamailio, jaeger, drachtio]
    environment:
      <<: *environment
      NODE_ADDRESS: 127.0.10.12
      NODE_NUMBER: '2'
      DRACHTIO_SECRET: ${DRACHTIO_SECRET:?set DRACHTIO_SECRET to a random string}
    volumes:
      - ./gateway-drachtio.yaml:/etc/mcptt-gateway/gateway.yaml:ro
      - ./policy:/etc/mcptt-gateway/policy:ro
      - gateway-2:/var/lib/mcptt-gateway

  drachtio:
    image: drachtio/drachtio-server:${DRACHTIO_TAG:-0.9.5}
    network_mode: host
    restart: unless-stopped
    entrypoint: [drachtio]
    command: [--file, /etc/drachtio.conf.xml, --contact, 'sip:127.0.10.12:5070;transport=udp,tcp']
    environment:
      DRACHTIO_SECRET: ${DRACHTIO_SECRET:?set DRACHTIO_SECRET to a random string}
    volumes:
      - ./drachtio/drachtio.conf.xml:/etc/drachtio.conf.xml:ro

  kamailio:
    image: ghcr.io/kamailio/kamailio:5.8.6-bookworm
    network_mode: host
    restart: unless-stopped
    entrypoint: [kamailio]
    command: [-DD, -E, -m, '256', -Y, /tmp, -f, /etc/mcptt-kamailio/kamailio.cfg]
    environment:
      BALANCER_ADDRESS: 127.0.10.1
      CORE_SOURCES: 127.0.0.2/32
      CORE_URI: sip:127.0.0.2:15062
      SERVER_SOURCES: 127.0.0.3/32
      SERVER_URI: sip:127.0.0.3:15070
      DISPATCHER_LIST: /etc/mcptt-kamailio/dispatcher.list
      FAILOVER_MS: '2000'
    volumes:
      - ./kamailio:/etc/mcptt-kamailio:ro

  redis:
    image: redis:7-bookworm
    network_mode: host
    restart: unless-stopped
    command:
      - redis-server
      - --bind
      - 127.0.10.2
      - --requirepass
      - ${REDIS_PASSWORD:?set REDIS_PASSWORD to random letters and digits}
      - --appendonly
      - 'yes'
    volumes:
      - redis:/data

  jaeger:
    image: jaegertracing/all-in-one:1.62.0
    restart: unless-stopped
    environment:
      COLLECTOR_OTLP_HTTP_HOST_PORT: 0.0.0.0:4318
      MEMORY_MAX_TRACES: '20000'
    ports:
      - 127.0.0.1:16686:16686 # the viewer
      - 127.0.0.1:4318:4318 # OTLP

volumes:
  gateway-1:
  gateway-2:
  redis:
