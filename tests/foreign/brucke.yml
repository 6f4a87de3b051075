# Every setting that brucke documents. The test makes the files that it names.
kafka_clusters:
  kafka_old: ['old-1:9093', 'old-2:9093']
  kafka_new: ['new:9092']
brod_clients:
  - client: brod_old
    cluster: kafka_old
    config:
      ssl: {cacertfile: priv/ca.pem, certfile: client.pem, keyfile: client.key, verify: verify_peer}
      sasl: {mechanism: scram_sha_256, username: mirror, password: hunter2}
      query_api_versions: true
      connect_timeout: 5000
      request_timeout: 240000
      get_metadata_timeout_seconds: 5
      reconnect_cool_down_seconds: 1
      allow_topic_auto_creation: false
      extra_sock_opts: []
  - client: brod_new
    cluster: kafka_new
    config: []
offsets_dets_path: /var/lib/brucke/offsets.DETS
routes:
  - upstream_client: brod_old
    downstream_client: brod_new
    upstream_topics: [orders, payments]
    downstream_topic: all
    repartitioning_strategy: key_hash
    upstream_cg_id: movers
    default_begin_offset: 42
    offset_commit_policy: commit_to_kafka_v2
    compression: gzip
    required_acks: none
    max_partitions_per_group_member: 12
    filter_module: brucke_filter
    filter_init_arg: []
    ratelimit_interval: 100
    ratelimit_threshold: 10
  - upstream_client: brod_old
    downstream_client: brod_new
    upstream_topics: audit
    downstream_topic: audit
    repartitioning_strategy: strict_p2p
    offset_commit_policy: consumer_managed
