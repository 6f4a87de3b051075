//! The topics that a bridge keeps on the target beside its copies, and how each is created.

use std::fmt;

use kampa_crds::{Reason, limits::RECORD_BYTES};
use kampa_kafka::{Admin, Error, NewTopic};

use crate::{BridgeConfig, problem::Problem};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    State,
    DeadLetters,
    Heartbeats,
    GroupCheckpoints,
}

#[derive(Clone, Copy)]
pub struct OwnTopic<'a> {
    config: &'a BridgeConfig,
    pub purpose: Purpose,
    pub name: &'a str,
}

impl fmt::Display for Purpose {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::State => "the state topic",
            Self::DeadLetters => "the dead letter topic",
            Self::Heartbeats => "the topic of heartbeats",
            Self::GroupCheckpoints => "the topic of group checkpoints",
        })
    }
}

impl<'a> OwnTopic<'a> {
    pub fn state(config: &'a BridgeConfig) -> Self {
        Self { config, purpose: Purpose::State, name: &config.state_topic }
    }

    /// The one for this purpose, if the spec names one.
    pub fn of(config: &'a BridgeConfig, purpose: Purpose) -> Option<Self> {
        let name = match purpose {
            Purpose::State => &config.state_topic,
            Purpose::DeadLetters => config.spec.on_error.dead_letter_topic.as_ref()?,
            Purpose::Heartbeats => &config.spec.heartbeats.as_ref()?.topic,
            Purpose::GroupCheckpoints => config.spec.groups.as_ref()?.checkpoints_topic.as_ref()?,
        };
        Some(Self { config, purpose, name })
    }

    pub fn all(config: &'a BridgeConfig) -> impl Iterator<Item = Self> {
        let purposes = [Purpose::State, Purpose::DeadLetters, Purpose::Heartbeats, Purpose::GroupCheckpoints];
        purposes.into_iter().filter_map(|purpose| Self::of(config, purpose))
    }

    /// Fails if the spec leaves it to the user to create the topic.
    pub fn check_creatable(self) -> Result<(), Problem> {
        if self.purpose != Purpose::DeadLetters || self.config.spec.topic_sync.create {
            return Ok(());
        }
        let message =
            format!("the target has no dead letter topic {}; create it, or set spec.topicSync.create", self.name);
        Err(Problem::waiting(Reason::DeadLetterFailed, message))
    }

    /// With only the config that it cannot do without.
    pub fn plain(self) -> NewTopic {
        let policy = if self.purpose == Purpose::DeadLetters { "delete" } else { "compact" };
        NewTopic {
            name: self.name.into(),
            partitions: if self.purpose == Purpose::State { self.config.spec.state.shards } else { 1 },
            replication_factor: self.config.spec.topic_sync.replication_factor,
            configs: [("cleanup.policy".into(), policy.into())].into(),
        }
    }

    fn tuned(self) -> NewTopic {
        let configs: &[(&str, &str)] = match self.purpose {
            // A new owner reads all that is not yet compacted, so segments are closed early.
            Purpose::State => &[
                ("segment.ms", "600000"),
                ("segment.bytes", "52428800"),
                ("min.compaction.lag.ms", "0"),
                ("delete.retention.ms", "3600000"),
                // Kafka's own default, which a checkpoint with many groups needs. A broker may have a lower one.
                ("max.message.bytes", "1048588"),
            ],
            // It must take what other topics do not, and may come to hold a record's only copy.
            Purpose::DeadLetters => &[("max.message.bytes", &RECORD_BYTES.to_string()), ("retention.ms", "-1")],
            Purpose::Heartbeats | Purpose::GroupCheckpoints => &[],
        };
        let mut topic = self.plain();
        topic.configs.extend(configs.iter().map(|&(name, value)| (name.into(), value.into())));
        topic
    }

    /// Creates it unless someone else has: tuned or, if the target's policy objects, plain.
    pub async fn create(self, target: &Admin) -> Result<(), Error> {
        let (tuned, plain) = (self.tuned(), self.plain());
        match target.ensure_topic(tuned.clone()).await {
            Err(error) if error.is_against_policy() && plain != tuned => target.ensure_topic(plain).await,
            created => created,
        }
    }
}

/// Creates the dead letter topic, if the spec names one and it is missing.
pub async fn ensure_dead_letters(config: &BridgeConfig, target: &Admin) -> Result<(), Problem> {
    let Some(topic) = OwnTopic::of(config, Purpose::DeadLetters) else { return Ok(()) };
    let failed = |verb: &str, error: Error| {
        Problem::failed(Reason::DeadLetterFailed, &format!("{verb} {} {}", topic.purpose, topic.name), &error)
    };
    if target.topic(topic.name).await.map_err(|error| failed("describe", error))?.is_none() {
        topic.check_creatable()?;
        topic.create(target).await.map_err(|error| failed("create", error))?;
    }
    Ok(())
}
