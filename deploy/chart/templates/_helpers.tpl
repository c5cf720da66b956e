{{- define "feederforge.name" -}}
{{ .Release.Name | trunc 40 | trimSuffix "-" }}
{{- end }}

{{- define "feederforge.labels" -}}
app.kubernetes.io/name: feederforge
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* The enabled services, each with the defaults filled in. */}}
{{- define "feederforge.services" -}}
{{- $all := dict }}
{{- range $component, $own := .Values.services }}
{{- $merged := mergeOverwrite (deepCopy $.Values.defaults) $own }}
{{- if $merged.enabled }}{{ $_ := set $all $component $merged }}{{ end }}
{{- end }}
{{- toYaml $all }}
{{- end }}
