//! Finds out where the logs of this relay's partitions start and end, with as few ListOffsets requests as will do.
//!
//! On the source, the engine's fetches have already told that of nearly every partition. On the target, the partitions
//! that have been idle for a while take turns.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use kampa_crds::bridge::Isolation;
use kampa_kafka::{Admin, Code, Error, LogRange, OffsetSpec, TopicPartition};
use tokio::sync::{Notify, watch};

use super::{refresh::RefreshSignal, topology_feed::TopologyFeed};
use crate::{
    config::BridgeConfig,
    model::{
        rotation::Rotation,
        side::Side,
        topology::Topology,
        watermarks::{Measurement, Watermarks},
    },
};

const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// The least pause between two rounds, however often tasks ask for one.
const MIN_PAUSE: Duration = Duration::from_millis(50);
/// An idle target partition is measured at least once in this many rounds.
const MAX_IDLE_ROUNDS: u32 = 15;

pub type LogRanges = BTreeMap<TopicPartition, Result<LogRange, Error>>;

/// One side's latest watermarks, and a way to ask for the next ones early.
pub struct WatermarkFeed {
    /// The log ranges are keyed by source partition, on the target's side too.
    pub latest: watch::Sender<Arc<Watermarks>>,
    round_wanted: Notify,
    wants_all: AtomicBool,
}

impl Default for WatermarkFeed {
    fn default() -> Self {
        let latest = watch::Sender::new(Arc::new(Watermarks::of(Instant::now(), [])));
        Self { latest, round_wanted: Notify::new(), wants_all: AtomicBool::new(false) }
    }
}

impl WatermarkFeed {
    /// Has the next round begin before it is due.
    pub fn request_round(&self) {
        self.round_wanted.notify_one();
    }

    /// The same, for a round that asks about every partition.
    pub fn request_full_round(&self) {
        self.wants_all.store(true, Relaxed);
        self.request_round();
    }
}

/// What the relay knows without asking a cluster, at the start of a round.
#[derive(Default)]
pub struct RoundInputs {
    /// The shards that the relay owns or is claiming.
    pub shards: BTreeSet<i32>,
    /// On the source: the log ranges that the fetches have told.
    pub fetched: HashMap<TopicPartition, Measurement>,
    /// On the target: the partitions that cannot wait for their turn.
    pub active: HashSet<TopicPartition>,
}

/// Polls one side's watermarks, for the partitions of this relay's shards.
pub struct WatermarkPoller<'a> {
    pub config: &'a BridgeConfig,
    pub side: Side,
    pub admin: &'a Admin,
    pub feed: &'a WatermarkFeed,
    pub topology_feed: &'a TopologyFeed,
    pub refresh: &'a RefreshSignal,
}

impl WatermarkPoller<'_> {
    /// Never returns. `gather` is given the last round's watermarks.
    pub async fn run<F: Future<Output = RoundInputs>>(self, gather: impl Fn(Arc<Watermarks>) -> F) {
        let Self { config, side, admin, feed, topology_feed, refresh } = self;
        let mut refresh_signal = refresh.subscribe();
        let mut rotation = Rotation::new(MAX_IDLE_ROUNDS);
        loop {
            let previous = feed.latest.borrow().clone();
            let wants_all = feed.wants_all.swap(false, Relaxed);
            let inputs = gather(previous.clone()).await;
            let topology = topology_feed.latest().unwrap_or_default();
            let asked_at = Instant::now();
            let partitions = topology.partitions().filter(|name| inputs.shards.contains(&config.shard_of(name)));
            rotation.advance(previous.partitions.len());
            let round = Round { side, previous: &previous, inputs: &inputs, rotation: &rotation, wants_all, asked_at };
            let (mut watermarks, due) = round.plan(partitions);

            let ranges = match side {
                Side::Source => measure(admin, due, source_end(config.spec.source.isolation)).await,
                Side::Target => {
                    let with_target =
                        |name: TopicPartition| topology.route(&name).map(|route| (name, route.target.name));
                    measure_targets(admin, due.into_iter().filter_map(with_target).collect()).await
                }
            };
            if ranges.iter().any(|(partition, log)| is_outdated(&topology, side, partition, log)) {
                topology_feed.request_refresh();
            }
            watermarks.add_listed(asked_at, ranges);
            feed.latest.send_replace(Arc::new(watermarks));
            drop((previous, inputs, topology));

            tokio::time::sleep(MIN_PAUSE).await;
            tokio::select! {
                () = tokio::time::sleep(POLL_INTERVAL) => {}
                () = feed.round_wanted.notified() => {}
                _ = refresh_signal.changed() => feed.wants_all.store(true, Relaxed),
            }
        }
    }
}

/// Decides which partitions one round asks about.
struct Round<'a> {
    side: Side,
    previous: &'a Watermarks,
    inputs: &'a RoundInputs,
    rotation: &'a Rotation,
    wants_all: bool,
    asked_at: Instant,
}

impl Round<'_> {
    /// The watermarks of the partitions that need no request, and the partitions that do.
    fn plan(&self, partitions: impl Iterator<Item = TopicPartition>) -> (Watermarks, Vec<TopicPartition>) {
        let mut watermarks = Watermarks::of(self.asked_at, []);
        watermarks.previous_round_begun_at = Some(self.previous.round_begun_at);
        watermarks.partitions.reserve(self.previous.partitions.len());
        let mut due = Vec::new();
        for name in partitions {
            match self.known(&name) {
                Some(measurement) => drop(watermarks.partitions.insert(name, measurement.clone())),
                None => due.push(name),
            }
        }
        (watermarks, due)
    }

    /// A measurement of the partition that is good enough for this round.
    fn known(&self, name: &TopicPartition) -> Option<&Measurement> {
        if self.wants_all {
            return None;
        }
        let previous = self.previous.partitions.get(name).filter(|previous| previous.range.is_ok());
        match self.side {
            Side::Source => {
                let fetched = self.inputs.fetched.get(name)?;
                let is_recent = self.asked_at.saturating_duration_since(fetched.asked_at) < POLL_INTERVAL;
                is_recent.then(|| previous.filter(|previous| previous.asked_at > fetched.asked_at).unwrap_or(fetched))
            }
            Side::Target => {
                previous.filter(|_| !self.inputs.active.contains(name) && !self.rotation.includes(&name.topic))
            }
        }
    }
}

/// Whether a measurement shows that a topic was deleted or recreated after the topology was found.
fn is_outdated(topology: &Topology, side: Side, partition: &TopicPartition, log: &Result<LogRange, Error>) -> bool {
    match log {
        Ok(log) => topology.route(partition).is_some_and(|route| {
            let expected = if side == Side::Source { route.source_topic } else { route.target.topic };
            log.topic.differs_from(expected)
        }),
        Err(error) => error.code == Code::UnknownTopicOrPartition,
    }
}

/// The end of what may be copied: the last stable offset for `ReadCommitted`, and otherwise the high watermark.
pub fn source_end(isolation: Isolation) -> OffsetSpec {
    if isolation == Isolation::ReadCommitted { OffsetSpec::StableEnd } else { OffsetSpec::End }
}

/// Measures the log ranges of some partitions. A broker that is down fails only the partitions that it leads.
pub async fn measure(admin: &Admin, partitions: Vec<TopicPartition>, end: OffsetSpec) -> LogRanges {
    let logs = admin.log_ranges(partitions.clone(), end).await;
    logs.unwrap_or_else(|error| partitions.into_iter().map(|name| (name, Err(error.clone()))).collect())
}

/// Measures the target partition of each (source, target) pair. The result is keyed by the source partition.
pub async fn measure_targets(admin: &Admin, pairs: Vec<(TopicPartition, TopicPartition)>) -> LogRanges {
    let targets: BTreeSet<&TopicPartition> = pairs.iter().map(|(_, target)| target).collect();
    let ranges = measure(admin, targets.into_iter().cloned().collect(), OffsetSpec::End).await;
    pairs.into_iter().filter_map(|(source, target)| Some((source, ranges.get(&target)?.clone()))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const RANGE: LogRange = LogRange { topic: kampa_kafka::TopicId(uuid::Uuid::nil()), start: 0, end: 7 };

    fn names(count: usize) -> impl Iterator<Item = TopicPartition> + Clone {
        (0..count).map(|number| TopicPartition::new(format!("topic-{number}"), 0))
    }

    /// The partitions of `names(count)` that a round asks about, 3 s after one that has measured them all.
    fn due(
        side: Side,
        count: usize,
        wants_all: bool,
        inputs: impl FnOnce(Instant) -> RoundInputs,
    ) -> Vec<TopicPartition> {
        let previous = Watermarks::of(Instant::now(), names(count).map(|name| (name, Ok(RANGE))));
        let asked_at = previous.round_begun_at + Duration::from_secs(3);
        let mut rotation = Rotation::new(MAX_IDLE_ROUNDS);
        rotation.advance(count);
        let round =
            Round { side, previous: &previous, inputs: &inputs(asked_at), rotation: &rotation, wants_all, asked_at };
        let (watermarks, due) = round.plan(names(count));
        assert_eq!(watermarks.partitions.len() + due.len(), count);
        due
    }

    #[test]
    fn the_source_is_asked_only_about_partitions_that_no_recent_fetch_has_told_of() {
        let inputs = |now: Instant| {
            let fetched = [now, now - POLL_INTERVAL].map(|asked_at| Measurement { asked_at, range: Ok(RANGE) });
            RoundInputs { fetched: names(2).zip(fetched).collect(), ..RoundInputs::default() }
        };
        assert_eq!(due(Side::Source, 3, false, inputs), Vec::from_iter(names(3).skip(1)));
        assert_eq!(due(Side::Source, 3, true, inputs).len(), 3);
    }

    #[test]
    fn the_target_is_asked_about_every_active_partition_and_about_few_idle_ones() {
        let inputs = |_| RoundInputs { active: names(20).collect(), ..RoundInputs::default() };
        let asked = due(Side::Target, 3000, false, inputs);
        assert!(names(20).all(|name| asked.contains(&name)));
        assert!(asked.len() < 300, "{}", asked.len());
        assert_eq!(due(Side::Target, 3000, true, inputs).len(), 3000);
    }
}
