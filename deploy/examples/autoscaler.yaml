# KEDA scales the bridge `orders` through its scale subresource, to one relay for every 100,000 records of lag.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: orders
spec:
  scaleTargetRef: {apiVersion: kampa.dev/v1, kind: KafkaBridge, name: orders}
  # The relays measure the lag, so a bridge with no relays could never be scaled up again.
  minReplicaCount: 1
  # More relays than state.shards would only stand by.
  maxReplicaCount: 12
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus-operated.monitoring:9090
        query: sum(kampa_lag_records{namespace="default", bridge="orders"})
        threshold: "100000"
        # The series is absent while the lag is unknown, and that must not count as a lag of 0.
        ignoreNullValues: "false"
