image:
  repository: feederforge
  tag: ""  # the chart's appVersion
  pullSecrets: []

token:
  # A secret whose key "tokens" has one on each line. Empty: the chart makes one, and keeps it.
  existingSecret: ""

tls:
  # False leaves encryption to a service mesh. The token is still required.
  enabled: true
  # A secret with tls.crt, tls.key and ca.crt. Its certificate must name every Service of the
  # release, and be usable by clients too. Empty: the chart makes one, and keeps it.
  existingSecret: ""
  # Further names for the certificate that the chart makes.
  names: []
  requireClientCert: false

networkPolicy:
  enabled: true
  # Who may call the services, and who may scrape them, as NetworkPolicy peers.
  clients:
    - podSelector: {}
  scrapers:
    - namespaceSelector: {}
  # Egress rules beyond DNS and the release's own pods, such as for a trace collector.
  egress: []

monitoring:
  # A PodMonitor and a PrometheusRule, which need the Prometheus operator.
  operator: false
  labels: {}

# Each service takes these, and then its own from `services`.
defaults:
  enabled: true
  minReplicas: 2
  maxReplicas: 6  # with as many as minReplicas, there is no autoscaler
  targetCpuPercent: 70
  resources:
    requests: {cpu: 500m, memory: 1Gi}
    limits: {cpu: "2", memory: 3Gi}
  # Any setting of `feederforge serve`, such as FEEDERFORGE_MAX_SOLVES or OTEL_EXPORTER_OTLP_ENDPOINT.
  env: {}
  nodeSelector: {}
  tolerations: []

services:
  evaluator:
    maxReplicas: 12
    resources:
      requests: {cpu: "2", memory: 2Gi}
      limits: {cpu: "2", memory: 4Gi}
  reconfiguration: {enabled: true}
  layout: {enabled: true}
  conductors: {enabled: true}
  maintenance: {enabled: true}
