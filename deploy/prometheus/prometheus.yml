# The configuration of the Prometheus in docker-compose.yml.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yaml]

scrape_configs:
  - job_name: waybill
    static_configs:
      - targets: ["waybill:8080"]
