# Kampa's alerts, as a plain Prometheus rules file. docs/runbook.md says what to do about each.
#
# The label `namespace` comes from the scrape, and may be absent.
groups:
  - name: kampa
    rules:
      # A bridge that is Reconciling also becomes Stalled after five minutes.
      - alert: KampaStalled
        expr: min by (namespace, bridge) (kampa_ready) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Bridge {{ $labels.bridge }} is not Ready, so some or all of its records are not being copied.
          runbook: docs/runbook.md#kampastalled

      # A relay that does not respond has no series, so no other alert can fire for it.
      - alert: KampaRelayDown
        expr: up{job="kampa-relay"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Relay {{ or $labels.pod $labels.instance }} does not answer Prometheus.
          runbook: docs/runbook.md#kamparelaydown

      # A bridge without a running relay has no series of its own.
      - alert: KampaBridgesStalled
        expr: max by (reason) (kampa_operator_bridges{phase="Stalled"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some bridges wait for someone to act ({{ $labels.reason }}).
          runbook: docs/runbook.md#kampabridgesstalled

      - alert: KampaLagging
        expr: max by (namespace, bridge, topic) (kampa_lag_seconds) > 300
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Bridge {{ $labels.bridge }} is {{ humanizeDuration $value }} behind in {{ $labels.topic }}.
          runbook: docs/runbook.md#kampalagging

      # The time to expiry and the lag add up to the retention. This expression is therefore true in the last quarter of
      # the retention, however long the retention is.
      - alert: KampaRecordsNearExpiry
        expr: min by (namespace, bridge, topic) (kampa_expiry_seconds < kampa_lag_seconds / 3)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Records of {{ $labels.topic }} that bridge {{ $labels.bridge }} has not copied are about to expire.
          runbook: docs/runbook.md#kamparecordsnearexpiry

      # The selector lists the reasons of the DataLost condition. A new series begins at 1, which `increase` does not
      # count, so the last clause finds series that are new.
      - alert: KampaDataLost
        expr: |
          count by (namespace, bridge, topic, reason) (
            kampa_errors_total{reason=~"SourceRecordsDeleted|SourceTruncated|SourceTopicRecreated|SourceTopicDeleted|CopiesLost|CopiesDropped|ForeignWritesSkipped|NotCopiedBeforeCutover"}
            and (
              increase(kampa_errors_total[1h]) > 0
              or kampa_errors_total unless last_over_time(kampa_errors_total[10m] offset 1h)
            )
          )
        labels: {severity: critical}
        annotations:
          summary: Bridge {{ $labels.bridge }} reports a loss in {{ $labels.topic }} ({{ $labels.reason }}).
          runbook: docs/runbook.md#kampadatalost

      # The fetch rate excludes relays that stand by or whose topics are cut over, since they have no groups to follow.
      - alert: KampaGroupsStale
        expr: |
          max by (namespace, bridge) (
            time() - kampa_groups_last_sync_timestamp_seconds > 300
            and on (job, instance, bridge)
            rate(kampa_broker_request_seconds_count{side="source", request="fetch"}[5m]) > 0
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Bridge {{ $labels.bridge }} last synced its groups {{ humanizeDuration $value }} ago.
          runbook: docs/runbook.md#kampagroupsstale

      - alert: KampaCertificateExpiring
        expr: |
          min by (namespace, bridge, side, role, common_name) (kampa_certificate_expiry_timestamp_seconds) - time()
            < 14 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.role }} certificate {{ $labels.common_name }} of bridge {{ $labels.bridge }} has under 14 days left.
          runbook: docs/runbook.md#kampacertificateexpiring
