//! The error of every Kafka client here, and what it means for a retry. This module does no I/O.

use std::collections::BTreeMap;

use kampa_crds::Reason;
pub use rdkafka::types::RDKafkaErrorCode as Code;

/// A result for each topic that was asked about.
pub type PerTopic<T> = BTreeMap<String, Result<T, Error>>;
/// A result for each group that was asked about.
pub type PerGroup<T> = BTreeMap<String, Result<T, Error>>;

/// How far a failed request got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// The error has one of the protocol's error codes: a broker's answer, or what its metadata implies.
    Broker,
    /// No byte of the request left, so the request has had no effect.
    NotSent,
    /// The request was sent, but it timed out or its connection was lost. It may have taken effect, or may yet.
    InDoubt,
    /// The client found the fault itself, such as a wrong property or a response that cannot be decoded.
    Client,
}

/// A Kafka error, in the broker's own words where it gave any.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: ErrorKind,
    /// The protocol's error code for [`ErrorKind::Broker`]. For the other kinds it is librdkafka's nearest code.
    pub code: Code,
    pub message: String,
    /// Set if TLS, authentication or the check of the cluster ID has failed. The message then says how to fix that.
    pub refusal: Option<Reason>,
}

impl Error {
    /// An error with a broker's code, or one that the client has found. For a request without a response, use
    /// [`Self::not_sent`] or [`Self::in_doubt`].
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        let kind = match code {
            // These two arms are for errors that come from librdkafka, which has only its codes to say this with.
            Code::AllBrokersDown => ErrorKind::NotSent,
            Code::BrokerTransportFailure | Code::OperationTimedOut => ErrorKind::InDoubt,
            // The protocol's codes begin at -1, UNKNOWN_SERVER_ERROR. librdkafka's own lie below.
            _ if code as i32 >= Code::Unknown as i32 => ErrorKind::Broker,
            _ => ErrorKind::Client,
        };
        Self { kind, code, message: message.into(), refusal: None }
    }

    /// The error of a request of which no byte left.
    pub fn not_sent(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::NotSent, code: Code::AllBrokersDown, message: message.into(), refusal: None }
    }

    /// The error of a request that was sent and not answered.
    pub fn in_doubt(code: Code, message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::InDoubt, code, message: message.into(), refusal: None }
    }

    /// The error of a connection that TLS, authentication or the check of the cluster ID has ended.
    pub(crate) fn refusal(reason: Reason, message: impl Into<String>) -> Self {
        Self { refusal: Some(reason), ..Self::not_sent(message) }
    }

    /// The error of a request that was not sent because an earlier request failed with this error.
    pub(crate) fn into_not_sent(self) -> Self {
        Self { refusal: self.refusal, ..Self::not_sent(self.message) }
    }

    pub fn is_not_sent(&self) -> bool {
        self.kind == ErrorKind::NotSent
    }

    pub fn is_in_doubt(&self) -> bool {
        self.kind == ErrorKind::InDoubt
    }

    /// Whether no broker has answered the request.
    pub(crate) fn is_unanswered(&self) -> bool {
        self.is_not_sent() || self.is_in_doubt()
    }

    /// Whether no broker has answered, for a cause that may pass without a change of the configuration.
    pub(crate) fn is_disconnect(&self) -> bool {
        self.is_unanswered() && self.refusal.is_none()
    }

    /// Whether the same request may soon succeed: after a reconnect, or once its coordinator is found and ready.
    ///
    /// A request that names a partition can also be retried after [`Self::is_leader_change`], with new metadata.
    pub fn is_retriable(&self) -> bool {
        use Code::*;
        self.is_disconnect()
            || matches!(
                self.code,
                ConcurrentTransactions
                    | CoordinatorLoadInProgress
                    | CoordinatorNotAvailable
                    | NetworkException
                    | NotCoordinator
                    | NotEnoughReplicas
                    | RequestTimedOut
            )
    }

    /// Whether the broker lacks the request, or the version of it that is needed.
    pub fn is_unsupported(&self) -> bool {
        matches!(self.code, Code::UnsupportedFeature | Code::UnsupportedVersion)
    }

    /// Whether the broker and the client's metadata disagree about the partition's leader or its epoch (KIP-320).
    pub fn is_leader_change(&self) -> bool {
        matches!(self.code, Code::NotLeaderForPartition | Code::FencedLeaderEpoch | Code::UnknownLeaderEpoch)
    }

    /// Whether a Fetch or a Produce may succeed once the partition has a reachable leader, and the client knows which.
    #[doc(hidden)]
    pub fn is_partition_unavailable(&self) -> bool {
        use Code::*;
        self.is_unanswered()
            || self.is_retriable()
            || self.is_leader_change()
            || matches!(
                self.code,
                BrokerNotAvailable
                    | InconsistentTopicId
                    | KafkaStorageError
                    | LeaderNotAvailable
                    | NotEnoughReplicasAfterAppend
                    | ReplicaNotAvailable
                    | UnknownTopicId
                    | UnknownTopicOrPartition
            )
    }

    /// Whether the cluster's rules forbid a topic as it was asked for.
    pub fn is_against_policy(&self) -> bool {
        matches!(self.code, Code::PolicyViolation | Code::InvalidConfig | Code::InvalidReplicationFactor)
    }

    /// Whether the principal lacks an ACL.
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

    /// Whether the broker refused a batch for its size or for one of its records.
    pub fn is_refused_batch(&self) -> bool {
        use Code::*;
        matches!(
            self.code,
            MessageSizeTooLarge | MessageBatchTooLarge | InvalidRecord | InvalidDifferentRecord | InvalidTimestamp
        )
    }

    /// Whether the broker will not take this producer's next sequence number, so that a new ID or epoch is needed.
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

    /// Whether a retry would fail in the same way, until someone changes the cluster or the configuration.
    pub fn is_fatal(&self) -> bool {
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

    /// Whether a Produce that failed with this error has certainly stored nothing. Most errors, even
    /// NOT_LEADER_OR_FOLLOWER, can also come after the batch was appended.
    pub fn wrote_nothing(&self) -> bool {
        self.is_not_sent()
            || matches!(self.code, Code::NotEnoughReplicas | Code::OutOfOrderSequenceNumber)
            || self.is_refused_batch()
            || self.is_fatal()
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
