# promtool test rules alerts.test.yaml
rule_files: [alerts.yaml]
tests:
  - name: the first emergency call that fails is noticed, and so is the next
    interval: 1m
    input_series:
      - series: mcptt_calls_total{peer="county", urgency="emergency", outcome="failed"}
        values: _x9 1x10 2x10
    alert_rule_test:
      - { eval_time: 5m, alertname: McpttEmergencyCallNotCarried }
      - eval_time: 10m
        alertname: McpttEmergencyCallNotCarried
        exp_alerts: &failed
          - exp_labels: { severity: critical, peer: county, urgency: emergency, outcome: failed }
            exp_annotations: { summary: An emergency call with county ended as failed }
      - { eval_time: 18m, alertname: McpttEmergencyCallNotCarried }
      - { eval_time: 21m, alertname: McpttEmergencyCallNotCarried, exp_alerts: *failed }

  - name: a peer is down only when all of its addresses are
    interval: 1m
    input_series:
      - { series: 'mcptt_peer_up{instance="a", peer="county", address="one"}', values: 0x10 }
      - { series: 'mcptt_peer_up{instance="a", peer="county", address="two"}', values: 1x4 0x5 }
    alert_rule_test:
      - { eval_time: 4m, alertname: McpttPeerDown }
      - eval_time: 7m
        alertname: McpttPeerDown
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, peer: county }
            exp_annotations: { summary: No address of county answers a }

  - name: one node loses Redis and the other node
    interval: 1m
    input_series:
      - { series: 'mcptt_store_up{instance="a"}', values: 1 0x5 }
      - { series: 'mcptt_store_up{instance="b"}', values: 1x6 }
      - { series: 'mcptt_cluster_nodes{instance="a"}', values: 2 1x5 }
      - { series: 'mcptt_cluster_nodes{instance="b"}', values: 2x6 }
    alert_rule_test:
      - { eval_time: 0m, alertname: McpttStoreAway }
      - eval_time: 2m
        alertname: McpttStoreAway
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: 'a cannot write to its store: users cannot log on or affiliate' }
      - eval_time: 4m
        alertname: McpttNodesCutOff
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: a cannot hand calls to every other node }
