//! The topics that a bridge keeps on the target beside its copies, and how each is created.

use std::fmt;

use kampa_crds::{Reason, limits::RECORD_BYTES};
use kampa_kafka::NewTopic;

use super::BridgeConfig;
use crate::model::problem::Problem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InternalTopicKind {
    State,
    DeadLetters,
    Heartbeats,
    GroupCheckpoints,
}

#[derive(Clone, Copy)]
pub struct InternalTopic<'a> {
    config: &'a BridgeConfig,
    pub purpose: InternalTopicKind,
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
        Self { config, purpose: InternalTopicKind::State, name: &config.state_topic }
    }

    /// The one for this purpose, if the spec names one.
    pub fn of(config: &'a BridgeConfig, purpose: InternalTopicKind) -> Option<Self> {
        let name = match purpose {
            InternalTopicKind::State => &config.state_topic,
            InternalTopicKind::DeadLetters => config.spec.on_error.dead_letter_topic.as_ref()?,
            InternalTopicKind::Heartbeats => &config.spec.heartbeats.as_ref()?.topic,
            InternalTopicKind::GroupCheckpoints => config.spec.groups.as_ref()?.checkpoints_topic.as_ref()?,
        };
        Some(Self { config, purpose, name })
    }

    pub fn all(config: &'a BridgeConfig) -> impl Iterator<Item = Self> {
        let purposes = [
            InternalTopicKind::State,
            InternalTopicKind::DeadLetters,
            InternalTopicKind::Heartbeats,
            InternalTopicKind::GroupCheckpoints,
        ];
        purposes.into_iter().filter_map(|purpose| Self::of(config, purpose))
    }

    /// Fails if the spec leaves it to the user to create the topic.
    pub fn check_creatable(self) -> Result<(), Problem> {
        if self.purpose != InternalTopicKind::DeadLetters || self.config.spec.topic_sync.create {
            return Ok(());
        }
        let message =
            format!("the target has no dead letter topic {}; create it, or set spec.topicSync.create", self.name);
        Err(Problem::waiting(Reason::DeadLetterFailed, message))
    }

    /// With only the config that it cannot do without.
    pub fn plain(self) -> NewTopic {
        let policy = if self.purpose == InternalTopicKind::DeadLetters { "delete" } else { "compact" };
        NewTopic {
            name: self.name.into(),
            partitions: if self.purpose == InternalTopicKind::State { self.config.spec.state.shards } else { 1 },
            replication_factor: self.config.spec.topic_sync.replication_factor,
            configs: [("cleanup.policy".into(), policy.into())].into(),
        }
    }

    pub fn tuned(self) -> NewTopic {
        let configs: &[(&str, &str)] = match self.purpose {
            // A new owner reads all that is not yet compacted, so segments are closed early.
            InternalTopicKind::State => &[
                ("segment.ms", "600000"),
                ("segment.bytes", "52428800"),
                ("min.compaction.lag.ms", "0"),
                ("delete.retention.ms", "3600000"),
                // Kafka's own default, which a checkpoint with many groups needs. A broker may have a lower one.
                ("max.message.bytes", "1048588"),
            ],
            // It must take what other topics do not, and may come to hold a record's only copy.
            InternalTopicKind::DeadLetters => {
                &[("max.message.bytes", &RECORD_BYTES.to_string()), ("retention.ms", "-1")]
            }
            InternalTopicKind::Heartbeats | InternalTopicKind::GroupCheckpoints => &[],
        };
        let mut topic = self.plain();
        topic.configs.extend(configs.iter().map(|&(name, value)| (name.into(), value.into())));
        topic
    }
}
