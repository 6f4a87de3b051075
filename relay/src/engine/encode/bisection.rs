//! Finds the record for which the target has refused a batch.
//!
//! A broker refuses a whole batch for one record in it, with MESSAGE_TOO_LARGE, INVALID_RECORD or INVALID_TIMESTAMP. The
//! batch's records are then sent again in ever smaller batches, until one record is refused alone.

use kampa_crds::Reason;
use kampa_kafka::{Code, Error};

use super::output::{OutgoingBatch, SourceRange};
use crate::model::{offsets::SourceOffset, problem::Problem, topic_limits::TopicLimits};

#[derive(Clone, Debug)]
pub struct Bisection {
    /// The source records of the batch that was refused last.
    pub offsets: SourceRange,
    /// How many source records go into each batch that begins among those.
    pub records_per_batch: usize,
    /// Why the last of them was refused, once it has been refused alone. It is then not sent again.
    pub refusal: Option<Problem>,
}

impl Bisection {
    /// Has the record at this offset sent alone.
    pub fn isolate(offset: SourceOffset) -> Self {
        Self { offsets: SourceRange::one_record(offset), records_per_batch: 1, refusal: None }
    }

    /// The next step after the broker has refused `refused`, which was made of the source records at `offsets`.
    ///
    /// Each step halves the batches. Scattered records go one by one at once, since the batches of each half for the
    /// other partitions would be stored again.
    pub fn after_refusal(previous: Option<&Self>, offsets: SourceRange, refused: &OutgoingBatch, error: Error) -> Self {
        // Only a batch that was built for one record on purpose has had the strongest codec.
        let was_isolated = offsets.is_one_record()
            && previous
                .is_some_and(|previous| previous.records_per_batch == 1 && offsets.last <= previous.offsets.last);
        let refusal = match refused.uncompressed_bytes {
            Some(bytes) if was_isolated && error.code == Code::MessageSizeTooLarge => {
                Some(TopicLimits::too_large(bytes))
            }
            Some(_) if was_isolated => Some(Problem::held(Reason::RecordRefused, error.message)),
            _ => None,
        };
        // Scattered records have no spans, which makes this 0.
        let source_records: i64 = refused.spans.iter().map(|span| span.length).sum();
        Self { offsets, records_per_batch: (source_records as usize / 2).max(1), refusal }
    }

    /// The refusal, if this is the record that was refused alone.
    pub fn refusal_of(&self, offset: SourceOffset) -> Option<&Problem> {
        self.refusal.as_ref().filter(|_| offset == self.offsets.last)
    }
}
