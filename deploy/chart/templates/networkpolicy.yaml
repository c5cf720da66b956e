{{- if .Values.networkPolicy.enabled }}
{{- $own := dict "podSelector" (dict "matchLabels" (include "feederforge.labels" . | fromYaml)) }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "feederforge.name" . }}
  labels: {{- include "feederforge.labels" . | nindent 4 }}
spec:
  podSelector: {{ toJson $own.podSelector }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from: {{ append .Values.networkPolicy.clients $own | toJson }}
      ports: [{port: 50051}]
    {{- with .Values.networkPolicy.scrapers }}
    - from: {{ toJson . }}
      ports: [{port: 9464}]
    {{- end }}
  egress:
    - to: [{{ toJson $own }}]
      ports: [{port: 50051}]
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    {{- range .Values.networkPolicy.egress }}
    - {{ toJson . }}
    {{- end }}
{{- end }}
