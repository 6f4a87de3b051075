//! Asks each side where the logs of this relay's partitions start and end.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::join_all;
use kampa_crds::bridge::Isolation;
use kampa_kafka::{Admin, Code, Edge, Error, TopicId, TopicPartition};
use tokio::sync::{Notify, watch};

use crate::{config::Side, session::Session};

const INTERVAL: Duration = Duration::from_secs(2);
const SOON: Duration = Duration::from_millis(50);

/// One partition's log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    pub topic: TopicId,
    pub start: i64,
    pub end: i64,
}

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
        tokio::time::timeout(INTERVAL, feed.wanted.notified()).await.ok();
    }
}

/// The end of what a reader with this isolation may copy.
pub fn source_end(isolation: Isolation) -> Edge {
    if isolation == Isolation::ReadCommitted { Edge::StableEnd } else { Edge::End }
}

/// Measures logs, one request to each leader at once, so that a dead broker costs only its own partitions.
pub async fn measure(admin: &Admin, partitions: Vec<TopicPartition>, end: Edge) -> Watermarks {
    let asked_at = Instant::now();
    let names: BTreeSet<&str> = partitions.iter().map(|partition| partition.topic.as_ref()).collect();
    let topics = admin.topics(names.into_iter().map(String::from).collect()).await;
    let locate = |partition: &TopicPartition| -> Result<(TopicId, i32), Error> {
        let topic = topics.as_ref().map_err(Clone::clone)?.get(partition.topic.as_ref()).ok_or_else(unanswered)?;
        let topic = topic.as_ref().map_err(Clone::clone)?;
        let leader = topic.leaders.get(partition.partition as usize).copied().flatten();
        Ok((topic.id, leader.ok_or_else(|| Error::new(Code::LeaderNotAvailable, "the partition has no leader"))?))
    };
    let mut extents = BTreeMap::new();
    let mut by_leader: BTreeMap<i32, Vec<(TopicPartition, TopicId)>> = BTreeMap::new();
    for partition in partitions {
        match locate(&partition) {
            Ok((topic, leader)) => by_leader.entry(leader).or_default().push((partition, topic)),
            Err(error) => drop(extents.insert(partition, Err(error))),
        }
    }
    extents
        .extend(join_all(by_leader.into_values().map(|led| ask_leader(admin, led, end))).await.into_iter().flatten());
    Watermarks { asked_at, partitions: extents }
}

/// Measures the target partition of each pair, and gives its log under the name of the source partition.
pub async fn measure_copies(admin: &Admin, pairs: Vec<(TopicPartition, TopicPartition)>) -> Watermarks {
    let targets: BTreeSet<&TopicPartition> = pairs.iter().map(|(_, target)| target).collect();
    let Watermarks { asked_at, partitions } = measure(admin, targets.into_iter().cloned().collect(), Edge::End).await;
    let found = pairs.into_iter().filter_map(|(source, target)| Some((source, partitions.get(&target)?.clone())));
    Watermarks { asked_at, partitions: found.collect() }
}

async fn ask_leader(
    admin: &Admin,
    led: Vec<(TopicPartition, TopicId)>,
    end: Edge,
) -> Vec<(TopicPartition, Result<Extent, Error>)> {
    let ask = |edge| admin.offsets(led.iter().map(|(partition, _)| partition.clone()).collect(), edge);
    let answers = tokio::join!(ask(Edge::Start), ask(end));
    let extent = |partition: &TopicPartition, topic| {
        let [start, end] = [&answers.0, &answers.1]
            .map(|answers| answers.as_ref().map_err(Clone::clone)?.get(partition).ok_or_else(unanswered)?.clone());
        let (start, end): (i64, i64) = (start?, end?);
        Ok(Extent { topic, start, end: end.max(start) })
    };
    led.iter().map(|(partition, topic)| (partition.clone(), extent(partition, *topic))).collect()
}

fn unanswered() -> Error {
    Error::new(Code::UnknownPartition, "the broker left it out of its answer")
}
