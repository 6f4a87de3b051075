{{- if and .Values.rbac.create (ne (include "kampa.replicas" .) "1") }}
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ include "kampa.name" . }}-election
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "kampa.labels" . | nindent 4 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ include "kampa.name" . | quote }}]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ include "kampa.name" . }}-election
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "kampa.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ include "kampa.name" . }}-election
subjects:
  - kind: ServiceAccount
    name: {{ include "kampa.serviceAccount" . | quote }}
    namespace: {{ .Release.Namespace | quote }}
{{- end }}
