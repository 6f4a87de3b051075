{{- if and .Values.rbac.create (or .Values.crds.install (not .Values.namespaces)) }}
{{- range $role := .Values.rbac.aggregateTo }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "kampa.name" $ }}-{{ $role }}
  labels:
    {{- include "kampa.labels" $ | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
rules:
  - apiGroups: [kampa.dev]
    resources: [kafkabridges, kafkaclusters]
    verbs: [get, list, watch{{ if eq $role "edit" }}, create, update, patch, delete, deletecollection{{ end }}]
  - apiGroups: [kampa.dev]
    resources: [kafkabridges/scale]
    verbs: [get{{ if eq $role "edit" }}, update, patch{{ end }}]
{{- end }}
{{- end }}
