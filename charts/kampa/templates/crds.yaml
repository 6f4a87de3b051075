{{- /* The CRDs are a template because Helm never upgrades the files in crds/. */ -}}
{{- if .Values.crds.install }}
{{ .Files.Get "files/crds.yaml" }}
{{- end }}
