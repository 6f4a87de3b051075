//! Keeps what the series with the label `topic` are made from: each topic's counts, and the bridge's latest snapshot. It
//! does no I/O.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    model::lag::Lag,
    shard::counters::{TopicCounters, TopicCounts},
    status::snapshot::Snapshot,
};

/// The label of the topics past the limit. No topic can have this name.
const OTHER_TOPICS: &str = "(other)";

/// One bridge's topics.
pub struct BridgeTopics {
    /// How many topics may have a label of their own.
    limit: usize,
    /// By the value of the label `topic`. A topic that has only had problems has no counters.
    labels: BTreeMap<Arc<str>, Option<TopicCounters>>,
    /// The records of the topics whose series were removed, so that the bridge's total never falls.
    retired_records: u64,
    snapshot: Option<Arc<Snapshot>>,
}

/// The values of one label's series at one moment.
pub struct TopicSample {
    pub label: Arc<str>,
    pub counts: TopicCounts,
    /// Absent while the lag of any of the label's topics is unknown.
    pub backlog: Option<Backlog>,
}

/// The lag of a label's topics, and the seconds until the first of them may lose a record to its retention.
#[derive(Clone, Copy, Default)]
pub struct Backlog {
    pub lag: Lag,
    pub expiry: Option<f64>,
}

impl Backlog {
    fn merge(self, other: Self) -> Self {
        Self {
            lag: self.lag.combined_with(other.lag),
            expiry: self.expiry.into_iter().chain(other.expiry).reduce(f64::min),
        }
    }
}

impl BridgeTopics {
    pub fn new(limit: usize) -> Self {
        Self { limit, labels: BTreeMap::new(), retired_records: 0, snapshot: None }
    }

    /// The label of a topic. A new topic gets one of its own while there is room.
    pub fn label(&mut self, topic: &str) -> Arc<str> {
        let named = self.labels.len() - usize::from(self.labels.contains_key(OTHER_TOPICS));
        let has_own = named < self.limit || self.labels.contains_key(topic);
        let label: Arc<str> = if has_own { topic.into() } else { OTHER_TOPICS.into() };
        self.labels.entry(label.clone()).or_default();
        label
    }

    pub fn counters(&mut self, topic: &str) -> TopicCounters {
        let label = self.label(topic);
        self.labels.entry(label).or_default().get_or_insert_default().clone()
    }

    pub fn set_snapshot(&mut self, snapshot: Arc<Snapshot>) {
        self.snapshot = Some(snapshot);
    }

    /// How many records the bridge has copied.
    pub fn records(&self) -> u64 {
        self.retired_records + self.labels.values().flatten().map(|counters| counters.read().records).sum::<u64>()
    }

    /// Removes the topics that are not current, and whose counters no shard's owner still holds. Returns their labels.
    pub fn remove_unused(&mut self, is_current: impl Fn(&str) -> bool) -> Vec<Arc<str>> {
        let is_unused = |label: &Arc<str>, counters: &mut Option<TopicCounters>| {
            !counters.as_ref().is_some_and(TopicCounters::is_shared) && &**label != OTHER_TOPICS && !is_current(label)
        };
        let mut removed = Vec::new();
        for (label, counters) in self.labels.extract_if(.., is_unused) {
            self.retired_records += counters.map_or(0, |counters| counters.read().records);
            removed.push(label);
        }
        removed
    }

    /// The values of every label, in the labels' order.
    pub fn sample(&self) -> Vec<TopicSample> {
        let mut samples: Vec<TopicSample> = (self.labels.iter())
            .filter_map(|(label, counters)| {
                Some(TopicSample { label: label.clone(), counts: counters.as_ref()?.read(), backlog: None })
            })
            .collect();
        let Some(snapshot) = &self.snapshot else { return samples };
        let index_of = |label: &str| samples.binary_search_by(|sample| (*sample.label).cmp(label)).ok();
        let mut backlogs: BTreeMap<usize, Option<Backlog>> = BTreeMap::new();
        for (topic, lag) in snapshot.lag_by_topic() {
            let Some(index) = index_of(&topic).or_else(|| index_of(OTHER_TOPICS)) else { continue };
            let retention = snapshot.topology.as_ref().and_then(|topology| topology.topics.get(&topic)?.retention);
            let backlog = lag.map(|lag| {
                let expiry = retention.map(|retention| retention.as_secs_f64() - lag.age.as_secs_f64());
                Backlog { lag, expiry }
            });
            let total = backlogs.entry(index).or_insert(Some(Backlog::default()));
            *total = total.zip(backlog).map(|(total, backlog)| total.merge(backlog));
        }
        for (index, backlog) in backlogs {
            samples[index].backlog = backlog;
        }
        samples
    }
}
