//! What a client or a broker reports.

use kampa_crds::Reason;
pub use rdkafka::types::RDKafkaErrorCode as Code;

/// A Kafka error, in the broker's own words where it gave any.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub code: Code,
    pub message: String,
    /// How TLS, signing in or the check of the cluster ID has failed, if that is the cause. The message then has the fix.
    pub refusal: Option<Reason>,
}

impl Error {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), refusal: None }
    }

    pub(crate) fn refusal(reason: Reason, message: impl Into<String>) -> Self {
        Self { refusal: Some(reason), ..Self::new(crate::wire::UNSENT, message) }
    }

    /// Whether the cluster does not have this kind of request.
    pub fn is_unsupported(&self) -> bool {
        matches!(self.code, Code::UnsupportedFeature | Code::UnsupportedVersion)
    }

    /// Whether the connection could not be made or has closed, for a cause that may pass.
    pub(crate) fn is_disconnect(&self) -> bool {
        self.refusal.is_none() && matches!(self.code, crate::wire::UNSENT | Code::BrokerTransportFailure)
    }

    /// Whether the error is no broker's answer to the request.
    pub(crate) fn is_unanswered(&self) -> bool {
        matches!(self.code, crate::wire::UNSENT | Code::BrokerTransportFailure | Code::OperationTimedOut)
    }

    /// Whether the broker and the client's metadata disagree about the partition's leader.
    pub fn is_leader_change(&self) -> bool {
        matches!(self.code, Code::NotLeaderForPartition | Code::FencedLeaderEpoch | Code::UnknownLeaderEpoch)
    }

    /// Whether the cluster's rules forbid a topic as it was asked for.
    pub fn is_against_policy(&self) -> bool {
        matches!(self.code, Code::PolicyViolation | Code::InvalidConfig | Code::InvalidReplicationFactor)
    }

    /// Whether the principal lacks a right.
    pub fn is_denied(&self) -> bool {
        use Code::*;
        matches!(
            self.code,
            TopicAuthorizationFailed
                | GroupAuthorizationFailed
                | ClusterAuthorizationFailed
                | TransactionalIdAuthorizationFailed
        )
    }

    /// Whether the broker refused a batch for what is in it.
    pub fn is_refused_batch(&self) -> bool {
        use Code::*;
        matches!(
            self.code,
            MessageSizeTooLarge | MessageBatchTooLarge | InvalidRecord | InvalidDifferentRecord | InvalidTimestamp
        )
    }

    /// Whether the broker will not take this producer's next sequence number.
    pub fn has_lost_sequence(&self) -> bool {
        use Code::*;
        matches!(
            self.code,
            OutOfOrderSequenceNumber
                | UnknownProducerId
                | InvalidProducerEpoch
                | ProducerFenced
                | InvalidProducerIdMapping
                | InvalidTransactionalState
        )
    }

    /// Whether writing again at once would be pointless.
    pub fn is_lasting(&self) -> bool {
        use Code::*;
        self.is_denied()
            || self.is_unsupported()
            || matches!(
                self.code,
                InvalidMessage
                    | InvalidTopic
                    | InvalidRequest
                    | InvalidRequiredAcks
                    | InvalidTransactionTimeout
                    | PolicyViolation
                    | UnsupportedCompressionType
                    | UnsupportedForMessageFormat
            )
    }

    /// Whether a write that failed so has left nothing. Most errors, even that of a wrong leader, can also come after
    /// the batch was stored.
    pub fn wrote_nothing(&self) -> bool {
        matches!(self.code, crate::wire::UNSENT | Code::NotEnoughReplicas | Code::OutOfOrderSequenceNumber)
            || self.is_refused_batch()
            || self.is_lasting()
    }
}

impl From<rdkafka::error::KafkaError> for Error {
    fn from(error: rdkafka::error::KafkaError) -> Self {
        use rdkafka::error::KafkaError::{ClientConfig, ClientCreation};
        match error {
            ClientConfig(_, description, ..) | ClientCreation(description) => {
                Self::new(Code::InvalidArgument, description)
            }
            other => Self::new(other.rdkafka_error_code().unwrap_or(Code::Fail), other.to_string()),
        }
    }
}
