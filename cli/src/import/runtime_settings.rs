//! The settings of bifrost and brucke that no resource can express: what the tool serves, logs and sends while it
//! runs. The readers fill them in, and `kampa run` acts on them. Plain data, no I/O.

use std::{collections::BTreeMap, time::Duration};

use serde_json::Value;
use tracing::Level;

/// The runtime settings of one configuration file.
pub enum RuntimeSettings {
    Bifrost(BifrostSettings),
    Brucke(BruckeSettings),
}

/// The `metrics` and `logging` sections of a bifrost file, with bifrost's defaults filled in.
#[derive(Clone, Debug)]
pub struct BifrostSettings {
    /// The name of the configuration file.
    pub file: String,
    /// Whether the file has either of the two sections.
    pub is_set: bool,
    /// The address to serve metrics on, or `None` if metrics are disabled.
    pub listen: Option<String>,
    /// The enabled groups of metrics, out of `process`, `kafka`, `tls` and `tcp`.
    pub groups: Vec<&'static str>,
    /// Labels to add to every metric.
    pub labels: BTreeMap<String, String>,
    /// The lowest level that is logged.
    pub level: Level,
    /// True to log JSON, and false to log logfmt.
    pub json: bool,
    /// True to log to stdout, and false to log to stderr.
    pub stdout: bool,
    /// Fields to add to every log line.
    pub fields: BTreeMap<String, String>,
    /// How often to log each bridge's statistics, or `None` for never.
    pub stats_interval: Option<Duration>,
    pub bridges: Vec<BifrostBridge>,
}

/// One bridge of a bifrost file, with the names that bifrost's metrics and logs use for it.
#[derive(Clone, Debug)]
pub struct BifrostBridge {
    /// The name of the KafkaBridge that it was converted to.
    pub resource: String,
    pub name: String,
    pub from_cluster: String,
    pub from_topic: String,
    pub to_cluster: String,
    pub to_topic: String,
    /// bifrost's consumer group on the source.
    pub group: String,
}

/// The routes of a brucke file.
#[derive(Clone, Debug, Default)]
pub struct BruckeSettings {
    pub routes: Vec<BruckeRoute>,
    /// The invalid routes, as `/healthcheck` shows them.
    pub discarded: Vec<Value>,
}

/// The copy of one upstream topic. A route of the file that lists several topics becomes several of these.
#[derive(Clone, Debug)]
pub struct BruckeRoute {
    /// The name of the KafkaBridge that it was converted to.
    pub resource: String,
    /// brucke's name for the upstream client.
    pub client: String,
    /// brucke's name for the upstream cluster.
    pub cluster: String,
    /// The upstream topic.
    pub topic: String,
    /// brucke's consumer group on the upstream cluster.
    pub group: String,
    pub limit: Option<RateLimit>,
    /// The route as `/healthcheck` shows it.
    pub description: Value,
}

/// brucke's rate limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RateLimit {
    /// The number of records allowed in each interval.
    pub threshold: u64,
    /// The length of the interval, in milliseconds.
    pub interval: u64,
}

impl RateLimit {
    /// The limit in records per second, at most 2 billion.
    pub fn per_second(self) -> f64 {
        (self.threshold as f64 * 1000.0 / self.interval.max(1) as f64).min(2e9)
    }
}
