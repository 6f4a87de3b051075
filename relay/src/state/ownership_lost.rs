//! Why a relay is not, or is no longer, a shard's owner. No I/O.

use kampa_kafka::{Code, Error, TopicPartition};

use super::{replay::Corrupt, topic};
use crate::model::problem::Problem;

/// Why a claim has failed, or an owner must stop writing. Each variant says what happens next.
#[derive(Debug, PartialEq, Eq)]
pub enum OwnershipLost {
    /// Another relay has claimed the shard, or the broker has aborted the shard's transaction for taking too long. The
    /// relay stops copying the shard, and rejoins the relays' group to learn whose it is.
    Fenced,
    /// A read, a write or a transaction has failed. The relay claims the shard again after a backoff.
    Interrupted(Problem),
    /// The shard's partition of the state topic was truncated, or the topic was recreated. The whole bridge stops.
    StateLost,
    /// A record in the shard's partition cannot be read. The whole bridge stops.
    Corrupt(Corrupt),
    /// The shard's partition holds the checkpoint of this source partition, which belongs to another shard. The whole
    /// bridge stops.
    MisplacedCheckpoint(TopicPartition),
}

impl OwnershipLost {
    /// Classifies a failed request to the state topic. `verb` is "read" or "write".
    pub fn from_error(state_topic: &str, verb: &str, error: &Error) -> Self {
        match error.code {
            // The reader's offset is no longer in the log (OFFSET_OUT_OF_RANGE).
            Code::AutoOffsetReset => Self::StateLost,
            _ => Self::Interrupted(topic::unavailable(state_topic, verb, error)),
        }
    }

    /// The problem to report to the user. Being fenced is a normal handover, and has none.
    pub fn into_problem(self, state_topic: &str, shard: i32) -> Option<Problem> {
        match self {
            Self::Fenced => None,
            Self::Interrupted(problem) => Some(problem),
            Self::StateLost => Some(topic::lost(state_topic)),
            Self::Corrupt(corrupt) => Some(topic::corrupt(state_topic, shard, &corrupt)),
            Self::MisplacedCheckpoint(partition) => Some(topic::misplaced(state_topic, shard, &partition)),
        }
    }
}
