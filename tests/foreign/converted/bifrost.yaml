# note: bifrost.yaml: line 11: clusters.old.client.request_timeout_overhead: it has no effect, as Kampa waits 6s longer than each request's own timeout
# note: bifrost.yaml: line 12: clusters.old.client.broker_max_write_bytes: it has no effect, as the relay's buffer limits the size of requests and responses
# note: bifrost.yaml: line 13: clusters.old.client.broker_max_read_bytes: it has no effect, as the relay's buffer limits the size of requests and responses
# note: bifrost.yaml: line 17: clusters.old.consumer.fetch_max_wait: it becomes "5s", the nearest value that spec.tuning.fetch.maxWait accepts
# note: bifrost.yaml: line 20: clusters.old.consumer.rebalance_timeout: it has no effect, as a relay hands its partitions over within 20s
# note: bifrost.yaml: line 22: clusters.old.consumer.commit_retry: it has no effect, as a commit that fails is retried with the next checkpoint
# note: bifrost.yaml: line 28: clusters.New_Cluster.producer.disable_idempotent_write: it has no effect, as Kampa's writes are idempotent whenever all replicas acknowledge them
# note: bifrost.yaml: line 33: clusters.New_Cluster.producer.retry.jitter: it has no effect, as Kampa shortens each wait by up to a quarter at random
# note: bifrost.yaml: line 38: bridges[0].replicas: it has no effect, as one relay copies all partitions at once; start more processes to share them
# note: bifrost.yaml: line 39: bridges[0].batch_size: it has no effect, as Kampa limits a batch in bytes, with producer.batch_max_bytes
# note: bifrost.yaml: line 40: bridges[0].max_in_flight_batches: it has no effect, as Kampa keeps at most five batches of a partition in flight, in order
# note: bifrost.yaml: line 42: bridges[0].commit_max_records: it has no effect, as Kampa checkpoints by time, as commit_interval says
# note: bifrost.yaml: line 59: metrics.groups.golang: it has no effect, as Kampa has no Go runtime
# note: bifrost.yaml: metrics and logging have no effect on these resources, whose relays use Kampa's own metrics and logs
# note: these Secrets are left out, and must be created: old-kafka-ca, old-kafka-client, old-sasl
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: old
spec:
  bootstrapServers:
  - old-1:9093
  - "[fd00::1]:9093"
  tls:
    trust:
    - secret: old-kafka-ca
      key: ca.crt
    certificate:
      secret: old-kafka-client
      key: tls.crt
    key:
      secret: old-kafka-client
      key: tls.key
  sasl:
    mechanism: ScramSha512
    username: mirror
    password:
      secret: old-sasl
      key: password
  config:
    client.id: bifrost-eu
    socket.connection.setup.timeout.ms: 5000
---
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: new-cluster-bc5295
spec:
  bootstrapServers:
  - new:9092
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: orders-eu-e5bee1
spec:
  source:
    cluster: old
    isolation: ReadCommitted
    config:
      max.partition.fetch.bytes: 1048576
  target:
    cluster: new-cluster-bc5295
    config:
      session.timeout.ms: 45000
      heartbeat.interval.ms: 3000
      request.timeout.ms: 90000
    acks: All
    compression: Zstd
  topics:
    names:
    - orders.v1
  tuning:
    checkpointInterval: 200ms
    fetch:
      maxBytes: 4Mi
      maxWait: 5s
    produce:
      batchBytes: "1000012"
      linger: 10ms
    retry:
      minBackoff: 1s500ms
      maxBackoff: 30s
  partitioning:
    type: Fixed
    partition: 3
  transform:
    key: "\"say \\\"hi\\\"\""
  headers:
    origin: Full
    originEncoding: Binary
    originNames:
      hash: bifrost.course.hash
      cluster: bifrost.source.cluster
      topic: bifrost.source.topic
      partition: bifrost.source.partition
      offset: bifrost.source.offset
    keep: false
    add:
      team: " red "
      version: "1.10"
    originCluster: old
  topicSync:
    create: true
    partitions: false
    configs: false
  naming:
    rules:
    - pattern: orders\.v1
      to: eu.orders
  progressGroup: bifrost-orders-eu
  startFrom:
    type: Group
    group: bifrost-orders-eu
  onError:
    sourceLoss: Continue
  state:
    topic: _kampa.bifrost.orders-eu-e5bee1.592dd2
    group: kampa.bifrost.orders-eu-e5bee1.592dd2
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: audit
spec:
  source:
    cluster: old
    isolation: ReadCommitted
    config:
      max.partition.fetch.bytes: 1048576
  target:
    cluster: new-cluster-bc5295
    config:
      session.timeout.ms: 45000
      heartbeat.interval.ms: 3000
      request.timeout.ms: 90000
    acks: All
    compression: Zstd
  topics:
    names:
    - audit
  transform:
    key: "null"
  headers:
    add:
      team: blue
  tuning:
    fetch:
      maxBytes: 4Mi
      maxWait: 5s
    produce:
      batchBytes: "1000012"
      linger: 10ms
    retry:
      minBackoff: 1s500ms
      maxBackoff: 30s
  topicSync:
    create: true
    partitions: false
    configs: false
  progressGroup: legacy audit
  startFrom:
    type: Group
    group: legacy audit
  onError:
    sourceLoss: Continue
  state:
    topic: _kampa.bifrost.audit.d26f36
    group: kampa.bifrost.audit.d26f36
