{{- if (.Values.podDisruptionBudget).enabled }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "kampa.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "kampa.labels" . | nindent 4 }}
spec:
  # minAvailable is not used, because with one replica it would block a node drain for ever.
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "kampa.labels" . | nindent 6 }}
{{- end }}
