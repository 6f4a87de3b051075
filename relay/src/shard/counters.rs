//! The counts that a shard's partitions add to. `status` serves them as metrics, and decides their labels.
//!
//! They are plain numbers, since the same series in the Prometheus client would take kilobytes for each topic.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::engine::Progress;

/// The upper bounds of the latency histogram's buckets, in seconds.
pub const LATENCY_BUCKETS: [f64; 14] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1., 2.5, 5., 10., 60., 600., 3600.];

/// Gives a topic's counters.
pub type CounterSource = Arc<dyn Fn(&str) -> TopicCounters + Send + Sync>;

/// A handle on one topic's counts. While a partition holds it, `status` keeps the topic's series.
#[derive(Clone, Default)]
pub(crate) struct TopicCounters(Arc<Mutex<TopicCounts>>);

#[derive(Clone, Default)]
pub struct TopicCounts {
    pub records: u64,
    pub bytes: u64,
    pub skipped: u64,
    pub filtered: u64,
    pub dead_letters: u64,
    pub lost: u64,
    pub foreign: u64,
    pub recognised: u64,
    pub repeated: u64,
    /// There is none until a record with a timestamp has been copied.
    pub latency: Option<Box<Latency>>,
}

#[derive(Clone, Default)]
pub struct Latency {
    /// How many observations were at most each of [`LATENCY_BUCKETS`].
    pub at_most: [u64; LATENCY_BUCKETS.len()],
    pub count: u64,
    pub sum_seconds: f64,
}

impl TopicCounters {
    pub fn count(&self, progress: &Progress) {
        let mut counts = self.0.lock();
        counts.records += progress.records;
        counts.filtered += progress.filtered;
        counts.recognised += progress.recognised;
        counts.bytes += progress.bytes;
        counts.skipped += progress.skipped;
        counts.dead_letters += progress.dead_letters;
        if let Some(observed) = progress.latency {
            let latency = counts.latency.get_or_insert_default();
            latency.count += 1;
            latency.sum_seconds += observed.as_secs_f64();
            for (count, bound) in latency.at_most.iter_mut().zip(LATENCY_BUCKETS) {
                if observed.as_secs_f64() <= bound {
                    *count += 1;
                }
            }
        }
    }

    pub fn count_lost(&self, offsets: u64) {
        let mut counts = self.0.lock();
        counts.lost = counts.lost.saturating_add(offsets);
    }

    pub fn count_foreign(&self, offsets: u64) {
        let mut counts = self.0.lock();
        counts.foreign = counts.foreign.saturating_add(offsets);
    }

    pub fn count_repeated(&self, offsets: u64) {
        let mut counts = self.0.lock();
        counts.repeated = counts.repeated.saturating_add(offsets);
    }

    pub fn read(&self) -> TopicCounts {
        self.0.lock().clone()
    }

    /// Whether any other handle on these counts exists.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}
