# Nothing runs next to the old Kafka cluster any more.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: []
