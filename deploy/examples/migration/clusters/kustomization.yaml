# The KafkaClusters have their own Application, so that a lost source does not block a failover's sync waves.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [clusters.yaml]
