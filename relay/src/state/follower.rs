//! Follows a whole state topic, for a task that looks at other relays' checkpoints again and again.

use std::sync::Arc;

use kampa_crds::migration::CutoverMode;
use kampa_kafka::TopicPartition;
use tokio::{sync::watch, task::JoinSet};

use super::{
    log::{Read, StateLog, Tail},
    replay::{Replay, ShardState},
    topic::{corrupt, patiently, unavailable},
};
use crate::{
    config::BridgeConfig,
    model::{checkpoint::Checkpoint, cutovers::Cutovers, problem::Problem, shard::shard_of},
};

/// One shard's state. It is absent until its partition has been read to the end once.
type Latest = Option<Result<Arc<ShardState>, Problem>>;

/// It connects when it is first read, and then reads each record once.
#[derive(Default)]
pub struct StateFollower(Option<Following>);

struct Following {
    shards: Vec<watch::Receiver<Latest>>,
    _tasks: JoinSet<()>,
    _log: StateLog,
}

/// Every shard's state, as far as it has been read.
pub struct Followed(Vec<Arc<ShardState>>);

impl StateFollower {
    pub async fn read(&mut self, config: &BridgeConfig) -> Result<Followed, Problem> {
        // It is put back only if all goes well.
        let mut following = self.0.take().map_or_else(|| Following::start(config), Ok)?;
        let mut shards = Vec::new();
        for shard in &mut following.shards {
            let failed = |error| unavailable(&config.state_topic, "read", &error);
            patiently(async { shard.wait_for(Option::is_some).await.is_ok() }).await.map_err(failed)?;
            shards.push(shard.borrow().clone().unwrap_or_else(|| Ok(Arc::default()))?);
        }
        self.0 = Some(following);
        Ok(Followed(shards))
    }
}

impl Following {
    fn start(config: &BridgeConfig) -> Result<Self, Problem> {
        let topic = &config.state_topic;
        let log = StateLog::open(&config.target, topic).map_err(|error| unavailable(topic, "read", &error))?;
        let (mut shards, mut tasks) = (Vec::new(), JoinSet::new());
        for shard in 0..config.spec.state.shards {
            let (publisher, latest) = watch::channel(None);
            let (topic, tail) = (topic.clone(), log.tail(shard));
            tasks.spawn(async move {
                let problem = follow(&topic, shard, tail, &publisher).await;
                publisher.send_replace(Some(Err(problem)));
            });
            shards.push(latest);
        }
        Ok(Self { shards, _tasks: tasks, _log: log })
    }
}

/// Returns only with a failure.
async fn follow(topic: &str, shard: i32, mut tail: Tail, publisher: &watch::Sender<Latest>) -> Problem {
    let mut ledger = Replay::default();
    loop {
        let outcome = match tail.next().await {
            Read::Entry(entry) => ledger.apply(&entry),
            Read::End(_) => ledger.resolve().map(|state| drop(publisher.send_replace(Some(Ok(Arc::new(state)))))),
            Read::Failed(error) => return unavailable(topic, "read", &error),
        };
        if let Err(error) = outcome {
            return corrupt(topic, shard, &error);
        }
    }
}

impl Followed {
    fn shard(&self, name: &TopicPartition) -> Option<&ShardState> {
        self.0.get(shard_of(name, self.0.len() as i32) as usize).map(Arc::as_ref)
    }

    pub fn checkpoint(&self, name: &TopicPartition) -> Option<&Checkpoint> {
        self.shard(name)?.partitions.get(name).map(|restored| &restored.checkpoint)
    }

    pub fn cutover_of(&self, name: &TopicPartition) -> Option<CutoverMode> {
        self.shard(name)?.cutovers.of(&name.topic)
    }

    /// Whether every shard has recorded these.
    pub fn has_recorded(&self, cutovers: &Cutovers) -> bool {
        self.0.iter().all(|shard| cutovers.beyond(&shard.cutovers).is_empty())
    }
}
