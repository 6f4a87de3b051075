# Generated from charts/kampa by `make generate`.
---
# Source: kampa/templates/serviceaccount.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: "kampa"
  namespace: "kampa-system"
  labels:
    app.kubernetes.io/name: kampa
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "kampa"
---
# Source: kampa/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kampa
  labels:
    app.kubernetes.io/name: kampa
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "kampa"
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
# Source: kampa/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kampa-view
  labels:
    app.kubernetes.io/name: kampa
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "kampa"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [kampa.dev]
    resources: [kafkabridges, kafkaclusters]
    verbs: [get, list, watch]
  - apiGroups: [kampa.dev]
    resources: [kafkabridges/scale]
    verbs: [get]
---
# Source: kampa/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: kampa
  labels:
    app.kubernetes.io/name: kampa
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "kampa"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: kampa
subjects:
  - kind: ServiceAccount
    name: "kampa"
    namespace: "kampa-system"
---
# Source: kampa/templates/election.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: kampa-election
  namespace: "kampa-system"
  labels:
    app.kubernetes.io/name: kampa
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "kampa"
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: ["kampa"]
    verbs: [get, update]
---
# Source: kampa/templates/election.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: kampa-election
  namespace: "kampa-system"
  labels:
    app.kubernetes.io/name: kampa
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "kampa"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: kampa-election
subjects:
  - kind: ServiceAccount
    name: "kampa"
    namespace: "kampa-system"
---
# Source: kampa/templates/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: kampa
  namespace: "kampa-system"
  labels:
    app.kubernetes.io/name: kampa
    app.kubernetes.io/component: operator
    app.kubernetes.io/instance: "kampa"
spec:
  replicas: 2
  # Recreate keeps a replica that uses no Lease from running next to another replica. The relays keep running while
  # there is no operator.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: kampa
      app.kubernetes.io/component: operator
      app.kubernetes.io/instance: "kampa"
  template:
    metadata:
      labels:
        app.kubernetes.io/component: operator
        app.kubernetes.io/instance: kampa
        app.kubernetes.io/name: kampa
      annotations:
        kampa.dev/relay-image: kampa:0.1.0
    spec:
      serviceAccountName: "kampa"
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
              app.kubernetes.io/name: kampa
              app.kubernetes.io/component: operator
              app.kubernetes.io/instance: "kampa"
      containers:
        - name: operator
          image: "kampa:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - operator
            - --listen=$(POD_IP)
            - --log-level=info
            - --log-format=text
            - --relay-image-pull-policy=IfNotPresent
            - --lease=kampa
            - --cache-per-namespace=16Mi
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
            limits:
              memory: 256Mi
            requests:
              cpu: 200m
              memory: 96Mi
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
