# The Application for the two KafkaClusters. Apply it in the Kubernetes cluster where Kampa runs.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: orders-kafka-clusters
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example/platform.git
    targetRevision: main
    path: migration/clusters
  destination:
    server: https://kubernetes.default.svc
    namespace: orders
  syncPolicy:
    automated: {prune: true, allowEmpty: true}
    syncOptions: [CreateNamespace=true]
