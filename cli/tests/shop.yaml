# A namespace with a Strimzi cluster, a second cluster outside, and workloads that name them in many ways.
apiVersion: kafka.strimzi.io/v1beta2
kind: Kafka
metadata: {name: main, namespace: kafka}
spec:
  kafka:
    listeners:
      - {name: plain, port: 9092, type: internal, tls: false}
      - {name: outside, port: 9094, type: ingress, tls: true, authentication: {type: scram-sha-512}, configuration: {bootstrap: {host: kafka.shop.example}}}
---
apiVersion: v1
kind: List
items:
  - {apiVersion: kafka.strimzi.io/v1beta2, kind: KafkaTopic, metadata: {name: orders, namespace: kafka, labels: {strimzi.io/cluster: main}}}
  - {apiVersion: kafka.strimzi.io/v1beta2, kind: KafkaTopic, metadata: {name: audit, namespace: kafka, labels: {strimzi.io/cluster: main}}, spec: {topicName: Audit_Log}}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: billing, namespace: shop}
data:
  application.yaml: |
    spring:
      kafka:
        bootstrap-servers:
          - main-kafka-bootstrap.kafka.svc:9092
        template:
          default-topic: invoices  # per customer
        password: hunter2
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: billing, namespace: shop}
spec:
  template:
    spec:
      containers: [{name: app, env: [{name: INPUT, value: orders}]}]
      volumes: [{name: settings, configMap: {name: billing}}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: audit, namespace: shop}
spec:
  template:
    spec:
      containers:
        - name: app
          env:
            - {name: KAFKA_BROKERS, valueFrom: {secretKeyRef: {name: connection, key: brokers}}}
            - {name: KAFKA_TOPIC, value: Audit_Log}
---
apiVersion: batch/v1
kind: CronJob
metadata: {name: export, namespace: shop}
spec:
  jobTemplate:
    spec:
      template:
        spec:
          containers: [{name: app, args: [--bootstrap-server, "SASL_SSL://b-1.legacy.example:9096,b-2.legacy.example:9096", --topic=clicks]}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: unrelated, namespace: shop}
spec:
  template:
    spec:
      containers:
        - name: app
          env:
            - {name: APP, value: orders}
            - {name: CELERY_BROKERS, value: "redis://:hunter2@redis:6379"}
            - {name: PROMETHEUS, value: "prometheus:9090"}
