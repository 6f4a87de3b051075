{{- define "kampa.name" -}}
{{- ternary .Release.Name (printf "%s-kampa" .Release.Name) (contains "kampa" .Release.Name) | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{- define "kampa.serviceAccount" -}}
{{- .Values.serviceAccount.name | default (include "kampa.name" .) -}}
{{- end -}}

{{- define "kampa.image" -}}
{{- printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) -}}
{{- with .Values.image.digest }}@{{ . }}{{ end -}}
{{- end -}}

{{- define "kampa.labels" -}}
app.kubernetes.io/name: kampa
app.kubernetes.io/component: operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* Those of the labels that the operator gives every relay pod. */}}
{{- define "kampa.relayLabels" -}}
app.kubernetes.io/name: kampa
app.kubernetes.io/component: relay
{{- end -}}

{{/* Rights that were granted by hand may lack the Lease. */}}
{{- define "kampa.replicas" -}}
{{- .Values.replicas | default (ternary 2 1 .Values.rbac.create) -}}
{{- end -}}
