apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: kafkaclusters.kampa.dev
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
spec:
  group: kampa.dev
  names:
    categories:
    - kampa
    kind: KafkaCluster
    plural: kafkaclusters
    shortNames:
    - kcluster
    singular: kafkacluster
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .spec.bootstrapServers[0]
      name: Bootstrap
      type: string
    - jsonPath: .status.brokers
      name: Brokers
      type: integer
    - jsonPath: .status.clusterId
      name: Cluster ID
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1
    schema:
      openAPIV3Schema:
        description: A Kafka cluster that bridges in the same namespace can read from or write to.
        properties:
          spec:
            description: How to reach the cluster.
            properties:
              bootstrapServers:
                description: Brokers to make the first connection to, each as `host:port`.
                items:
                  maxLength: 261
                  pattern: >-
                    ^([a-zA-Z0-9._-]+|\[[0-9a-fA-F:.]+\]):([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])$
                  type: string
                maxItems: 64
                minItems: 1
                type: array
              config:
                additionalProperties:
                  maxLength: 1024
                  x-kubernetes-int-or-string: true
                description: librdkafka properties for every client of this cluster, from an allow list.
                maxProperties: 64
                type: object
                x-kubernetes-validations:
                - message: "only these client properties may be set: batch.num.messages, broker.address.family, broker.address.ttl, client.dns.lookup, client.id, client.rack, compression.level, connections.max.idle.ms, heartbeat.interval.ms, max.partition.fetch.bytes, metadata.max.age.ms, reconnect.backoff.max.ms, reconnect.backoff.ms, request.timeout.ms, retry.backoff.max.ms, retry.backoff.ms, session.timeout.ms, socket.connection.setup.timeout.ms, socket.keepalive.enable, socket.nagle.disable, socket.receive.buffer.bytes, socket.send.buffer.bytes, topic.metadata.refresh.interval.ms"
                  rule: >-
                    self.all(name, name in ['batch.num.messages', 'broker.address.family',
                    'broker.address.ttl', 'client.dns.lookup', 'client.id', 'client.rack',
                    'compression.level', 'connections.max.idle.ms', 'heartbeat.interval.ms',
                    'max.partition.fetch.bytes', 'metadata.max.age.ms', 'reconnect.backoff.max.ms', 'reconnect.backoff.ms',
                    'request.timeout.ms', 'retry.backoff.max.ms', 'retry.backoff.ms',
                    'session.timeout.ms', 'socket.connection.setup.timeout.ms', 'socket.keepalive.enable',
                    'socket.nagle.disable', 'socket.receive.buffer.bytes', 'socket.send.buffer.bytes',
                    'topic.metadata.refresh.interval.ms'])
              heroku:
                description: >-
                  Takes the addresses, the certificates and the prefix of topics and groups from
                  a Heroku add-on's variables.
                type: object
                properties:
                  name:
                    default: KAFKA
                    description: The name under which the add-on is attached, with which its variables begin.
                    maxLength: 200
                    pattern: ^[A-Z_][A-Z0-9_]*$
                    type: string
                  secret:
                    description: >-
                      A Secret in this namespace whose keys are the add-on's variables. Without
                      Kubernetes, leave it out to read the environment.
                    maxLength: 253
                    type: string
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                required:
                - secret
              sasl:
                description: Signs in with SASL.
                x-kubernetes-validations:
                - message: this mechanism needs password, and either username or usernameFrom
                  rule: >-
                    self.mechanism in ['OAuth', 'AwsMskIam'] || (has(self.password) &&
                    has(self.username) != has(self.usernameFrom))
                - message: this mechanism takes no username or password; remove them
                  rule: "!(self.mechanism in ['OAuth', 'AwsMskIam']) || !(has(self.password) || has(self.username) || has(self.usernameFrom))"
                - message: give oauth if, and only if, mechanism is OAuth
                  rule: has(self.oauth) == (self.mechanism == 'OAuth')
                - message: give aws only if mechanism is AwsMskIam
                  rule: "!has(self.aws) || self.mechanism == 'AwsMskIam'"
                properties:
                  aws:
                    description: >-
                      Settings for `AwsMskIam`, which takes the relay's own identity from AWS's
                      standard credential chain.
                    type: object
                    properties:
                      region:
                        description: >-
                          The cluster's region. By default it is read from the brokers' host names, or
                          else from the environment.
                        maxLength: 64
                        type: string
                        pattern: ^[a-z]+(-[a-z]+)+-[0-9]+$
                      roleArn:
                        description: A role to assume first, as for a cluster in another account.
                        maxLength: 2048
                        type: string
                        pattern: ^arn:[a-z-]+:iam::[0-9]{12}:role/\S+$
                  mechanism:
                    description: How to sign in.
                    enum:
                    - Plain
                    - ScramSha256
                    - ScramSha512
                    - OAuth
                    - AwsMskIam
                    type: string
                  oauth:
                    description: Where `OAuth` gets its tokens, with the client credentials grant.
                    type: object
                    properties:
                      audience:
                        description: The audience to ask for, where the issuer wants one.
                        maxLength: 2048
                        type: string
                      clientId:
                        description: The client's ID at the issuer.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      clientSecret:
                        description: The client's secret.
                        properties:
                          key:
                            description: A key of that Secret.
                            maxLength: 253
                            pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                            type: string
                          secret:
                            description: The name of a Secret in this namespace.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required:
                        - key
                        - secret
                        type: object
                      extensions:
                        additionalProperties:
                          maxLength: 1024
                          type: string
                        description: SASL extensions to send to the broker with each token.
                        maxProperties: 16
                        type: object
                        x-kubernetes-validations:
                        - message: give names of letters only, other than auth, and values of printable ASCII
                          rule: >-
                            self.all(name, name != 'auth' && name.matches('^[A-Za-z]+$') &&
                            self[name].matches('^[ -~]+$'))
                      scope:
                        description: The scopes to ask for, separated by spaces.
                        maxLength: 2048
                        type: string
                      tokenUrl:
                        description: The issuer's token endpoint.
                        maxLength: 2048
                        pattern: ^https?://[^/@\s]+(/\S*)?$
                        type: string
                      trust:
                        description: >-
                          PEM bundles of the CAs that sign the issuer's certificate. None means the
                          system's roots.
                        items:
                          properties:
                            key:
                              description: A key of that Secret.
                              maxLength: 253
                              pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                              type: string
                            secret:
                              description: The name of a Secret in this namespace.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                              type: string
                          required:
                          - key
                          - secret
                          type: object
                        maxItems: 16
                        type: array
                    required:
                    - clientId
                    - clientSecret
                    - tokenUrl
                  password:
                    description: The user's password. Line breaks at its end are left out.
                    type: object
                    properties:
                      key:
                        description: A key of that Secret.
                        maxLength: 253
                        pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                        type: string
                      secret:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - key
                    - secret
                  username:
                    description: The user's name, for `Plain` and SCRAM.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  usernameFrom:
                    description: The user's name, where it is kept with the password.
                    type: object
                    properties:
                      key:
                        description: A key of that Secret.
                        maxLength: 253
                        pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                        type: string
                      secret:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - key
                    - secret
                required:
                - mechanism
                type: object
              schemaRegistry:
                description: The registry of this cluster's schemas, for bridges with `schemas`.
                x-kubernetes-validations:
                - message: give password with either username or usernameFrom, or none of them
                  rule: "has(self.password) ? has(self.username) != has(self.usernameFrom) : !has(self.username) && !has(self.usernameFrom)"
                - message: tls needs a url that begins with https://
                  rule: "!has(self.tls) || self.url.startsWith('https://')"
                properties:
                  password:
                    description: The user's password.
                    type: object
                    properties:
                      key:
                        description: A key of that Secret.
                        maxLength: 253
                        pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                        type: string
                      secret:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - key
                    - secret
                  tls:
                    description: >-
                      The CAs and the client's certificate for an `https://` URL. The default is the
                      system's roots.
                    x-kubernetes-validations:
                    - message: give both certificate and key, or neither
                      rule: has(self.certificate) == has(self.key)
                    properties:
                      certificate:
                        description: The client's certificate in PEM, followed by any intermediate ones.
                        type: object
                        properties:
                          key:
                            description: A key of that Secret.
                            maxLength: 253
                            pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                            type: string
                          secret:
                            description: The name of a Secret in this namespace.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required:
                        - key
                        - secret
                      key:
                        description: Its private key in PEM, as PKCS#1, PKCS#8 or SEC1, without a passphrase.
                        type: object
                        properties:
                          key:
                            description: A key of that Secret.
                            maxLength: 253
                            pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                            type: string
                          secret:
                            description: The name of a Secret in this namespace.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required:
                        - key
                        - secret
                      trust:
                        description: >-
                          PEM bundles of the CAs that sign the servers' certificates. None means the
                          system's roots.
                        items:
                          properties:
                            key:
                              description: A key of that Secret.
                              maxLength: 253
                              pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                              type: string
                            secret:
                              description: The name of a Secret in this namespace.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                              type: string
                          required:
                          - key
                          - secret
                          type: object
                        maxItems: 16
                        type: array
                      verifyHostname:
                        default: true
                        description: >-
                          Whether a server's certificate must have its host name. The chain is verified
                          either way.
                        type: boolean
                    type: object
                  url:
                    description: Where it serves Confluent's API.
                    maxLength: 2048
                    pattern: ^https?://[^/@\s]+(/\S*)?$
                    type: string
                  username:
                    description: The user's name, for basic authentication.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  usernameFrom:
                    description: The user's name, where it is kept with the password.
                    type: object
                    properties:
                      key:
                        description: A key of that Secret.
                        maxLength: 253
                        pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                        type: string
                      secret:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - key
                    - secret
                required:
                - url
                type: object
              strimzi:
                description: >-
                  Takes the address, the CA and the credentials from Strimzi's resources, and
                  follows them.
                type: object
                properties:
                  kafka:
                    description: The name of a Strimzi `Kafka` in this namespace.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                  listener:
                    description: The name of one of its listeners. It may be left out if there is only one.
                    maxLength: 63
                    minLength: 1
                    type: string
                  user:
                    description: >-
                      The name of a `KafkaUser` in this namespace, with `tls` or `scram-sha-512`
                      authentication.
                    maxLength: 253
                    type: string
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                required:
                - kafka
              tls:
                description: Turns TLS on, even if it is empty.
                x-kubernetes-validations:
                - message: give both certificate and key, or neither
                  rule: has(self.certificate) == has(self.key)
                properties:
                  certificate:
                    description: The client's certificate in PEM, followed by any intermediate ones.
                    type: object
                    properties:
                      key:
                        description: A key of that Secret.
                        maxLength: 253
                        pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                        type: string
                      secret:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - key
                    - secret
                  key:
                    description: Its private key in PEM, as PKCS#1, PKCS#8 or SEC1, without a passphrase.
                    type: object
                    properties:
                      key:
                        description: A key of that Secret.
                        maxLength: 253
                        pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                        type: string
                      secret:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - key
                    - secret
                  trust:
                    description: >-
                      PEM bundles of the CAs that sign the servers' certificates. None means the
                      system's roots.
                    items:
                      properties:
                        key:
                          description: A key of that Secret.
                          maxLength: 253
                          pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                          type: string
                        secret:
                          description: The name of a Secret in this namespace.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          type: string
                      required:
                      - key
                      - secret
                      type: object
                    maxItems: 16
                    type: array
                  verifyHostname:
                    default: true
                    description: >-
                      Whether a server's certificate must have its host name. The chain is verified
                      either way.
                    type: boolean
                type: object
            type: object
            x-kubernetes-validations:
            - message: give exactly one of bootstrapServers, strimzi and heroku
              rule: "[has(self.bootstrapServers), has(self.strimzi), has(self.heroku)].exists_one(given, given)"
            - message: heroku's variables say how to sign in; remove tls and sasl
              rule: "!has(self.heroku) || !(has(self.tls) || has(self.sasl))"
            - message: strimzi.user says how to sign in; remove sasl, tls.certificate and tls.key
              rule: "!has(self.strimzi) || !has(self.strimzi.user) || !(has(self.sasl) || has(self.tls) && has(self.tls.key))"
            - message: "AwsMskIam needs TLS; add tls: {}"
              rule: "!has(self.sasl) || self.sasl.mechanism != 'AwsMskIam' || has(self.tls)"
          status:
            description: What the operator's last probe of the cluster found.
            type: object
            properties:
              brokers:
                description: How many brokers the cluster reports.
                format: int32
                type: integer
              clusterId:
                description: The ID that the cluster reports.
                type: string
              conditions:
                description: "`Ready`, and `Reconciling` or `Stalled` while one of them is true."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
            default:
              observedGeneration: -1
          metadata:
            type: object
            properties:
              name:
                type: string
                maxLength: 63
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
        required:
        - spec
        title: KafkaCluster
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: kafkabridges.kampa.dev
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
spec:
  group: kampa.dev
  names:
    categories:
    - kampa
    kind: KafkaBridge
    plural: kafkabridges
    shortNames:
    - kbridge
    singular: kafkabridge
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .spec.source.cluster
      name: Source
      type: string
    - jsonPath: .spec.target.cluster
      name: Target
      type: string
    - jsonPath: .status.topics
      name: Topics
      type: integer
    - jsonPath: .status.lag.records
      name: Lag
      type: integer
    - jsonPath: .status.replicas
      name: Replicas
      type: integer
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.partitions
      name: Partitions
      priority: 1
      type: integer
    - jsonPath: .status.conditions[?(@.type=="GroupsSynced")].reason
      name: Groups
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="CutoverComplete")].reason
      name: Cutover
      priority: 1
      type: string
    - jsonPath: .status.lane
      name: Lane
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1
    schema:
      openAPIV3Schema:
        description: Copies topics from one Kafka cluster to another.
        properties:
          spec:
            description: What to copy, from where and to where.
            properties:
              acls:
                description: Copies the ACLs of the selected topics and groups. Absent means off.
                type: object
                properties:
                  mode:
                    default: ReadOnly
                    description: "`ReadOnly` copies denials and the rights to read and describe, so that nothing but the bridge can write to the copies. `Full` copies every right."
                    enum:
                    - ReadOnly
                    - Full
                    type: string
              cutover:
                description: >-
                  Ends the copy, so that applications can move to the target. Once recorded, a
                  cutover holds until `kampa offsets reset --cutover`, whatever this field says.
                type: object
                properties:
                  acceptForeignWrites:
                    description: >-
                      Lets `Promote` complete although a followed group would never read records that
                      another producer has written to the target. `DataLost` then reports them.
                    type: boolean
                  mode:
                    description: "`Promote` waits until the source is quiet, all is copied and the groups have left. `Failover` stops at once, and needs no source."
                    enum:
                    - Promote
                    - Failover
                    type: string
                  quietPeriod:
                    default: 10s
                    description: For how long `Promote` wants to see no write and no commit on the source.
                    maxLength: 24
                    pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: give a duration from 0s to 24h
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('24h')
                  topics:
                    description: The topics to cut over, by name. None means all, and any that appear later.
                    items:
                      maxLength: 249
                      pattern: ^[a-zA-Z0-9._-]+$
                      type: string
                    maxItems: 5000
                    type: array
                required:
                - mode
              delivery:
                default: AtLeastOnce
                description: "`AtLeastOnce` may repeat records after a crash. `ExactlyOnce` commits records and checkpoints in one transaction on the target, so that a `read_committed` reader sees each record once, up to `tuning.checkpointInterval` later."
                enum:
                - AtLeastOnce
                - ExactlyOnce
                type: string
              filter:
                description: CEL that is true of the records to copy.
                maxLength: 4096
                minLength: 1
                type: string
              groups:
                description: The consumer groups whose positions follow their records. Absent means none.
                x-kubernetes-validations:
                - message: give at least one of names or patterns
                  rule: >-
                    (has(self.names) && size(self.names) > 0) || (has(self.patterns) &&
                    size(self.patterns) > 0)
                properties:
                  checkpointsTopic:
                    description: >-
                      A topic on the target that also gets each position, as a MirrorMaker 2
                      checkpoint. Its clients look for `SOURCE.checkpoints.internal`.
                    maxLength: 249
                    type: string
                    pattern: ^[a-zA-Z0-9._-]+$
                  exclude:
                    description: >-
                      Regular expressions over the whole name. A group that matches one is left out,
                      even if it is in `names`.
                    items:
                      maxLength: 4096
                      minLength: 1
                      type: string
                      x-kubernetes-validations:
                      - message: give a regular expression in RE2 syntax; '.*' matches anything
                        rule: "''.matches(self) in [true, false]"
                    maxItems: 256
                    type: array
                  interval:
                    default: 5s
                    description: How often positions are translated and committed.
                    maxLength: 24
                    pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: give a duration from 100ms to 1h
                      rule: duration(self) >= duration('100ms') && duration(self) <= duration('1h')
                  names:
                    description: Exact group names.
                    items:
                      maxLength: 1024
                      minLength: 1
                      type: string
                    maxItems: 5000
                    type: array
                  patterns:
                    description: >-
                      Regular expressions over the whole name. They never match internal groups, such
                      as the console consumer's.
                    items:
                      maxLength: 4096
                      minLength: 1
                      type: string
                      x-kubernetes-validations:
                      - message: give a regular expression in RE2 syntax; '.*' matches anything
                        rule: "''.matches(self) in [true, false]"
                    maxItems: 256
                    type: array
                type: object
              headers:
                default:
                  keep: true
                  origin: None
                  originNames:
                    hash: kampa.origin.hash
                    cluster: kampa.origin.cluster
                    topic: kampa.origin.topic
                    partition: kampa.origin.partition
                    offset: kampa.origin.offset
                  originEncoding: Text
                  loopGuard: false
                description: Which headers a copy has.
                properties:
                  add:
                    additionalProperties:
                      maxLength: 1024
                      x-kubernetes-int-or-string: true
                    description: Headers for every record. They come before its own, in the order of their names.
                    maxProperties: 64
                    type: object
                  keep:
                    default: true
                    description: Whether a record keeps its own headers.
                    type: boolean
                  loopGuard:
                    default: false
                    description: >-
                      Notes in a header where each record has been, and never copies it back there.
                      Every bridge of a two-way pair or a ring needs it.
                    type: boolean
                  origin:
                    default: None
                    description: "`Hash` adds a stable hash of where the record came from, by which a reader can drop repeats. `Full` also adds the cluster, the topic, the partition and the offset."
                    enum:
                    - None
                    - Hash
                    - Full
                    type: string
                  originCluster:
                    description: >-
                      What the source cluster is called in them and in the hash. The default is its
                      cluster ID.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  originEncoding:
                    default: Text
                    description: "`Text` writes numbers in decimal and the hash in hexadecimal. `Binary` writes them as bifrost does."
                    enum:
                    - Text
                    - Binary
                    type: string
                  originNames:
                    default:
                      hash: kampa.origin.hash
                      cluster: kampa.origin.cluster
                      topic: kampa.origin.topic
                      partition: kampa.origin.partition
                      offset: kampa.origin.offset
                    description: The names of those headers. An empty name leaves one out.
                    properties:
                      cluster:
                        default: kampa.origin.cluster
                        description: The header with the source cluster.
                        maxLength: 1024
                        type: string
                      hash:
                        default: kampa.origin.hash
                        description: The header with the hash.
                        maxLength: 1024
                        type: string
                      offset:
                        default: kampa.origin.offset
                        description: The header with the source offset.
                        maxLength: 1024
                        type: string
                      partition:
                        default: kampa.origin.partition
                        description: The header with the source partition.
                        maxLength: 1024
                        type: string
                      topic:
                        default: kampa.origin.topic
                        description: The header with the source topic.
                        maxLength: 1024
                        type: string
                    type: object
                  remove:
                    description: The exact names of a record's own headers to leave out.
                    items:
                      maxLength: 1024
                      type: string
                    maxItems: 256
                    type: array
                type: object
              heartbeats:
                description: >-
                  Writes MirrorMaker 2's heartbeats to the target, while the source answers.
                  Absent means off.
                type: object
                properties:
                  interval:
                    default: 1s
                    description: How often a heartbeat is written.
                    maxLength: 24
                    pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: give a duration from 100ms to 1h
                      rule: duration(self) >= duration('100ms') && duration(self) <= duration('1h')
                  topic:
                    default: heartbeats
                    description: The topic on the target. It is created if it is missing.
                    maxLength: 249
                    pattern: ^[a-zA-Z0-9._-]+$
                    type: string
              naming:
                default:
                  prefix: ""
                  suffix: ""
                description: The target topics' names. The default is their sources'.
                properties:
                  prefix:
                    default: ""
                    description: Put before each name, after the rules.
                    maxLength: 248
                    pattern: ^[a-zA-Z0-9._-]*$
                    type: string
                  rules:
                    description: >-
                      The first rule whose pattern matches a source topic gives its new name. One
                      that none matches keeps its own.
                    items:
                      properties:
                        pattern:
                          description: A regular expression over the whole name.
                          maxLength: 4096
                          minLength: 1
                          type: string
                          x-kubernetes-validations:
                          - message: give a regular expression in RE2 syntax; '.*' matches anything
                            rule: "''.matches(self) in [true, false]"
                        to:
                          description: The new name. `$1` and `${name}` stand for the pattern's groups.
                          maxLength: 1024
                          minLength: 1
                          type: string
                      required:
                      - pattern
                      - to
                      type: object
                    maxItems: 256
                    type: array
                  suffix:
                    default: ""
                    description: Put after each name, after the rules.
                    maxLength: 248
                    pattern: ^[a-zA-Z0-9._-]*$
                    type: string
                type: object
              onError:
                default:
                  refusedRecord: Hold
                  sourceLoss: Hold
                description: What to do when a record cannot be copied.
                properties:
                  deadLetterTopic:
                    description: >-
                      The topic on the target that takes refused records, with their origin and the
                      error in headers.
                    maxLength: 249
                    type: string
                    pattern: ^[a-zA-Z0-9._-]+$
                  refusedRecord:
                    default: Hold
                    description: >-
                      For a record that the target refuses, or on which an expression, a plug-in or a
                      mask fails. `Hold` stops its partition there and keeps trying; `Skip` leaves the
                      record out and counts it; `DeadLetter` writes it to `deadLetterTopic` instead,
                      and counts it.
                    enum:
                    - Hold
                    - Skip
                    - DeadLetter
                    type: string
                  sourceLoss:
                    default: Hold
                    description: >-
                      For records that left the source before they were copied. `Hold` stops the
                      partition; `Continue` goes on with what the source still has. The loss is reported
                      either way.
                    enum:
                    - Hold
                    - Continue
                    type: string
                type: object
                x-kubernetes-validations:
                - message: refusedRecord DeadLetter and deadLetterTopic go together; give both or neither
                  rule: >-
                    has(self.deadLetterTopic) == (has(self.refusedRecord) && self.refusedRecord ==
                    'DeadLetter')
              partitioning:
                default:
                  type: Preserve
                description: Which target partition a record goes to.
                properties:
                  expression:
                    description: CEL that gives a record's partition. `partitions` is the target topic's count.
                    maxLength: 4096
                    minLength: 1
                    type: string
                  partition:
                    description: The partition that takes every record.
                    format: int32
                    maximum: 99999.0
                    minimum: 0.0
                    type: integer
                  partitions:
                    description: >-
                      How many partitions a target topic is created with. The default is as many as
                      its source has.
                    format: int32
                    maximum: 100000.0
                    minimum: 1.0
                    type: integer
                  type:
                    default: Preserve
                    description: "`Preserve` keeps each record's partition. `Murmur2` hashes the key as Java does, `Crc32` as librdkafka, `Fnv1a` as Sarama, and `BruckeKeyHash`, `BrodHash` and `KaffeMd5` as those do."
                    enum:
                    - Preserve
                    - Murmur2
                    - Crc32
                    - Fnv1a
                    - BruckeKeyHash
                    - BrodHash
                    - KaffeMd5
                    - RoundRobin
                    - Random
                    - Fixed
                    - Expression
                    type: string
                type: object
                x-kubernetes-validations:
                - message: give partition if, and only if, type is Fixed
                  rule: has(self.partition) == (has(self.type) && self.type == 'Fixed')
                - message: give expression if, and only if, type is Expression
                  rule: has(self.expression) == (has(self.type) && self.type == 'Expression')
                - message: partition is not among the partitions, which count from 0; raise partitions
                  rule: "!has(self.partitions) || !has(self.partition) || self.partition < self.partitions"
                - message: with type Preserve a target topic has its source's partitions; remove partitions
                  rule: "!has(self.partitions) || (has(self.type) && self.type != 'Preserve')"
              pod:
                description: Settings of the relay pods. `kampa run` has no pods, and does not read them.
                type: object
                properties:
                  annotations:
                    additionalProperties:
                      type: string
                    description: More annotations for the pods.
                    maxProperties: 64
                    type: object
                  env:
                    description: >-
                      More environment variables for the relay, as in a Pod. `KAMPA_LOG_LEVEL` and
                      `KAMPA_LOG_FORMAT` are read.
                    items:
                      description: EnvVar represents an environment variable present in a Container.
                      properties:
                        name:
                          description: Name of the environment variable. Must be a C_IDENTIFIER.
                          type: string
                        value:
                          description: "Variable references $(VAR_NAME) are expanded using the previously defined environment variables in the container and any service environment variables. If a variable cannot be resolved, the reference in the input string will be unchanged. Double $$ are reduced to a single $, which allows for escaping the $(VAR_NAME) syntax: i.e. \"$$(VAR_NAME)\" will produce the string literal \"$(VAR_NAME)\". Escaped references will never be expanded, regardless of whether the variable exists or not. Defaults to \"\"."
                          type: string
                        valueFrom:
                          description: >-
                            Source for the environment variable's value. Cannot be used if value is not
                            empty.
                          properties:
                            configMapKeyRef:
                              description: Selects a key of a ConfigMap.
                              properties:
                                key:
                                  description: The key to select.
                                  type: string
                                name:
                                  description: "Name of the referent. This field is effectively required, but due to backwards compatibility is allowed to be empty. Instances of this type with an empty value here are almost certainly wrong. More info: https://kubernetes.io/docs/concepts/overview/working-with-objects/names/#names"
                                  type: string
                                optional:
                                  description: Specify whether the ConfigMap or its key must be defined
                                  type: boolean
                              required:
                              - key
                              - name
                              type: object
                            fieldRef:
                              description: "Selects a field of the pod: supports metadata.name, metadata.namespace, `metadata.labels['<KEY>']`, `metadata.annotations['<KEY>']`, spec.nodeName, spec.serviceAccountName, status.hostIP, status.podIP, status.podIPs."
                              properties:
                                apiVersion:
                                  description: Version of the schema the FieldPath is written in terms of, defaults to "v1".
                                  type: string
                                fieldPath:
                                  description: Path of the field to select in the specified API version.
                                  type: string
                              required:
                              - fieldPath
                              type: object
                            resourceFieldRef:
                              description: "Selects a resource of the container: only resources limits and requests (limits.cpu, limits.memory, limits.ephemeral-storage, requests.cpu, requests.memory and requests.ephemeral-storage) are currently supported."
                              properties:
                                containerName:
                                  description: "Container name: required for volumes, optional for env vars"
                                  type: string
                                divisor:
                                  description: Specifies the output format of the exposed resources, defaults to "1"
                                  x-kubernetes-int-or-string: true
                                resource:
                                  description: "Required: resource to select"
                                  type: string
                              required:
                              - resource
                              type: object
                            secretKeyRef:
                              description: Selects a key of a secret in the pod's namespace
                              properties:
                                key:
                                  description: The key of the secret to select from.  Must be a valid secret key.
                                  type: string
                                name:
                                  description: "Name of the referent. This field is effectively required, but due to backwards compatibility is allowed to be empty. Instances of this type with an empty value here are almost certainly wrong. More info: https://kubernetes.io/docs/concepts/overview/working-with-objects/names/#names"
                                  type: string
                                optional:
                                  description: Specify whether the Secret or its key must be defined
                                  type: boolean
                              required:
                              - key
                              - name
                              type: object
                          type: object
                      required:
                      - name
                      type: object
                    maxItems: 64
                    type: array
                  labels:
                    additionalProperties:
                      type: string
                    description: More labels for the pods. They do not replace those that Kampa sets.
                    maxProperties: 64
                    type: object
                  nodeSelector:
                    additionalProperties:
                      type: string
                    description: As in a Pod.
                    maxProperties: 64
                    type: object
                  priorityClassName:
                    description: As in a Pod.
                    maxLength: 253
                    type: string
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                  resources:
                    description: >-
                      The relay container's requests and limits. If this is absent, memory follows
                      `tuning.buffer`.
                    type: object
                    properties:
                      limits:
                        additionalProperties:
                          maxLength: 32
                          pattern: ^[0-9]+(\.[0-9]+)?(m|k|M|G|T|Ki|Mi|Gi|Ti)?$
                          x-kubernetes-int-or-string: true
                        description: "The most that the container may use, such as `memory: 512Mi`."
                        maxProperties: 16
                        type: object
                      requests:
                        additionalProperties:
                          maxLength: 32
                          pattern: ^[0-9]+(\.[0-9]+)?(m|k|M|G|T|Ki|Mi|Gi|Ti)?$
                          x-kubernetes-int-or-string: true
                        description: "What the scheduler sets aside, such as `cpu: 500m`."
                        maxProperties: 16
                        type: object
                  serviceAccountName:
                    description: The pods' service account. Its API token is not mounted.
                    maxLength: 253
                    type: string
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                  tolerations:
                    description: As in a Pod.
                    items:
                      description: >-
                        The pod this Toleration is attached to tolerates any taint that matches the
                        triple <key,value,effect> using the matching operator <operator>.
                      properties:
                        effect:
                          description: >-
                            Effect indicates the taint effect to match. Empty means match all taint
                            effects. When specified, allowed values are NoSchedule, PreferNoSchedule and NoExecute.
                          type: string
                        key:
                          description: >-
                            Key is the taint key that the toleration applies to. Empty means match all
                            taint keys. If the key is empty, operator must be Exists; this combination means to
                            match all values and all keys.
                          type: string
                        operator:
                          description: >-
                            Operator represents a key's relationship to the value. Valid operators are
                            Exists and Equal. Defaults to Equal. Exists is equivalent to wildcard for value, so
                            that a pod can tolerate all taints of a particular category.
                          type: string
                        tolerationSeconds:
                          description: >-
                            TolerationSeconds represents the period of time the toleration (which must be
                            of effect NoExecute, otherwise this field is ignored) tolerates the taint. By
                            default, it is not set, which means tolerate the taint forever (do not evict). Zero
                            and negative values will be treated as 0 (evict immediately) by the system.
                          format: int64
                          type: integer
                        value:
                          description: >-
                            Value is the taint value the toleration matches to. If the operator is Exists,
                            the value should be empty, otherwise just a regular string.
                          type: string
                      type: object
                    maxItems: 64
                    type: array
                  topologySpreadConstraints:
                    description: As in a Pod.
                    items:
                      description: >-
                        TopologySpreadConstraint specifies how to spread matching pods among the given
                        topology.
                      properties:
                        labelSelector:
                          description: >-
                            LabelSelector is used to find matching pods. Pods that match this label
                            selector are counted to determine the number of pods in their corresponding topology
                            domain.
                          properties:
                            matchExpressions:
                              description: >-
                                matchExpressions is a list of label selector requirements. The requirements are
                                ANDed.
                              items:
                                description: >-
                                  A label selector requirement is a selector that contains values, a key, and an
                                  operator that relates the key and values.
                                properties:
                                  key:
                                    description: key is the label key that the selector applies to.
                                    type: string
                                  operator:
                                    description: >-
                                      operator represents a key's relationship to a set of values. Valid operators
                                      are In, NotIn, Exists and DoesNotExist.
                                    type: string
                                  values:
                                    description: >-
                                      values is an array of string values. If the operator is In or NotIn, the values
                                      array must be non-empty. If the operator is Exists or DoesNotExist, the values
                                      array must be empty. This array is replaced during a strategic merge patch.
                                    items:
                                      type: string
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: >-
                                matchLabels is a map of {key,value} pairs. A single {key,value} in the
                                matchLabels map is equivalent to an element of matchExpressions, whose key field is
                                "key", the operator is "In", and the values array contains only "value". The
                                requirements are ANDed.
                              type: object
                          type: object
                        matchLabelKeys:
                          description: >-
                            MatchLabelKeys is a set of pod label keys to select the pods over which
                            spreading will be calculated. The keys are used to lookup values from the incoming pod
                            labels, those key-value labels are ANDed with labelSelector to select the group of
                            existing pods over which spreading will be calculated for the incoming pod. The
                            same key is forbidden to exist in both MatchLabelKeys and LabelSelector.
                            MatchLabelKeys cannot be set when LabelSelector isn't set. Keys that don't exist in the
                            incoming pod labels will be ignored. A null or empty list means only match against
                            labelSelector.
                          items:
                            type: string
                          type: array
                        maxSkew:
                          description: "MaxSkew describes the degree to which pods may be unevenly distributed. When `whenUnsatisfiable=DoNotSchedule`, it is the maximum permitted difference between the number of matching pods in the target topology and the global minimum. The global minimum is the minimum number of matching pods in an eligible domain or zero if the number of eligible domains is less than MinDomains. For example, in a 3-zone cluster, MaxSkew is set to 1, and pods with the same labelSelector spread as 2/2/1: In this case, the global minimum is 1. | zone1 | zone2 | zone3 | |  P P  |  P P  |   P   | - if MaxSkew is 1, incoming pod can only be scheduled to zone3 to become 2/2/2; scheduling it onto zone1(zone2) would make the ActualSkew(3-1) on zone1(zone2) violate MaxSkew(1). - if MaxSkew is 2, incoming pod can be scheduled onto any zone. When `whenUnsatisfiable=ScheduleAnyway`, it is used to give higher precedence to topologies that satisfy it. It's a required field. Default value is 1 and 0 is not allowed."
                          format: int32
                          type: integer
                        minDomains:
                          description: >-
                            MinDomains indicates a minimum number of eligible domains. When the number of
                            eligible domains with matching topology keys is less than minDomains, Pod Topology
                            Spread treats "global minimum" as 0, and then the calculation of Skew is
                            performed. And when the number of eligible domains with matching topology keys equals or
                            greater than minDomains, this value has no effect on scheduling. As a result,
                            when the number of eligible domains is less than minDomains, scheduler won't
                            schedule more than maxSkew Pods to those domains. If value is nil, the constraint
                            behaves as if MinDomains is equal to 1. Valid values are integers greater than 0. When
                            value is not nil, WhenUnsatisfiable must be DoNotSchedule.
                          format: int32
                          type: integer
                        nodeAffinityPolicy:
                          description: "NodeAffinityPolicy indicates how we will treat Pod's nodeAffinity/nodeSelector when calculating pod topology spread skew. Options are: - Honor: only nodes matching nodeAffinity/nodeSelector are included in the calculations. - Ignore: nodeAffinity/nodeSelector are ignored. All nodes are included in the calculations."
                          type: string
                        nodeTaintsPolicy:
                          description: "NodeTaintsPolicy indicates how we will treat node taints when calculating pod topology spread skew. Options are: - Honor: nodes without taints, along with tainted nodes for which the incoming pod has a toleration, are included. - Ignore: node taints are ignored. All nodes are included."
                          type: string
                        topologyKey:
                          description: >-
                            TopologyKey is the key of node labels. Nodes that have a label with this key
                            and identical values are considered to be in the same topology. We consider each
                            <key, value> as a "bucket", and try to put balanced number of pods into each
                            bucket. We define a domain as a particular instance of a topology. Also, we define an
                            eligible domain as a domain whose nodes meet the requirements of
                            nodeAffinityPolicy and nodeTaintsPolicy. e.g. If TopologyKey is "kubernetes.io/hostname", each
                            Node is a domain of that topology. And, if TopologyKey is
                            "topology.kubernetes.io/zone", each zone is a domain of that topology. It's a required field.
                          type: string
                        whenUnsatisfiable:
                          description: "WhenUnsatisfiable indicates how to deal with a pod if it doesn't satisfy the spread constraint. - DoNotSchedule (default) tells the scheduler not to schedule it. - ScheduleAnyway tells the scheduler to schedule the pod in any location,   but giving higher precedence to topologies that would help reduce the   skew. A constraint is considered \"Unsatisfiable\" for an incoming pod if and only if every possible node assignment for that pod would violate \"MaxSkew\" on some topology. For example, in a 3-zone cluster, MaxSkew is set to 1, and pods with the same labelSelector spread as 3/1/1: | zone1 | zone2 | zone3 | | P P P |   P   |   P   | If WhenUnsatisfiable is set to DoNotSchedule, incoming pod can only be scheduled to zone2(zone3) to become 3/2/1(3/1/2) as ActualSkew(2-1) on zone2(zone3) satisfies MaxSkew(1). In other words, the cluster can still be imbalanced, but scheduler won't make it *more* imbalanced. It's a required field."
                          type: string
                      required:
                      - maxSkew
                      - topologyKey
                      - whenUnsatisfiable
                      type: object
                    maxItems: 16
                    type: array
              progressGroup:
                description: >-
                  A group on the source to which checkpoints are also committed, for lag monitors
                  and so that the tool whose group it is can take over again. A relay does not
                  start while it has members.
                maxLength: 1024
                minLength: 1
                type: string
              rateLimit:
                description: The most that all of the bridge's relays write together. Absent means no limit.
                x-kubernetes-validations:
                - message: give bytesPerSecond, recordsPerSecond or both
                  rule: has(self.bytesPerSecond) || has(self.recordsPerSecond)
                properties:
                  bytesPerSecond:
                    description: Of batches as they are sent to the target, so after compression.
                    maxLength: 16
                    x-kubernetes-validations:
                    - message: give a size from 1Ki to 1000Gi
                      rule: "!quantity(string(self)).isLessThan(quantity('1Ki')) && !quantity(string(self)).isGreaterThan(quantity('1000Gi'))"
                    pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                    x-kubernetes-int-or-string: true
                  recordsPerSecond:
                    description: Of records that are written, so after the filter.
                    format: int32
                    maximum: 2000000000.0
                    minimum: 1.0
                    type: integer
                type: object
              replicas:
                default: 1
                description: How many relay pods share the work. Those beyond `state.shards` stand by.
                format: int32
                maximum: 1024.0
                minimum: 0.0
                type: integer
              schemas:
                description: >-
                  Brings records' schemas to the target's registry, and masks fields. Both
                  clusters need a `schemaRegistry`. Absent means off.
                x-kubernetes-validations:
                - message: a mask with Hash and hashKey go together; give both or neither
                  rule: >-
                    has(self.hashKey) == (has(self.mask) && self.mask.exists(mask, mask.with ==
                    'Hash'))
                properties:
                  hashKey:
                    description: The key of the masks' HMAC-SHA-256, of at least 16 characters.
                    type: object
                    properties:
                      key:
                        description: A key of that Secret.
                        maxLength: 253
                        pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                        type: string
                      secret:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        type: string
                    required:
                    - key
                    - secret
                  keys:
                    default: false
                    description: Whether keys have schemas.
                    type: boolean
                  mask:
                    description: Fields of values to obfuscate. Every entry that matches a topic applies.
                    items:
                      properties:
                        fields:
                          description: >-
                            Paths such as `address.street`. A path goes through every item of a list, and
                            covers all that is under its end.
                          items:
                            maxLength: 1024
                            pattern: ^[^.]+(\.[^.]+)*$
                            type: string
                          maxItems: 256
                          minItems: 1
                          type: array
                        optional:
                          default: false
                          description: >-
                            Lets a schema lack these fields. Otherwise its records are refused, so that a
                            misspelt name hides no leak.
                          type: boolean
                        topics:
                          description: A regular expression over the whole name of a source topic.
                          maxLength: 4096
                          minLength: 1
                          type: string
                          x-kubernetes-validations:
                          - message: give a regular expression in RE2 syntax; '.*' matches anything
                            rule: "''.matches(self) in [true, false]"
                        with:
                          description: "`Hash` makes equal values equal, `Redact` makes all the same, and `Null` removes them."
                          enum:
                          - Hash
                          - Redact
                          - "Null"
                          type: string
                      required:
                      - fields
                      - topics
                      - with
                      type: object
                    maxItems: 64
                    type: array
                  mode:
                    default: Translate
                    description: "`Translate` registers the schemas that records use with the target's registry, and rewrites their IDs. `PreserveIds` imports them under the same IDs, which needs that registry's `IMPORT` mode."
                    enum:
                    - Translate
                    - PreserveIds
                    type: string
                  topics:
                    description: The first that matches a source topic overrides `keys` and `values` for it.
                    items:
                      properties:
                        keys:
                          description: Whether these topics' keys have schemas.
                          type: boolean
                        pattern:
                          description: A regular expression over the whole name.
                          maxLength: 4096
                          minLength: 1
                          type: string
                          x-kubernetes-validations:
                          - message: give a regular expression in RE2 syntax; '.*' matches anything
                            rule: "''.matches(self) in [true, false]"
                        values:
                          description: Whether their values have.
                          type: boolean
                      required:
                      - pattern
                      type: object
                    maxItems: 64
                    type: array
                  unknownId:
                    default: Refuse
                    description: >-
                      For bytes that begin like a record with a schema, whose ID the source's
                      registry does not know. `Refuse` leaves the record to `onError.refusedRecord`, and
                      `Copy` copies the bytes as they are.
                    enum:
                    - Refuse
                    - Copy
                    type: string
                  values:
                    default: true
                    description: Whether values have schemas.
                    type: boolean
                type: object
              source:
                description: >-
                  The cluster to read from. Kampa writes nothing there, but for the commits of
                  `progressGroup`.
                properties:
                  cluster:
                    description: The name of a KafkaCluster in this namespace.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                  config:
                    additionalProperties:
                      maxLength: 1024
                      x-kubernetes-int-or-string: true
                    description: Client properties for this bridge alone, over those of the KafkaCluster.
                    maxProperties: 64
                    type: object
                    x-kubernetes-validations:
                    - message: "only these client properties may be set: batch.num.messages, broker.address.family, broker.address.ttl, client.dns.lookup, client.id, client.rack, compression.level, connections.max.idle.ms, heartbeat.interval.ms, max.partition.fetch.bytes, metadata.max.age.ms, reconnect.backoff.max.ms, reconnect.backoff.ms, request.timeout.ms, retry.backoff.max.ms, retry.backoff.ms, session.timeout.ms, socket.connection.setup.timeout.ms, socket.keepalive.enable, socket.nagle.disable, socket.receive.buffer.bytes, socket.send.buffer.bytes, topic.metadata.refresh.interval.ms"
                      rule: >-
                        self.all(name, name in ['batch.num.messages', 'broker.address.family',
                        'broker.address.ttl', 'client.dns.lookup', 'client.id', 'client.rack',
                        'compression.level', 'connections.max.idle.ms', 'heartbeat.interval.ms',
                        'max.partition.fetch.bytes', 'metadata.max.age.ms', 'reconnect.backoff.max.ms', 'reconnect.backoff.ms',
                        'request.timeout.ms', 'retry.backoff.max.ms', 'retry.backoff.ms',
                        'session.timeout.ms', 'socket.connection.setup.timeout.ms', 'socket.keepalive.enable',
                        'socket.nagle.disable', 'socket.receive.buffer.bytes', 'socket.send.buffer.bytes',
                        'topic.metadata.refresh.interval.ms'])
                  isolation:
                    default: ReadCommitted
                    description: "`ReadCommitted` waits for open transactions and leaves out aborted records. `ReadUncommitted` copies both."
                    enum:
                    - ReadCommitted
                    - ReadUncommitted
                    type: string
                required:
                - cluster
                type: object
              startFrom:
                default:
                  type: Earliest
                  fallback: Earliest
                description: >-
                  Where the partitions start that exist at the bridge's first start. Later ones
                  start at their earliest record.
                properties:
                  cutover:
                    description: The opposite bridge.
                    x-kubernetes-validations:
                    - message: give either bridge or stateTopic
                      rule: has(self.bridge) != has(self.stateTopic)
                    properties:
                      bridge:
                        description: >-
                          Its name, if it was in this namespace and had the default `state.topic`. It
                          need not exist any more.
                        maxLength: 63
                        type: string
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      stateTopic:
                        description: Its state topic, which is on this bridge's source.
                        maxLength: 249
                        type: string
                        pattern: ^[a-zA-Z0-9._-]+$
                    type: object
                  fallback:
                    default: Earliest
                    description: For a partition that `offsets`, `group` or `mirrorMaker2` does not place.
                    enum:
                    - Earliest
                    - Latest
                    - Offsets
                    type: string
                  formerGroup:
                    description: >-
                      The group on the source of a tool that has made the copy so far. The first
                      start waits until it has no members.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  group:
                    description: A group on the source. Each partition starts at its commit.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  mirrorMaker2:
                    description: >-
                      Where MirrorMaker 2 kept its place, on the target. With another `type`, the
                      first start only waits for it to stop.
                    type: object
                    properties:
                      alias:
                        description: What its connector calls the source, which can be nothing.
                        maxLength: 228
                        type: string
                      connector:
                        description: >-
                          The connector whose positions count. It is needed only if several have copied
                          one partition from this alias.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      group:
                        description: >-
                          Its workers' group. The first start waits until it has no members. The default
                          is `ALIAS-mm2`.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      offsetsTopic:
                        description: Connect's offsets topic. The default is `mm2-offsets.ALIAS.internal`.
                        maxLength: 249
                        type: string
                        pattern: ^[a-zA-Z0-9._-]+$
                    required:
                    - alias
                  offsets:
                    description: >-
                      The first record to copy. Of the entries that match a partition, the most
                      specific counts.
                    items:
                      properties:
                        offset:
                          description: A source offset.
                          format: int64
                          minimum: 0.0
                          type: integer
                        partition:
                          description: None means every partition.
                          format: int32
                          minimum: 0.0
                          type: integer
                        topic:
                          description: None means every topic.
                          maxLength: 249
                          type: string
                          pattern: ^[a-zA-Z0-9._-]+$
                      required:
                      - offset
                      type: object
                    maxItems: 5000
                    minItems: 1
                    type: array
                  timestamp:
                    description: >-
                      Each partition starts at its first record of this time or later, or at its end
                      if it has none.
                    maxLength: 40
                    type: string
                    pattern: >-
                      ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,9})?(Z|[-+][0-9]{2}:[0-9]{2})$
                  type:
                    default: Earliest
                    description: "`Earliest` copies all that the source holds, and `Latest` only what comes. `Cutover` rolls an opposite bridge's cutover back, and copies only what was written since. `MirrorMaker2` goes on where a stopped one left off."
                    enum:
                    - Earliest
                    - Latest
                    - Timestamp
                    - Offsets
                    - Group
                    - Cutover
                    - MirrorMaker2
                    type: string
                type: object
                x-kubernetes-validations:
                - message: give cutover if, and only if, type is Cutover
                  rule: has(self.cutover) == (self.type == 'Cutover')
                - message: give timestamp if, and only if, type is Timestamp
                  rule: has(self.timestamp) == (self.type == 'Timestamp')
                - message: give group if, and only if, type is Group
                  rule: has(self.group) == (self.type == 'Group')
                - message: give mirrorMaker2 if type is MirrorMaker2
                  rule: has(self.mirrorMaker2) || self.type != 'MirrorMaker2'
                - message: give mirrorMaker2's offsetsTopic and connector only if type is MirrorMaker2
                  rule: >-
                    self.type == 'MirrorMaker2' || !has(self.mirrorMaker2) ||
                    !(has(self.mirrorMaker2.offsetsTopic) || has(self.mirrorMaker2.connector))
                - message: give offsets if, and only if, type or fallback is Offsets
                  rule: has(self.offsets) == (self.type == 'Offsets' || self.fallback == 'Offsets')
                - message: this fallback would never be used; remove it
                  rule: >-
                    self.fallback == 'Earliest' || self.type in ['Group', 'MirrorMaker2'] ||
                    (self.type == 'Offsets' && self.fallback == 'Latest')
              state:
                default:
                  shards: 12
                description: Where the bridge keeps its place, on the target. It cannot be changed.
                properties:
                  group:
                    description: >-
                      The consumer group through which the relays share out the shards. The default
                      is `kampa.NAMESPACE.NAME`.
                    maxLength: 249
                    type: string
                    pattern: ^[a-zA-Z0-9._-]+$
                  shards:
                    default: 12
                    description: >-
                      How many parts the work is split into, and so the most relays that can have
                      work.
                    format: int32
                    maximum: 1024.0
                    minimum: 1.0
                    type: integer
                  topic:
                    description: >-
                      The compacted topic that holds checkpoints. The default is
                      `_kampa.NAMESPACE.NAME`.
                    maxLength: 249
                    type: string
                    pattern: ^[a-zA-Z0-9._-]+$
                type: object
                x-kubernetes-validations:
                - message: >-
                    state cannot be changed; delete the bridge and create it again to use other
                    state
                  rule: self == oldSelf
              suspend:
                default: false
                description: Stops the relays and keeps their place. Status is still written.
                type: boolean
              target:
                description: The cluster to write to. The bridge's state lives there too.
                properties:
                  acks:
                    default: All
                    description: "`All` waits for every in-sync replica. `Leader` gives up idempotence, and a broker failure can then lose records unnoticed."
                    enum:
                    - All
                    - Leader
                    type: string
                  cluster:
                    description: The name of a KafkaCluster in this namespace.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                  compression:
                    default: Auto
                    description: >-
                      The codec that records are written with. `Auto` keeps each batch's codec on the
                      batch lane and is lz4 on the record lane, but may be gzip for a record that is
                      otherwise too large.
                    enum:
                    - Auto
                    - None
                    - Gzip
                    - Snappy
                    - Lz4
                    - Zstd
                    type: string
                  config:
                    additionalProperties:
                      maxLength: 1024
                      x-kubernetes-int-or-string: true
                    description: Client properties for this bridge alone, over those of the KafkaCluster.
                    maxProperties: 64
                    type: object
                    x-kubernetes-validations:
                    - message: "only these client properties may be set: batch.num.messages, broker.address.family, broker.address.ttl, client.dns.lookup, client.id, client.rack, compression.level, connections.max.idle.ms, heartbeat.interval.ms, max.partition.fetch.bytes, metadata.max.age.ms, reconnect.backoff.max.ms, reconnect.backoff.ms, request.timeout.ms, retry.backoff.max.ms, retry.backoff.ms, session.timeout.ms, socket.connection.setup.timeout.ms, socket.keepalive.enable, socket.nagle.disable, socket.receive.buffer.bytes, socket.send.buffer.bytes, topic.metadata.refresh.interval.ms"
                      rule: >-
                        self.all(name, name in ['batch.num.messages', 'broker.address.family',
                        'broker.address.ttl', 'client.dns.lookup', 'client.id', 'client.rack',
                        'compression.level', 'connections.max.idle.ms', 'heartbeat.interval.ms',
                        'max.partition.fetch.bytes', 'metadata.max.age.ms', 'reconnect.backoff.max.ms', 'reconnect.backoff.ms',
                        'request.timeout.ms', 'retry.backoff.max.ms', 'retry.backoff.ms',
                        'session.timeout.ms', 'socket.connection.setup.timeout.ms', 'socket.keepalive.enable',
                        'socket.nagle.disable', 'socket.receive.buffer.bytes', 'socket.send.buffer.bytes',
                        'topic.metadata.refresh.interval.ms'])
                required:
                - cluster
                type: object
              topicSync:
                default:
                  create: true
                  partitions: true
                  configs: true
                  configChanges: true
                description: How target topics are created and kept like their sources.
                properties:
                  configChanges:
                    default: true
                    description: >-
                      If false, a topic gets its configs and overrides when it is created, and is
                      never altered.
                    type: boolean
                  configs:
                    default: true
                    description: >-
                      Gives a new topic its source's retention, cleanup policy, size limit and
                      segment settings, and passes on each later change of them.
                    type: boolean
                  create:
                    default: true
                    description: >-
                      Creates a missing target topic. If false, its source waits until someone else
                      does.
                    type: boolean
                  excludeConfigs:
                    description: Regular expressions for topic configs that are not copied.
                    items:
                      maxLength: 4096
                      minLength: 1
                      type: string
                      x-kubernetes-validations:
                      - message: give a regular expression in RE2 syntax; '.*' matches anything
                        rule: "''.matches(self) in [true, false]"
                    maxItems: 64
                    type: array
                  overrides:
                    additionalProperties:
                      maxLength: 1024
                      x-kubernetes-int-or-string: true
                    description: Topic configs for every target topic, over those copied from the source.
                    maxProperties: 64
                    type: object
                  partitions:
                    default: true
                    description: Adds partitions to a target topic that has fewer than its source.
                    type: boolean
                  replicationFactor:
                    description: >-
                      The replication factor of topics that Kampa creates, the state topic included.
                      The default is the target's own.
                    format: int32
                    maximum: 32767.0
                    minimum: 1.0
                    type: integer
                  rules:
                    description: The first that matches a source topic has the last word on its target topic.
                    items:
                      properties:
                        overrides:
                          additionalProperties:
                            maxLength: 1024
                            x-kubernetes-int-or-string: true
                          description: Topic configs, over those for every target topic.
                          maxProperties: 64
                          type: object
                        partitions:
                          description: >-
                            How many partitions its target topic is created with, unless its records need
                            more.
                          format: int32
                          maximum: 100000.0
                          minimum: 1.0
                          type: integer
                        pattern:
                          description: A regular expression over the whole name of a source topic.
                          maxLength: 4096
                          minLength: 1
                          type: string
                          x-kubernetes-validations:
                          - message: give a regular expression in RE2 syntax; '.*' matches anything
                            rule: "''.matches(self) in [true, false]"
                        replicationFactor:
                          description: The replication factor that it is created with. -1 is the target's own.
                          format: int32
                          maximum: 32767.0
                          minimum: -1.0
                          x-kubernetes-validations:
                          - message: give at least 1, or -1
                            rule: self != 0
                          type: integer
                      required:
                      - pattern
                      type: object
                    maxItems: 64
                    type: array
                type: object
              topics:
                description: The source topics to copy. New ones are picked up while the bridge runs.
                properties:
                  exclude:
                    description: >-
                      Regular expressions over the whole name. A topic that matches one is left out,
                      even if it is in `names`.
                    items:
                      maxLength: 4096
                      minLength: 1
                      type: string
                      x-kubernetes-validations:
                      - message: give a regular expression in RE2 syntax; '.*' matches anything
                        rule: "''.matches(self) in [true, false]"
                    maxItems: 256
                    type: array
                  names:
                    description: Exact topic names. The bridge is not Ready while one of them does not exist.
                    items:
                      maxLength: 249
                      pattern: ^[a-zA-Z0-9._-]+$
                      type: string
                    maxItems: 5000
                    type: array
                  partitions:
                    additionalProperties:
                      items:
                        format: int32
                        maximum: 2147483646.0
                        minimum: 0.0
                        type: integer
                      maxItems: 100000
                      minItems: 1
                      type: array
                    description: For a topic that is named here, only these partitions are copied.
                    maxProperties: 5000
                    type: object
                  patterns:
                    description: >-
                      Regular expressions over the whole name. They never match internal topics, such
                      as `__consumer_offsets`.
                    items:
                      maxLength: 4096
                      minLength: 1
                      type: string
                      x-kubernetes-validations:
                      - message: give a regular expression in RE2 syntax; '.*' matches anything
                        rule: "''.matches(self) in [true, false]"
                    maxItems: 256
                    type: array
                type: object
                x-kubernetes-validations:
                - message: give at least one of names or patterns
                  rule: >-
                    (has(self.names) && size(self.names) > 0) || (has(self.patterns) &&
                    size(self.patterns) > 0)
              transform:
                default:
                  timestamp: Source
                description: Changes each record that the filter keeps.
                properties:
                  key:
                    description: "CEL that gives the new key: text, bytes or null, or anything else as JSON."
                    maxLength: 4096
                    minLength: 1
                    type: string
                  timestamp:
                    default: Source
                    description: "`Source` keeps each record's timestamp. `Now` gives it the time of its copy."
                    enum:
                    - Source
                    - Now
                    type: string
                  value:
                    description: CEL that gives the new value, in the same way. A tombstone stays one.
                    maxLength: 4096
                    minLength: 1
                    type: string
                  wasm:
                    description: A plug-in, which turns each record into none, one or many.
                    type: object
                    properties:
                      config:
                        description: Anything. Each partition's instance is given it as JSON.
                        x-kubernetes-preserve-unknown-fields: true
                      fuel:
                        default: 50000000
                        description: About how many instructions it may run for one record.
                        format: int32
                        maximum: 200000000.0
                        minimum: 1000.0
                        type: integer
                      memory:
                        default: 16Mi
                        description: The most memory that one partition's instance may have.
                        maxLength: 16
                        x-kubernetes-validations:
                        - message: give a size from 64Ki to 1Gi
                          rule: "!quantity(string(self)).isLessThan(quantity('64Ki')) && !quantity(string(self)).isGreaterThan(quantity('1Gi'))"
                        pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                        x-kubernetes-int-or-string: true
                      module:
                        description: "The WebAssembly module. Without Kubernetes it may also be `{file: PATH}`."
                        properties:
                          configMap:
                            description: The name of a ConfigMap in this namespace.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                          key:
                            description: A key of its `binaryData`.
                            maxLength: 253
                            pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                            type: string
                        required:
                        - configMap
                        - key
                        type: object
                      totalMemory:
                        default: 256Mi
                        description: The most that all instances in one relay may have together.
                        maxLength: 16
                        x-kubernetes-validations:
                        - message: give a size from 64Ki to 64Gi
                          rule: "!quantity(string(self)).isLessThan(quantity('64Ki')) && !quantity(string(self)).isGreaterThan(quantity('64Gi'))"
                        pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                        x-kubernetes-int-or-string: true
                    required:
                    - module
                type: object
              tuning:
                default:
                  lane: Auto
                  buffer: 64Mi
                  checkpointInterval: 1s
                  discoveryInterval: 10s
                  retry: {}
                  fetch:
                    minBytes: "1"
                    maxWait: 500ms
                  produce:
                    batchBytes: 1M
                description: Memory, intervals and batching.
                properties:
                  buffer:
                    default: 64Mi
                    description: How much memory each relay may fill with records on their way.
                    maxLength: 16
                    x-kubernetes-validations:
                    - message: give a size from 1Mi to 4Gi
                      rule: "!quantity(string(self)).isLessThan(quantity('1Mi')) && !quantity(string(self)).isGreaterThan(quantity('4Gi'))"
                    pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                    x-kubernetes-int-or-string: true
                  checkpointInterval:
                    default: 1s
                    description: >-
                      How often progress is recorded, and so about how much a crash repeats, or how
                      long a transaction lasts.
                    maxLength: 24
                    pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: give a duration from 50ms to 5m
                      rule: duration(self) >= duration('50ms') && duration(self) <= duration('5m')
                  discoveryInterval:
                    default: 10s
                    description: >-
                      How often both clusters are searched for new topics, new partitions and changed
                      limits.
                    maxLength: 24
                    pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: give a duration from 100ms to 1h
                      rule: duration(self) >= duration('100ms') && duration(self) <= duration('1h')
                  fetch:
                    default:
                      minBytes: "1"
                      maxWait: 500ms
                    description: Reading from the source.
                    properties:
                      maxBytes:
                        description: >-
                          The most that one fetch asks of a broker. A larger batch still arrives whole.
                          The default is at most 1/16 of `buffer`.
                        maxLength: 16
                        x-kubernetes-validations:
                        - message: give a size from 1Ki to 512Mi
                          rule: "!quantity(string(self)).isLessThan(quantity('1Ki')) && !quantity(string(self)).isGreaterThan(quantity('512Mi'))"
                        pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                        x-kubernetes-int-or-string: true
                      maxWait:
                        default: 500ms
                        description: How long a broker waits for `minBytes`.
                        maxLength: 24
                        pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                        type: string
                        x-kubernetes-validations:
                        - message: give a duration from 1ms to 5s
                          rule: duration(self) >= duration('1ms') && duration(self) <= duration('5s')
                      minBytes:
                        default: "1"
                        description: How much data a broker waits for before it answers a fetch.
                        maxLength: 16
                        x-kubernetes-validations:
                        - message: give a size from 1 to 64Mi
                          rule: "!quantity(string(self)).isLessThan(quantity('1')) && !quantity(string(self)).isGreaterThan(quantity('64Mi'))"
                        pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                        x-kubernetes-int-or-string: true
                    type: object
                  lane:
                    default: Auto
                    description: >-
                      How records are copied. `Batch` forwards whole batches, still compressed;
                      `Record` reads and writes each record. `Auto` is `Batch` wherever the spec and the
                      clusters allow.
                    enum:
                    - Auto
                    - Record
                    - Batch
                    type: string
                  produce:
                    default:
                      batchBytes: 1M
                    description: Writing to the target.
                    properties:
                      batchBytes:
                        default: 1M
                        description: >-
                          The largest batch to build, before compression. A target topic with a lower
                          limit gets smaller batches. A batch that is forwarded keeps its size.
                        maxLength: 16
                        x-kubernetes-validations:
                        - message: give a size from 1Ki to 64Mi
                          rule: "!quantity(string(self)).isLessThan(quantity('1Ki')) && !quantity(string(self)).isGreaterThan(quantity('64Mi'))"
                        pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                        x-kubernetes-int-or-string: true
                      linger:
                        description: >-
                          How long a record waits for others to share its batch. The default is 5ms on
                          the record lane. On the batch lane it is 0s, since the source's producers have done
                          that waiting.
                        maxLength: 24
                        x-kubernetes-validations:
                        - message: give a duration from 0s to 5s
                          rule: duration(self) >= duration('0s') && duration(self) <= duration('5s')
                        pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                        type: string
                    type: object
                  retry:
                    default: {}
                    description: >-
                      How long to wait before trying again. The wait doubles with each failure, less
                      up to a quarter at random.
                    properties:
                      maxBackoff:
                        description: >-
                          The longest wait. The default is 1s for a request, 5s for a shard and 30s for a
                          partition.
                        maxLength: 24
                        x-kubernetes-validations:
                        - message: give a duration from 1ms to 1h
                          rule: duration(self) >= duration('1ms') && duration(self) <= duration('1h')
                        pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                        type: string
                      minBackoff:
                        description: >-
                          The first wait. The default is 100ms for a request, and 1s for a partition or a
                          shard that has stopped.
                        maxLength: 24
                        x-kubernetes-validations:
                        - message: give a duration from 1ms to 10m
                          rule: duration(self) >= duration('1ms') && duration(self) <= duration('10m')
                        pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                        type: string
                    type: object
                    x-kubernetes-validations:
                    - message: minBackoff is longer than maxBackoff; shorten it
                      rule: "!has(self.minBackoff) || !has(self.maxBackoff) || duration(self.minBackoff) <= duration(self.maxBackoff)"
                type: object
            required:
            - source
            - target
            - topics
            type: object
            x-kubernetes-validations:
            - message: delivery ExactlyOnce needs target.acks All; remove one of the two
              rule: "!has(self.delivery) || self.delivery != 'ExactlyOnce' || !has(self.target.acks) || self.target.acks == 'All'"
            - message: >-
                after repartitioning a group has no exact place, since several source
                partitions feed one target partition; remove groups or partitioning
              rule: "!has(self.groups) || !has(self.partitioning) || self.partitioning.type == 'Preserve'"
          status:
            description: What the bridge's relays report, put together by the operator.
            type: object
            properties:
              conditions:
                description: "`Ready`, `CaughtUp` and `DataLost`; `Reconciling` or `Stalled` while one of them is true; and `GroupsSynced`, `AclsSynced`, `CutoverComplete` and `SourceWritten` where they apply."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              lag:
                description: "How far the copy is behind; absent while that is unknown. It is rounded and rarely written: the metrics are live."
                type: object
                properties:
                  records:
                    description: Source offsets that are not yet copied, over all partitions.
                    format: int64
                    type: integer
                  seconds:
                    description: The age of the oldest record that is not yet copied.
                    format: int64
                    type: integer
                required:
                - records
                - seconds
              lane:
                description: "The lane that copies the records: `Batch`, or `Record` if any relay uses that."
                type: string
              laneReason:
                description: Why that lane is used.
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              partitions:
                description: How many partitions those topics have.
                format: int64
                type: integer
              problems:
                description: >-
                  What is wrong with single topics, partitions and groups, the gravest first. At
                  most 32 are listed.
                items:
                  properties:
                    group:
                      description: The consumer group, if the problem is one group's.
                      type: string
                    message:
                      description: What happened, and what to do.
                      type: string
                    offset:
                      description: The source offset at which the problem begins.
                      format: int64
                      type: integer
                    partition:
                      description: The partition, unless the problem is the whole topic's.
                      format: int32
                      type: integer
                    reason:
                      description: What kind of problem it is.
                      type: string
                    topic:
                      description: The source topic, unless the problem is the whole bridge's.
                      type: string
                  required:
                  - message
                  - reason
                  type: object
                type: array
              replicas:
                description: How many relay pods exist.
                format: int32
                type: integer
              selector:
                description: The label selector of the relay pods, for autoscalers.
                type: string
              topics:
                description: How many source topics are selected.
                format: int64
                type: integer
            default:
              observedGeneration: -1
          metadata:
            type: object
            properties:
              name:
                type: string
                maxLength: 63
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
        required:
        - spec
        title: KafkaBridge
        type: object
    served: true
    storage: true
    subresources:
      scale:
        labelSelectorPath: .status.selector
        specReplicasPath: .spec.replicas
        statusReplicasPath: .status.replicas
      status: {}
