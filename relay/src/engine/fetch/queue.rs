//! One partition's batches between being fetched and being encoded.

use std::{collections::VecDeque, time::Instant};

use kampa_kafka::batch::Batch;

use crate::{
    engine::settings::MAX_IN_FLIGHT,
    model::{
        clock::Now,
        offsets::{Position, SourceOffset},
    },
};

/// About how much memory a batch takes beside its bytes.
pub const BATCH_OVERHEAD: usize = 160;
/// The queue of an active copy keeps room for this many batches when it runs empty.
const RETAINED_CAPACITY: usize = 16;

#[derive(Debug)]
pub struct QueuedBatch {
    pub batch: Batch,
    /// The first offset that is still to be copied. A fetch can begin in the middle of a batch, and a large batch is
    /// encoded in several steps.
    pub from: SourceOffset,
    /// The position after the batch, and after any markers and aborted batches that follow it.
    pub position_after: Position,
    pub fetched_at: Instant,
}

impl QueuedBatch {
    /// The memory that it takes.
    pub fn cost(&self) -> usize {
        self.batch.size() + BATCH_OVERHEAD
    }
}

#[derive(Debug, Default)]
pub struct FetchQueue {
    /// The position after offsets that hold nothing to copy, and that come before all of `batches`.
    leading_skip: Option<Position>,
    batches: VecDeque<QueuedBatch>,
    batches_cost: usize,
}

impl FetchQueue {
    /// The memory that it takes.
    pub fn cost(&self) -> usize {
        self.batches_cost + self.leading_skip.map_or(0, |_| BATCH_OVERHEAD)
    }

    pub fn is_empty(&self) -> bool {
        self.leading_skip.is_none() && self.batches.is_empty()
    }

    /// Whether it has more batches than can be sent in one round trip.
    pub fn is_backlog(&self) -> bool {
        self.batches.len() > MAX_IN_FLIGHT
    }

    /// Adds a batch, of which the records from offset `from` on are to be copied.
    pub fn push(&mut self, batch: Batch, from: SourceOffset, now: Now) {
        let position_after = Position::after(SourceOffset(batch.last_offset()), batch.leader_epoch());
        let queued = QueuedBatch { batch, from, position_after, fetched_at: now.instant };
        self.batches_cost += queued.cost();
        self.batches.push_back(queued);
    }

    /// The source has nothing to copy between the last batch that was pushed and this position.
    pub fn skip_to(&mut self, position: Position) {
        match self.batches.back_mut() {
            Some(last) => last.position_after = position,
            None => self.leading_skip = Some(position),
        }
    }

    /// Removes the skip that comes before all batches, if there is one. It must be taken before they are.
    pub fn take_leading_skip(&mut self) -> Option<Position> {
        self.leading_skip.take()
    }

    pub fn has_leading_skip(&self) -> bool {
        self.leading_skip.is_some()
    }

    pub fn batches(&self) -> &VecDeque<QueuedBatch> {
        &self.batches
    }

    pub fn pop(&mut self) -> Option<QueuedBatch> {
        let first = self.batches.pop_front()?;
        self.batches_cost -= first.cost();
        if self.batches.is_empty() {
            self.batches.shrink_to(RETAINED_CAPACITY);
        }
        Some(first)
    }

    pub fn shrink_to_fit(&mut self) {
        self.batches.shrink_to_fit();
    }

    /// The first batch's records before this offset are encoded.
    pub fn resume_first_at(&mut self, offset: SourceOffset) {
        if let Some(first) = self.batches.front_mut() {
            first.from = offset;
        }
    }
}
