//! Counts the records that compaction has left in a source partition, from the headers of its batches. No I/O.

use kampa_kafka::batch::Batch;

use super::offsets::{SourceOffset, TargetOffset};

/// A count that has come some way through a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HistoryCount {
    /// The next offset to read, and the one at which the count ends.
    pub next: SourceOffset,
    pub end: SourceOffset,
    /// How many records lie before `next`.
    records: i64,
    /// The offset after the last hole, or the first offset if there has been none.
    history_end: SourceOffset,
    /// How many records lie before that.
    history_records: i64,
}

impl HistoryCount {
    pub fn new(first: SourceOffset, end: SourceOffset) -> Self {
        Self { next: first, end, records: 0, history_end: first, history_records: 0 }
    }

    pub fn is_complete(&self) -> bool {
        self.next >= self.end
    }

    /// The count, complete with what it has read so far.
    pub fn ended_early(self) -> Self {
        Self { end: self.next, ..self }
    }

    /// Takes in the next batch. `is_copied` is false for a marker and for aborted records.
    pub fn add(&mut self, batch: &Batch, is_copied: bool) {
        let first = SourceOffset(batch.first_offset());
        let end = SourceOffset(batch.last_offset() + 1);
        if first > self.next {
            self.end_history_at(first);
        }
        if is_copied {
            // Of a batch that begins before the first offset, this may count too many. Markers then make up for those.
            self.records += i64::from(batch.count()).min(end - self.next.max(first));
        }
        if batch.has_holes() {
            self.end_history_at(end);
        }
        self.next = end;
    }

    pub fn history_end(&self) -> SourceOffset {
        self.history_end
    }

    /// Where the first copy belongs, for the copies of the history to end at [`Self::history_end`].
    pub fn first_target_offset(&self) -> TargetOffset {
        TargetOffset(self.history_end.0 - self.history_records)
    }

    fn end_history_at(&mut self, offset: SourceOffset) {
        self.history_end = offset;
        self.history_records = self.records;
    }
}
