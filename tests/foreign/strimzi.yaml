# Strimzi's two versions, as `kubectl get -o yaml` prints them.
apiVersion: v1
kind: List
items:
  - apiVersion: kafka.strimzi.io/v1beta2
    kind: KafkaMirrorMaker2
    metadata: {name: beta, uid: 0c1d, resourceVersion: "7"}
    spec:
      version: 4.1.0
      replicas: 0
      connectCluster: new
      resources: {limits: {memory: 2Gi}}
      jvmOptions: {-Xmx: 1g}
      rack: {topologyKey: zone}
      tracing: {type: opentelemetry}
      clusters:
        - alias: old
          bootstrapServers: old:9093
          tls: {trustedCertificates: [{secretName: old-ca, pattern: '*.crt'}]}
          authentication:
            type: oauth
            tokenEndpointUri: https://issuer/token
            clientId: mirror
            clientSecret: {secretName: oauth, key: secret}
            scope: kafka
            audience: brokers
            tlsTrustedCertificates: [{secretName: issuer-ca, certificate: ca.crt}]
        - alias: new
          bootstrapServers: new:9093
          tls: {}
          authentication:
            type: tls
            certificateAndKey: {secretName: mirror, certificate: user.crt, key: user.key}
          config: {config.storage.replication.factor: -1, offset.storage.replication.factor: -1, offset.storage.topic: offsets}
      mirrors:
        - sourceCluster: old
          targetCluster: new
          topicsPattern: 'orders.*'
          topicsBlacklistPattern: '.*-tmp'
          groupsBlacklistPattern: 'test-.*'
          sourceConnector:
            tasksMax: 4
            pause: false
            autoRestart: {enabled: true}
            config: {replication.factor: -1, topics: overruled, sync.topic.acls.enabled: "false"}
          checkpointConnector:
            config: {groups: 'billing-.*', sync.group.offsets.enabled: "true"}
          heartbeatConnector:
            config: {heartbeats.topic.replication.factor: 1}
    status: {observedGeneration: 1}
  - apiVersion: kafka.strimzi.io/v1
    kind: KafkaMirrorMaker2
    metadata: {name: stable}
    spec:
      replicas: 2
      target:
        alias: dr
        bootstrapServers: dr:9093
        groupId: connect
        offsetStorageTopic: connect-offsets
        configStorageTopic: connect-configs
        statusStorageTopic: connect-status
        tls: {trustedCertificates: [{secretName: dr-ca, certificate: ca.crt}]}
        authentication: {type: scram-sha-512, username: mirror, passwordSecret: {secretName: dr, password: word}}
      mirrors:
        - source:
            alias: msk
            bootstrapServers: b-1.msk:9098
            tls: {}
            authentication:
              type: custom
              sasl: true
              config:
                sasl.mechanism: AWS_MSK_IAM
                sasl.jaas.config: software.amazon.msk.auth.iam.IAMLoginModule required awsRoleArn="arn:aws:iam::123456789012:role/mirror";
                sasl.client.callback.handler.class: software.amazon.msk.auth.iam.IAMClientCallbackHandler
          topicsExcludePattern: '.*-tmp'
          groupsPattern: '.*'
          groupsExcludePattern: 'test-.*'
          sourceConnector:
            state: running
            version: 4.2.0
            listOffsets: {toConfigMap: {name: offsets}}
            alterOffsets: {fromConfigMap: {name: offsets}}
            config:
              topics: 'payments.*'
              replication.policy.class: org.apache.kafka.connect.mirror.IdentityReplicationPolicy
          checkpointConnector:
            config:
              sync.group.offsets.enabled: true
              replication.policy.class: org.apache.kafka.connect.mirror.IdentityReplicationPolicy
