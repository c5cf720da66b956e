{{- $name := include "feederforge.name" . }}
{{- if not .Values.token.existingSecret }}
{{- $kept := lookup "v1" "Secret" .Release.Namespace (print $name "-token") }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}-token
  labels: {{- include "feederforge.labels" . | nindent 4 }}
data: {{ $kept.data | default (dict "tokens" (randAlphaNum 48 | b64enc)) | toJson }}
{{- end }}
{{- if and .Values.tls.enabled (not .Values.tls.existingSecret) }}
{{- $data := (lookup "v1" "Secret" .Release.Namespace (print $name "-tls")).data }}
{{- if not $data }}
{{- $names := append .Values.tls.names "localhost" }}
{{- range $component, $_ := .Values.services }}
{{- $short := printf "%s-%s" $name $component }}
{{- $long := printf "%s.%s" $short $.Release.Namespace }}
{{- $names = concat $names (list $short $long (print $long ".svc") (print $long ".svc.cluster.local")) }}
{{- end }}
{{- $ca := genCA (print $name " authority") 1825 }}
{{- $own := genSignedCert $name (list "127.0.0.1") $names 1825 $ca }}
{{- $data = dict "tls.crt" (b64enc $own.Cert) "tls.key" (b64enc $own.Key) "ca.crt" (b64enc $ca.Cert) }}
{{- end }}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata:
  name: {{ $name }}-tls
  labels: {{- include "feederforge.labels" . | nindent 4 }}
data: {{ toJson $data }}
{{- end }}
