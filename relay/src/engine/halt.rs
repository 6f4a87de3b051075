//! Why a copy cannot go on. Plain data.

use kampa_crds::Reason;
use kampa_kafka::{TopicPartition, batch::BatchError};

use super::report::Ending;
use crate::model::{offsets::SourceOffset, problem::Problem};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Halt {
    /// The copy ends, once its writes in flight are answered.
    End(Ending),
    /// The copy has met something that only the record lane can copy, which the text names. It goes on if the engine
    /// changes lanes.
    NeedsRecordLane(String),
}

impl Halt {
    /// For a batch, at or after `offset` of a source partition, that cannot be read.
    pub fn unreadable_batch(source: &TopicPartition, offset: SourceOffset, error: &BatchError) -> Self {
        let problem = match error {
            BatchError::OldFormat(version) => {
                return Self::NeedsRecordLane(format!("{source} has messages of format v{version}"));
            }
            BatchError::Expansion(_) => Problem::held(
                Reason::RecordTooLarge,
                format!("a batch must be opened, but {error}; raise spec.tuning.buffer"),
            ),
            _ => Problem::held(
                Reason::CorruptBatch,
                format!(
                    "the source's batch at offset {offset} is corrupt, as {error}; make a sound replica the leader, or \
                     pass the batch with `kampa offsets reset`"
                ),
            ),
        };
        Self::End(Ending::Held(problem.of(source).at(offset)))
    }

    pub fn needs_record_lane(&self) -> bool {
        matches!(self, Self::NeedsRecordLane(_))
    }
}
