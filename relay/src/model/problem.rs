//! Something wrong, in words for the user.

use std::sync::Arc;

use kampa_crds::{Reason, condition::Phase, status};
use kampa_kafka::{Error, TopicPartition};

use super::offsets::SourceOffset;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[error("{}{message}", status::Problem::from(self).subject())]
pub struct Problem {
    pub topic: Option<Arc<str>>,
    pub partition: Option<i32>,
    pub group: Option<Arc<str>>,
    /// What the problem makes of the bridge: it stays `Ready`, is `Reconciling` or is `Stalled`.
    pub phase: Phase,
    pub reason: Reason,
    pub offset: Option<SourceOffset>,
    pub message: String,
}

impl Problem {
    /// Worth knowing, while records still flow.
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

    /// Stops records for now, and may pass by itself.
    pub fn waiting(reason: Reason, message: impl Into<String>) -> Self {
        Self { phase: Phase::Reconciling, ..Self::warning(reason, message) }
    }

    /// Stops records until someone acts.
    pub fn held(reason: Reason, message: impl Into<String>) -> Self {
        Self { phase: Phase::Stalled, ..Self::warning(reason, message) }
    }

    /// A call that failed at `doing`, and will be tried again. It has `reason` unless its cause has one of its own.
    pub fn failed(reason: Reason, doing: &str, error: &Error) -> Self {
        let (reason, fix) = match error.refusal {
            Some(refusal) => (refusal, ""),
            None if error.is_denied() => (Reason::AuthorizationFailed, "; grant the ACLs that docs/security.md lists"),
            None if error.is_unsupported() => (Reason::Unsupported, ""),
            None => (reason, ""),
        };
        Self::waiting(reason, format!("cannot {doing}: {}{fix}", error.message.trim_end_matches('.')))
    }

    /// The same, with what to do about it.
    pub fn advise(self, fix: &str) -> Self {
        Self { message: format!("{}; {fix}", self.message), ..self }
    }

    /// A client that could not be made.
    pub fn invalid(error: Error) -> Self {
        Self::held(Reason::InvalidSpec, format!("a client's config is wrong: {error}"))
    }

    pub fn of_topic(self, topic: &str) -> Self {
        Self { topic: Some(topic.into()), ..self }
    }

    pub fn of(self, partition: &TopicPartition) -> Self {
        Self { topic: Some(partition.topic.clone()), partition: Some(partition.partition), ..self }
    }

    pub fn of_group(self, group: &str) -> Self {
        Self { group: Some(group.into()), ..self }
    }

    /// The same, as something that stops no records.
    pub fn aside(self) -> Self {
        Self { phase: Phase::Ready, ..self }
    }

    pub fn at(self, offset: SourceOffset) -> Self {
        Self { offset: Some(offset), ..self }
    }

    /// Whether this is about records that a reader of the target will never see.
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
