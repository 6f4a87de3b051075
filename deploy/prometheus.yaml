# A Prometheus configuration for relays outside Kubernetes, with Kampa's alerts.
global:
  scrape_interval: 30s
  evaluation_interval: 30s
rule_files: [../charts/kampa/files/alerts.yaml]
scrape_configs:
  # The alert KampaRelayDown selects the relays by this job name.
  - job_name: kampa-relay
    static_configs:
      # The address that each `kampa run` was given with --listen.
      - targets: ["127.0.0.1:8080"]
