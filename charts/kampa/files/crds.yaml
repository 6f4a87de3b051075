apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: kafkaclusters.kampa.dev
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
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
            description: How to connect and authenticate to the cluster.
            properties:
              bootstrapServers:
                description: The brokers to use for the first connection, each as `host:port`.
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
                description: >-
                  librdkafka properties for every client of this cluster. Only the properties on
                  an allow list are accepted.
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
                  Reads the addresses, the certificates and the prefix of topic and group names
                  from a Heroku add-on's config variables.
                type: object
                properties:
                  name:
                    default: KAFKA
                    description: >-
                      The name under which the add-on is attached. The names of its config variables
                      begin with this name.
                    maxLength: 200
                    pattern: ^[A-Z_][A-Z0-9_]*$
                    type: string
                  secret:
                    description: >-
                      The name of a Secret in this namespace whose keys are the add-on's config
                      variables. Without Kubernetes, leave this out to read the variables from the
                      environment.
                    maxLength: 253
                    type: string
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                required:
                - secret
              sasl:
                description: The SASL mechanism and credentials with which to authenticate.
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
                      The settings of the `AwsMskIam` mechanism, which takes the relay's own identity
                      from AWS's standard credential chain.
                    type: object
                    properties:
                      region:
                        description: >-
                          The cluster's AWS region. By default, it is read from the brokers' host names,
                          or else from the environment.
                        maxLength: 64
                        type: string
                        pattern: ^[a-z]+(-[a-z]+)+-[0-9]+$
                      roleArn:
                        description: >-
                          The ARN of a role to assume before authenticating, for example if the cluster
                          is in another account.
                        maxLength: 2048
                        type: string
                        pattern: ^arn:[a-z-]+:iam::[0-9]{12}:role/\S+$
                  mechanism:
                    description: The SASL mechanism.
                    enum:
                    - Plain
                    - ScramSha256
                    - ScramSha512
                    - OAuth
                    - AwsMskIam
                    type: string
                  oauth:
                    description: >-
                      The settings of the `OAuth` mechanism, which gets its tokens with the client
                      credentials grant.
                    type: object
                    properties:
                      audience:
                        description: The audience to ask for, if the issuer requires one.
                        maxLength: 2048
                        type: string
                      clientId:
                        description: The client ID that is registered with the issuer.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      clientSecret:
                        description: A secret that holds the client secret.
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
                        description: The URL of the issuer's token endpoint.
                        maxLength: 2048
                        pattern: ^https?://[^/@\s]+(/\S*)?$
                        type: string
                      trust:
                        description: >-
                          PEM bundles of the CAs that sign the issuer's certificate. If the list is
                          empty, the system's root certificates are trusted.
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
                    description: A secret that holds the password. Trailing line breaks are removed from it.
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
                    description: The username, for `Plain` and SCRAM.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  usernameFrom:
                    description: >-
                      A secret that holds the username. Use this instead of `username` if the name is
                      stored with the password.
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
                description: This cluster's schema registry. Bridges that have `schemas` need it.
                x-kubernetes-validations:
                - message: give password with either username or usernameFrom, or none of them
                  rule: "has(self.password) ? has(self.username) != has(self.usernameFrom) : !has(self.username) && !has(self.usernameFrom)"
                - message: tls needs a url that begins with https://
                  rule: "!has(self.tls) || self.url.startsWith('https://')"
                properties:
                  password:
                    description: A secret that holds the password.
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
                      The trusted CAs and the client certificate for an `https://` URL. By default,
                      the system's root certificates are trusted.
                    x-kubernetes-validations:
                    - message: give both certificate and key, or neither
                      rule: has(self.certificate) == has(self.key)
                    properties:
                      certificate:
                        description: The client certificate in PEM, followed by any intermediate certificates.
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
                        description: >-
                          The client certificate's private key in PEM, as PKCS#1, PKCS#8 or SEC1, without
                          a passphrase.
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
                          PEM bundles of the CAs that sign the servers' certificates. If the list is
                          empty, the system's root certificates are trusted.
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
                          Whether a server's certificate must match its host name. The certificate chain
                          is verified in either case.
                        type: boolean
                    type: object
                  url:
                    description: The URL at which the registry serves Confluent's Schema Registry API.
                    maxLength: 2048
                    pattern: ^https?://[^/@\s]+(/\S*)?$
                    type: string
                  username:
                    description: The username, for HTTP Basic authentication.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  usernameFrom:
                    description: >-
                      A secret that holds the username. Use this instead of `username` if the name is
                      stored with the password.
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
                  Reads the address, the CA and the credentials from Strimzi's resources, and
                  picks up changes to them.
                type: object
                properties:
                  kafka:
                    description: The name of a Strimzi `Kafka` resource in this namespace.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                  listener:
                    description: >-
                      The name of one of that cluster's listeners. You can leave it out if the
                      cluster has only one listener.
                    maxLength: 63
                    minLength: 1
                    type: string
                  user:
                    description: >-
                      The name of a `KafkaUser` in this namespace. It must use `tls` or
                      `scram-sha-512` authentication.
                    maxLength: 253
                    type: string
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                required:
                - kafka
              tls:
                description: The TLS settings. TLS is on whenever this field is present, even as `{}`.
                x-kubernetes-validations:
                - message: give both certificate and key, or neither
                  rule: has(self.certificate) == has(self.key)
                properties:
                  certificate:
                    description: The client certificate in PEM, followed by any intermediate certificates.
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
                    description: >-
                      The client certificate's private key in PEM, as PKCS#1, PKCS#8 or SEC1, without
                      a passphrase.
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
                      PEM bundles of the CAs that sign the servers' certificates. If the list is
                      empty, the system's root certificates are trusted.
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
                      Whether a server's certificate must match its host name. The certificate chain
                      is verified in either case.
                    type: boolean
                type: object
            type: object
            x-kubernetes-validations:
            - message: give exactly one of bootstrapServers, strimzi and heroku
              rule: "[has(self.bootstrapServers), has(self.strimzi), has(self.heroku)].exists_one(given, given)"
            - message: >-
                heroku already provides the TLS settings and the credentials; remove tls and
                sasl
              rule: "!has(self.heroku) || !(has(self.tls) || has(self.sasl))"
            - message: >-
                strimzi.user already provides the credentials; remove sasl, tls.certificate and
                tls.key
              rule: "!has(self.strimzi) || !has(self.strimzi.user) || !(has(self.sasl) || has(self.tls) && has(self.tls.key))"
            - message: "AwsMskIam needs TLS; add tls: {}"
              rule: "!has(self.sasl) || self.sasl.mechanism != 'AwsMskIam' || has(self.tls)"
          status:
            description: What the operator's last probe of the cluster found.
            type: object
            properties:
              brokers:
                description: The number of brokers that the cluster reports.
                format: int32
                type: integer
              clusterId:
                description: The cluster ID that the brokers report.
                type: string
              conditions:
                description: >-
                  The conditions. `Ready` is always present, and `Reconciling` and `Stalled` are
                  present only while they are true.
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
              strimzi:
                description: >-
                  What Strimzi last reported for `spec.strimzi`. Strimzi removes this from the
                  status of its own resources while their reconciliation fails or is paused, and
                  Kampa then goes on using it.
                type: object
                properties:
                  bootstrapServers:
                    default: ""
                    description: The listener's addresses, separated by commas.
                    type: string
                  certificates:
                    description: The listener's certificates, if they are not from Strimzi's cluster CA.
                    items:
                      type: string
                    type: array
                  kafka:
                    default: ""
                    description: The name of the `Kafka` resource.
                    type: string
                  listener:
                    default: ""
                    description: The name of the listener.
                    type: string
                  secret:
                    description: The name of the Secret with the user's credentials.
                    type: string
                  user:
                    description: The name of the `KafkaUser` resource.
                    type: string
                  username:
                    description: The user's name in Kafka.
                    type: string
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
    kustomize.toolkit.fluxcd.io/prune: disabled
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
            description: What the bridge copies, from which cluster and to which cluster.
            properties:
              acls:
                description: >-
                  Copies the ACLs of the selected topics and groups. If this is absent, no ACL is
                  copied.
                type: object
                properties:
                  mode:
                    default: ReadOnly
                    description: "`ReadOnly` copies deny ACLs and the permissions to read and describe, so that only the bridge can write to the target topics. `Full` copies every permission."
                    enum:
                    - ReadOnly
                    - Full
                    type: string
              cutover:
                description: >-
                  Ends the copy, so that applications can move to the target. Once a cutover is
                  recorded, it stays in force even if this field is removed, until you run `kampa
                  offsets reset --cutover`.
                type: object
                properties:
                  acceptForeignWrites:
                    description: >-
                      Lets `Promote` complete even if a followed group would skip records that
                      another producer has written to the target. The `DataLost` condition then reports those
                      records.
                    type: boolean
                  mode:
                    description: "`Promote` waits until the source has no more writes, every record is copied, and the selected groups have no members on the source. `Failover` ends the copy at once, and does not need the source."
                    enum:
                    - Promote
                    - Failover
                    type: string
                  quietPeriod:
                    default: 10s
                    description: >-
                      How long the source must have had no writes and no offset commits before
                      `Promote` completes.
                    maxLength: 24
                    pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: give a duration from 0s to 24h
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('24h')
                  topics:
                    description: >-
                      The names of the topics to cut over. If the list is empty, all topics are cut
                      over, including any that appear later.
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
                description: >-
                  With `AtLeastOnce`, a relay that resumes after a crash recognises what the
                  target has already. It duplicates records only where it cannot, as after
                  repartitioning, and reports that. `ExactlyOnce` commits records and checkpoints in one
                  transaction on the target, so that a `read_committed` consumer sees each record once,
                  with a delay of up to `tuning.checkpointInterval`.
                enum:
                - AtLeastOnce
                - ExactlyOnce
                type: string
              filter:
                description: >-
                  A CEL expression that is true for the records to copy. The other records are
                  left out.
                maxLength: 4096
                minLength: 1
                type: string
              groups:
                description: >-
                  The consumer groups whose committed offsets Kampa translates and commits on the
                  target. If this is absent, no group is synced.
                x-kubernetes-validations:
                - message: give at least one of names or patterns
                  rule: >-
                    (has(self.names) && size(self.names) > 0) || (has(self.patterns) &&
                    size(self.patterns) > 0)
                properties:
                  checkpointsTopic:
                    description: >-
                      A topic on the target to which each translated offset is also written, as a
                      MirrorMaker 2 checkpoint. MirrorMaker 2's clients expect the name
                      `SOURCE.checkpoints.internal`.
                    maxLength: 249
                    type: string
                    pattern: ^[a-zA-Z0-9._-]+$
                  exclude:
                    description: >-
                      Regular expressions that exclude groups, and must match the whole name. A
                      matching group is left out even if it is in `names`.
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
                    description: How often the groups' offsets are translated and committed on the target.
                    maxLength: 24
                    pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: give a duration from 100ms to 1h
                      rule: duration(self) >= duration('100ms') && duration(self) <= duration('1h')
                  names:
                    description: The exact names of consumer groups to sync.
                    items:
                      maxLength: 1024
                      minLength: 1
                      type: string
                    maxItems: 5000
                    type: array
                  patterns:
                    description: >-
                      Regular expressions that select groups, and must match the whole name. They
                      never select internal groups, such as those of the console consumer.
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
                description: Which headers each copied record has.
                properties:
                  add:
                    additionalProperties:
                      maxLength: 1024
                      x-kubernetes-int-or-string: true
                    description: >-
                      Headers to add to every record. They come before the record's own headers,
                      sorted by name.
                    maxProperties: 64
                    type: object
                  keep:
                    default: true
                    description: Whether each record keeps its own headers.
                    type: boolean
                  loopGuard:
                    default: false
                    description: >-
                      Records in a header where each record has been, and never copies a record back
                      to such a place. Every bridge of a two-way pair or a ring needs this.
                    type: boolean
                  origin:
                    default: None
                    description: >-
                      Which origin headers to add. `Hash` adds a stable hash of where the record came
                      from, which a consumer can use to drop duplicates. `Full` also adds the source
                      cluster, topic, partition and offset.
                    enum:
                    - None
                    - Hash
                    - Full
                    type: string
                  originCluster:
                    description: >-
                      The name of the source cluster in the origin headers and in their hash. The
                      default is its cluster ID.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  originEncoding:
                    default: Text
                    description: >-
                      The encoding of the origin headers. `Text` writes numbers in decimal and the
                      hash in hexadecimal. `Binary` writes big-endian numbers and the raw hash, as
                      bifrost does.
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
                    description: The names of the origin headers. A header with an empty name is not added.
                    properties:
                      cluster:
                        default: kampa.origin.cluster
                        description: The name of the header that holds the source cluster.
                        maxLength: 1024
                        type: string
                      hash:
                        default: kampa.origin.hash
                        description: The name of the header that holds the hash.
                        maxLength: 1024
                        type: string
                      offset:
                        default: kampa.origin.offset
                        description: The name of the header that holds the source offset.
                        maxLength: 1024
                        type: string
                      partition:
                        default: kampa.origin.partition
                        description: The name of the header that holds the source partition.
                        maxLength: 1024
                        type: string
                      topic:
                        default: kampa.origin.topic
                        description: The name of the header that holds the source topic.
                        maxLength: 1024
                        type: string
                    type: object
                  remove:
                    description: The exact names of headers to remove from each record's own headers.
                    items:
                      maxLength: 1024
                      type: string
                    maxItems: 256
                    type: array
                type: object
              heartbeats:
                description: >-
                  Writes heartbeats in MirrorMaker 2's format to the target, for as long as the
                  source responds. If this is absent, no heartbeat is written.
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
                    description: The heartbeats topic on the target. Kampa creates it if it is missing.
                    maxLength: 249
                    pattern: ^[a-zA-Z0-9._-]+$
                    type: string
              naming:
                default:
                  prefix: ""
                  suffix: ""
                description: How target topics are named. By default, each has the name of its source topic.
                properties:
                  prefix:
                    default: ""
                    description: Text to put before each topic name, after the rules have been applied.
                    maxLength: 248
                    pattern: ^[a-zA-Z0-9._-]*$
                    type: string
                  rules:
                    description: >-
                      Rules that rename topics. The first rule whose pattern matches a source topic
                      gives its new name. A topic that matches no rule keeps its name.
                    items:
                      description: One rule for renaming topics.
                      properties:
                        pattern:
                          description: A regular expression that must match the whole name of a source topic.
                          maxLength: 4096
                          minLength: 1
                          type: string
                          x-kubernetes-validations:
                          - message: give a regular expression in RE2 syntax; '.*' matches anything
                            rule: "''.matches(self) in [true, false]"
                        to:
                          description: The new name. `$1` and `${name}` stand for the pattern's capture groups.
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
                    description: Text to put after each topic name, after the rules have been applied.
                    maxLength: 248
                    pattern: ^[a-zA-Z0-9._-]*$
                    type: string
                type: object
              offsets:
                description: >-
                  Whether each copy gets the offset of its original. If this is absent, offsets
                  are translated.
                x-kubernetes-validations:
                - message: topics selects the topics of mode Identical; set that mode, or remove topics
                  rule: "!has(self.topics) || (has(self.mode) && self.mode == 'Identical')"
                properties:
                  mode:
                    default: Translated
                    description: >-
                      With `Translated`, each copy gets the target partition's next offset, and Kampa
                      translates the offsets of consumer groups. With `Identical`, each copy gets the
                      offset of its original, so that offsets which an application keeps outside a
                      consumer group stay valid too.
                    enum:
                    - Translated
                    - Identical
                    type: string
                  onMismatch:
                    default: Hold
                    description: >-
                      What to do with `Identical` if a record's offset is already taken on the
                      target, as after another producer's write. `Hold` stops the partition. `Continue` goes
                      on with translated offsets, until later gaps on the source have absorbed the
                      difference. The mismatch is reported in both cases.
                    enum:
                    - Hold
                    - Continue
                    type: string
                  topics:
                    description: >-
                      The source topics that `Identical` applies to. If this is absent, it applies to
                      all of the bridge's topics.
                    x-kubernetes-validations:
                    - message: give at least one of names or patterns
                      rule: >-
                        (has(self.names) && size(self.names) > 0) || (has(self.patterns) &&
                        size(self.patterns) > 0)
                    properties:
                      exclude:
                        description: >-
                          Regular expressions that exclude source topics, and must match the whole name.
                          A matching topic is left out even if it is in `names`.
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
                        description: The exact names of source topics.
                        items:
                          maxLength: 249
                          pattern: ^[a-zA-Z0-9._-]+$
                          type: string
                        maxItems: 5000
                        type: array
                      patterns:
                        description: Regular expressions that select source topics, and must match the whole name.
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
                type: object
              onError:
                default:
                  refusedRecord: Hold
                  sourceLoss: Hold
                description: What to do when a record cannot be copied.
                properties:
                  deadLetterTopic:
                    description: >-
                      The topic on the target to which refused records are written. Their headers
                      give their origin and the error.
                    maxLength: 249
                    type: string
                    pattern: ^[a-zA-Z0-9._-]+$
                  refusedRecord:
                    default: Hold
                    description: >-
                      What to do with a record that the target rejects, or on which an expression, a
                      plug-in or a mask fails. `Hold` stops the partition at that record and keeps
                      retrying. `Skip` leaves the record out, and `DeadLetter` writes it to
                      `deadLetterTopic`. Skipped records and dead letters are counted in metrics.
                    enum:
                    - Hold
                    - Skip
                    - DeadLetter
                    type: string
                  sourceLoss:
                    default: Hold
                    description: >-
                      What to do if records leave the source before they are copied. `Hold` stops the
                      partition. `Continue` resumes with the records that the source still has. The
                      loss is reported in both cases.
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
                description: How the target partition of each record is chosen.
                properties:
                  expression:
                    description: >-
                      With the type `Expression`, a CEL expression that gives a record's partition.
                      Its variable `partitions` is the target topic's partition count.
                    maxLength: 4096
                    minLength: 1
                    type: string
                  partition:
                    description: With the type `Fixed`, the partition to which every record is written.
                    format: int32
                    maximum: 99999.0
                    minimum: 0.0
                    type: integer
                  partitions:
                    description: >-
                      The number of partitions with which a target topic is created. The default is
                      the source topic's partition count.
                    format: int32
                    maximum: 100000.0
                    minimum: 1.0
                    type: integer
                  type:
                    default: Preserve
                    description: >-
                      The partitioner. `Preserve` keeps each record's partition number. `Murmur2`
                      hashes the key as the Java client does, `Crc32` as librdkafka does, and `Fnv1a` as
                      Sarama does. `BruckeKeyHash`, `BrodHash` and `KaffeMd5` hash it as brucke, brod
                      and Kaffe do.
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
                - message: >-
                    partition must be less than partitions, because partitions are numbered from 0;
                    raise partitions
                  rule: "!has(self.partitions) || !has(self.partition) || self.partition < self.partitions"
                - message: >-
                    with type Preserve, a target topic has its source's partition count; remove
                    partitions
                  rule: "!has(self.partitions) || (has(self.type) && self.type != 'Preserve')"
              pod:
                description: Settings of the relay pods. `kampa run` has no pods, and ignores this field.
                type: object
                properties:
                  affinity:
                    description: >-
                      The pods' affinity, as in a Pod spec. Each list in it may have up to 32 items,
                      and a list of values up to 256.
                    type: object
                    properties:
                      nodeAffinity:
                        description: Describes node affinity scheduling rules for the pod.
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            description: >-
                              The scheduler will prefer to schedule pods to nodes that satisfy the affinity
                              expressions specified by this field, but it may choose a node that violates one or
                              more of the expressions. The node that is most preferred is the one with the
                              greatest sum of weights, i.e. for each node that meets all of the scheduling
                              requirements (resource request, requiredDuringScheduling affinity expressions, etc.),
                              compute a sum by iterating through the elements of this field and adding "weight"
                              to the sum if the node matches the corresponding matchExpressions; the node(s)
                              with the highest sum are the most preferred.
                            items:
                              description: >-
                                An empty preferred scheduling term matches all objects with implicit weight 0
                                (i.e. it's a no-op). A null preferred scheduling term matches no objects (i.e. is
                                also a no-op).
                              properties:
                                preference:
                                  description: A node selector term, associated with the corresponding weight.
                                  properties:
                                    matchExpressions:
                                      description: A list of node selector requirements by node's labels.
                                      items:
                                        description: >-
                                          A node selector requirement is a selector that contains values, a key, and an
                                          operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: >-
                                              Represents a key's relationship to a set of values. Valid operators are In,
                                              NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: >-
                                              An array of string values. If the operator is In or NotIn, the values array
                                              must be non-empty. If the operator is Exists or DoesNotExist, the values array must
                                              be empty. If the operator is Gt or Lt, the values array must have a single
                                              element, which will be interpreted as an integer. This array is replaced during a
                                              strategic merge patch.
                                            items:
                                              type: string
                                            maxItems: 256
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      maxItems: 32
                                      type: array
                                    matchFields:
                                      description: A list of node selector requirements by node's fields.
                                      items:
                                        description: >-
                                          A node selector requirement is a selector that contains values, a key, and an
                                          operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: >-
                                              Represents a key's relationship to a set of values. Valid operators are In,
                                              NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: >-
                                              An array of string values. If the operator is In or NotIn, the values array
                                              must be non-empty. If the operator is Exists or DoesNotExist, the values array must
                                              be empty. If the operator is Gt or Lt, the values array must have a single
                                              element, which will be interpreted as an integer. This array is replaced during a
                                              strategic merge patch.
                                            items:
                                              type: string
                                            maxItems: 256
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      maxItems: 32
                                      type: array
                                  type: object
                                weight:
                                  description: >-
                                    Weight associated with matching the corresponding nodeSelectorTerm, in the
                                    range 1-100.
                                  format: int32
                                  type: integer
                              required:
                              - preference
                              - weight
                              type: object
                            maxItems: 32
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            description: >-
                              If the affinity requirements specified by this field are not met at scheduling
                              time, the pod will not be scheduled onto the node. If the affinity requirements
                              specified by this field cease to be met at some point during pod execution (e.g.
                              due to an update), the system may or may not try to eventually evict the pod from
                              its node.
                            properties:
                              nodeSelectorTerms:
                                description: Required. A list of node selector terms. The terms are ORed.
                                items:
                                  description: >-
                                    A null or empty node selector term matches no objects. The requirements of them
                                    are ANDed. The TopologySelectorTerm type implements a subset of the
                                    NodeSelectorTerm.
                                  properties:
                                    matchExpressions:
                                      description: A list of node selector requirements by node's labels.
                                      items:
                                        description: >-
                                          A node selector requirement is a selector that contains values, a key, and an
                                          operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: >-
                                              Represents a key's relationship to a set of values. Valid operators are In,
                                              NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: >-
                                              An array of string values. If the operator is In or NotIn, the values array
                                              must be non-empty. If the operator is Exists or DoesNotExist, the values array must
                                              be empty. If the operator is Gt or Lt, the values array must have a single
                                              element, which will be interpreted as an integer. This array is replaced during a
                                              strategic merge patch.
                                            items:
                                              type: string
                                            maxItems: 256
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      maxItems: 32
                                      type: array
                                    matchFields:
                                      description: A list of node selector requirements by node's fields.
                                      items:
                                        description: >-
                                          A node selector requirement is a selector that contains values, a key, and an
                                          operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: >-
                                              Represents a key's relationship to a set of values. Valid operators are In,
                                              NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: >-
                                              An array of string values. If the operator is In or NotIn, the values array
                                              must be non-empty. If the operator is Exists or DoesNotExist, the values array must
                                              be empty. If the operator is Gt or Lt, the values array must have a single
                                              element, which will be interpreted as an integer. This array is replaced during a
                                              strategic merge patch.
                                            items:
                                              type: string
                                            maxItems: 256
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      maxItems: 32
                                      type: array
                                  type: object
                                maxItems: 32
                                type: array
                            required:
                            - nodeSelectorTerms
                            type: object
                        type: object
                      podAffinity:
                        description: >-
                          Describes pod affinity scheduling rules (e.g. co-locate this pod in the same
                          node, zone, etc. as some other pod(s)).
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            description: >-
                              The scheduler will prefer to schedule pods to nodes that satisfy the affinity
                              expressions specified by this field, but it may choose a node that violates one or
                              more of the expressions. The node that is most preferred is the one with the
                              greatest sum of weights, i.e. for each node that meets all of the scheduling
                              requirements (resource request, requiredDuringScheduling affinity expressions, etc.),
                              compute a sum by iterating through the elements of this field and adding "weight"
                              to the sum if the node has pods which matches the corresponding podAffinityTerm;
                              the node(s) with the highest sum are the most preferred.
                            items:
                              description: >-
                                The weights of all of the matched WeightedPodAffinityTerm fields are added
                                per-node to find the most preferred node(s)
                              properties:
                                podAffinityTerm:
                                  description: Required. A pod affinity term, associated with the corresponding weight.
                                  properties:
                                    labelSelector:
                                      description: >-
                                        A label query over a set of resources, in this case pods. If it's null, this
                                        PodAffinityTerm matches with no Pods.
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
                                                maxItems: 256
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          maxItems: 32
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
                                        MatchLabelKeys is a set of pod label keys to select which pods will be taken
                                        into consideration. The keys are used to lookup values from the incoming pod
                                        labels, those key-value labels are merged with `labelSelector` as `key in (value)` to
                                        select the group of existing pods which pods will be taken into consideration for
                                        the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod
                                        labels will be ignored. The default value is empty. The same key is forbidden to
                                        exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be
                                        set when labelSelector isn't set.
                                      items:
                                        type: string
                                      maxItems: 256
                                      type: array
                                    mismatchLabelKeys:
                                      description: >-
                                        MismatchLabelKeys is a set of pod label keys to select which pods will be taken
                                        into consideration. The keys are used to lookup values from the incoming pod
                                        labels, those key-value labels are merged with `labelSelector` as `key notin
                                        (value)` to select the group of existing pods which pods will be taken into
                                        consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the
                                        incoming pod labels will be ignored. The default value is empty. The same key is
                                        forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys
                                        cannot be set when labelSelector isn't set.
                                      items:
                                        type: string
                                      maxItems: 256
                                      type: array
                                    namespaceSelector:
                                      description: >-
                                        A label query over the set of namespaces that the term applies to. The term is
                                        applied to the union of the namespaces selected by this field and the ones listed
                                        in the namespaces field. null selector and null or empty namespaces list means
                                        "this pod's namespace". An empty selector ({}) matches all namespaces.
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
                                                maxItems: 256
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          maxItems: 32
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
                                    namespaces:
                                      description: >-
                                        namespaces specifies a static list of namespace names that the term applies to.
                                        The term is applied to the union of the namespaces listed in this field and the
                                        ones selected by namespaceSelector. null or empty namespaces list and null
                                        namespaceSelector means "this pod's namespace".
                                      items:
                                        type: string
                                      maxItems: 256
                                      type: array
                                    topologyKey:
                                      description: >-
                                        This pod should be co-located (affinity) or not co-located (anti-affinity) with
                                        the pods matching the labelSelector in the specified namespaces, where
                                        co-located is defined as running on a node whose value of the label with key topologyKey
                                        matches that of any node on which any of the selected pods is running. Empty
                                        topologyKey is not allowed.
                                      type: string
                                  required:
                                  - topologyKey
                                  type: object
                                weight:
                                  description: >-
                                    weight associated with matching the corresponding podAffinityTerm, in the range
                                    1-100.
                                  format: int32
                                  type: integer
                              required:
                              - podAffinityTerm
                              - weight
                              type: object
                            maxItems: 32
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            description: >-
                              If the affinity requirements specified by this field are not met at scheduling
                              time, the pod will not be scheduled onto the node. If the affinity requirements
                              specified by this field cease to be met at some point during pod execution (e.g.
                              due to a pod label update), the system may or may not try to eventually evict the
                              pod from its node. When there are multiple elements, the lists of nodes
                              corresponding to each podAffinityTerm are intersected, i.e. all terms must be satisfied.
                            items:
                              description: >-
                                Defines a set of pods (namely those matching the labelSelector relative to the
                                given namespace(s)) that this pod should be co-located (affinity) or not
                                co-located (anti-affinity) with, where co-located is defined as running on a node whose
                                value of the label with key <topologyKey> matches that of any node on which a pod
                                of the set of pods is running
                              properties:
                                labelSelector:
                                  description: >-
                                    A label query over a set of resources, in this case pods. If it's null, this
                                    PodAffinityTerm matches with no Pods.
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
                                            maxItems: 256
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      maxItems: 32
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
                                    MatchLabelKeys is a set of pod label keys to select which pods will be taken
                                    into consideration. The keys are used to lookup values from the incoming pod
                                    labels, those key-value labels are merged with `labelSelector` as `key in (value)` to
                                    select the group of existing pods which pods will be taken into consideration for
                                    the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod
                                    labels will be ignored. The default value is empty. The same key is forbidden to
                                    exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be
                                    set when labelSelector isn't set.
                                  items:
                                    type: string
                                  maxItems: 256
                                  type: array
                                mismatchLabelKeys:
                                  description: >-
                                    MismatchLabelKeys is a set of pod label keys to select which pods will be taken
                                    into consideration. The keys are used to lookup values from the incoming pod
                                    labels, those key-value labels are merged with `labelSelector` as `key notin
                                    (value)` to select the group of existing pods which pods will be taken into
                                    consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the
                                    incoming pod labels will be ignored. The default value is empty. The same key is
                                    forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys
                                    cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  maxItems: 256
                                  type: array
                                namespaceSelector:
                                  description: >-
                                    A label query over the set of namespaces that the term applies to. The term is
                                    applied to the union of the namespaces selected by this field and the ones listed
                                    in the namespaces field. null selector and null or empty namespaces list means
                                    "this pod's namespace". An empty selector ({}) matches all namespaces.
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
                                            maxItems: 256
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      maxItems: 32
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
                                namespaces:
                                  description: >-
                                    namespaces specifies a static list of namespace names that the term applies to.
                                    The term is applied to the union of the namespaces listed in this field and the
                                    ones selected by namespaceSelector. null or empty namespaces list and null
                                    namespaceSelector means "this pod's namespace".
                                  items:
                                    type: string
                                  maxItems: 256
                                  type: array
                                topologyKey:
                                  description: >-
                                    This pod should be co-located (affinity) or not co-located (anti-affinity) with
                                    the pods matching the labelSelector in the specified namespaces, where
                                    co-located is defined as running on a node whose value of the label with key topologyKey
                                    matches that of any node on which any of the selected pods is running. Empty
                                    topologyKey is not allowed.
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            maxItems: 32
                            type: array
                        type: object
                      podAntiAffinity:
                        description: >-
                          Describes pod anti-affinity scheduling rules (e.g. avoid putting this pod in
                          the same node, zone, etc. as some other pod(s)).
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            description: >-
                              The scheduler will prefer to schedule pods to nodes that satisfy the
                              anti-affinity expressions specified by this field, but it may choose a node that violates
                              one or more of the expressions. The node that is most preferred is the one with
                              the greatest sum of weights, i.e. for each node that meets all of the scheduling
                              requirements (resource request, requiredDuringScheduling anti-affinity expressions,
                              etc.), compute a sum by iterating through the elements of this field and adding
                              "weight" to the sum if the node has pods which matches the corresponding
                              podAffinityTerm; the node(s) with the highest sum are the most preferred.
                            items:
                              description: >-
                                The weights of all of the matched WeightedPodAffinityTerm fields are added
                                per-node to find the most preferred node(s)
                              properties:
                                podAffinityTerm:
                                  description: Required. A pod affinity term, associated with the corresponding weight.
                                  properties:
                                    labelSelector:
                                      description: >-
                                        A label query over a set of resources, in this case pods. If it's null, this
                                        PodAffinityTerm matches with no Pods.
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
                                                maxItems: 256
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          maxItems: 32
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
                                        MatchLabelKeys is a set of pod label keys to select which pods will be taken
                                        into consideration. The keys are used to lookup values from the incoming pod
                                        labels, those key-value labels are merged with `labelSelector` as `key in (value)` to
                                        select the group of existing pods which pods will be taken into consideration for
                                        the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod
                                        labels will be ignored. The default value is empty. The same key is forbidden to
                                        exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be
                                        set when labelSelector isn't set.
                                      items:
                                        type: string
                                      maxItems: 256
                                      type: array
                                    mismatchLabelKeys:
                                      description: >-
                                        MismatchLabelKeys is a set of pod label keys to select which pods will be taken
                                        into consideration. The keys are used to lookup values from the incoming pod
                                        labels, those key-value labels are merged with `labelSelector` as `key notin
                                        (value)` to select the group of existing pods which pods will be taken into
                                        consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the
                                        incoming pod labels will be ignored. The default value is empty. The same key is
                                        forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys
                                        cannot be set when labelSelector isn't set.
                                      items:
                                        type: string
                                      maxItems: 256
                                      type: array
                                    namespaceSelector:
                                      description: >-
                                        A label query over the set of namespaces that the term applies to. The term is
                                        applied to the union of the namespaces selected by this field and the ones listed
                                        in the namespaces field. null selector and null or empty namespaces list means
                                        "this pod's namespace". An empty selector ({}) matches all namespaces.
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
                                                maxItems: 256
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          maxItems: 32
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
                                    namespaces:
                                      description: >-
                                        namespaces specifies a static list of namespace names that the term applies to.
                                        The term is applied to the union of the namespaces listed in this field and the
                                        ones selected by namespaceSelector. null or empty namespaces list and null
                                        namespaceSelector means "this pod's namespace".
                                      items:
                                        type: string
                                      maxItems: 256
                                      type: array
                                    topologyKey:
                                      description: >-
                                        This pod should be co-located (affinity) or not co-located (anti-affinity) with
                                        the pods matching the labelSelector in the specified namespaces, where
                                        co-located is defined as running on a node whose value of the label with key topologyKey
                                        matches that of any node on which any of the selected pods is running. Empty
                                        topologyKey is not allowed.
                                      type: string
                                  required:
                                  - topologyKey
                                  type: object
                                weight:
                                  description: >-
                                    weight associated with matching the corresponding podAffinityTerm, in the range
                                    1-100.
                                  format: int32
                                  type: integer
                              required:
                              - podAffinityTerm
                              - weight
                              type: object
                            maxItems: 32
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            description: >-
                              If the anti-affinity requirements specified by this field are not met at
                              scheduling time, the pod will not be scheduled onto the node. If the anti-affinity
                              requirements specified by this field cease to be met at some point during pod
                              execution (e.g. due to a pod label update), the system may or may not try to eventually
                              evict the pod from its node. When there are multiple elements, the lists of nodes
                              corresponding to each podAffinityTerm are intersected, i.e. all terms must be
                              satisfied.
                            items:
                              description: >-
                                Defines a set of pods (namely those matching the labelSelector relative to the
                                given namespace(s)) that this pod should be co-located (affinity) or not
                                co-located (anti-affinity) with, where co-located is defined as running on a node whose
                                value of the label with key <topologyKey> matches that of any node on which a pod
                                of the set of pods is running
                              properties:
                                labelSelector:
                                  description: >-
                                    A label query over a set of resources, in this case pods. If it's null, this
                                    PodAffinityTerm matches with no Pods.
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
                                            maxItems: 256
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      maxItems: 32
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
                                    MatchLabelKeys is a set of pod label keys to select which pods will be taken
                                    into consideration. The keys are used to lookup values from the incoming pod
                                    labels, those key-value labels are merged with `labelSelector` as `key in (value)` to
                                    select the group of existing pods which pods will be taken into consideration for
                                    the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod
                                    labels will be ignored. The default value is empty. The same key is forbidden to
                                    exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be
                                    set when labelSelector isn't set.
                                  items:
                                    type: string
                                  maxItems: 256
                                  type: array
                                mismatchLabelKeys:
                                  description: >-
                                    MismatchLabelKeys is a set of pod label keys to select which pods will be taken
                                    into consideration. The keys are used to lookup values from the incoming pod
                                    labels, those key-value labels are merged with `labelSelector` as `key notin
                                    (value)` to select the group of existing pods which pods will be taken into
                                    consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the
                                    incoming pod labels will be ignored. The default value is empty. The same key is
                                    forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys
                                    cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  maxItems: 256
                                  type: array
                                namespaceSelector:
                                  description: >-
                                    A label query over the set of namespaces that the term applies to. The term is
                                    applied to the union of the namespaces selected by this field and the ones listed
                                    in the namespaces field. null selector and null or empty namespaces list means
                                    "this pod's namespace". An empty selector ({}) matches all namespaces.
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
                                            maxItems: 256
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      maxItems: 32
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
                                namespaces:
                                  description: >-
                                    namespaces specifies a static list of namespace names that the term applies to.
                                    The term is applied to the union of the namespaces listed in this field and the
                                    ones selected by namespaceSelector. null or empty namespaces list and null
                                    namespaceSelector means "this pod's namespace".
                                  items:
                                    type: string
                                  maxItems: 256
                                  type: array
                                topologyKey:
                                  description: >-
                                    This pod should be co-located (affinity) or not co-located (anti-affinity) with
                                    the pods matching the labelSelector in the specified namespaces, where
                                    co-located is defined as running on a node whose value of the label with key topologyKey
                                    matches that of any node on which any of the selected pods is running. Empty
                                    topologyKey is not allowed.
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            maxItems: 32
                            type: array
                        type: object
                  annotations:
                    additionalProperties:
                      type: string
                    description: Additional annotations for the pods.
                    maxProperties: 64
                    type: object
                  disruptionBudget:
                    description: >-
                      Creates a PodDisruptionBudget for the pods, so that a drain of several nodes
                      does not evict them all at once.
                    type: object
                    properties:
                      maxUnavailable:
                        default: 1
                        description: >-
                          How many relays may be unavailable at a time. It cannot be 0, since that would
                          block a drain for ever.
                        format: int32
                        maximum: 1000.0
                        minimum: 1.0
                        type: integer
                  env:
                    description: >-
                      Additional environment variables for the relay container, as in a Pod spec. For
                      example, the relay reads `KAMPA_LOG_LEVEL` and `KAMPA_LOG_FORMAT`.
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
                    description: Additional labels for the pods. They cannot replace the labels that Kampa sets.
                    maxProperties: 64
                    type: object
                  nodeSelector:
                    additionalProperties:
                      type: string
                    description: The pods' node selector, as in a Pod spec.
                    maxProperties: 64
                    type: object
                  priorityClassName:
                    description: The pods' priority class, as in a Pod spec.
                    maxLength: 253
                    type: string
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                  resources:
                    description: >-
                      The relay container's resource requests and limits. If this is absent, the
                      memory request and limit are derived from `tuning.buffer`.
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
                        description: "The resources that the scheduler reserves for the container, such as `cpu: 500m`."
                        maxProperties: 16
                        type: object
                  serviceAccountName:
                    description: The pods' service account. Its API token is not mounted.
                    maxLength: 253
                    type: string
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                  tolerations:
                    description: The pods' tolerations, as in a Pod spec.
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
                    description: The pods' topology spread constraints, as in a Pod spec.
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
                  A consumer group on the source to which Kampa also commits its positions. Lag
                  monitors can watch this group, and a tool that used the group before Kampa can
                  take over again. No relay starts while the group has members.
                maxLength: 1024
                minLength: 1
                type: string
              rateLimit:
                description: >-
                  The highest rate at which all of the bridge's relays together write to the
                  target. If this is absent, there is no limit.
                x-kubernetes-validations:
                - message: give bytesPerSecond, recordsPerSecond or both
                  rule: has(self.bytesPerSecond) || has(self.recordsPerSecond)
                properties:
                  bytesPerSecond:
                    description: >-
                      The most bytes per second. Batches are counted as they are sent to the target,
                      which is after compression.
                    maxLength: 16
                    x-kubernetes-validations:
                    - message: give a size from 1Ki to 1000Gi
                      rule: "!quantity(string(self)).isLessThan(quantity('1Ki')) && !quantity(string(self)).isGreaterThan(quantity('1000Gi'))"
                    pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                    x-kubernetes-int-or-string: true
                  recordsPerSecond:
                    description: >-
                      The most records per second. Only records that are written count, so those that
                      the filter leaves out do not.
                    format: int32
                    maximum: 2000000000.0
                    minimum: 1.0
                    type: integer
                type: object
              replicas:
                default: 1
                description: >-
                  The number of relay pods that share the work. If there are more pods than
                  `state.shards`, the extra pods stand by.
                format: int32
                maximum: 1024.0
                minimum: 0.0
                type: integer
              schemas:
                description: >-
                  Copies the records' schemas to the target's schema registry, and masks fields.
                  Both clusters need a `schemaRegistry`. If this is absent, schemas are not copied.
                x-kubernetes-validations:
                - message: a mask with Hash and hashKey go together; give both or neither
                  rule: >-
                    has(self.hashKey) == (has(self.mask) && self.mask.exists(mask, mask.with ==
                    'Hash'))
                properties:
                  hashKey:
                    description: >-
                      A secret that holds the HMAC-SHA-256 key for `Hash` masks. It must have at
                      least 16 characters.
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
                    description: Whether record keys have schemas.
                    type: boolean
                  mask:
                    description: >-
                      The fields to mask in record values. Every entry that matches a topic applies
                      to it.
                    items:
                      description: The fields to mask in the record values of some topics.
                      properties:
                        fields:
                          description: >-
                            The paths of the fields to mask, such as `address.street`. A path passes
                            through every item of a list, and everything below its end is masked.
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
                            Allows a schema to lack these fields. Otherwise the records of such a schema
                            are refused, so that a misspelt path cannot let data through unmasked.
                          type: boolean
                        topics:
                          description: A regular expression that must match the whole name of a source topic.
                          maxLength: 4096
                          minLength: 1
                          type: string
                          x-kubernetes-validations:
                          - message: give a regular expression in RE2 syntax; '.*' matches anything
                            rule: "''.matches(self) in [true, false]"
                        with:
                          description: >-
                            How the fields are masked. `Hash` replaces each value with a keyed hash, so
                            equal values stay equal. `Redact` replaces every value with the same constant.
                            `Null` removes the values.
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
                    description: "`Translate` registers the schemas that records use in the target's registry, and rewrites the schema IDs in the records. `PreserveIds` imports the schemas under the same IDs, which needs the target's registry to be in `IMPORT` mode."
                    enum:
                    - Translate
                    - PreserveIds
                    type: string
                  topics:
                    description: >-
                      Exceptions to `keys` and `values` for some topics. The first entry that matches
                      a source topic applies.
                    items:
                      description: Says whether the keys and values of some topics have schemas.
                      properties:
                        keys:
                          description: Whether the keys in these topics have schemas.
                          type: boolean
                        pattern:
                          description: A regular expression that must match the whole name of a source topic.
                          maxLength: 4096
                          minLength: 1
                          type: string
                          x-kubernetes-validations:
                          - message: give a regular expression in RE2 syntax; '.*' matches anything
                            rule: "''.matches(self) in [true, false]"
                        values:
                          description: Whether the values in these topics have schemas.
                          type: boolean
                      required:
                      - pattern
                      type: object
                    maxItems: 64
                    type: array
                  unknownId:
                    default: Refuse
                    description: >-
                      What to do with data that begins with a schema ID which the source's registry
                      does not know. `Refuse` refuses the record, so that `onError.refusedRecord`
                      applies. `Copy` copies the data unchanged.
                    enum:
                    - Refuse
                    - Copy
                    type: string
                  values:
                    default: true
                    description: Whether record values have schemas.
                    type: boolean
                type: object
              source:
                description: >-
                  The cluster to read from. Kampa writes nothing to it, except for the offset
                  commits of `progressGroup`.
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
                    description: >-
                      Client properties for this bridge's connections to the source. They override
                      those of the KafkaCluster.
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
                    description: "`ReadCommitted` waits for open transactions to end, and leaves out aborted records. `ReadUncommitted` copies the records of both open and aborted transactions."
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
                  Where the copy starts in the partitions that exist when the bridge first
                  starts. Partitions that appear later start at their earliest record.
                properties:
                  cutover:
                    description: >-
                      With the type `Cutover`, the bridge in the opposite direction whose cutover is
                      rolled back.
                    x-kubernetes-validations:
                    - message: give either bridge or stateTopic
                      rule: has(self.bridge) != has(self.stateTopic)
                    properties:
                      bridge:
                        description: >-
                          The name of the opposite bridge. Use this if that bridge was in this namespace
                          and had the default `state.topic`. The bridge need not exist any more.
                        maxLength: 63
                        type: string
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      stateTopic:
                        description: The opposite bridge's state topic, which is on this bridge's source.
                        maxLength: 249
                        type: string
                        pattern: ^[a-zA-Z0-9._-]+$
                    type: object
                  fallback:
                    default: Earliest
                    description: >-
                      Where a partition starts if `offsets`, `group` or `mirrorMaker2` gives no
                      offset for it.
                    enum:
                    - Earliest
                    - Latest
                    - Offsets
                    type: string
                  formerGroup:
                    description: >-
                      The consumer group, on the source, of a tool that has made the copy so far. The
                      first start waits until this group has no members.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  group:
                    description: >-
                      With the type `Group`, a consumer group on the source. Each partition starts at
                      the offset that this group has committed.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  mirrorMaker2:
                    description: >-
                      Where MirrorMaker 2 stored its position on the target. If `type` is not
                      `MirrorMaker2`, the only effect is that the first start waits for MirrorMaker 2 to stop.
                    type: object
                    properties:
                      alias:
                        description: >-
                          The alias that MirrorMaker 2's connector uses for the source cluster. It can be
                          empty.
                        maxLength: 228
                        type: string
                      connector:
                        description: >-
                          The name of the connector whose positions to use. It is needed only if several
                          connectors have copied the same partition from this alias.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      group:
                        description: >-
                          The group of MirrorMaker 2's workers. The first start waits until this group
                          has no members. The default is `ALIAS-mm2`.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      offsetsTopic:
                        description: Kafka Connect's offsets topic. The default is `mm2-offsets.ALIAS.internal`.
                        maxLength: 249
                        type: string
                        pattern: ^[a-zA-Z0-9._-]+$
                    required:
                    - alias
                  offsets:
                    description: >-
                      The offsets of the first records to copy. If several entries match a partition,
                      the most specific one applies.
                    items:
                      description: The offset at which some partitions start.
                      properties:
                        offset:
                          description: The source offset of the first record to copy.
                          format: int64
                          minimum: 0.0
                          type: integer
                        partition:
                          description: >-
                            The partition that this entry applies to. If it is absent, the entry applies to
                            every partition.
                          format: int32
                          minimum: 0.0
                          type: integer
                        topic:
                          description: >-
                            The source topic that this entry applies to. If it is absent, the entry applies
                            to every topic.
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
                      With the type `Timestamp`, each partition starts at its first record of this
                      time or later, or at its end if it has no such record.
                    maxLength: 40
                    type: string
                    pattern: >-
                      ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,9})?(Z|[-+][0-9]{2}:[0-9]{2})$
                  type:
                    default: Earliest
                    description: >-
                      The kind of start position. `Earliest` copies everything that the source holds,
                      and `Latest` copies only new records. `Cutover` rolls back the cutover of a
                      bridge in the opposite direction, and copies only what was written since.
                      `MirrorMaker2` continues where a stopped MirrorMaker 2 left off. The other types use the
                      field of the same name.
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
                description: >-
                  Where the bridge stores its progress on the target. This field cannot be
                  changed.
                properties:
                  group:
                    description: >-
                      The consumer group through which the shards are assigned to the relays. The
                      default is `kampa.NAMESPACE.NAME`.
                    maxLength: 249
                    type: string
                    pattern: ^[a-zA-Z0-9._-]+$
                  shards:
                    default: 12
                    description: >-
                      The number of shards into which the bridge's partitions are divided. Each shard
                      is copied by one relay, so this is also the largest number of relays that can
                      have work.
                    format: int32
                    maximum: 1024.0
                    minimum: 1.0
                    type: integer
                  topic:
                    description: >-
                      The name of the state topic, which is the compacted topic that holds the
                      bridge's checkpoints. The default is `_kampa.NAMESPACE.NAME`.
                    maxLength: 249
                    type: string
                    pattern: ^[a-zA-Z0-9._-]+$
                type: object
                x-kubernetes-validations:
                - message: >-
                    state cannot be changed; to use another state topic, group or shard count,
                    delete the bridge and create it again
                  rule: self == oldSelf
              suspend:
                default: false
                description: >-
                  Stops the relays and keeps their positions. The operator still writes the
                  status.
                type: boolean
              target:
                description: The cluster to write to. The bridge's state topic is on this cluster too.
                properties:
                  acks:
                    default: All
                    description: "`All` waits for every in-sync replica. `Leader` waits only for the leader and gives up idempotence, so a broker failure can lose records without Kampa noticing."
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
                      The codec with which records are written. `Auto` keeps each batch's codec on
                      the batch lane, and uses lz4 on the record lane. `Auto` may also use gzip for a
                      record that would otherwise be too large.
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
                    description: >-
                      Client properties for this bridge's connections to the target. They override
                      those of the KafkaCluster.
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
                description: >-
                  How Kampa creates target topics, and keeps their partition counts and configs
                  in line with the source.
                properties:
                  configChanges:
                    default: true
                    description: >-
                      Whether Kampa changes the configs of existing target topics. If this is false,
                      a topic gets its configs and overrides when it is created, and Kampa never alters
                      them afterwards.
                    type: boolean
                  configs:
                    default: true
                    description: >-
                      Whether Kampa gives a new target topic its source's retention, cleanup policy,
                      size limit and segment settings, and applies later changes of those configs to
                      the target.
                    type: boolean
                  create:
                    default: true
                    description: >-
                      Whether Kampa creates missing target topics. If this is false, a source topic
                      is not copied until someone else has created its target topic.
                    type: boolean
                  excludeConfigs:
                    description: Regular expressions for the names of topic configs that are not copied.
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
                    description: >-
                      Topic configs to set on every target topic. They override the configs that are
                      copied from the source.
                    maxProperties: 64
                    type: object
                  partitions:
                    default: true
                    description: >-
                      Whether Kampa adds partitions to a target topic that has fewer than its source
                      topic.
                    type: boolean
                  replicationFactor:
                    description: >-
                      The replication factor of the topics that Kampa creates, including the state
                      topic. The default is the target cluster's default.
                    format: int32
                    maximum: 32767.0
                    minimum: 1.0
                    type: integer
                  rules:
                    description: >-
                      Settings for particular topics. The first rule that matches a source topic
                      takes precedence over the other settings.
                    items:
                      description: Settings for the target topics of the source topics that match a pattern.
                      properties:
                        overrides:
                          additionalProperties:
                            maxLength: 1024
                            x-kubernetes-int-or-string: true
                          description: >-
                            Topic configs to set on the target topic. They take precedence over
                            `topicSync.overrides`.
                          maxProperties: 64
                          type: object
                        partitions:
                          description: >-
                            The number of partitions with which the target topic is created, unless the
                            copied records need more.
                          format: int32
                          maximum: 100000.0
                          minimum: 1.0
                          type: integer
                        pattern:
                          description: A regular expression that must match the whole name of a source topic.
                          maxLength: 4096
                          minLength: 1
                          type: string
                          x-kubernetes-validations:
                          - message: give a regular expression in RE2 syntax; '.*' matches anything
                            rule: "''.matches(self) in [true, false]"
                        replicationFactor:
                          description: >-
                            The replication factor with which the target topic is created. -1 means the
                            target cluster's default.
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
                description: >-
                  The source topics to copy. The bridge also picks up matching topics that are
                  created while it runs.
                properties:
                  exclude:
                    description: >-
                      Regular expressions that exclude topics, and must match the whole name. A
                      matching topic is left out even if it is in `names`.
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
                    description: >-
                      The exact names of topics to copy. The bridge is not Ready while one of these
                      topics does not exist.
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
                    description: >-
                      A map from topic names to partition numbers. Of a topic that is in this map,
                      only the listed partitions are copied.
                    maxProperties: 5000
                    type: object
                  patterns:
                    description: >-
                      Regular expressions that select topics, and must match the whole name. They
                      never select internal topics, such as `__consumer_offsets`.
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
                description: Changes to make to each record that passes the filter.
                properties:
                  key:
                    description: >-
                      A CEL expression that gives the new key. A string, bytes or null is written as
                      it is, and any other result is written as JSON.
                    maxLength: 4096
                    minLength: 1
                    type: string
                  timestamp:
                    default: Source
                    description: "`Source` keeps each record's timestamp. `Now` replaces it with the time at which the record is copied."
                    enum:
                    - Source
                    - Now
                    type: string
                  value:
                    description: >-
                      A CEL expression that gives the new value. Its result is written in the same
                      way as that of `key`. It is not applied to tombstones.
                    maxLength: 4096
                    minLength: 1
                    type: string
                  wasm:
                    description: A WebAssembly plug-in, which turns each record into zero, one or many records.
                    type: object
                    properties:
                      config:
                        description: >-
                          The plug-in's own configuration, in any form. Each partition's instance of the
                          plug-in receives it as JSON.
                        x-kubernetes-preserve-unknown-fields: true
                      fuel:
                        default: 50000000
                        description: The approximate number of instructions that the plug-in may run for one record.
                        format: int32
                        maximum: 200000000.0
                        minimum: 1000.0
                        type: integer
                      memory:
                        default: 16Mi
                        description: The most memory that one partition's instance of the plug-in may use.
                        maxLength: 16
                        x-kubernetes-validations:
                        - message: give a size from 64Ki to 1Gi
                          rule: "!quantity(string(self)).isLessThan(quantity('64Ki')) && !quantity(string(self)).isGreaterThan(quantity('1Gi'))"
                        pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                        x-kubernetes-int-or-string: true
                      module:
                        description: "The ConfigMap key that holds the WebAssembly module. Without Kubernetes, this can also be `{file: PATH}`."
                        properties:
                          configMap:
                            description: The name of a ConfigMap in this namespace.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                          key:
                            description: A key in the `binaryData` of that ConfigMap.
                            maxLength: 253
                            pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                            type: string
                        required:
                        - configMap
                        - key
                        type: object
                      totalMemory:
                        default: 256Mi
                        description: The most memory that all instances of the plug-in in one relay may use together.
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
                description: Settings for memory use, intervals, retries and batching.
                properties:
                  buffer:
                    default: 64Mi
                    description: >-
                      How much memory each relay may use for records that it has fetched and that the
                      target has not acknowledged yet.
                    maxLength: 16
                    x-kubernetes-validations:
                    - message: give a size from 1Mi to 4Gi
                      rule: "!quantity(string(self)).isLessThan(quantity('1Mi')) && !quantity(string(self)).isGreaterThan(quantity('4Gi'))"
                    pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                    x-kubernetes-int-or-string: true
                  checkpointInterval:
                    default: 1s
                    description: >-
                      How often a relay stores its progress. After a crash, the next relay reads
                      about this much of the copy again on both clusters. With `ExactlyOnce`, this is about
                      how long a transaction lasts.
                    maxLength: 24
                    pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: give a duration from 50ms to 5m
                      rule: duration(self) >= duration('50ms') && duration(self) <= duration('5m')
                  discoveryInterval:
                    default: 10s
                    description: >-
                      How often a relay checks both clusters for new topics, new partitions and
                      changed topic limits. In a bridge with more than 50 topics, the idle topics take turns
                      to have their configs read.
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
                    description: Settings for fetching from the source.
                    properties:
                      maxBytes:
                        description: >-
                          The most data that one fetch request asks a broker for. A larger batch is still
                          returned whole. The default is at most 1/16 of `buffer`.
                        maxLength: 16
                        x-kubernetes-validations:
                        - message: give a size from 1Ki to 512Mi
                          rule: "!quantity(string(self)).isLessThan(quantity('1Ki')) && !quantity(string(self)).isGreaterThan(quantity('512Mi'))"
                        pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                        x-kubernetes-int-or-string: true
                      maxWait:
                        default: 500ms
                        description: The longest time that a broker waits for `minBytes` of data.
                        maxLength: 24
                        pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                        type: string
                        x-kubernetes-validations:
                        - message: give a duration from 1ms to 5s
                          rule: duration(self) >= duration('1ms') && duration(self) <= duration('5s')
                      minBytes:
                        default: "1"
                        description: How much data a broker waits for before it responds to a fetch request.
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
                      How records are copied. `Batch` forwards whole batches without decompressing
                      them. `Record` reads each record and builds new batches. `Auto` uses `Batch`
                      whenever the spec and the clusters allow it.
                    enum:
                    - Auto
                    - Record
                    - Batch
                    type: string
                  produce:
                    default:
                      batchBytes: 1M
                    description: Settings for producing to the target.
                    properties:
                      batchBytes:
                        default: 1M
                        description: >-
                          The size of the largest batch that a relay builds, before compression. A target
                          topic with a lower limit gets smaller batches. A batch that is forwarded whole
                          keeps its size.
                        maxLength: 16
                        x-kubernetes-validations:
                        - message: give a size from 1Ki to 64Mi
                          rule: "!quantity(string(self)).isLessThan(quantity('1Ki')) && !quantity(string(self)).isGreaterThan(quantity('64Mi'))"
                        pattern: ^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$
                        x-kubernetes-int-or-string: true
                      linger:
                        description: >-
                          How long a record waits for other records to fill its batch. The default is 5ms
                          on the record lane. On the batch lane it is 0s, because the source's producers
                          have already batched the records.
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
                      The backoff between retries. It doubles with each failure, and is shortened at
                      random by up to a quarter.
                    properties:
                      maxBackoff:
                        description: >-
                          The longest backoff. The default is 1s for a request, 5s for a shard and 30s
                          for a partition.
                        maxLength: 24
                        x-kubernetes-validations:
                        - message: give a duration from 1ms to 1h
                          rule: duration(self) >= duration('1ms') && duration(self) <= duration('1h')
                        pattern: ^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$
                        type: string
                      minBackoff:
                        description: >-
                          The first backoff. The default is 100ms for a request, and 1s for a partition
                          or a shard that has stopped.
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
                a group has no exact place after repartitioning, because several source
                partitions are copied into one target partition; remove groups or partitioning
              rule: "!has(self.groups) || !has(self.partitioning) || self.partitioning.type == 'Preserve'"
            - message: >-
                offsets.mode Identical rules out delivery ExactlyOnce, whose commit markers
                would take offsets that records need; remove delivery, since a crash repeats nothing
                without it
              rule: "!has(self.offsets) || !has(self.offsets.mode) || self.offsets.mode != 'Identical' || !has(self.delivery) || self.delivery != 'ExactlyOnce'"
            - message: >-
                offsets.mode Identical needs target.acks All, because one repeated or lost
                batch would shift all later offsets; remove target.acks
              rule: "!has(self.offsets) || !has(self.offsets.mode) || self.offsets.mode != 'Identical' || !has(self.target.acks) || self.target.acks == 'All'"
            - message: >-
                offsets.mode Identical rules out repartitioning, because records of several
                source partitions would need the same offset; remove partitioning
              rule: "!has(self.offsets) || !has(self.offsets.mode) || self.offsets.mode != 'Identical' || !has(self.partitioning) || self.partitioning.type == 'Preserve'"
            - message: >-
                offsets.mode Identical rules out merged topics, whose records would need the
                same offsets, and one of naming.rules gives several topics one name; put a capture
                group in its to, or select the other topics with offsets.topics
              rule: "!has(self.offsets) || !has(self.offsets.mode) || self.offsets.mode != 'Identical' || has(self.offsets.topics) || !has(self.naming) || !has(self.naming.rules) || self.naming.rules.all(rule, rule.to.contains('$') || !rule.pattern.matches('[*+?|\\\\[]'))"
          status:
            description: >-
              The state of the bridge, which the operator combines from the reports of its
              relays.
            type: object
            properties:
              conditions:
                description: >-
                  The conditions `Ready`, `CaughtUp` and `DataLost`. `Reconciling` and `Stalled`
                  are present only while they are true. `GroupsSynced`, `AclsSynced`,
                  `ConfigsSynced`, `OffsetsIdentical`, `CutoverComplete` and `SourceWritten` are present if they
                  apply to the bridge.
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
                description: >-
                  How far the copy is behind the source. It is absent while the lag is unknown.
                  The values are rounded and are updated only occasionally, so use the metrics for
                  live values.
                type: object
                properties:
                  records:
                    description: >-
                      The number of source offsets that are not copied yet, summed over all
                      partitions.
                    format: int64
                    type: integer
                  seconds:
                    description: The age, in seconds, of the oldest record that is not copied yet.
                    format: int64
                    type: integer
                required:
                - records
                - seconds
              lane:
                description: >-
                  The lane on which the records are copied. It is `Record` if any relay uses the
                  record lane, and otherwise `Batch`.
                type: string
              laneReason:
                description: Why the relays use the lane that `lane` names.
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              partitions:
                description: The number of partitions in the selected topics.
                format: int64
                type: integer
              problems:
                description: >-
                  The problems of individual topics, partitions and groups, with the most severe
                  first. At most 32 are listed.
                items:
                  description: One problem of the bridge, or of one of its topics, partitions or groups.
                  properties:
                    group:
                      description: The consumer group, if the problem concerns one group.
                      type: string
                    message:
                      description: What happened, and what to do about it.
                      type: string
                    offset:
                      description: The source offset at which the problem begins.
                      format: int64
                      type: integer
                    partition:
                      description: The partition, if the problem concerns one partition.
                      format: int32
                      type: integer
                    reason:
                      description: The kind of problem, as one of the reasons in the API reference.
                      type: string
                    topic:
                      description: The source topic, if the problem concerns one topic.
                      type: string
                  required:
                  - message
                  - reason
                  type: object
                type: array
              replicas:
                description: The number of relay pods that exist.
                format: int32
                type: integer
              selector:
                description: The label selector of the relay pods, for autoscalers.
                type: string
              topics:
                description: The number of source topics that the bridge selects.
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
