//! Keeps one bridge's series: creates them for each topic, sets the gauges from snapshots, and removes the series of
//! topics that are gone. It only updates metrics.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use kampa_crds::{Reason, condition::Phase};
use parking_lot::Mutex;

use super::families::Families;
use crate::{
    model::{clock::Now, lag::Lag, problem::Problem},
    shard::counters::{CounterSource, TopicCounters},
    status::snapshot::Snapshot,
};

/// The label of the topics past the limit. No topic can have this name.
const OTHER_TOPICS: &str = "(other)";

#[derive(Clone)]
pub(crate) struct BridgeMetrics {
    families: Arc<Families>,
    bridge: Arc<str>,
    topics: Arc<Mutex<TopicLabels>>,
}

/// The values of the label `topic`.
struct TopicLabels {
    limit: usize,
    /// The topics that have a label of their own. Each has a token, of which every [`TopicCounters`] of that topic
    /// holds a clone, so the token's count shows whether the series are still in use.
    named: HashMap<Arc<str>, Arc<()>>,
    /// The labels for which the lag gauges were last set.
    with_lag: Vec<Arc<str>>,
}

impl TopicLabels {
    /// The label of a topic. A new topic gets one of its own while there is room.
    fn label(&mut self, topic: &str) -> Arc<str> {
        if self.named.len() < self.limit && !self.named.contains_key(topic) {
            self.named.insert(topic.into(), Arc::default());
        }
        self.named.get_key_value(topic).map_or_else(|| OTHER_TOPICS.into(), |(name, _)| name.clone())
    }
}

/// The lag of a label's topics, and the seconds until the first of them may lose a record to its retention.
#[derive(Clone, Copy, Default)]
struct Backlog {
    lag: Lag,
    expiry: Option<f64>,
}

impl Backlog {
    fn merge(self, other: Self) -> Self {
        Self {
            lag: self.lag.combined_with(other.lag),
            expiry: self.expiry.into_iter().chain(other.expiry).reduce(f64::min),
        }
    }
}

impl BridgeMetrics {
    pub(super) fn new(families: Arc<Families>, bridge: &str, limit: usize) -> Self {
        let topics = TopicLabels { limit, named: HashMap::new(), with_lag: Vec::new() };
        Self { families, bridge: bridge.into(), topics: Arc::new(topics.into()) }
    }

    /// The function from which the shards' owners get each topic's counters.
    pub fn counter_source(&self) -> CounterSource {
        let metrics = self.clone();
        Arc::new(move |topic| metrics.topic_counters(topic))
    }

    fn topic_counters(&self, topic: &str) -> TopicCounters {
        let mut topics = self.topics.lock();
        let topic = topics.label(topic);
        let families = &self.families;
        let labels = [&*self.bridge, &topic];
        TopicCounters {
            _in_use: topics.named.get(&topic).cloned(),
            records: families.records.with_label_values(&labels),
            bytes: families.bytes.with_label_values(&labels),
            skipped: families.skipped.with_label_values(&labels),
            filtered: families.filtered.with_label_values(&labels),
            dead_letters: families.dead_letters.with_label_values(&labels),
            latency: families.latency.with_label_values(&labels),
            lost: families.lost.with_label_values(&labels),
            foreign: families.foreign.with_label_values(&labels),
        }
    }

    pub fn count_problem(&self, problem: &Problem) {
        let topic = problem.topic.as_deref().map(|topic| self.topics.lock().label(topic)).unwrap_or_default();
        let labels = [&self.bridge, &topic, problem.reason.as_str()];
        self.families.errors.with_label_values(&labels).inc();
    }

    /// Sets the gauges of the last round of group sync that succeeded.
    pub fn record_group_sync(&self, begun: Now, ended: Now) {
        let labels = [&*self.bridge];
        self.families.groups_synced_in.with_label_values(&labels).set(ended.since(begun.instant).as_secs_f64());
        self.families.groups_synced_at.with_label_values(&labels).set(ended.millis as f64 / 1000.0);
    }

    /// Sets the gauges from a snapshot, and removes the series of topics that are gone.
    pub fn set_gauges(&self, snapshot: &Snapshot) {
        let families = &self.families;
        let bridge = &*self.bridge;
        self.set_lag_gauges(snapshot);
        if let Some(topology) = &snapshot.topology {
            let with_problems: HashSet<&str> =
                snapshot.problems.iter().filter_map(|problem| problem.topic.as_deref()).collect();
            self.remove_unused(|topic| topology.topics.contains_key(topic) || with_problems.contains(topic));
        }
        let held =
            snapshot.problems.iter().filter(|problem| problem.phase == Phase::Stalled && problem.partition.is_some());
        families.held.with_label_values(&[bridge]).set(held.count() as f64);
        let is_ready = snapshot.health.phase == Phase::Ready;
        families.ready.with_label_values(&[bridge]).set(if is_ready { 1.0 } else { 0.0 });
        families.shards.with_label_values(&[bridge]).set(snapshot.report.shards.len() as f64);
    }

    /// Removes the series of the topics that are not current, and whose counters no shard's owner still holds.
    pub fn remove_unused(&self, is_current: impl Fn(&str) -> bool) {
        let families = &self.families;
        let bridge = &*self.bridge;
        let mut topics = self.topics.lock();
        for (topic, _) in topics.named.extract_if(|topic, token| Arc::strong_count(token) == 1 && !is_current(topic)) {
            let labels = [bridge, &topic];
            families.retire(bridge, None, &families.records, &labels);
            for family in [
                &families.bytes,
                &families.skipped,
                &families.filtered,
                &families.dead_letters,
                &families.lost,
                &families.foreign,
            ] {
                family.remove_label_values(&labels).ok();
            }
            families.latency.remove_label_values(&labels).ok();
            for (reason, _) in Reason::ALL {
                families.retire(bridge, Some(*reason), &families.errors, &[bridge, &topic, reason.as_str()]);
            }
        }
    }

    /// Sets the lag of each label. A label's series are absent while the lag of any of its topics is unknown.
    fn set_lag_gauges(&self, snapshot: &Snapshot) {
        let families = &self.families;
        let bridge = &*self.bridge;
        let mut topics = self.topics.lock();
        let mut backlogs: BTreeMap<Arc<str>, Option<Backlog>> = BTreeMap::new();
        for (topic, lag) in snapshot.lag_by_topic() {
            let retention = snapshot.topology.as_ref().and_then(|topology| topology.topics.get(&topic)?.retention);
            let backlog = lag.map(|lag| {
                let expiry = retention.map(|retention| retention.as_secs_f64() - lag.age.as_secs_f64());
                Backlog { lag, expiry }
            });
            let total = backlogs.entry(topics.label(&topic)).or_insert(Some(Backlog::default()));
            *total = total.zip(backlog).map(|(total, backlog)| total.merge(backlog));
        }
        // A label that this snapshot lacks is entered without a backlog, which removes its series.
        let previous_labels = std::mem::replace(&mut topics.with_lag, backlogs.keys().cloned().collect());
        for label in previous_labels {
            backlogs.entry(label).or_default();
        }
        for (topic, backlog) in backlogs {
            for (family, value) in [
                (&families.lag_records, backlog.map(|backlog| backlog.lag.records as f64)),
                (&families.lag_seconds, backlog.map(|backlog| backlog.lag.age.as_secs_f64())),
                (&families.expiry, backlog.and_then(|backlog| backlog.expiry)),
            ] {
                match value {
                    Some(value) => family.with_label_values(&[bridge, &topic]).set(value),
                    None => {
                        family.remove_label_values(&[bridge, &topic]).ok();
                    }
                }
            }
        }
    }
}
