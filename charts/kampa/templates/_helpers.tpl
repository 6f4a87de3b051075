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

{{/* The labels that select the relay pods of all bridges. The operator sets them on every relay pod. */}}
{{- define "kampa.relayLabels" -}}
app.kubernetes.io/name: kampa
app.kubernetes.io/component: relay
{{- end -}}

{{/* Without rbac.create the default is one replica, because permissions that were granted by hand may not cover the Lease. */}}
{{- define "kampa.replicas" -}}
{{- .Values.replicas | default (ternary 2 1 .Values.rbac.create) -}}
{{- end -}}
