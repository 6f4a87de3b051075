# Changes to a valid spec that both `kampa validate` and the API server must refuse. `field` is the path that both must
# name, and `fix` is a part of the message of `kampa validate`.
- {kind: KafkaBridge, spec: {replica: 2}, field: spec.replica, fix: "did you mean replicas?"}
- {kind: KafkaBridge, spec: {colour: red}, field: spec.colour, fix: "use one of acls, cutover"}
- {kind: KafkaBridge, spec: {replicas: -1}, field: spec.replicas, fix: at least 0}
- {kind: KafkaBridge, spec: {replicas: two}, field: spec.replicas, fix: a whole number}
- {kind: KafkaBridge, spec: {suspend: "yes"}, field: spec.suspend, fix: true or false}
- {kind: KafkaBridge, spec: {source: {}}, field: spec.source.cluster, fix: "add it. The name of a KafkaCluster"}
- {kind: KafkaBridge, spec: {source: {cluster: Old}}, field: spec.source.cluster, fix: lower-case}
- {kind: KafkaBridge, spec: {target: {cluster: b, compression: lz4}}, field: spec.target.compression, fix: "Snappy, Lz4"}
- {kind: KafkaBridge, spec: {topics: {}}, field: spec.topics, fix: names or patterns}
- {kind: KafkaBridge, spec: {topics: {names: []}}, field: spec.topics, fix: names or patterns}
- {kind: KafkaBridge, spec: {topics: {names: orders}}, field: spec.topics.names, fix: a list}
- {kind: KafkaBridge, spec: {topics: {names: ["a b"]}}, field: "spec.topics.names[0]", fix: "letters, digits"}
- {kind: KafkaBridge, spec: {topics: {patterns: [a, "*"]}}, field: "spec.topics.patterns[1]", fix: "'.*' matches anything"}
- {kind: KafkaBridge, spec: {topicSync: {excludeConfigs: ["("]}}, field: "spec.topicSync.excludeConfigs[0]", fix: unclosed}
- {kind: KafkaBridge, spec: {state: {shards: 0}}, field: spec.state.shards, fix: at least 1}
- {kind: KafkaBridge, spec: {onError: {sourceLoss: Skip}}, field: spec.onError.sourceLoss, fix: "Hold, Continue"}
- {kind: KafkaBridge, spec: {tuning: {buffer: 64MB}}, field: spec.tuning.buffer, fix: 64Mi}
- {kind: KafkaBridge, spec: {tuning: {buffer: 64}}, field: spec.tuning.buffer, fix: from 1Mi to 4Gi}
- {kind: KafkaBridge, spec: {tuning: {buffer: -1}}, field: spec.tuning.buffer, fix: 64Mi}
- {kind: KafkaBridge, spec: {tuning: {buffer: 5Gi}}, field: spec.tuning.buffer, fix: from 1Mi to 4Gi}
- {kind: KafkaBridge, spec: {tuning: {checkpointInterval: 5}}, field: spec.tuning.checkpointInterval, fix: 500ms}
- {kind: KafkaBridge, spec: {tuning: {checkpointInterval: 0s}}, field: spec.tuning.checkpointInterval, fix: from 50ms}
- {kind: KafkaBridge, spec: {tuning: {fetch: {maxWait: 1m}}}, field: spec.tuning.fetch.maxWait, fix: to 5s}
- {kind: KafkaBridge, spec: {pod: {resources: {limits: {memory: 1GB}}}}, field: spec.pod.resources.limits.memory, fix: 512Mi}
- {kind: KafkaBridge, spec: {pod: {env: [{value: x}]}}, field: "spec.pod.env[0].name", fix: add it}
- {kind: KafkaBridge, spec: {target: {cluster: b, config: {transactional.id: x}}}, field: spec.target.config, fix: client.id}
- {kind: KafkaCluster, spec: {bootstrapServers: []}, field: spec.bootstrapServers, fix: at least 1}
- {kind: KafkaCluster, spec: {bootstrapServers: [kafka]}, field: "spec.bootstrapServers[0]", fix: "host:port"}
- {kind: KafkaCluster, spec: {bootstrapServers: ["a:1,b:2"]}, field: "spec.bootstrapServers[0]", fix: one address}
- {kind: KafkaCluster, spec: {bootstrapServers: ["a:65536"]}, field: "spec.bootstrapServers[0]", fix: "host:port"}
- {kind: KafkaCluster, spec: {config: {plugin.library.paths: /x.so}}, field: spec.config, fix: only these}
- {kind: KafkaCluster, spec: {config: {socket.nagle.disable: true}}, field: spec.config.socket.nagle.disable, fix: in quotes}
- {kind: KafkaBridge, spec: {groups: {interval: 1s}}, field: spec.groups, fix: names or patterns}
- {kind: KafkaBridge, spec: {groups: {patterns: ["["]}}, field: "spec.groups.patterns[0]", fix: unclosed}
- {kind: KafkaBridge, spec: {cutover: {}}, field: spec.cutover.mode, fix: add it}
- {kind: KafkaBridge, spec: {startFrom: {type: Cutover}}, field: spec.startFrom, fix: give cutover}
- {kind: KafkaBridge, spec: {startFrom: {cutover: {bridge: a}}}, field: spec.startFrom, fix: type is Cutover}
- {kind: KafkaBridge, spec: {startFrom: {type: Cutover, cutover: {}}}, field: spec.startFrom.cutover, fix: either bridge}
- {kind: KafkaCluster, spec: {strimzi: {kafka: a}}, field: spec, fix: exactly one of}
- {kind: KafkaCluster, spec: {tls: {key: {secret: a, key: b}}}, field: spec.tls, fix: both certificate and key}
- {kind: KafkaCluster, spec: {tls: {trust: [{secret: a}]}}, field: "spec.tls.trust[0].key", fix: add it}
- {kind: KafkaCluster, spec: {tls: {trust: [{secret: a, key: ..}]}}, field: "spec.tls.trust[0].key", fix: "letters, digits"}
- {kind: KafkaCluster, spec: {sasl: {mechanism: SCRAM-SHA-512}}, field: spec.sasl.mechanism, fix: ScramSha512}
- {kind: KafkaCluster, spec: {sasl: {mechanism: Plain, username: a}}, field: spec.sasl, fix: needs password}
- {kind: KafkaCluster, spec: {sasl: {mechanism: Plain, username: a, password: b}}, field: spec.sasl.password, fix: "secret: NAME"}
- {kind: KafkaCluster, spec: {sasl: {mechanism: OAuth}}, field: spec.sasl, fix: give oauth}
- {kind: KafkaCluster, spec: {sasl: {mechanism: AwsMskIam}}, field: spec, fix: add tls}
- kind: KafkaCluster
  spec: {sasl: {mechanism: OAuth, oauth: {tokenUrl: "https://a:b@c/", clientId: a, clientSecret: {secret: a, key: b}}}}
  field: spec.sasl.oauth.tokenUrl
  fix: without a user
- kind: KafkaCluster
  spec: {sasl: {mechanism: OAuth, oauth: {tokenUrl: "https://c/", clientId: a, clientSecret: {secret: a, key: b}, extensions: {a: "b\u0001"}}}}
  field: spec.sasl.oauth.extensions
  fix: printable ASCII
- kind: KafkaBridge
  spec: {delivery: ExactlyOnce, target: {cluster: b, acks: Leader}}
  field: spec
  fix: needs target.acks All
- kind: KafkaBridge
  spec: {onError: {refusedRecord: DeadLetter}}
  field: spec.onError
  fix: give both or neither
- kind: KafkaBridge
  spec: {tuning: {retry: {minBackoff: 1m, maxBackoff: 1s}}}
  field: spec.tuning.retry
  fix: shorten it
- {kind: KafkaBridge, spec: {naming: {prefix: "eu/"}}, field: spec.naming.prefix, fix: "letters, digits"}
- {kind: KafkaBridge, spec: {naming: {rules: [{pattern: "(", to: a}]}}, field: "spec.naming.rules[0].pattern", fix: unclosed}
- {kind: KafkaBridge, spec: {topics: {names: [a], partitions: {a: []}}}, field: spec.topics.partitions.a, fix: at least 1}
- {kind: KafkaBridge, spec: {partitioning: {type: Fixed}}, field: spec.partitioning, fix: give partition}
- {kind: KafkaBridge, spec: {partitioning: {expression: "1"}}, field: spec.partitioning, fix: type is Expression}
- {kind: KafkaBridge, spec: {partitioning: {partitions: 3}}, field: spec.partitioning, fix: remove partitions}
- {kind: KafkaBridge, spec: {partitioning: {type: Crc32}, groups: {names: [g]}}, field: spec, fix: no exact place}
- {kind: KafkaBridge, spec: {rateLimit: {}}, field: spec.rateLimit, fix: or both}
- {kind: KafkaBridge, spec: {rateLimit: {recordsPerSecond: 0}}, field: spec.rateLimit.recordsPerSecond, fix: at least 1}
- {kind: KafkaBridge, spec: {startFrom: {type: Group}}, field: spec.startFrom, fix: give group}
- {kind: KafkaBridge, spec: {startFrom: {type: Latest, fallback: Latest}}, field: spec.startFrom, fix: never be used}
- {kind: KafkaBridge, spec: {startFrom: {type: Timestamp, timestamp: yesterday}}, field: spec.startFrom.timestamp, fix: with its zone}
- {kind: KafkaBridge, spec: {schemas: {mask: [{topics: a, fields: [b], with: Hash}]}}, field: spec.schemas, fix: hashKey}
- {kind: KafkaCluster, spec: {schemaRegistry: {url: "http://r", username: u}}, field: spec.schemaRegistry, fix: give password}
- {kind: KafkaBridge, spec: {offsets: {mode: Same}}, field: spec.offsets.mode, fix: "Translated, Identical"}
- {kind: KafkaBridge, spec: {offsets: {topics: {patterns: [a]}}}, field: spec.offsets, fix: set that mode}
- {kind: KafkaBridge, spec: {offsets: {mode: Identical, topics: {}}}, field: spec.offsets.topics, fix: names or patterns}
- {kind: KafkaBridge, spec: {offsets: {mode: Identical}, delivery: ExactlyOnce}, field: spec, fix: commit markers}
- {kind: KafkaBridge, spec: {offsets: {mode: Identical}, target: {cluster: b, acks: Leader}}, field: spec, fix: remove target.acks}
- {kind: KafkaBridge, spec: {offsets: {mode: Identical}, partitioning: {type: Random}}, field: spec, fix: remove partitioning}
- {kind: KafkaBridge, spec: {offsets: {mode: Identical}, naming: {rules: [{pattern: "eu-.*", to: eu}]}}, field: spec, fix: merged topics}
- {kind: KafkaBridge, spec: {offsets: {mode: Identical}, naming: {rules: [{pattern: "eu-[12]", to: eu}]}}, field: spec, fix: merged topics}
