{{- if (.Values.networkPolicy).enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "kampa.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "kampa.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      {{- include "kampa.labels" . | nindent 6 }}
  # The kubelet's probes need no rule, because a NetworkPolicy never blocks a pod's own node.
  {{- with .Values.networkPolicy.from }}
  ingress:
    - from:
        {{- toYaml . | nindent 8 }}
      ports:
        - port: 8080
  {{- end }}
  {{- with .Values.networkPolicy.operatorEgress }}
  policyTypes: [Ingress, Egress]
  egress:
    - to:
        - namespaceSelector: {}
          podSelector:
            matchLabels:
              {{- include "kampa.relayLabels" $ | nindent 14 }}
      ports:
        - port: 8080
    {{- toYaml . | nindent 4 }}
  {{- else }}
  policyTypes: [Ingress]
  {{- end }}
{{- range .Values.networkPolicy.relayNamespaces | default .Values.namespaces }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "kampa.name" $ }}-relays
  namespace: {{ . | quote }}
  labels:
    {{- include "kampa.labels" $ | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      {{- include "kampa.relayLabels" $ | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ $.Release.Namespace | quote }}
          podSelector:
            matchLabels:
              {{- include "kampa.labels" $ | nindent 14 }}
        {{- with $.Values.networkPolicy.from }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      ports:
        - port: 8080
{{- end }}
{{- end }}
