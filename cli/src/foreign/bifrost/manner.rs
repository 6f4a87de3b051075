//! bifrost's `metrics` and `logging`.

use std::{collections::BTreeMap, time::Duration};

use tracing::Level;

use super::{cluster::duration, strings};
use crate::foreign::Setting;

/// The labels that bifrost's own series have.
const OWN_LABELS: &str =
    "bridge from_kafka_cluster from_topic to_kafka_cluster to_topic kafka_cluster stage state tls_version le quantile";

#[derive(Clone, Debug)]
pub struct Manner {
    pub file: String,
    /// Whether the file says anything of metrics or logs.
    pub is_set: bool,
    /// Where metrics are served, if they are.
    pub listen: Option<String>,
    /// Those of `process`, `kafka`, `tls` and `tcp` that are on.
    pub groups: Vec<&'static str>,
    pub labels: BTreeMap<String, String>,
    pub level: Level,
    pub json: bool,
    pub stdout: bool,
    pub fields: BTreeMap<String, String>,
    pub stats_interval: Option<Duration>,
    pub bridges: Vec<Bridge>,
}

/// A bridge, by bifrost's names.
#[derive(Clone, Debug)]
pub struct Bridge {
    /// The name of its KafkaBridge.
    pub resource: String,
    pub name: String,
    pub from_cluster: String,
    pub from_topic: String,
    pub to_cluster: String,
    pub to_topic: String,
    pub group: String,
}

fn flaw(key: &str, value: &str) -> Option<&'static str> {
    match () {
        () if !crate::is_label(key) => Some("give a name of letters, digits and '_' that does not begin with a digit"),
        () => value.trim().is_empty().then_some("it is blank; give a value"),
    }
}

fn trimmed(map: BTreeMap<String, String>) -> BTreeMap<String, String> {
    map.into_iter().map(|(key, value)| (key, value.trim().into())).collect()
}

impl Manner {
    pub(super) fn read(root: &Setting<'_>, bridges: Vec<Bridge>) -> Self {
        let (metrics, logging) = (root.get("metrics"), root.get("logging"));
        let is_on = |at: Setting<'_>| at.boolean().unwrap_or(true);
        let (groups, listen) = (metrics.get("groups"), metrics.get("listen_addr").word().unwrap_or(":9090"));
        if groups.get("golang").boolean() == Some(true) {
            groups.get("golang").ignore("Kampa has no Go runtime");
        }
        let labels = strings([metrics.get("labels").get("extra"), metrics.get("extra_labels")], |key, value| {
            let taken = OWN_LABELS.split(' ').any(|own| own == key) || key == "__name__";
            flaw(key, value).or(taken.then_some("the metrics have this label already; give another name"))
        });
        let levels = [
            ("trace", Level::DEBUG),
            ("debug", Level::DEBUG),
            ("info", Level::INFO),
            ("warn", Level::WARN),
            ("error", Level::ERROR),
            ("fatal", Level::ERROR),
        ];
        let stats = duration(&logging.get("periodic_stats_interval")).unwrap_or(300_000);
        Self {
            file: root.spot("").file,
            is_set: metrics.is_given() || logging.is_given(),
            listen: is_on(metrics.get("enabled")).then(|| listen.into()),
            groups: ["process", "kafka", "tls", "tcp"].into_iter().filter(|group| is_on(groups.get(group))).collect(),
            labels: trimmed(labels),
            level: logging.get("level").choice(&levels).unwrap_or(Level::INFO),
            json: logging.get("format").choice(&[("json", true), ("logfmt", false)]).unwrap_or(true),
            stdout: logging.get("stream").choice(&[("stdout", true), ("stderr", false)]).unwrap_or(true),
            fields: trimmed(strings([logging.get("fields").get("extra"), logging.get("extra_fields")], flaw)),
            stats_interval: (stats > 0).then(|| Duration::from_millis(stats as u64)),
            bridges,
        }
    }
}
