# Wave 0 stops the new applications. Wave 1 copies their records and their group's offsets back to the old cluster. The
# first bridge stays cut over without `promote`, and writes to its source then no longer count as a fault.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../bridge, ../../target, back.yaml]
components: [../../stopped]
