# A complete bridge with its two clusters. Apply it with `kubectl apply -f`, or run it anywhere with `kampa run -f`.
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: old
spec:
  bootstrapServers: ["old-kafka:9092"]
---
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: new
spec:
  bootstrapServers: ["new-kafka:9092"]
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: orders
spec:
  source: {cluster: old}
  target: {cluster: new}
  topics:
    names: [orders]             # exact names
    patterns: ['payments\..*']  # regular expressions over the whole name
    exclude: ['.*\.tmp']
