# Every setting that bifrost documents. The test makes the files that it names.
clusters:
  old:
    brokers: ['old-1:9093', '[fd00::1]:9093']
    auto_create_topics: false
    tls: {enabled: true, ca_file: ca.pem, cert_file: client.pem, key_file: client.key}
    sasl: {mechanism: SCRAM-SHA-512, username: mirror, password: 007}
    client:
      client_id: bifrost-eu
      dial_timeout: 5s
      request_timeout_overhead: 10s
      broker_max_write_bytes: 104857600
      broker_max_read_bytes: 104857600
    consumer:
      fetch_max_bytes: 4194304
      fetch_max_partition_bytes: 1048576
      fetch_max_wait: 10s
      session_timeout: 45s
      heartbeat_interval: 3s
      rebalance_timeout: 1m
      isolation_level: read_committed
      commit_retry: {min_backoff: 1s, max_backoff: 30s, jitter: 250ms}
  New_Cluster:
    brokers: ['new:9092']
    auto_create_topics: true
    producer:
      required_acks: -1
      disable_idempotent_write: true
      batch_max_bytes: 1000012
      batch_compression: zstd
      linger: 10ms
      produce_request_timeout: 1m30s
      retry: {min_backoff: 1.5s, max_backoff: 30s, jitter: 250ms}
bridges:
  - name: Orders (EU)
    from: {cluster: old, topic: orders.v1}
    to: {cluster: New_Cluster, topic: eu.orders}
    replicas: 2
    batch_size: 500
    max_in_flight_batches: 8
    commit_interval: 200ms
    commit_max_records: 1000
    override_partition: 3
    override_key: say "hi"
    headers:
      source: {enabled: true, format: verbose}
      propagate: false
      extra: {team: ' red ', version: 1.10}
  - name: audit
    from: {cluster: old, topic: audit}
    to: {cluster: New_Cluster, topic: audit}
    consumer_group: legacy audit
    override_key: ''
    headers: {source: {enabled: false}}
    extra_headers: {team: blue}
metrics:
  enabled: true
  listen_addr: ':9090'
  groups: {golang: true, process: true, kafka: true, tls: true, tcp: false}
  labels: {extra: {env: prod}}
  extra_labels: {env: prod}
logging:
  level: info
  format: logfmt
  stream: stderr
  fields: {extra: {env: prod}}
  extra_fields: {env: prod}
  periodic_stats_interval: 5m
