# The migration under Flux, in one Kubernetes cluster. The commits are the same as under ArgoCD.
#
# Flux has no sync waves, so each wave is a Kustomization that leaves out the objects of the other waves, and depends on
# the wave before it. Flux applies it only once that wave is healthy at the same commit. It sees no new commit while it
# waits for a wave, so the timeout is short, and a wave that has timed out is tried again.

# The KafkaClusters are in no wave, so that a lost source does not block a failover.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: orders-kafka-clusters
  namespace: flux-system
spec:
  sourceRef: {kind: GitRepository, name: flux-system}
  path: migration/clusters
  targetNamespace: orders
  prune: true
  interval: 10m
---
# Stops the applications that are to move.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: orders-wave-0
  namespace: flux-system
spec:
  sourceRef: {kind: GitRepository, name: flux-system}
  path: migration/live
  targetNamespace: orders
  prune: true
  wait: true
  interval: 10m
  retryInterval: 10s
  timeout: 1m
  patches:
    - target: {annotationSelector: "argocd.argoproj.io/sync-wave in (1, 2)"}
      patch: '{$patch: delete, apiVersion: v1, kind: Any, metadata: {name: any}}'
---
# Applies the bridges, and waits for any cutover.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: orders-wave-1
  namespace: flux-system
spec:
  dependsOn: [{name: orders-wave-0}]
  sourceRef: {kind: GitRepository, name: flux-system}
  path: migration/live
  targetNamespace: orders
  prune: true
  wait: true
  interval: 10m
  retryInterval: 10s
  timeout: 1m
  patches:
    - target: {annotationSelector: "argocd.argoproj.io/sync-wave != 1"}
      patch: '{$patch: delete, apiVersion: v1, kind: Any, metadata: {name: any}}'
  # Flux waits for a cutover without these expressions too. With them, a write to the source after a promotion is a
  # failure, and a suspended bridge without a cutover is healthy.
  healthCheckExprs:
    - apiVersion: kampa.dev/v1
      kind: KafkaBridge
      failed: >-
        status.conditions.exists(c, c.status == 'True' && (c.type == 'Stalled' ||
        (c.type == 'SourceWritten' && has(spec.cutover) && spec.cutover.mode == 'Promote')))
      current: >-
        status.conditions.exists(c, c.type == 'Ready' && (c.status == 'True' || c.reason in ['Suspended', 'ScaledToZero'])) &&
        !status.conditions.exists(c, c.type == 'Reconciling' || (c.type == 'CutoverComplete' && c.status != 'True'))
---
# Starts the applications on the other Kafka cluster.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: orders-wave-2
  namespace: flux-system
spec:
  dependsOn: [{name: orders-wave-1}]
  sourceRef: {kind: GitRepository, name: flux-system}
  path: migration/live
  targetNamespace: orders
  prune: true
  wait: true
  interval: 10m
  retryInterval: 10s
  timeout: 1m
  patches:
    - target: {annotationSelector: "argocd.argoproj.io/sync-wave != 2"}
      patch: '{$patch: delete, apiVersion: v1, kind: Any, metadata: {name: any}}'
