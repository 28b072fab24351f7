# Prometheus alert rules. They expect the gateways to be scraped under job="mcptt-gateway".
groups:
  - name: mcptt-gateway
    rules:
      - alert: McpttNodeDown
        expr: up{job="mcptt-gateway"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} does not answer'
      - alert: McpttNoNodes
        expr: absent(up{job="mcptt-gateway"} == 1)
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: No gateway answers
      - alert: McpttStoreAway
        expr: mcptt_store_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot write to its store: users cannot log on or affiliate'
      - alert: McpttNodesCutOff
        expr: mcptt_cluster_nodes < scalar(count(mcptt_cluster_nodes))
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot hand calls to every other node'
      - alert: McpttHandOversFailing
        expr: rate(mcptt_drops_total{reason=~"hand-over|bad-stamp"}[2m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'Hand-overs fail at {{ $labels.instance }}: check clocks, peers and the link'
      - alert: McpttPeerDown
        expr: max by (instance, peer) (mcptt_peer_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'No address of {{ $labels.peer }} answers {{ $labels.instance }}'
      # A counter is born at 1, which increase() cannot see, and the first such call is the one that matters.
      - alert: McpttEmergencyCallNotCarried
        expr: >-
          increase(mcptt_calls_total{urgency="emergency", outcome=~"failed|refused|rejected"}[5m]) > 0
          or (
            mcptt_calls_total{urgency="emergency", outcome=~"failed|refused|rejected"}
            unless mcptt_calls_total offset 5m
          )
        labels: { severity: critical }
        annotations:
          summary: 'An emergency call with {{ $labels.peer }} ended as {{ $labels.outcome }}'
      - alert: McpttCallsFailing
        expr: >-
          sum by (peer) (rate(mcptt_calls_total{outcome="failed"}[5m]))
          / sum by (peer) (rate(mcptt_calls_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'More than 5% of calls with {{ $labels.peer }} fail'
      # TS 22.179 6.15.3: access time under 300 ms for 95% of requests.
      - alert: McpttFloorAccessSlow
        expr: >-
          histogram_quantile(0.95, sum by (le, peer) (rate(mcptt_floor_access_seconds_bucket{queued="false"}[5m])))
          > 0.3
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.peer }} takes more than 300 ms to grant the floor'
      - alert: McpttSpeechNotHeard
        expr: >-
          sum by (peer, code) (
            increase(mcptt_findings_total{code=~"no-speech|one-way-speech|unexpected-speech-source"}[10m])
          ) > 3
        labels: { severity: warning }
        annotations:
          summary: 'Talkers go unheard at {{ $labels.peer }}: {{ $labels.code }}'
      - alert: McpttMediaPortsLow
        expr: mcptt_media_ports_in_use / mcptt_media_ports_capacity > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} uses more than 80% of its media ports'
      - alert: McpttSheddingLoad
        expr: rate(mcptt_drops_total{reason=~"event-loop-lag|requests-per-second"}[2m]) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} is refusing requests for {{ $labels.reason }}'
      - alert: McpttPolicyRefused
        expr: mcptt_policy_stale == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} found faults in the policy, and still enforces the last good one'
      - alert: McpttAuditRecordsLost
        expr: >-
          increase(mcptt_telemetry_lost_total{output="audit"}[5m]) > 0
          or (mcptt_telemetry_lost_total{output="audit"} unless mcptt_telemetry_lost_total offset 5m)
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} could not write audit records'
