//! Asks each side where the logs of this relay's partitions start and end, with ListOffsets requests.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::bridge::Isolation;
use kampa_kafka::{Admin, Code, Error, LogRange, OffsetSpec, TopicPartition};
use tokio::sync::{Notify, watch};

use super::{refresh::RefreshSignal, topology_feed::TopologyFeed};
use crate::{
    config::BridgeConfig,
    model::{side::Side, topology::Topology, watermarks::Watermarks},
};

const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// The least pause between two rounds, however often tasks ask for one.
const MIN_PAUSE: Duration = Duration::from_millis(50);

/// One side's latest watermarks, and a way to ask for the next ones early.
pub struct WatermarkFeed {
    /// The log ranges are keyed by source partition, on the target's side too.
    pub latest: watch::Sender<Arc<Watermarks>>,
    /// Notify this to have the next round begin before it is due.
    pub poll_now: Notify,
}

impl Default for WatermarkFeed {
    fn default() -> Self {
        let empty = Watermarks { asked_at: Instant::now(), partitions: BTreeMap::new() };
        Self { latest: watch::Sender::new(Arc::new(empty)), poll_now: Notify::new() }
    }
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
    /// Never returns. `assigned_shards` gives the shards that the relay owns or is claiming.
    pub async fn run(self, assigned_shards: impl Fn() -> BTreeSet<i32>) {
        let Self { config, side, admin, feed, topology_feed, refresh } = self;
        let end = source_end(config.spec.source.isolation);
        let mut refresh_signal = refresh.subscribe();
        loop {
            let topology = topology_feed.latest().unwrap_or_default();
            let shards = assigned_shards();
            let partitions = topology.partitions().filter(|partition| shards.contains(&config.shard_of(partition)));
            let watermarks = match side {
                Side::Source => measure(admin, partitions.collect(), end).await,
                Side::Target => {
                    let routed =
                        partitions.filter_map(|name| topology.route(&name).map(|route| (name, route.target.name)));
                    measure_targets(admin, routed.collect()).await
                }
            };

            if watermarks.partitions.iter().any(|(partition, log)| is_outdated(&topology, side, partition, log)) {
                topology_feed.request_refresh();
            }
            feed.latest.send_replace(Arc::new(watermarks));
            tokio::time::sleep(MIN_PAUSE).await;
            tokio::select! {
                () = tokio::time::sleep(POLL_INTERVAL) => {}
                () = feed.poll_now.notified() => {}
                _ = refresh_signal.changed() => {}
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
pub async fn measure(admin: &Admin, partitions: Vec<TopicPartition>, end: OffsetSpec) -> Watermarks {
    let asked_at = Instant::now();
    let logs = admin.log_ranges(partitions.clone(), end).await;
    let all_failed = |error: Error| partitions.into_iter().map(|name| (name, Err(error.clone()))).collect();
    Watermarks { asked_at, partitions: logs.unwrap_or_else(all_failed) }
}

/// Measures the target partition of each (source, target) pair. The result is keyed by the source partition.
pub async fn measure_targets(admin: &Admin, pairs: Vec<(TopicPartition, TopicPartition)>) -> Watermarks {
    let targets: BTreeSet<&TopicPartition> = pairs.iter().map(|(_, target)| target).collect();
    let Watermarks { asked_at, partitions } =
        measure(admin, targets.into_iter().cloned().collect(), OffsetSpec::End).await;
    let found = pairs.into_iter().filter_map(|(source, target)| Some((source, partitions.get(&target)?.clone())));
    Watermarks { asked_at, partitions: found.collect() }
}
