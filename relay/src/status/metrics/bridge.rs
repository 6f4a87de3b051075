//! Keeps one bridge's series: gives each topic its counters, takes in the snapshots, and removes the series of topics that
//! are gone. It only updates metrics.

use std::{collections::HashSet, sync::Arc};

use kampa_crds::{Reason, condition::Phase};
use parking_lot::Mutex;

use super::{families::Families, topics::BridgeTopics};
use crate::{
    model::{clock::Now, problem::Problem},
    shard::counters::CounterSource,
    status::snapshot::Snapshot,
};

#[derive(Clone)]
pub(crate) struct BridgeMetrics {
    families: Arc<Families>,
    bridge: Arc<str>,
    topics: Arc<Mutex<BridgeTopics>>,
}

impl BridgeMetrics {
    pub(super) fn new(families: Arc<Families>, bridge: &str, limit: usize) -> Self {
        let topics = families.topics.bridge(bridge, limit);
        Self { families, bridge: bridge.into(), topics }
    }

    /// The function from which the shards' owners get each topic's counters.
    pub fn counter_source(&self) -> CounterSource {
        let topics = self.topics.clone();
        Arc::new(move |topic| topics.lock().counters(topic))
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
    pub fn set_gauges(&self, snapshot: &Arc<Snapshot>) {
        let families = &self.families;
        let bridge = &*self.bridge;
        self.topics.lock().set_snapshot(snapshot.clone());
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
        let removed = self.topics.lock().remove_unused(is_current);
        for topic in removed {
            for (reason, _) in Reason::ALL {
                self.families.retire_errors(&self.bridge, &topic, *reason);
            }
        }
    }
}
