{{- $name := include "feederforge.name" . }}
{{- range $component, $own := include "feederforge.services" . | fromYaml }}
{{- $labels := printf "%s\napp.kubernetes.io/component: %s" (include "feederforge.labels" $) $component }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}-{{ $component }}
  labels: {{- $labels | nindent 4 }}
spec:
  {{- if le (int $own.maxReplicas) (int $own.minReplicas) }}
  replicas: {{ $own.minReplicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{- $labels | nindent 6 }}
  template:
    metadata:
      labels: {{- $labels | nindent 8 }}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would look like FEEDERFORGE_ settings
      terminationGracePeriodSeconds: 50
      imagePullSecrets: {{ toJson $.Values.image.pullSecrets }}
      nodeSelector: {{ toJson $own.nodeSelector }}
      tolerations: {{ toJson $own.tolerations }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- $labels | nindent 14 }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: {{ $component }}
          image: "{{ $.Values.image.repository }}:{{ $.Values.image.tag | default $.Chart.AppVersion }}"
          args: [serve, {{ $component }}]
          {{- $env := dict "FEEDERFORGE_LISTEN" "0.0.0.0:50051" "FEEDERFORGE_HEALTH_LISTEN" "0.0.0.0:50052" }}
          {{- $_ := set $env "FEEDERFORGE_METRICS_LISTEN" "0.0.0.0:9464" }}
          {{- $_ := set $env "FEEDERFORGE_TOKEN_FILE" "/etc/feederforge/token/tokens" }}
          {{- if ne $component "evaluator" }}
          {{- $_ := set $env "FEEDERFORGE_EVALUATOR" (printf "dns:///%s-evaluator:50051" $name) }}
          {{- end }}
          {{- if eq $component "maintenance" }}
          {{- $_ := set $env "FEEDERFORGE_RECONFIGURATION" (printf "dns:///%s-reconfiguration:50051" $name) }}
          {{- end }}
          {{- if $.Values.tls.enabled }}
          {{- $_ := set $env "FEEDERFORGE_TLS_CERT" "/etc/feederforge/tls/tls.crt" }}
          {{- $_ := set $env "FEEDERFORGE_TLS_KEY" "/etc/feederforge/tls/tls.key" }}
          {{- $_ := set $env "FEEDERFORGE_TLS_CA" "/etc/feederforge/tls/ca.crt" }}
          {{- $_ := set $env "FEEDERFORGE_REQUIRE_CLIENT_CERT" $.Values.tls.requireClientCert }}
          {{- else }}
          {{- $_ := set $env "FEEDERFORGE_ALLOW_INSECURE" true }}
          {{- end }}
          env:
            {{- range $key, $value := mergeOverwrite $env $own.env }}
            - {name: {{ $key }}, value: {{ $value | quote }}}
            {{- end }}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: health, containerPort: 50052}
            - {name: metrics, containerPort: 9464}
          # Long enough to compile anew, should the image's cache not suit the node.
          startupProbe: {grpc: {port: 50052}, periodSeconds: 2, failureThreshold: 150}
          readinessProbe: {grpc: {port: 50052}, periodSeconds: 5, timeoutSeconds: 3}
          livenessProbe: {grpc: {port: 50052}, periodSeconds: 15, timeoutSeconds: 5, failureThreshold: 6}
          lifecycle:  # so that the Service has dropped the pod before it stops
            preStop: {exec: {command: [sleep, "5"]}}
          resources: {{ toJson $own.resources }}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
            - {name: token, mountPath: /etc/feederforge/token, readOnly: true}
            {{- if $.Values.tls.enabled }}
            - {name: tls, mountPath: /etc/feederforge/tls, readOnly: true}
            {{- end }}
      volumes:
        - {name: scratch, emptyDir: {sizeLimit: 1Gi}}
        - name: token
          secret: {secretName: {{ $.Values.token.existingSecret | default (print $name "-token") }}, defaultMode: 288}
        {{- if $.Values.tls.enabled }}
        - name: tls
          secret: {secretName: {{ $.Values.tls.existingSecret | default (print $name "-tls") }}, defaultMode: 288}
        {{- end }}
{{- end }}
