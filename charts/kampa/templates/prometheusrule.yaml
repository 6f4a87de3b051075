{{- if (.Values.prometheusRule).enabled }}
{{- $spec := .Files.Get "files/alerts.yaml" | fromYaml }}
{{- $unknown := .Values.prometheusRule.exclude }}
{{- range $group := $spec.groups }}
{{- $kept := list }}
{{- range $group.rules }}
{{- if has .alert $unknown }}
{{- $unknown = without $unknown .alert }}
{{- else }}
{{- $kept = append $kept . }}
{{- end }}
{{- end }}
{{- $_ := set $group "rules" $kept }}
{{- end }}
{{- with $unknown }}
{{- fail (printf "prometheusRule.exclude names %s, which is not an alert in files/alerts.yaml" (first .)) }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "kampa.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "kampa.labels" . | fromYaml) .Values.prometheusRule.labels | toYaml | nindent 4 }}
spec:
  {{- toYaml $spec | nindent 2 }}
{{- end }}
