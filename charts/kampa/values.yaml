# `make generate` builds the README's table of values from the comment above each value.

image:
  # The image of the operator and of every relay.
  repository: kampa
  # The image tag. If it is empty, the chart's appVersion is used.
  tag: ""
  # An image digest, as `sha256:...`. It pins the image even if its tag is moved.
  digest: ""
  # The pull policy of the operator and the relays: `Always`, `IfNotPresent` or `Never`.
  pullPolicy: IfNotPresent

# The names of Secrets to pull the image with. Relay pods need Secrets of these names in their bridge's namespace.
imagePullSecrets: []

# The number of operator replicas. Several replicas elect a leader through a Lease in the release's namespace. Null
# means 2, or 1 if `rbac.create` is false.
replicas: null

# The only namespaces that the operator watches and has permissions in. They must exist. An empty list means all
# namespaces.
namespaces: []

# The most memory in which the operator caches one namespace's bridges, from 256Ki to 1Gi. The default is room for about
# a thousand. If you raise it, raise the memory limit by six times as much.
cachePerNamespace: 16Mi

istio:
  # Whether the relays or the operator get Istio's sidecar. If so, the operator's requests for the relays' status bypass
  # the sidecars, so that they also work in STRICT mode.
  enabled: false

crds:
  # Whether to install the CRDs. They are upgraded with the chart, and are kept when the chart is uninstalled.
  install: true

rbac:
  # Whether to grant the operator its permissions, through a ClusterRole, or through a Role in each of `namespaces`.
  create: true
  # The built-in roles whose holders get access to Kampa's resources: `view` to read them, and `edit` to write them too.
  # This takes ClusterRoles, so it is skipped if `namespaces` is set and `crds.install` is false.
  aggregateTo: [view]

serviceAccount:
  # Whether to create the operator's service account.
  create: true
  # The name of the service account. If it is empty, the release's name is used.
  name: ""
  # Annotations for the service account that the chart creates.
  annotations: {}

log:
  # The operator's log level: `error`, `warn`, `info` or `debug`. A relay's level is set in its bridge's `spec.pod.env`.
  level: info
  # The log format of the operator and the relays: `text`, `json` or `logfmt`.
  format: text

podMonitor:
  # Whether to create PodMonitors, so that Prometheus scrapes the operator, and the relays in `namespaces`.
  enabled: false
  # The labels that your Prometheus selects PodMonitors by.
  labels: {}
  # How often each pod is scraped. The alerts need an interval of one minute or less.
  interval: 30s

prometheusRule:
  # Whether to create a PrometheusRule with Kampa's alerts.
  enabled: false
  # The labels that your Prometheus selects rules by.
  labels: {}
  # The names of alerts to leave out, such as those that you replace with your own.
  exclude: []

dashboard:
  # Whether to put the dashboard in a ConfigMap for Grafana's sidecar.
  enabled: false
  # The namespace in which the sidecar looks for dashboards. If it is empty, the release's namespace is used.
  namespace: ""
  # The labels by which the sidecar selects ConfigMaps.
  labels:
    grafana_dashboard: "1"
  # Annotations for the ConfigMap, such as the one that tells the sidecar which folder to use.
  annotations: {}

networkPolicy:
  # Whether to create NetworkPolicies. They let only the peers in `from` connect to the operator, and only the operator
  # and those peers connect to the relays.
  enabled: false
  # The namespaces whose relays get a NetworkPolicy. They must exist. If the list is empty, `namespaces` is used.
  relayNamespaces: []
  # Further NetworkPolicy peers that may connect to port 8080, such as Prometheus.
  from: []
  # NetworkPolicy egress rules for everything that the operator may reach apart from the relays. If the list is empty,
  # the operator's egress is not restricted.
  operatorEgress: []

podDisruptionBudget:
  # Whether to create a PodDisruptionBudget, so that a node drain evicts only one operator pod at a time.
  enabled: false

# The operator's resource requests and limits. Those of the relay pods are set in each bridge's `spec.pod`.
resources:
  requests:
    cpu: 200m
    memory: 96Mi
  limits:
    memory: 256Mi
# Additional environment variables for the operator, as in a Pod spec, such as `HTTPS_PROXY` and `NO_PROXY`.
env: []
# Additional labels for the operator's pods.
podLabels: {}
# Additional annotations for the operator's pods.
podAnnotations: {}
# The labels of the nodes that the operator may run on.
nodeSelector: {}
# The taints that the operator tolerates.
tolerations: []
# The affinity of the operator's pod.
affinity: {}
# The priority class of the operator's pod.
priorityClassName: ""
