# note: k2k.yml: line 3: license: it has no effect, as Kampa needs no licence key
# note: k2k.yml: line 13: source.kafka.common.ssl.keystore.type: it has no effect, as Kampa detects a store's type from its content
# note: k2k.yml: line 20: source.kafka.consumer.max.poll.records: it has no effect, as Kampa reads the source without a consumer group
# note: k2k.yml: line 21: source.kafka.admin.request.timeout.ms: it has no effect, as it tunes Java's client
# note: k2k.yml: line 28: source.registry.cacheSize: it has no effect, as Kampa caches every schema that is in use
# note: k2k.yml: line 41: target.kafka.producer.enable.idempotence: it has no effect, as Kampa's writes are idempotent whenever all replicas acknowledge them
# note: k2k.yml: line 42: target.kafka.consumer.fetch.max.wait.ms: it has no effect, as Kampa does not read it in this place; set it for the source's consumer or the target's producer, whose settings Kampa connects with
# note: k2k.yml: line 47: replication[0].source.name: it has no effect, as it is only a label
# note: k2k.yml: line 49: replication[1].sink.name: it has no effect, as it is only a label
# note: k2k.yml: line 54: replication[1].sink.topic.staticMapping.team-red: the earlier pattern team-.* also matches this, and the first match wins; reorder them if that is wrong
# note: k2k.yml: line 63: features.autoCreateControlTopics: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k.yml: line 64: features.validateControlTopicSettings: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k.yml: line 65: features.checkKafkaConnectionOnStartup: it has no effect, as Kampa always reports why it cannot reach a cluster
# note: k2k.yml: line 66: features.optimizeOffsetCommitPartition: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k.yml: line 67: features.offsetMapping: it has no effect, as it is for k2k-offset-mapping; to move groups, add spec.groups to the output of `kampa convert`
# note: k2k.yml: line 68: features.applyMappingsGuards: it has no effect, as it is for k2k-offset-mapping; to move groups, add spec.groups to the output of `kampa convert`
# note: k2k.yml: line 70: tracing.headers.pipeline: Kampa assumes k2k_pipeline, though K2K's schema says __k2k_pipeline; set it to be sure
# note: k2k.yml: line 70: tracing.headers.topic: it has no effect, as features.tracingHeaders does not enable it
# note: k2k.yml: line 73: coordination.commit.batchSize: it has no effect, as Kampa checkpoints by time, as batchTimeout says
# note: k2k.yml: line 73: coordination.commit.syncTimeout: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k.yml: line 73: coordination.commit.topic: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k.yml: line 74: coordination.assignment: it has no effect, as the broker fences a former owner at once
# note: k2k.yml: line 76: errorHandling.onCommitSyncTimeout: it has no effect, as Kampa never continues without its stored position
# note: k2k.yml: line 77: errorHandling.onControlMessageDeserializationError: it has no effect, as Kampa never continues without its stored position
# note: k2k.yml: line 78: errorHandling.onMultipleTargetCommittedOffsets: it has no effect, as it is for k2k-offset-mapping; to move groups, add spec.groups to the output of `kampa convert`
# note: k2k.yml: line 79: errorHandling.onActiveConsumerGroupCommit: it has no effect, as it is for k2k-offset-mapping; to move groups, add spec.groups to the output of `kampa convert`
# note: k2k.yml: line 86: topicCreation.control.common.config: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k.yml: line 86: topicCreation.control.common.partitions: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k.yml: line 88: topicCreation.control.assignment: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k.yml: line 89: topicCreation.control.metrics: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k.yml: line 92: schemaMapping.supportedTypes: it has no effect, as Kampa maps Avro, Protobuf and JSON schemas alike, and holds a record of any other type
# note: k2k.yml: line 95: configuration.autoControlTopicCreationCheckDelay: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k.yml: line 96: configuration.autoControlTopicCreationMaxAttempts: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k.yml: line 97: configuration.pipelineParallelism: it has no effect, as one relay copies all partitions at once
# note: k2k.yml: line 98: configuration.partitionParallelism: it has no effect, as one relay copies all partitions at once
# note: k2k.yml: line 99: metrics: it has no effect, as Kampa's metrics are at /metrics, under its own names
# note: k2k.yml: line 102: offsetMapping: it has no effect, as it is for k2k-offset-mapping; to move groups, add spec.groups to the output of `kampa convert`
# note: k2k.yml: line 103: groups: it has no effect, as it is for k2k-offset-mapping; to move groups, add spec.groups to the output of `kampa convert`
# note: these Secrets are left out, and must be created: eu-orders-source-6db47e-kafka-ca, eu-orders-source-6db47e-kafka-client, eu-orders-source-6db47e-registry, eu-orders-source-6db47e-registry-ca, eu-orders-source-6db47e-sasl, eu-orders-target-4de483-registry, eu-orders-target-4de483-sasl
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: eu-orders-source-6db47e
spec:
  bootstrapServers:
  - old-1:9093
  - old-2:9093
  tls:
    trust:
    - secret: eu-orders-source-6db47e-kafka-ca
      key: ca.crt
    certificate:
      secret: eu-orders-source-6db47e-kafka-client
      key: tls.crt
    key:
      secret: eu-orders-source-6db47e-kafka-client
      key: tls.key
  sasl:
    mechanism: Plain
    username: k2k
    password:
      secret: eu-orders-source-6db47e-sasl
      key: password
  schemaRegistry:
    url: https://old-registry:8081
    tls:
      trust:
      - secret: eu-orders-source-6db47e-registry-ca
        key: ca.crt
    username: reader
    password:
      secret: eu-orders-source-6db47e-registry
      key: password
---
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: eu-orders-target-4de483
spec:
  bootstrapServers:
  - new:9093
  tls:
    verifyHostname: false
  sasl:
    mechanism: OAuth
    oauth:
      clientSecret:
        secret: eu-orders-target-4de483-sasl
        key: clientSecret
      tokenUrl: https://issuer/token
      clientId: k2k
      scope: kafka
      extensions:
        logicalCluster: lkc-1
  schemaRegistry:
    url: http://new-registry:8081
    username: writer
    password:
      secret: eu-orders-target-4de483-registry
      key: password
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: eu-orders-127f43
spec:
  source:
    cluster: eu-orders-source-6db47e
    isolation: ReadCommitted
  target:
    cluster: eu-orders-target-4de483
    acks: All
    compression: Lz4
  topics:
    patterns:
    - orders.*|team-.*
  tuning:
    fetch:
      minBytes: 1Ki
    produce:
      linger: 20ms
    checkpointInterval: 2s
  onError:
    sourceLoss: Continue
  startFrom:
    type: Earliest
    formerGroup: k2k-orders
  naming:
    rules:
    - pattern: orders
      to: eu.orders
    - pattern: team-.*
      to: teams
    - pattern: team-red
      to: red
  partitioning:
    type: Murmur2
  topicSync:
    create: true
    partitions: false
    configs: true
    configChanges: false
    replicationFactor: 3
    excludeConfigs:
    - segment\.ms
    rules:
    - pattern: orders.*
      replicationFactor: 3
      partitions: 24
      overrides:
        retention.ms: "86400000"
        min.insync.replicas: "2"
    - pattern: .*
      replicationFactor: 3
      partitions: 6
      overrides:
        retention.ms: "86400000"
  delivery: ExactlyOnce
  headers:
    keep: false
    origin: Full
    originCluster: eu orders
    originNames:
      hash: ""
      cluster: k2k_pipeline
      topic: ""
      partition: p
      offset: o
    originEncoding: Binary
  transform:
    timestamp: Now
  schemas:
    mode: Translate
    topics:
    - pattern: orders.*
      keys: true
      values: true
  state:
    topic: _kampa.k2k.eu-orders-127f43.df70bb
    group: kampa.k2k.eu-orders-127f43.df70bb
