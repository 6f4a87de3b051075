//! [`Problem`], the one type in which the relay reports anything wrong to the user, in status, logs and commands. No
//! I/O.

use std::sync::Arc;

use kampa_crds::{Reason, condition::Phase, status};
use kampa_kafka::{Error, TopicPartition};

use super::offsets::SourceOffset;

/// Something that is wrong, with the topic, partition, group and offset that it is about, where it has any.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[error("{}{message}", status::Problem::from(self).subject())]
pub struct Problem {
    pub topic: Option<Arc<str>>,
    pub partition: Option<i32>,
    pub group: Option<Arc<str>>,
    /// The phase in which the problem puts the bridge: `Ready`, `Reconciling` or `Stalled`.
    pub phase: Phase,
    pub reason: Reason,
    pub offset: Option<SourceOffset>,
    /// What is wrong and, where possible, what to do about it.
    pub message: String,
}

impl Problem {
    /// A problem that stops no records. The bridge stays `Ready`.
    pub fn warning(reason: Reason, message: impl Into<String>) -> Self {
        Self {
            phase: Phase::Ready,
            reason,
            topic: None,
            partition: None,
            group: None,
            offset: None,
            message: message.into(),
        }
    }

    /// A problem that stops records for now, and may pass by itself. The bridge is `Reconciling`.
    pub fn waiting(reason: Reason, message: impl Into<String>) -> Self {
        Self { phase: Phase::Reconciling, ..Self::warning(reason, message) }
    }

    /// A problem that stops records until someone acts. The bridge is `Stalled`.
    pub fn held(reason: Reason, message: impl Into<String>) -> Self {
        Self { phase: Phase::Stalled, ..Self::warning(reason, message) }
    }

    /// A request that failed and will be retried, as "cannot `doing`: ...". The problem has `reason`, unless the error
    /// has a more specific one, such as a failed authorization.
    pub fn failed(reason: Reason, doing: &str, error: &Error) -> Self {
        let (reason, advice) = match error.refusal {
            Some(refusal) => (refusal, ""),
            None if error.is_denied() => {
                (Reason::AuthorizationFailed, "; grant the ACLs that docs/guides/security.md lists")
            }
            None if error.is_unsupported() => (Reason::Unsupported, ""),
            None => (reason, ""),
        };
        Self::waiting(reason, format!("cannot {doing}: {}{advice}", error.message.trim_end_matches('.')))
    }

    /// Appends to the message what the user can do about the problem.
    pub fn with_advice(self, advice: &str) -> Self {
        Self { message: format!("{}; {advice}", self.message), ..self }
    }

    /// The problem for a Kafka client that could not be created from its config.
    pub fn invalid_client_config(error: Error) -> Self {
        Self::held(Reason::InvalidSpec, format!("a client's config is wrong: {error}"))
    }

    /// Names the topic that the problem is about.
    pub fn of_topic(self, topic: &str) -> Self {
        Self { topic: Some(topic.into()), ..self }
    }

    /// Names the partition that the problem is about.
    pub fn of(self, partition: &TopicPartition) -> Self {
        Self { topic: Some(partition.topic.clone()), partition: Some(partition.partition), ..self }
    }

    /// Names the consumer group that the problem is about.
    pub fn of_group(self, group: &str) -> Self {
        Self { group: Some(group.into()), ..self }
    }

    /// Turns the problem into one that leaves the bridge `Ready`.
    pub fn into_warning(self) -> Self {
        Self { phase: Phase::Ready, ..self }
    }

    /// Names the source offset that the problem is about.
    pub fn at(self, offset: SourceOffset) -> Self {
        Self { offset: Some(offset), ..self }
    }

    /// Whether the problem is about records that a reader of the target will never see.
    pub fn is_loss(&self) -> bool {
        use Reason::*;
        matches!(
            self.reason,
            SourceRecordsDeleted
                | SourceTruncated
                | SourceTopicRecreated
                | SourceTopicDeleted
                | NotCopiedBeforeCutover
                | CopiesLost
                | CopiesDropped
                | ForeignWritesSkipped
        )
    }
}

impl From<&Problem> for status::Problem {
    fn from(problem: &Problem) -> Self {
        Self {
            topic: problem.topic.as_deref().map(Into::into),
            partition: problem.partition,
            group: problem.group.as_deref().map(Into::into),
            offset: problem.offset.map(|offset| offset.0),
            reason: problem.reason.into(),
            message: problem.message.clone(),
        }
    }
}
