{{- if .Values.rbac.create }}
{{- range $namespace := .Values.namespaces | default (list "") }}
{{- $kind := empty $namespace | ternary "ClusterRole" "Role" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ include "kampa.name" $ }}
  {{- with $namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels:
    {{- include "kampa.labels" $ | nindent 4 }}
rules:
  - apiGroups: [kampa.dev]
    resources: [kafkabridges, kafkaclusters]
    verbs: [list, watch]
  - apiGroups: [kampa.dev]
    resources: [kafkabridges/status, kafkaclusters/status]
    verbs: [patch]
  # The objects that a bridge owns. The operator never deletes these three kinds. But adopting an orphaned object changes
  # its owner, and OpenShift allows that only to those who may delete it.
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [configmaps, services]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, create, patch, delete]
  # The operator lists the relay pods in order to ask them for their status.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  # The objects that a KafkaCluster refers to. The operator reads each by its name.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get]
  - apiGroups: [kafka.strimzi.io]
    resources: [kafkas, kafkausers]
    verbs: [get]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ include "kampa.name" $ }}
  {{- with $namespace }}
  namespace: {{ . | quote }}
  {{- end }}
  labels:
    {{- include "kampa.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ include "kampa.name" $ }}
subjects:
  - kind: ServiceAccount
    name: {{ include "kampa.serviceAccount" $ | quote }}
    namespace: {{ $.Release.Namespace | quote }}
{{- end }}
{{- end }}
