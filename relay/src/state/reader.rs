//! Reads a whole state topic once, with clients of its own. It writes nothing, and works whether or not relays are
//! running.

use std::collections::BTreeMap;

use futures::future::try_join_all;
use kampa_crds::{Reason, migration::CutoverMode};
use kampa_kafka::{Admin, TopicPartition};

use super::{
    log::{Read, StateLog},
    record::Identity,
    replay::Replay,
    topic,
    topic::{corrupt, read_next, unavailable},
};
use crate::{
    cluster::probe,
    config::BridgeConfig,
    model::{checkpoint::Checkpoint, cutovers::Cutovers, problem::Problem, shard::shard_of, side::Side},
};

/// All that a bridge's state topic holds.
#[derive(Debug)]
pub struct State {
    pub(crate) identity: Identity,
    /// Every partition's last valid checkpoint.
    pub checkpoints: BTreeMap<TopicPartition, Checkpoint>,
    /// The cutovers that each shard has recorded, indexed by shard.
    pub cutovers: Vec<Cutovers>,
}

impl State {
    /// Reads a bridge's own state. Fails if the bridge has never run.
    pub async fn of(config: &BridgeConfig) -> Result<Self, Problem> {
        Self::find(config).await?.ok_or_else(|| never_run(config))
    }

    /// Reads only the identity in a bridge's own state topic, which needs no partition but the first.
    pub(crate) async fn read_identity(config: &BridgeConfig, target: &Admin) -> Result<Identity, Problem> {
        let unavailable = |error| unavailable(&config.state_topic, "read", &error);
        probe::identify(config, target, Side::Target).await?;
        target.topic(&config.state_topic).await.map_err(unavailable)?.ok_or_else(|| never_run(config))?;
        let log = StateLog::open(&config.target, &config.state_topic).map_err(unavailable)?;
        topic::read_identity(config, &log, 0).await
    }

    /// Reads a bridge's own state. `None` if the bridge has never run.
    pub(crate) async fn find(config: &BridgeConfig) -> Result<Option<Self>, Problem> {
        Self::read(config, Side::Target, &config.state_topic).await
    }

    /// Reads the state in any topic on either side. `None` if the topic does not exist or has no identity.
    pub(crate) async fn read(config: &BridgeConfig, side: Side, topic: &str) -> Result<Option<Self>, Problem> {
        let connection = config.connection(side);
        let unavailable = |error| unavailable(topic, "read", &error);
        let admin = Admin::new(connection).map_err(Problem::invalid_client_config)?;
        // A cluster that does not answer is reported as unreachable, and not as a fault of the state topic.
        probe::identify(config, &admin, side).await?;
        let Some(found) = admin.topic(topic).await.map_err(unavailable)? else { return Ok(None) };
        let log = &StateLog::open(connection, topic).map_err(unavailable)?;
        let read = |shard| async move {
            let corrupt = |error| corrupt(topic, shard, &error);
            let mut tail = log.tail(shard);
            let mut replay = Replay::default();
            while let Read::Entry(entry) = read_next(topic, &mut tail).await? {
                replay.apply(&entry).map_err(corrupt)?;
            }
            let identity = replay.identity().map_err(corrupt)?;
            let state = replay.resolve().map_err(corrupt)?;
            Ok::<_, Problem>((identity, state))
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
    let topic = &config.state_topic;
    let addresses = config.target.addresses();
    let message =
        format!("there is no state topic {topic} on {addresses}; has the bridge run, under this name and namespace?");
    Problem::held(Reason::StateUnavailable, message)
}
