# `make generate` makes the README's table of the comment above each value.

image:
  # The image of the operator and of every relay.
  repository: kampa
  # Empty means the chart's appVersion.
  tag: ""
  # `sha256:...`, to pin the image whatever its tag points to.
  digest: ""
  # `Always`, `IfNotPresent` or `Never`, for the operator and the relays.
  pullPolicy: IfNotPresent

# Names of Secrets to pull the image with. Relays look for them in their bridge's namespace.
imagePullSecrets: []

# Of the operator. Several elect a leader by a Lease in the release's namespace. Null means 2, or 1 without `rbac.create`.
replicas: null

# The namespaces that the operator works in, and has any right in. They must exist. Empty means all.
namespaces: []

crds:
  # The CRDs are upgraded with the chart, and are kept when it is uninstalled.
  install: true

rbac:
  # Grants the operator its rights: by a ClusterRole, or by a Role in each of `namespaces`.
  create: true

serviceAccount:
  # Creates the operator's service account.
  create: true
  # Empty means the release's name.
  name: ""
  # For the account that the chart creates.
  annotations: {}

log:
  # `error`, `warn`, `info` or `debug`. A relay's level is set in its bridge's `spec.pod.env`.
  level: info
  # `text`, `json` or `logfmt`. Relays use it too.
  format: text

podMonitor:
  # Has the Prometheus operator scrape the operator, and the relays in `namespaces`.
  enabled: false
  # The labels that your Prometheus selects PodMonitors by.
  labels: {}
  # How often each pod is scraped. The alerts need a minute or less.
  interval: 30s

prometheusRule:
  # Gives the alerts to the Prometheus operator.
  enabled: false
  # The labels that your Prometheus selects rules by.
  labels: {}
  # Names of alerts to leave out, such as those that you replace with your own.
  exclude: []

dashboard:
  # Puts the dashboard in a ConfigMap, for Grafana's sidecar.
  enabled: false
  # Where the sidecar looks. Empty means the release's namespace.
  namespace: ""
  # The labels that the sidecar selects by.
  labels:
    grafana_dashboard: "1"
  # Such as the one that names the sidecar's folder.
  annotations: {}

networkPolicy:
  # Lets only `from` connect to the operator, and only the operator and `from` to the relays.
  enabled: false
  # The namespaces whose relays get a policy. They must exist. Empty means `namespaces`.
  relayNamespaces: []
  # Who else may reach port 8080, such as Prometheus, as NetworkPolicy peers.
  from: []
  # NetworkPolicy rules for all that the operator may reach besides the relays. Empty leaves its egress alone.
  operatorEgress: []

podDisruptionBudget:
  # Has a drain evict one of the operator's pods at a time.
  enabled: false

# The operator's requests and limits. Relay pods are set in each bridge's `spec.pod`.
resources:
  requests:
    cpu: 20m
    memory: 64Mi
  limits:
    memory: 256Mi
# More labels for the operator's pod.
podLabels: {}
# More annotations for the operator's pod.
podAnnotations: {}
# The labels of the nodes that the operator may run on.
nodeSelector: {}
# The taints that the operator tolerates.
tolerations: []
# The affinity of the operator's pod.
affinity: {}
# The priority class of the operator's pod.
priorityClassName: ""
