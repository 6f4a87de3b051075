//! Polls a bridge's state topic on the target, for a test that waits for a checkpoint. Only reads.

use std::collections::BTreeMap;

use kampa_kafka::{OffsetSpec, TopicPartition};
use kampa_relay::{
    BridgeConfig,
    state::{Checkpoint, State},
};

use crate::{Client, block_on};

pub type Checkpoints = BTreeMap<TopicPartition, Checkpoint>;

/// The latest checkpoints of a bridge. Reading the state topic takes two new clients, so it is read again only when it
/// has grown.
pub struct StateWatch {
    config: BridgeConfig,
    target: Client,
    /// The last stable offset of each shard's partition, from before `checkpoints` were read.
    ends: Vec<i64>,
    checkpoints: Checkpoints,
}

impl StateWatch {
    pub fn new(config: BridgeConfig) -> Self {
        Self { target: Client::new(config.target.addresses()), config, ends: Vec::new(), checkpoints: BTreeMap::new() }
    }

    pub fn checkpoints(&mut self) -> Checkpoints {
        let ends = self.stable_ends();
        if ends != self.ends
            && let Ok(state) = block_on(State::of(&self.config))
        {
            self.ends = ends;
            self.checkpoints = state.checkpoints;
        }
        self.checkpoints.clone()
    }

    /// The last stable offset of each partition of the state topic. The result is empty while that topic does not
    /// exist.
    fn stable_ends(&self) -> Vec<i64> {
        let topic = &self.config.state_topic;
        self.target.offsets(topic, self.target.partitions(topic).unwrap_or(0), OffsetSpec::StableEnd)
    }
}
