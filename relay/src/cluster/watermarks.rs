//! Asks each side where the logs of this relay's partitions start and end.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::bridge::Isolation;
use kampa_kafka::{Admin, Code, Edge, Error, LogRange, TopicPartition};
use tokio::sync::{Notify, watch};

use super::{refresh::RefreshSignal, topology_feed::TopologyFeed};
use crate::{
    config::BridgeConfig,
    model::{side::Side, watermarks::Watermarks},
};

const INTERVAL: Duration = Duration::from_secs(2);
const SOON: Duration = Duration::from_millis(50);

/// The latest round, and a way to ask for the next one early.
pub struct WatermarkFeed {
    pub latest: watch::Sender<Arc<Watermarks>>,
    pub wanted: Notify,
}

impl Default for WatermarkFeed {
    fn default() -> Self {
        let nothing = Watermarks { asked_at: Instant::now(), partitions: BTreeMap::new() };
        Self { latest: watch::Sender::new(Arc::new(nothing)), wanted: Notify::new() }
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
        let mut hurry = refresh.subscribe();
        loop {
            let topology = topology_feed.latest().unwrap_or_default();
            let shards = assigned_shards();
            let partitions = topology.partitions().filter(|partition| shards.contains(&config.shard_of(partition)));
            let marks = match side {
                Side::Source => measure(admin, partitions.collect(), end).await,
                Side::Target => {
                    let routed =
                        partitions.filter_map(|name| topology.route(&name).map(|route| (name, route.target.name)));
                    measure_copies(admin, routed.collect()).await
                }
            };

            let outdated = |(partition, extent): (&TopicPartition, &Result<LogRange, Error>)| match (
                extent,
                topology.route(partition),
            ) {
                (Ok(extent), Some(route)) => extent.topic.differs_from(if side == Side::Source {
                    route.source_topic
                } else {
                    route.target.topic
                }),
                (Err(error), _) => error.code == Code::UnknownTopicOrPartition,
                (Ok(_), None) => false,
            };
            if marks.partitions.iter().any(outdated) {
                topology_feed.request_refresh();
            }
            feed.latest.send_replace(Arc::new(marks));
            tokio::time::sleep(SOON).await;
            tokio::select! {
                () = tokio::time::sleep(INTERVAL) => {}
                () = feed.wanted.notified() => {}
                _ = hurry.changed() => {}
            }
        }
    }
}

/// The end of what a reader with this isolation may copy.
pub fn source_end(isolation: Isolation) -> Edge {
    if isolation == Isolation::ReadCommitted { Edge::StableEnd } else { Edge::End }
}

/// Measures logs. A broker that is away fails only its own partitions.
pub async fn measure(admin: &Admin, partitions: Vec<TopicPartition>, end: Edge) -> Watermarks {
    let asked_at = Instant::now();
    let logs = admin.log_ranges(partitions.clone(), end).await;
    let all_failed = |error: Error| partitions.into_iter().map(|name| (name, Err(error.clone()))).collect();
    Watermarks { asked_at, partitions: logs.unwrap_or_else(all_failed) }
}

/// Measures the target partition of each pair, and gives its log under the name of the source partition.
pub async fn measure_copies(admin: &Admin, pairs: Vec<(TopicPartition, TopicPartition)>) -> Watermarks {
    let targets: BTreeSet<&TopicPartition> = pairs.iter().map(|(_, target)| target).collect();
    let Watermarks { asked_at, partitions } = measure(admin, targets.into_iter().cloned().collect(), Edge::End).await;
    let found = pairs.into_iter().filter_map(|(source, target)| Some((source, partitions.get(&target)?.clone())));
    Watermarks { asked_at, partitions: found.collect() }
}
