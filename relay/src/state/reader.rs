//! Reads a whole state topic. It writes nothing, and needs no relay to be running or stopped.

use std::collections::BTreeMap;

use futures::future::try_join_all;
use kampa_crds::{Reason, migration::CutoverMode};
use kampa_kafka::{Admin, TopicPartition};

use super::{
    log::{Read, StateLog},
    record::Identity,
    replay::Replay,
    topic,
    topic::{corrupt, next, unavailable},
};
use crate::{
    cluster::probe,
    config::BridgeConfig,
    model::{checkpoint::Checkpoint, cutovers::Cutovers, problem::Problem, shard::shard_of, side::Side},
};

#[derive(Debug)]
pub struct State {
    pub(crate) identity: Identity,
    /// Every partition's last valid checkpoint.
    pub checkpoints: BTreeMap<TopicPartition, Checkpoint>,
    /// By shard.
    pub cutovers: Vec<Cutovers>,
}

impl State {
    /// A bridge's own state, which it has once it has run.
    pub async fn of(config: &BridgeConfig) -> Result<Self, Problem> {
        Self::find(config).await?.ok_or_else(|| never_run(config))
    }

    /// Whose state it is. This needs no partition of the state topic but the first.
    pub(crate) async fn identity(config: &BridgeConfig, target: &Admin) -> Result<Identity, Problem> {
        let unavailable = |error| unavailable(&config.state_topic, "read", &error);
        probe::identify(config, target, Side::Target).await?;
        target.topic(&config.state_topic).await.map_err(unavailable)?.ok_or_else(|| never_run(config))?;
        topic::identity(config, &StateLog::open(&config.target, &config.state_topic).map_err(unavailable)?, 0).await
    }

    /// The same, of a bridge that may not have run.
    pub(crate) async fn find(config: &BridgeConfig) -> Result<Option<Self>, Problem> {
        Self::read(config, Side::Target, &config.state_topic).await
    }

    /// The state in a topic, if that exists and has any.
    pub(crate) async fn read(config: &BridgeConfig, side: Side, topic: &str) -> Result<Option<Self>, Problem> {
        let (connection, unavailable) = (config.connection(side), |error| unavailable(topic, "read", &error));
        let admin = Admin::new(connection).map_err(Problem::invalid)?;
        // A cluster that does not answer is told of as such, and not as a fault of the state topic.
        probe::identify(config, &admin, side).await?;
        let Some(found) = admin.topic(topic).await.map_err(unavailable)? else { return Ok(None) };
        let log = &StateLog::open(connection, topic).map_err(unavailable)?;
        let read = |shard| async move {
            let (mut tail, mut ledger) = (log.tail(shard), Replay::default());
            while let Read::Entry(entry) = next(topic, &mut tail).await? {
                ledger.apply(&entry).map_err(|error| corrupt(topic, shard, &error))?;
            }
            ledger
                .identity()
                .and_then(|identity| Ok((identity, ledger.resolve()?)))
                .map_err(|error| corrupt(topic, shard, &error))
        };
        let mut shards = try_join_all((0..found.leaders.len() as i32).map(read)).await?;
        let identity = shards.first_mut().and_then(|(identity, _)| identity.take());
        let Some(identity) = identity.filter(|identity| identity.shards > 0) else { return Ok(None) };
        let mut state = Self { identity, checkpoints: BTreeMap::new(), cutovers: Vec::new() };
        for (_, shard) in shards.into_iter().take(state.identity.shards as usize) {
            state.checkpoints.extend(shard.partitions.into_iter().map(|(name, restored)| (name, restored.checkpoint)));
            state.cutovers.push(shard.cutovers);
        }
        Ok(Some(state))
    }

    /// How a partition was cut over, if it was.
    pub fn cutover_of(&self, partition: &TopicPartition) -> Option<CutoverMode> {
        self.cutovers.get(shard_of(partition, self.identity.shards) as usize)?.of(&partition.topic)
    }
}

fn never_run(config: &BridgeConfig) -> Problem {
    let (topic, addresses) = (&config.state_topic, config.target.addresses());
    let message =
        format!("there is no state topic {topic} on {addresses}; has the bridge run, under this name and namespace?");
    Problem::held(Reason::StateUnavailable, message)
}
