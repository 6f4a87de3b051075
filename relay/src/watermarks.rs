//! Asks each side where the logs of this relay's partitions start and end.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::bridge::Isolation;
use kampa_kafka::{Admin, Code, Edge, Error, TopicPartition};
use tokio::sync::{Notify, watch};

use crate::{config::Side, session::Session};

const INTERVAL: Duration = Duration::from_secs(2);
const SOON: Duration = Duration::from_millis(50);

/// One partition's log.
pub type Extent = kampa_kafka::LogRange;

/// One round of questions to one side.
#[derive(Debug)]
pub struct Watermarks {
    /// No answer is older than this.
    pub asked_at: Instant,
    pub partitions: BTreeMap<TopicPartition, Result<Extent, Error>>,
}

/// The latest round, and a way to ask for the next one early.
pub struct Feed {
    pub latest: watch::Sender<Arc<Watermarks>>,
    pub wanted: Notify,
}

impl Default for Feed {
    fn default() -> Self {
        let nothing = Watermarks { asked_at: Instant::now(), partitions: BTreeMap::new() };
        Self { latest: watch::Sender::new(Arc::new(nothing)), wanted: Notify::new() }
    }
}

/// Runs for as long as the session does.
pub async fn run(session: &Session, side: Side) {
    let (admin, feed, end) = match side {
        Side::Source => (&session.source, &session.source_marks, source_end(session.config.spec.source.isolation)),
        Side::Target => (&session.target, &session.target_marks, Edge::End),
    };
    let mut hurry = session.board.hurry.subscribe();
    loop {
        let (topology, shards) = (session.board.topology.borrow().clone().unwrap_or_default(), session.board.shards());
        let partitions = topology.partitions().filter(|partition| shards.contains(&session.config.shard_of(partition)));
        let marks = match side {
            Side::Source => measure(admin, partitions.collect(), end).await,
            Side::Target => {
                let routed = partitions.filter_map(|name| topology.route(&name).map(|route| (name, route.target.name)));
                measure_copies(admin, routed.collect()).await
            }
        };

        let outdated = |(partition, extent): (&TopicPartition, &Result<Extent, Error>)| match (
            extent,
            topology.route(partition),
        ) {
            (Ok(extent), Some(route)) => {
                extent.topic.differs_from(if side == Side::Source { route.source_topic } else { route.target.topic })
            }
            (Err(error), _) => error.code == Code::UnknownTopicOrPartition,
            (Ok(_), None) => false,
        };
        if marks.partitions.iter().any(outdated) {
            session.rediscover.notify_one();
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
