//! The topics that a bridge keeps on the target besides its copies, and the configs that each is created with. No I/O.

use std::fmt;

use kampa_crds::{Reason, limits::RECORD_BYTES};
use kampa_kafka::NewTopic;

use super::bridge::BridgeConfig;
use crate::model::problem::Problem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InternalTopicKind {
    State,
    DeadLetters,
    Heartbeats,
    GroupCheckpoints,
}

/// One internal topic of a bridge.
#[derive(Clone, Copy)]
pub struct InternalTopic<'a> {
    config: &'a BridgeConfig,
    pub kind: InternalTopicKind,
    pub name: &'a str,
}

impl fmt::Display for InternalTopicKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::State => "the state topic",
            Self::DeadLetters => "the dead letter topic",
            Self::Heartbeats => "the topic of heartbeats",
            Self::GroupCheckpoints => "the topic of group checkpoints",
        })
    }
}

impl<'a> InternalTopic<'a> {
    pub fn state(config: &'a BridgeConfig) -> Self {
        Self { config, kind: InternalTopicKind::State, name: &config.state_topic }
    }

    /// The internal topic of this kind, if the spec names one.
    pub fn of(config: &'a BridgeConfig, kind: InternalTopicKind) -> Option<Self> {
        let name = match kind {
            InternalTopicKind::State => &config.state_topic,
            InternalTopicKind::DeadLetters => config.spec.on_error.dead_letter_topic.as_ref()?,
            InternalTopicKind::Heartbeats => &config.spec.heartbeats.as_ref()?.topic,
            InternalTopicKind::GroupCheckpoints => config.spec.groups.as_ref()?.checkpoints_topic.as_ref()?,
        };
        Some(Self { config, kind, name })
    }

    /// Every internal topic that the spec calls for.
    pub fn all(config: &'a BridgeConfig) -> impl Iterator<Item = Self> {
        let kinds = [
            InternalTopicKind::State,
            InternalTopicKind::DeadLetters,
            InternalTopicKind::Heartbeats,
            InternalTopicKind::GroupCheckpoints,
        ];
        kinds.into_iter().filter_map(|kind| Self::of(config, kind))
    }

    /// Fails if the spec leaves it to the user to create the topic.
    pub fn check_creatable(self) -> Result<(), Problem> {
        if self.kind != InternalTopicKind::DeadLetters || self.config.spec.topic_sync.create {
            return Ok(());
        }
        let message =
            format!("the target has no dead letter topic {}; create it, or set spec.topicSync.create", self.name);
        Err(Problem::waiting(Reason::DeadLetterFailed, message))
    }

    /// The topic to create, with only the cleanup policy that it cannot do without. This is the fallback for a target
    /// whose policy refuses other configs.
    pub fn with_required_configs(self) -> NewTopic {
        let policy = if self.kind == InternalTopicKind::DeadLetters { "delete" } else { "compact" };
        NewTopic {
            name: self.name.into(),
            partitions: if self.kind == InternalTopicKind::State { self.config.spec.state.shards } else { 1 },
            replication_factor: self.config.spec.topic_sync.replication_factor,
            configs: [("cleanup.policy".into(), policy.into())].into(),
        }
    }

    /// The topic to create, with the configs that suit its use.
    pub fn with_recommended_configs(self) -> NewTopic {
        let configs: &[(&str, &str)] = match self.kind {
            // A shard's new owner reads every record that is not compacted yet, and the active segment never is. So
            // segments are rolled early.
            InternalTopicKind::State => &[
                ("segment.ms", "600000"),
                ("segment.bytes", "52428800"),
                ("min.compaction.lag.ms", "0"),
                ("delete.retention.ms", "3600000"),
                // Kafka's own default, which a checkpoint with many groups needs. A broker may have a lower one.
                ("max.message.bytes", "1048588"),
            ],
            // The dead letter topic must take records that are too large for other topics, and may come to hold a
            // record's only copy.
            InternalTopicKind::DeadLetters => {
                &[("max.message.bytes", &RECORD_BYTES.to_string()), ("retention.ms", "-1")]
            }
            InternalTopicKind::Heartbeats | InternalTopicKind::GroupCheckpoints => &[],
        };
        let mut topic = self.with_required_configs();
        topic.configs.extend(configs.iter().map(|&(name, value)| (name.into(), value.into())));
        topic
    }
}
