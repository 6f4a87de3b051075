# What K2K's early shape has in other places than the current one.
name: early
source:
  kafka:
    connection: {servers: 'old:9092'}
    registry: {url: 'http://old-registry:8081', supportedTypes: [AVRO], config: {}, headers: {}, cacheSize: 31}
target:
  kafka:
    connection: {servers: 'new:9092'}
    consumer: {group.id: k2k-early}
    producer:
    registry: {url: 'http://new-registry:8081'}
coordination:
  kafka:
    charset: UTF-8
    consumer: {client.id: control}
    commit: {group: early, batchTimeout: 500 millis}
replication:
  - source: {topic: [orders, audit]}
  - sink: {topic: {prefix: eu., suffix: .copy}, partition: source}
features: {schemaMapping: enabled, offsetCommitOptimizePartition: enabled, optimizeCommitPartition: enabled}
