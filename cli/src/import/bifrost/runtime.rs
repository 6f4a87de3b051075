//! Reads bifrost's `metrics` and `logging` sections into its runtime settings. No I/O.

use std::time::Duration;

use tracing::Level;

use super::values::{duration, string_map, trim_values};
use crate::{
    import::{
        runtime_settings::{BifrostBridge, BifrostSettings},
        setting::Setting,
    },
    text::is_label_name,
};

/// The labels that bifrost's own metrics have.
const BUILT_IN_LABELS: &str =
    "bridge from_kafka_cluster from_topic to_kafka_cluster to_topic kafka_cluster stage state tls_version le quantile";

const LOG_LEVELS: [(&str, Level); 6] = [
    ("trace", Level::DEBUG),
    ("debug", Level::DEBUG),
    ("info", Level::INFO),
    ("warn", Level::WARN),
    ("error", Level::ERROR),
    ("fatal", Level::ERROR),
];

pub fn read(root: &Setting<'_>, bridges: Vec<BifrostBridge>) -> BifrostSettings {
    let metrics = root.get("metrics");
    let logging = root.get("logging");
    let is_enabled = |setting: Setting<'_>| setting.boolean().unwrap_or(true);
    let groups = metrics.get("groups");
    if groups.get("golang").boolean() == Some(true) {
        groups.get("golang").ignore("Kampa has no Go runtime");
    }
    let listen = metrics.get("listen_addr").trimmed().unwrap_or(":9090");
    let labels = string_map(&metrics.get("labels").get("extra"), &metrics.get("extra_labels"), check_label);
    let fields = string_map(&logging.get("fields").get("extra"), &logging.get("extra_fields"), check_log_field);
    let stats_millis = duration(&logging.get("periodic_stats_interval")).unwrap_or(300_000);
    BifrostSettings {
        file: root.location().file,
        is_set: metrics.is_given() || logging.is_given(),
        listen: is_enabled(metrics.get("enabled")).then(|| listen.into()),
        groups: ["process", "kafka", "tls", "tcp"].into_iter().filter(|group| is_enabled(groups.get(group))).collect(),
        labels: trim_values(&labels),
        level: logging.get("level").choice(&LOG_LEVELS).unwrap_or(Level::INFO),
        json: logging.get("format").choice(&[("json", true), ("logfmt", false)]).unwrap_or(true),
        stdout: logging.get("stream").choice(&[("stdout", true), ("stderr", false)]).unwrap_or(true),
        fields: trim_values(&fields),
        stats_interval: (stats_millis > 0).then(|| Duration::from_millis(stats_millis as u64)),
        bridges,
    }
}

/// The error for an invalid extra log field.
fn check_log_field(name: &str, value: &str) -> Option<&'static str> {
    if !is_label_name(name) {
        Some("give a name of letters, digits and '_' that does not begin with a digit")
    } else if value.trim().is_empty() {
        Some("the value is blank; give a value")
    } else {
        None
    }
}

/// The error for an invalid extra label.
fn check_label(name: &str, value: &str) -> Option<&'static str> {
    let is_taken = BUILT_IN_LABELS.split(' ').any(|label| label == name) || name == "__name__";
    check_log_field(name, value).or(is_taken.then_some("the metrics have this label already; give another name"))
}
