# Test cases for `promtool test rules`. Each series has one sample a minute, starting at time 0.
rule_files: [../../../charts/kampa/files/alerts.yaml]
evaluation_interval: 1m
tests:
  - name: one relay that is not Ready for five minutes stalls its bridge, and not a namesake or one that only blinks
    interval: 1m
    input_series:
      - {series: 'kampa_ready{namespace="shop", bridge="orders", instance="a"}', values: 1x20}
      - {series: 'kampa_ready{namespace="shop", bridge="orders", instance="b"}', values: 1 0x9 1x9}
      - {series: 'kampa_ready{namespace="other", bridge="orders", instance="c"}', values: 1 0 0 0 1 0 0 0 1x12}
    alert_rule_test:
      - {alertname: KampaStalled, exp_alerts: [], eval_time: 5m}
      - alertname: KampaStalled
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: shop, bridge: orders}
            exp_annotations:
              summary: Bridge orders is not Ready, so some or all of its records are not being copied.
              runbook: docs/runbook.md#kampastalled
      - {alertname: KampaStalled, exp_alerts: [], eval_time: 11m}

  - name: a relay that stays down is named, with or without Kubernetes, and one that was removed is not
    interval: 1m
    input_series:
      - {series: 'up{job="kampa-relay", instance="a", pod="orders-relay-1"}', values: 0x10}
      - {series: 'up{job="kampa-relay", instance="b"}', values: 1 0x9}
      - {series: 'up{job="kampa-relay", instance="removed"}', values: 1 0 stale}
      - {series: 'up{job="other", instance="c"}', values: 0x10}
    alert_rule_test:
      - {alertname: KampaRelayDown, exp_alerts: [], eval_time: 4m}
      - alertname: KampaRelayDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: kampa-relay, instance: a, pod: orders-relay-1}
            exp_annotations:
              summary: Relay orders-relay-1 does not answer Prometheus.
              runbook: docs/runbook.md#kamparelaydown
          - exp_labels: {severity: critical, job: kampa-relay, instance: b}
            exp_annotations:
              summary: Relay b does not answer Prometheus.
              runbook: docs/runbook.md#kamparelaydown

  - name: a topic lags by its slowest relay, and the lags of its relays do not add up
    interval: 1m
    input_series:
      - {series: 'kampa_lag_seconds{bridge="orders", topic="slow", instance="a"}', values: 0x20}
      - {series: 'kampa_lag_seconds{bridge="orders", topic="slow", instance="b"}', values: 600x14 0x5}
      - {series: 'kampa_lag_seconds{bridge="orders", topic="fair", instance="a"}', values: 200x20}
      - {series: 'kampa_lag_seconds{bridge="orders", topic="fair", instance="b"}', values: 200x20}
    alert_rule_test:
      - {alertname: KampaLagging, exp_alerts: [], eval_time: 9m}
      - alertname: KampaLagging
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, bridge: orders, topic: slow}
            exp_annotations:
              summary: Bridge orders is 10m 0s behind in slow.
              runbook: docs/runbook.md#kampalagging
      - {alertname: KampaLagging, exp_alerts: [], eval_time: 15m}

  - name: records are near expiry in the last quarter of their retention and past it, and not for a short retention
    interval: 1m
    input_series:
      - {series: 'kampa_lag_seconds{bridge="orders", topic="hourly"}', values: 0+60x70}
      - {series: 'kampa_expiry_seconds{bridge="orders", topic="hourly"}', values: 3600-60x70}
      - {series: 'kampa_lag_seconds{bridge="orders", topic="brief"}', values: 1x70}
      - {series: 'kampa_expiry_seconds{bridge="orders", topic="brief"}', values: 59x70}
      - {series: 'kampa_lag_seconds{bridge="orders", topic="endless"}', values: 900000x70}
    alert_rule_test:
      - {alertname: KampaRecordsNearExpiry, exp_alerts: [], eval_time: 47m}
      - alertname: KampaRecordsNearExpiry
        eval_time: 48m
        exp_alerts: &expiring
          - exp_labels: {severity: critical, bridge: orders, topic: hourly}
            exp_annotations:
              summary: Records of hourly that bridge orders has not copied are about to expire.
              runbook: docs/runbook.md#kamparecordsnearexpiry
      - {alertname: KampaRecordsNearExpiry, exp_alerts: *expiring, eval_time: 70m}

  - name: the first loss and each later one fire for an hour, and neither another problem nor a missed scrape does
    interval: 1m
    input_series:
      - {series: 'kampa_errors_total{bridge="orders", topic="a", reason="SourceRecordsDeleted"}', values: _x10 1x79 stale 1x108 2x100}
      - {series: 'kampa_errors_total{bridge="orders", topic="a", reason="RecordTooLarge"}', values: 1+1x300}
    alert_rule_test:
      - {alertname: KampaDataLost, exp_alerts: [], eval_time: 9m}
      - alertname: KampaDataLost
        eval_time: 10m
        exp_alerts: &lost
          - exp_labels: {severity: critical, bridge: orders, topic: a, reason: SourceRecordsDeleted}
            exp_annotations:
              summary: Bridge orders reports a loss in a (SourceRecordsDeleted).
              runbook: docs/runbook.md#kampadatalost
      - {alertname: KampaDataLost, exp_alerts: *lost, eval_time: 69m}
      - {alertname: KampaDataLost, exp_alerts: [], eval_time: 71m}
      - {alertname: KampaDataLost, exp_alerts: [], eval_time: 150m}
      - {alertname: KampaDataLost, exp_alerts: *lost, eval_time: 200m}
      - {alertname: KampaDataLost, exp_alerts: [], eval_time: 262m}

  - name: groups are stale if one relay that copies stops syncing them, and not after a cutover
    interval: 1m
    input_series:
      - {series: 'kampa_groups_last_sync_timestamp_seconds{bridge="orders", instance="a"}', values: 0+60x30}
      - {series: 'kampa_groups_last_sync_timestamp_seconds{bridge="orders", instance="b"}', values: 0x19 1200+60x10}
      - {series: 'kampa_groups_last_sync_timestamp_seconds{bridge="promoted", instance="b"}', values: 0x30}
      - {series: 'kampa_broker_request_seconds_count{bridge="orders", instance="a", side="source", request="fetch"}', values: 0+100x30}
      - {series: 'kampa_broker_request_seconds_count{bridge="orders", instance="b", side="source", request="fetch"}', values: 0+100x30}
      - {series: 'kampa_broker_request_seconds_count{bridge="promoted", instance="b", side="source", request="fetch"}', values: 0 100x29}
    alert_rule_test:
      - {alertname: KampaGroupsStale, exp_alerts: [], eval_time: 10m}
      - alertname: KampaGroupsStale
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, bridge: orders}
            exp_annotations:
              summary: Bridge orders last synced its groups 15m 0s ago.
              runbook: docs/runbook.md#kampagroupsstale
      - {alertname: KampaGroupsStale, exp_alerts: [], eval_time: 20m}

  - name: a certificate with 13 days left fires once for all relays until it is replaced, and one with 15 does not
    interval: 1m
    input_series:
      - {series: 'kampa_certificate_expiry_timestamp_seconds{bridge="orders", side="source", role="client", common_name="mirror", serial="1", instance="a"}', values: 1123200x19 stale}
      - {series: 'kampa_certificate_expiry_timestamp_seconds{bridge="orders", side="source", role="client", common_name="mirror", serial="1", instance="b"}', values: 1123200x19 stale}
      - {series: 'kampa_certificate_expiry_timestamp_seconds{bridge="orders", side="source", role="client", common_name="mirror", serial="2", instance="c"}', values: _x20 7776000x10}
      - {series: 'kampa_certificate_expiry_timestamp_seconds{bridge="orders", side="source", role="trust", common_name="ca", serial="3", instance="a"}', values: 1296000x30}
    alert_rule_test:
      - {alertname: KampaCertificateExpiring, exp_alerts: [], eval_time: 14m}
      - alertname: KampaCertificateExpiring
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, bridge: orders, side: source, role: client, common_name: mirror}
            exp_annotations:
              summary: The client certificate mirror of bridge orders has under 14 days left.
              runbook: docs/runbook.md#kampacertificateexpiring
      - {alertname: KampaCertificateExpiring, exp_alerts: [], eval_time: 21m}

  - name: the operator tells of a bridge whose relay never starts, and not of one that is suspended
    interval: 1m
    input_series:
      - {series: 'kampa_operator_bridges{phase="Stalled", reason="RelayCannotStart"}', values: 1x10}
      - {series: 'kampa_operator_bridges{phase="Paused", reason="Suspended"}', values: 1x10}
    alert_rule_test:
      - {alertname: KampaBridgesStalled, exp_alerts: [], eval_time: 4m}
      - alertname: KampaBridgesStalled
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, reason: RelayCannotStart}
            exp_annotations:
              summary: Some bridges wait for someone to act (RelayCannotStart).
              runbook: docs/runbook.md#kampabridgesstalled
