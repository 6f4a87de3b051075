# note: brucke.yml: line 11: brod_clients[0].config.query_api_versions: it has no effect, as Kampa always sends ApiVersions, and needs Kafka 0.11 or later
# note: brucke.yml: line 14: brod_clients[0].config.get_metadata_timeout_seconds: it has no effect, as Kampa has its own time limit for metadata
# note: brucke.yml: line 16: brod_clients[0].config.allow_topic_auto_creation: it has no effect, as Kampa's metadata requests never create topics
# note: brucke.yml: line 17: brod_clients[0].config.extra_sock_opts: it has no effect, as it tunes brod, brucke's Kafka client
# note: brucke.yml: line 21: offsets_dets_path: it has no effect, as Kampa keeps its position in a topic on the target
# note: brucke.yml: line 32: routes[0].required_acks: it becomes Leader, as Kampa checkpoints only what the target has acknowledged
# note: brucke.yml: line 33: routes[0].max_partitions_per_group_member: it has no effect, as one relay copies all partitions at once
# note: brucke.yml: line 35: routes[0].filter_init_arg: it has no effect, as there is no filter module to give it to
# note: each bridge has its route's whole rate limit, which brucke shares among the topics of a group; divide the limit among those bridges
# note: these Secrets are left out, and must be created: brod-old-kafka-ca, brod-old-kafka-client, brod-old-sasl
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: brod-old
spec:
  tls:
    verifyHostname: true
    trust:
    - secret: brod-old-kafka-ca
      key: ca.crt
    certificate:
      secret: brod-old-kafka-client
      key: tls.crt
    key:
      secret: brod-old-kafka-client
      key: tls.key
  sasl:
    mechanism: ScramSha256
    username: mirror
    password:
      secret: brod-old-sasl
      key: password
  config:
    socket.connection.setup.timeout.ms: 5000
    request.timeout.ms: 240000
    reconnect.backoff.ms: 1000
    client.id: brod_old
  bootstrapServers:
  - old-1:9093
  - old-2:9093
---
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: brod-new
spec:
  bootstrapServers:
  - new:9092
  config:
    client.id: brod_new
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: brod-old-orders
spec:
  source:
    cluster: brod-old
  target:
    cluster: brod-new
    compression: Gzip
    acks: Leader
  topics:
    names:
    - orders
  partitioning:
    type: BruckeKeyHash
  topicSync:
    create: false
    partitions: false
    configs: false
  onError:
    sourceLoss: Continue
  startFrom:
    fallback: Offsets
    offsets:
    - offset: 42
    type: Group
    group: movers
  rateLimit:
    recordsPerSecond: 100
  naming:
    rules:
    - pattern: orders
      to: all
  progressGroup: movers
  state:
    topic: _kampa.brucke.brod-old-orders.7ea63f
    group: kampa.brucke.brod-old-orders.7ea63f
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: brod-old-payments
spec:
  source:
    cluster: brod-old
  target:
    cluster: brod-new
    compression: Gzip
    acks: Leader
  topics:
    names:
    - payments
  partitioning:
    type: BruckeKeyHash
  topicSync:
    create: false
    partitions: false
    configs: false
  onError:
    sourceLoss: Continue
  startFrom:
    fallback: Offsets
    offsets:
    - offset: 42
    type: Group
    group: movers
  rateLimit:
    recordsPerSecond: 100
  naming:
    rules:
    - pattern: payments
      to: all
  progressGroup: movers
  state:
    topic: _kampa.brucke.brod-old-payments.7ea63f
    group: kampa.brucke.brod-old-payments.7ea63f
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: brod-old-audit
spec:
  source:
    cluster: brod-old
  target:
    cluster: brod-new
    compression: None
  topics:
    names:
    - audit
  partitioning:
    type: Preserve
  topicSync:
    create: false
    partitions: false
    configs: false
  onError:
    sourceLoss: Continue
  startFrom:
    type: Offsets
    offsets:
    - topic: audit
      partition: 0
      offset: 7
    formerGroup: kafka_old-brucke-cg
  state:
    topic: _kampa.brucke.brod-old-audit.ba2472
    group: kampa.brucke.brod-old-audit.ba2472
