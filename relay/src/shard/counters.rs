//! The Prometheus counters that a shard's partitions add to. `status` registers them, and decides their labels.

use std::sync::Arc;

use prometheus::{Histogram, IntCounter};

use crate::engine::Progress;

/// Gives a topic's counters.
pub type CounterSource = Arc<dyn Fn(&str) -> TopicCounters + Send + Sync>;

pub(crate) struct TopicCounters {
    /// While a partition holds this, `status` keeps the topic's series.
    pub _in_use: Option<Arc<()>>,
    pub records: IntCounter,
    pub bytes: IntCounter,
    pub skipped: IntCounter,
    pub filtered: IntCounter,
    pub dead_letters: IntCounter,
    pub latency: Histogram,
    pub lost: IntCounter,
    pub foreign: IntCounter,
}

impl TopicCounters {
    pub fn count(&self, progress: &Progress) {
        self.records.inc_by(progress.records);
        self.filtered.inc_by(progress.filtered);
        self.bytes.inc_by(progress.bytes);
        self.skipped.inc_by(progress.skipped);
        self.dead_letters.inc_by(progress.dead_letters);
        if let Some(latency) = progress.latency {
            self.latency.observe(latency.as_secs_f64());
        }
    }
}
