# The bridge copies the applications' topic and consumer group.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../bridge]
