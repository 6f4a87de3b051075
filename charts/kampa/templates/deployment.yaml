apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "kampa.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "kampa.labels" . | nindent 4 }}
spec:
  replicas: {{ include "kampa.replicas" . }}
  # Recreate keeps a replica that uses no Lease from running next to another replica. The relays keep running while
  # there is no operator.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      {{- include "kampa.labels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "kampa.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- $annotations := merge (dict "kampa.dev/relay-image" (include "kampa.image" .)) .Values.podAnnotations }}
        {{- if (.Values.istio).enabled }}
        {{- $name := "traffic.sidecar.istio.io/excludeOutboundPorts" }}
        {{- $_ := set $annotations $name (list (get $annotations $name) "8080" | compact | join ",") }}
        {{- end }}
        {{- toYaml $annotations | nindent 8 }}
    spec:
      serviceAccountName: {{ include "kampa.serviceAccount" . | quote }}
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "kampa.labels" . | nindent 14 }}
      containers:
        - name: operator
          image: {{ include "kampa.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            - --listen=$(POD_IP)
            - --log-level={{ .Values.log.level }}
            - --log-format={{ .Values.log.format }}
            - --relay-image-pull-policy={{ .Values.image.pullPolicy }}
            {{- if ne (include "kampa.replicas" .) "1" }}
            - --lease={{ include "kampa.name" . }}
            {{- end }}
            {{- with .Values.cachePerNamespace }}
            - --cache-per-namespace={{ . }}
            {{- end }}
            {{- if (.Values.istio).enabled }}
            - --relay-annotation=traffic.sidecar.istio.io/excludeInboundPorts=8080
            {{- end }}
            {{- range .Values.namespaces }}
            - --namespace={{ . }}
            {{- end }}
            {{- range .Values.imagePullSecrets }}
            - {{ printf "--relay-image-pull-secret=%s" . | quote }}
            {{- end }}
          env:
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            # The image is passed through an annotation, so that kustomize can change it there.
            - name: KAMPA_RELAY_IMAGE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['kampa.dev/relay-image']
            {{- with .Values.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - name: http
              containerPort: 8080
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      {{- with .Values.imagePullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ . | quote }}
        {{- end }}
      {{- end }}
      {{- range $field, $value := pick .Values "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
      {{- with $value }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
