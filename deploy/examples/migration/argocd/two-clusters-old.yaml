# For the old Kubernetes cluster's ArgoCD.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: orders
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example/platform.git
    targetRevision: main
    path: migration/live/old
  destination:
    server: https://kubernetes.default.svc
    namespace: orders
  syncPolicy:
    automated: {prune: true, allowEmpty: true}
    syncOptions: [CreateNamespace=true]
    # By default ArgoCD gives a commit up after five failed tries, which would leave the applications stopped. `refresh`
    # makes each try take the latest commit. Remove it for an ArgoCD before 3.2.
    retry: {limit: -1, refresh: true, backoff: {duration: 5s, factor: 2, maxDuration: 10s}}
