//! The alerts, the dashboard and the runbook, with a real Prometheus.

mod alerts;
mod prometheus;
mod runbook;
mod scrape;

use std::fs;

use kampa_tests::tools::repository;

const ALERTS: &str = "charts/kampa/files/alerts.yaml";

fn read(file: &str) -> String {
    fs::read_to_string(repository().join(file)).unwrap()
}

/// What follows `key` on each line of a file that begins with it.
fn lines_after(key: &str, file: &str) -> Vec<String> {
    let found: Vec<String> =
        read(file).lines().filter_map(|line| line.trim_start().strip_prefix(key)).map(Into::into).collect();
    assert!(!found.is_empty(), "{file} has no {key}");
    found
}

fn alert_names() -> Vec<String> {
    lines_after("- alert: ", ALERTS)
}
