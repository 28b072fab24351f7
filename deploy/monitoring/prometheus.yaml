# Scrapes the two nodes of compose.yaml. Put the value of HTTP_TOKEN in a file named http-token beside this one.
global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: mcptt-gateway
    authorization: { credentials_file: http-token }
    static_configs:
      - targets: ['127.0.10.11:8080', '127.0.10.12:8080']
