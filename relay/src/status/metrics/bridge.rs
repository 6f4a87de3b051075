//! One bridge's series.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use kampa_crds::{Reason, condition::Phase};
use parking_lot::{Mutex, MutexGuard};

use super::Families;
use crate::{
    model::{clock::Now, lag::Lag, problem::Problem},
    shard::counters::{CounterSource, TopicCounters},
    status::Snapshot,
};

/// The label of the topics past the limit. No topic can have this name.
const OTHER: &str = "(other)";

#[derive(Clone)]
pub(crate) struct BridgeMetrics {
    families: Arc<Families>,
    bridge: Arc<str>,
    topics: Arc<Mutex<Topics>>,
}

/// The values of the label `topic`.
struct Topics {
    limit: usize,
    /// Each with a token, of which every [`TopicCounters`] of that topic holds a clone.
    named: HashMap<Arc<str>, Arc<()>>,
    /// Those that the gauges of lag have now.
    shown: Vec<Arc<str>>,
}

impl Topics {
    fn label(&mut self, topic: &str) -> Arc<str> {
        if self.named.len() < self.limit && !self.named.contains_key(topic) {
            self.named.insert(topic.into(), Arc::default());
        }
        self.named.get_key_value(topic).map_or_else(|| OTHER.into(), |(name, _)| name.clone())
    }
}

/// The lag of a label's topics, and the seconds until the first of them may lose a record to its retention.
#[derive(Clone, Copy, Default)]
struct Backlog {
    lag: Lag,
    expiry: Option<f64>,
}

impl Backlog {
    fn and(self, other: Self) -> Self {
        Self { lag: self.lag.and(other.lag), expiry: self.expiry.into_iter().chain(other.expiry).reduce(f64::min) }
    }
}

impl BridgeMetrics {
    pub(super) fn new(families: Arc<Families>, bridge: &str, limit: usize) -> Self {
        let topics = Topics { limit, named: HashMap::new(), shown: Vec::new() };
        Self { families, bridge: bridge.into(), topics: Arc::new(topics.into()) }
    }

    fn topics(&self) -> MutexGuard<'_, Topics> {
        self.topics.lock()
    }

    pub fn counter_source(&self) -> CounterSource {
        let metrics = self.clone();
        Arc::new(move |topic| metrics.topic(topic))
    }

    fn topic(&self, topic: &str) -> TopicCounters {
        let mut topics = self.topics();
        let topic = topics.label(topic);
        let (families, labels) = (&self.families, [&*self.bridge, &topic]);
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

    pub fn count(&self, problem: &Problem) {
        let topic = problem.topic.as_deref().map(|topic| self.topics().label(topic)).unwrap_or_default();
        let labels = [&self.bridge, &topic, problem.reason.as_str()];
        self.families.errors.with_label_values(&labels).inc();
    }

    pub fn synced_groups(&self, begun: Now, now: Now) {
        self.families.groups_synced_in.with_label_values(&[&*self.bridge]).set(now.since(begun.instant).as_secs_f64());
        self.families.groups_synced_at.with_label_values(&[&*self.bridge]).set(now.millis as f64 / 1000.0);
    }

    /// Sets the gauges.
    pub fn show(&self, snapshot: &Snapshot) {
        let (families, bridge) = (&self.families, &*self.bridge);
        self.show_lag(snapshot);
        if let Some(topology) = &snapshot.topology {
            let troubled: HashSet<&str> = snapshot.problems.iter().filter_map(|it| it.topic.as_deref()).collect();
            self.remove_unused(|topic| topology.topics.contains_key(topic) || troubled.contains(topic));
        }
        let held =
            snapshot.problems.iter().filter(|problem| problem.phase == Phase::Stalled && problem.partition.is_some());
        families.held.with_label_values(&[bridge]).set(held.count() as f64);
        families.ready.with_label_values(&[bridge]).set(u8::from(snapshot.health.phase == Phase::Ready).into());
        families.shards.with_label_values(&[bridge]).set(snapshot.report.shards.len() as f64);
    }

    /// Removes the series of the topics that are not `current`, and of which no owner remembers a partition.
    pub fn remove_unused(&self, is_current: impl Fn(&str) -> bool) {
        let (families, bridge, mut topics) = (&self.families, &*self.bridge, self.topics());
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

    /// A label has no lag while that of any of its topics is unknown.
    fn show_lag(&self, snapshot: &Snapshot) {
        let (families, bridge, mut topics) = (&self.families, &*self.bridge, self.topics());
        let mut backlogs: BTreeMap<Arc<str>, Option<Backlog>> = BTreeMap::new();
        for (topic, lag) in snapshot.lag_by_topic() {
            let retention = snapshot.topology.as_ref().and_then(|topology| topology.topics.get(&topic)?.retention);
            let own =
                lag.map(|lag| Backlog { lag, expiry: retention.map(|it| it.as_secs_f64() - lag.age.as_secs_f64()) });
            let total = backlogs.entry(topics.label(&topic)).or_insert(Some(Backlog::default()));
            *total = total.zip(own).map(|(total, own)| total.and(own));
        }
        for gone in std::mem::replace(&mut topics.shown, backlogs.keys().cloned().collect()) {
            backlogs.entry(gone).or_default();
        }
        for (topic, backlog) in backlogs {
            for (family, value) in [
                (&families.lag_records, backlog.map(|it| it.lag.records as f64)),
                (&families.lag_seconds, backlog.map(|it| it.lag.age.as_secs_f64())),
                (&families.expiry, backlog.and_then(|it| it.expiry)),
            ] {
                match value {
                    Some(value) => family.with_label_values(&[bridge, &topic]).set(value),
                    None => drop(family.remove_label_values(&[bridge, &topic])),
                }
            }
        }
    }
}
