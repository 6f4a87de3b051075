# Every setting that K2K documents, in its current shape. The test makes the files and the variable that it names.
name: eu orders
license: {acceptEula: true, token: none}
source:
  kafka:
    common:
      bootstrap.servers: old-1:9093,old-2:9093
      security.protocol: SASL_SSL
      sasl.mechanism: PLAIN
      sasl.jaas.config: "${env:string:JAAS}"
      ssl.truststore.location: trust.jks
      ssl.truststore.password: changeit
      ssl.keystore.type: PKCS12
      ssl.keystore.location: client.p12
      ssl.keystore.password: changeit
    consumer:
      "group.id": k2k-orders
      isolation.level: read_committed
      fetch.min.bytes: "1024"
      max.poll.records: 500
    admin: {request.timeout.ms: 30000}
  registry:
    config:
      schema.registry.url: https://old-registry:8081
      basic.auth.credentials.source: USER_INFO
      basic.auth.user.info: reader:${file:raw:password.txt}
      schema.registry.ssl.truststore.location: ca.pem
    cacheSize: 31
target:
  kafka:
    common:
      bootstrap.servers: new:9093
      security.protocol: SASL_SSL
      sasl.mechanism: OAUTHBEARER
      sasl.login.callback.handler.class: org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginCallbackHandler
      sasl.oauthbearer.token.endpoint.url: https://issuer/token
      sasl.jaas.config: >
        org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required
        clientId="k2k" clientSecret="hunter2" scope="kafka" extension_logicalCluster="lkc-1";
      ssl.endpoint.identification.algorithm: ""
    producer: {enable.idempotence: true, acks: all, compression.type: lz4, linger.ms: 20}
    consumer: {fetch.max.wait.ms: 100}
  registry:
    config: {schema.registry.url: 'http://new-registry:8081'}
    headers: {Authorization: Basic d3JpdGVyOmh1bnRlcjI=}
replication:
  - source: {name: from, topic: 'orders.*|team-.*'}
  - sink:
      name: to
      topic:
        staticMapping:
          orders: eu.orders
          team-.*: teams
          team-red: red
      partition: producer
features:
  exactlyOnce: enabled
  headerReplication: disabled
  keepRecordCreationTimestamp: disabled
  tracingHeaders: {partition: enabled, offset: enabled, topic: disabled, pipeline: enabled}
  schemaMapping: enabled
  autoCreateTopics: enabled
  autoCreateControlTopics: enabled
  validateControlTopicSettings: enabled
  checkKafkaConnectionOnStartup: enabled
  optimizeOffsetCommitPartition: enabled
  offsetMapping: disabled
  applyMappingsGuards: enabled
tracing:
  headers: {partition: p, offset: o, topic: t}
  encoding: binary
coordination:
  commit: {topic: __k2k_consumer-offsets, syncTimeout: 30 seconds, batchSize: 1000, batchTimeout: 2 seconds}
  assignment: {topic: __k2k_assignment, graceWindow: 15 seconds, fencingMaxParallelism: 10}
errorHandling:
  onCommitSyncTimeout: fail
  onControlMessageDeserializationError: fail
  onMultipleTargetCommittedOffsets: fail
  onActiveConsumerGroupCommit: fail
topicCreation:
  replication:
    common: {partitions: 6, replication: 3, config: {retention.ms: 86400000}}
    rules:
      - {pattern: 'orders.*', properties: {partitions: 24, config: {min.insync.replicas: 2}}}
  control:
    common: {partitions: 1, replication: 2, config: {}}
    commit: {replication: 3}
    assignment: {replication: 3}
    metrics: {replication: 1}
  topicPropsExclusionList: [segment.ms]
schemaMapping:
  supportedTypes: [AVRO, JSON, PROTOBUF]
  topics: [{pattern: 'orders.*', key: enabled, value: enabled}]
configuration:
  autoControlTopicCreationCheckDelay: 750 milliseconds
  autoControlTopicCreationMaxAttempts: 10
  pipelineParallelism: 1
  partitionParallelism: 1
metrics:
  prefix: {sourceConsumer: a., targetConsumer: b., targetProducer: c., assignment: d., offsetMappingApp: e.}
  kafka: {topic: __k2k_metrics}
offsetMapping: {topic: __k2k_mappings}
groups: {pollInterval: 5 seconds, consumerGroups: '.*', offsetGuardPrefix: guard}
