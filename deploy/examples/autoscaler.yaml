# Has KEDA give the bridge `orders` a relay for each 100,000 records of lag, through its scale subresource.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: orders
spec:
  scaleTargetRef: {apiVersion: kampa.dev/v1, kind: KafkaBridge, name: orders}
  # The relays measure the lag, so with none nothing would scale the bridge up again.
  minReplicaCount: 1
  # Those beyond state.shards would stand by.
  maxReplicaCount: 12
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus-operated.monitoring:9090
        query: sum(kampa_lag_records{namespace="default", bridge="orders"})
        threshold: "100000"
        # A lag that is not known is absent, which must not count as 0.
        ignoreNullValues: "false"
