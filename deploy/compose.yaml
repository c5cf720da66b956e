# A trial on one host. Its ports are published on loopback only, and nothing in it uses TLS.
name: feederforge

x-service: &service
  image: feederforge:0.1.0
  build: {context: .., dockerfile: deploy/Dockerfile}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 45s
  environment:
    FEEDERFORGE_LISTEN: 0.0.0.0:50051
    FEEDERFORGE_METRICS_LISTEN: 0.0.0.0:9464
    FEEDERFORGE_ALLOW_INSECURE: "1"
    FEEDERFORGE_EVALUATOR: dns:///evaluator:50051

services:
  evaluator:
    <<: *service
    command: [serve, evaluator]
    deploy: {replicas: 2}
  reconfiguration:
    <<: *service
    command: [serve, reconfiguration]
    ports: ["127.0.0.1:50051:50051"]
  layout:
    <<: *service
    command: [serve, layout]
    ports: ["127.0.0.1:50052:50051"]
  conductors:
    <<: *service
    command: [serve, conductors]
    ports: ["127.0.0.1:50053:50051"]
  maintenance:
    <<: *service
    command: [serve, maintenance, --reconfiguration, "dns:///reconfiguration:50051"]
    ports: ["127.0.0.1:50054:50051"]
  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./chart/alerts.yaml:/etc/prometheus/alerts.yaml:ro
    ports: ["127.0.0.1:9090:9090"]
  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/datasource.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/dashboards.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/feederforge.json:ro
    ports: ["127.0.0.1:3000:3000"]
