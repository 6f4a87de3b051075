# note: k2k-early.yml: line 2: schemaMapping.topics: the schemas of all values are mapped, but no schemas of keys; list the topics whose keys have a schema
# note: k2k-early.yml: line 6: source.kafka.registry.cacheSize: it has no effect, as Kampa caches every schema that is in use
# note: k2k-early.yml: line 6: source.kafka.registry.supportedTypes: it has no effect, as Kampa maps Avro, Protobuf and JSON schemas alike, and holds a record of any other type
# note: k2k-early.yml: line 15: coordination.kafka.charset: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k-early.yml: line 16: coordination.kafka.consumer: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k-early.yml: line 17: coordination.kafka.commit.group: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k-early.yml: line 21: features.headerReplication: K2K's default differs between its releases, and Kampa assumes disabled; set it to be sure
# note: k2k-early.yml: line 21: features.offsetCommitOptimizePartition: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
# note: k2k-early.yml: line 21: features.optimizeCommitPartition: it has no effect, as Kampa keeps its position in one topic of its own, which it creates and checks
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: early-source
spec:
  bootstrapServers:
  - old:9092
  schemaRegistry:
    url: http://old-registry:8081
---
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: early-target
spec:
  bootstrapServers:
  - new:9092
  schemaRegistry:
    url: http://new-registry:8081
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: early
spec:
  source:
    cluster: early-source
    isolation: ReadUncommitted
  target:
    cluster: early-target
    compression: None
  topics:
    names:
    - orders
    - audit
  onError:
    sourceLoss: Continue
  startFrom:
    type: Timestamp
    timestamp: "2026-01-01T00:00:00Z"
    formerGroup: k2k-early
  naming:
    prefix: eu.
    suffix: .copy
  topicSync:
    create: true
    partitions: false
    configs: true
    configChanges: false
  headers:
    keep: false
  tuning:
    checkpointInterval: 500ms
  schemas:
    mode: Translate
  state:
    topic: _kampa.k2k.early.7f2cd2
    group: kampa.k2k.early.7f2cd2
