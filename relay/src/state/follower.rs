//! Keeps reading a whole state topic, for a task that looks at other relays' checkpoints again and again. It has a
//! client of its own, and writes nothing.

use std::sync::Arc;

use kampa_crds::migration::CutoverMode;
use kampa_kafka::TopicPartition;
use tokio::{sync::watch, task::JoinSet};

use super::{
    log::{Read, StateLog, Tail},
    replay::{Replay, ShardState},
    topic::{corrupt, unavailable, with_timeout},
};
use crate::{
    config::BridgeConfig,
    model::{checkpoint::Checkpoint, cutovers::Cutovers, problem::Problem, shard::shard_of},
};

/// One shard's state. `None` until its partition has been read to the end once.
type LatestShardState = Option<Result<Arc<ShardState>, Problem>>;

/// Follows a bridge's state topic. It connects at the first [`Self::read`], and then fetches each record only once.
#[derive(Default)]
pub struct StateFollower(Option<ShardReaders>);

/// A task for each shard, which publishes the shard's state whenever it reaches the partition's end. Dropping this
/// stops them.
struct ShardReaders {
    shards: Vec<watch::Receiver<LatestShardState>>,
    _tasks: JoinSet<()>,
    _log: StateLog,
}

/// Every shard's state, as far as it has been read.
pub struct FollowedState(Vec<Arc<ShardState>>);

impl StateFollower {
    /// Every shard's latest state. Waits until each partition has been read to its end at least once.
    pub async fn read(&mut self, config: &BridgeConfig) -> Result<FollowedState, Problem> {
        // The readers are put back only on success, so the call after a failure connects afresh.
        let mut readers = match self.0.take() {
            Some(readers) => readers,
            None => ShardReaders::start(config)?,
        };
        let mut shards = Vec::new();
        for shard in &mut readers.shards {
            let failed = |error| unavailable(&config.state_topic, "read", &error);
            with_timeout(async { shard.wait_for(Option::is_some).await.is_ok() }).await.map_err(failed)?;
            shards.push(shard.borrow().clone().unwrap_or_else(|| Ok(Arc::default()))?);
        }
        self.0 = Some(readers);
        Ok(FollowedState(shards))
    }
}

impl ShardReaders {
    fn start(config: &BridgeConfig) -> Result<Self, Problem> {
        let topic = &config.state_topic;
        let log = StateLog::open(&config.target, topic).map_err(|error| unavailable(topic, "read", &error))?;
        let mut shards = Vec::new();
        let mut tasks = JoinSet::new();
        for shard in 0..config.spec.state.shards {
            let (publisher, latest) = watch::channel(None);
            let topic = topic.clone();
            let tail = log.tail(shard);
            tasks.spawn(async move {
                let problem = follow(&topic, shard, tail, &publisher).await;
                publisher.send_replace(Some(Err(problem)));
            });
            shards.push(latest);
        }
        Ok(Self { shards, _tasks: tasks, _log: log })
    }
}

/// Publishes one shard's state each time that its partition has been read to the end. Returns only on a failure.
async fn follow(topic: &str, shard: i32, mut tail: Tail, publisher: &watch::Sender<LatestShardState>) -> Problem {
    let mut replay = Replay::default();
    loop {
        let outcome = match tail.next().await {
            Read::Entry(entry) => replay.apply(&entry),
            Read::End(_) => replay.resolve().map(|state| {
                publisher.send_replace(Some(Ok(Arc::new(state))));
            }),
            Read::Failed(error) => return unavailable(topic, "read", &error),
        };
        if let Err(error) = outcome {
            return corrupt(topic, shard, &error);
        }
    }
}

impl FollowedState {
    fn shard(&self, name: &TopicPartition) -> Option<&ShardState> {
        self.0.get(shard_of(name, self.0.len() as i32) as usize).map(Arc::as_ref)
    }

    pub fn checkpoint(&self, name: &TopicPartition) -> Option<&Checkpoint> {
        self.shard(name)?.partitions.get(name).map(|restored| &restored.checkpoint)
    }

    pub fn cutover_of(&self, name: &TopicPartition) -> Option<CutoverMode> {
        self.shard(name)?.cutovers.of(&name.topic)
    }

    /// Whether every shard has recorded these cutovers.
    pub fn has_recorded(&self, cutovers: &Cutovers) -> bool {
        self.0.iter().all(|shard| cutovers.not_covered_by(&shard.cutovers).is_empty())
    }
}
