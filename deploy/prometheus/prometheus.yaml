global:
  scrape_interval: 15s
rule_files:
  - alerts.yaml
scrape_configs:
  - job_name: feederforge
    dns_sd_configs:
      - names: [evaluator, reconfiguration, layout, conductors, maintenance]
        type: A
        port: 9464
    relabel_configs:
      - source_labels: [__meta_dns_name]
        target_label: component
