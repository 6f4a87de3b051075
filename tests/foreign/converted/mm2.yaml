# note: mm2.properties: line 5: dedicated.mode.enable.internal.rest: it has no effect, as Kampa is not built on Kafka Connect
# note: mm2.properties: line 6: tasks.max: it has no effect, as one relay copies all partitions at once
# note: mm2.properties: line 16: old.consumer.max.poll.records: it has no effect, as Kampa reads the source without a consumer group
# note: mm2.properties: line 17: old.admin.request.timeout.ms: it has no effect, as it tunes Java's client
# note: mm2.properties: line 21: new.ssl.truststore.type: it has no effect, as Kampa detects a store's type from its content
# note: mm2.properties: line 41: new->old.enabled: no checkpoints are written, as Kampa writes them only for groups that it also syncs; set sync.group.offsets.enabled if clients read them
# note: mm2.properties: line 52: config.storage.replication.factor: it has no effect, as Kampa is not built on Kafka Connect
# note: mm2.properties: line 53: status.storage.replication.factor: it has no effect, as Kampa is not built on Kafka Connect
# note: mm2.properties: line 54: checkpoints.topic.replication.factor: it has no effect, as Kampa's own topics all get offset.storage.replication.factor
# note: mm2.properties: line 55: heartbeats.topic.replication.factor: it has no effect, as Kampa's own topics all get offset.storage.replication.factor
# note: mm2.properties: line 56: offset-syncs.topic.replication.factor: it has no effect, as Kampa translates offsets exactly, with a map of its own
# note: mm2.properties: line 57: offset-syncs.topic.location: it has no effect, as Kampa translates offsets exactly, with a map of its own
# note: mm2.properties: line 58: offset.lag.max: it has no effect, as Kampa translates offsets exactly, with a map of its own
# note: mm2.properties: line 59: offset.flush.interval.ms: it has no effect, as Kampa commits a transaction every second
# note: mm2.properties: line 60: scheduled.rebalance.max.delay.ms: it has no effect, as Kampa is not built on Kafka Connect
# note: mm2.properties: line 62: use.defaults.from: it has no effect, as retention, cleanup and the size limit are always copied as they are in effect on the source
# note: mm2.properties: line 63: refresh.topics.enabled: it has no effect, as Kampa always picks up new topics and groups
# note: mm2.properties: line 65: refresh.groups.enabled: it has no effect, as Kampa always picks up new topics and groups
# note: mm2.properties: line 66: refresh.groups.interval.seconds: it has no effect, as Kampa always picks up new topics and groups
# note: mm2.properties: line 68: sync.topic.configs.interval.seconds: it has no effect, as Kampa syncs configs and ACLs each time that it looks for new topics
# note: mm2.properties: line 70: sync.topic.acls.interval.seconds: it has no effect, as Kampa syncs configs and ACLs each time that it looks for new topics
# note: mm2.properties: line 72: emit.checkpoints.interval.seconds: it has no effect on new->old, as syncing groups needs sync.group.offsets.enabled, emit.checkpoints.enabled and at least one group
# note: mm2.properties: line 72: emit.checkpoints.interval.seconds: it has no effect, as old->new.sync.group.offsets.interval.seconds is given too
# note: mm2.properties: line 75: emit.offset-syncs.enabled: it has no effect, as Kampa translates offsets exactly, with a map of its own
# note: mm2.properties: line 81: consumer.poll.timeout.ms: it has no effect, as it tunes Java's client
# note: mm2.properties: line 82: admin.timeout.ms: it has no effect, as it tunes Java's client
# note: these Secrets are left out, and must be created: old-kafka-ca, old-sasl, new-kafka-ca, new-kafka-client
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: old
spec:
  bootstrapServers:
  - old-1:9093
  - old-2:9093
  tls:
    trust:
    - secret: old-kafka-ca
      key: ca.crt
  sasl:
    mechanism: ScramSha512
    username: Zoë
    password:
      secret: old-sasl
      key: password
---
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: new
spec:
  bootstrapServers:
  - new:9093
  tls:
    trust:
    - secret: new-kafka-ca
      key: ca.crt
    certificate:
      secret: new-kafka-client
      key: tls.crt
    key:
      secret: new-kafka-client
      key: tls.key
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: old-to-new
spec:
  source:
    cluster: old
    isolation: ReadCommitted
  target:
    cluster: new
    compression: Zstd
  topics:
    names:
    - _schemas
    patterns:
    - orders.*
    - (.*_)?heartbeats
    exclude:
    - .*\.tmp
    - mm2.*\.internal
    - .*\.checkpoints\.internal
    - \..*
    - (.*_)?new_.+
  startFrom:
    type: MirrorMaker2
    mirrorMaker2:
      alias: old
    fallback: Latest
  heartbeats:
    interval: 5s
  naming:
    prefix: old_
  groups:
    patterns:
    - billing-.*
    exclude:
    - test-.*
    interval: 10s
    checkpointsTopic: old.checkpoints.internal
  tuning:
    discoveryInterval: 30s
    produce:
      linger: 20ms
      batchBytes: "500000"
  topicSync:
    excludeConfigs:
    - min\.insync\.replicas
    - retention.*
    rules:
    - pattern: .*
      replicationFactor: 3
    replicationFactor: 3
  acls:
    mode: ReadOnly
  onError:
    sourceLoss: Continue
    refusedRecord: Skip
  delivery: ExactlyOnce
  state:
    topic: _kampa.mm2.old-to-new.e3b0c4
    group: kampa.mm2.old-to-new.e3b0c4
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: new-to-old
spec:
  source:
    cluster: new
    isolation: ReadUncommitted
  target:
    cluster: old
    compression: None
  topics:
    patterns:
    - replies
    exclude:
    - .*\.replica
    - mm2.*\.internal
    - .*\.checkpoints\.internal
    - \..*
    - (.*_)?old_.*heartbeats
  startFrom:
    type: MirrorMaker2
    mirrorMaker2:
      alias: new
  naming:
    rules:
    - pattern: (.*heartbeats)
      to: new_${1}
  tuning:
    discoveryInterval: 30s
    checkpointInterval: 5s
  topicSync:
    configChanges: false
    excludeConfigs:
    - min\.insync\.replicas
    - retention.*
    rules:
    - pattern: .*
      replicationFactor: 3
    replicationFactor: 3
  acls:
    mode: ReadOnly
  onError:
    sourceLoss: Continue
  state:
    topic: _kampa.mm2.new-to-old.e3b0c4
    group: kampa.mm2.new-to-old.e3b0c4
