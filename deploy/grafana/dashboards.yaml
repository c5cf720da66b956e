apiVersion: 1
providers:
  - {name: feederforge, type: file, options: {path: /etc/grafana/dashboards}}
