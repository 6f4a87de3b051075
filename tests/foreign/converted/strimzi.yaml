# note: strimzi.yaml: line 9: spec.version: it has no effect, as it configures Connect's pods; configure the relay's pods in spec.pod
# note: strimzi.yaml: line 10: spec.replicas: it becomes 1, as a MirrorMaker 2 is normally scaled to 0 before Kampa takes over
# note: strimzi.yaml: line 12: spec.resources: it has no effect, as it configures Connect's pods; configure the relay's pods in spec.pod
# note: strimzi.yaml: line 13: spec.jvmOptions: it has no effect, as it configures Connect's pods; configure the relay's pods in spec.pod
# note: strimzi.yaml: line 14: spec.rack: it has no effect, as a relay does not know its node's rack; set client.rack in spec.source.config
# note: strimzi.yaml: line 15: spec.tracing: it has no effect, as Kampa sends no traces
# note: strimzi.yaml: line 19: spec.clusters[0].tls.trustedCertificates[0].pattern: it becomes the key ca.crt; add the Secret's other CAs to spec.tls.trust
# note: strimzi.yaml: line 34: spec.clusters[1].config.config.storage.replication.factor: it has no effect, as Kampa is not built on Kafka Connect
# note: strimzi.yaml: line 42: spec.mirrors[0].sourceConnector.tasksMax: it has no effect, as one relay copies all partitions at once
# note: strimzi.yaml: line 44: spec.mirrors[0].sourceConnector.autoRestart: it has no effect, as Kampa is not built on Kafka Connect
# note: strimzi.yaml: line 49: spec.mirrors[0].heartbeatConnector.config.heartbeats.topic.replication.factor: it has no effect, as Kampa's own topics all get offset.storage.replication.factor
# note: strimzi.yaml: line 61: spec.target.configStorageTopic: it has no effect, as Kampa is not built on Kafka Connect
# note: strimzi.yaml: line 62: spec.target.statusStorageTopic: it has no effect, as Kampa is not built on Kafka Connect
# note: strimzi.yaml: line 82: spec.mirrors[0].sourceConnector.version: it has no effect, as Kampa is not built on Kafka Connect
# note: strimzi.yaml: line 83: spec.mirrors[0].sourceConnector.listOffsets: it has no effect, as Kampa is not built on Kafka Connect
# note: strimzi.yaml: line 84: spec.mirrors[0].sourceConnector.alterOffsets: it has no effect, as Kampa is not built on Kafka Connect
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: old
spec:
  bootstrapServers:
  - old:9093
  tls:
    trust:
    - secret: old-ca
      key: ca.crt
  sasl:
    mechanism: OAuth
    oauth:
      tokenUrl: https://issuer/token
      clientId: mirror
      clientSecret:
        secret: oauth
        key: secret
      scope: kafka
      audience: brokers
      trust:
      - secret: issuer-ca
        key: ca.crt
---
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: new
spec:
  bootstrapServers:
  - new:9093
  tls:
    certificate:
      secret: mirror
      key: user.crt
    key:
      secret: mirror
      key: user.key
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: beta-old
spec:
  source:
    cluster: old
    isolation: ReadUncommitted
  target:
    cluster: new
    compression: None
  topics:
    patterns:
    - orders.*
    - (.*\.)?heartbeats
    exclude:
    - .*-tmp
    - mm2.*\.internal
    - .*\.checkpoints\.internal
    - \..*
    - (.*\.)?new\..+
  startFrom:
    mirrorMaker2:
      group: mirrormaker2-cluster
      offsetsTopic: offsets
      alias: old
    type: MirrorMaker2
  heartbeats:
    interval: 1s
  naming:
    prefix: old.
  groups:
    patterns:
    - billing-.*
    exclude:
    - test-.*
    checkpointsTopic: old.checkpoints.internal
  topicSync:
    rules:
    - pattern: .*
      replicationFactor: -1
  onError:
    sourceLoss: Continue
  state:
    topic: _kampa.mm2.beta-old.bb9567
    group: kampa.mm2.beta-old.bb9567
---
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: msk
spec:
  bootstrapServers:
  - b-1.msk:9098
  tls: {}
  sasl:
    mechanism: AwsMskIam
    aws:
      roleArn: arn:aws:iam::123456789012:role/mirror
---
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata:
  name: dr
spec:
  bootstrapServers:
  - dr:9093
  tls:
    trust:
    - secret: dr-ca
      key: ca.crt
  sasl:
    mechanism: ScramSha512
    username: mirror
    password:
      secret: dr
      key: word
---
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata:
  name: stable-msk
spec:
  source:
    cluster: msk
    isolation: ReadUncommitted
  target:
    cluster: dr
    compression: None
  topics:
    patterns:
    - payments.*
    exclude:
    - .*-tmp
    - mm2.*\.internal
    - .*\.checkpoints\.internal
    - \..*
    - (.*\.)?dr\..*heartbeats
  replicas: 2
  startFrom:
    mirrorMaker2:
      group: connect
      offsetsTopic: connect-offsets
      alias: msk
    type: MirrorMaker2
  naming:
    rules:
    - pattern: (.*heartbeats)
      to: msk.${1}
  groups:
    patterns:
    - .*
    exclude:
    - test-.*
    checkpointsTopic: msk.checkpoints.internal
  topicSync:
    rules:
    - pattern: .*
      replicationFactor: 2
    replicationFactor: 3
  acls:
    mode: ReadOnly
  onError:
    sourceLoss: Continue
  state:
    topic: _kampa.mm2.stable-msk.8c6067
    group: kampa.mm2.stable-msk.8c6067
