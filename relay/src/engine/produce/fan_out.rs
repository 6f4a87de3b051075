//! A range of one source partition on its way into target partitions that other copies write to as well, as when topics
//! are merged or repartitioned.
//!
//! A fan-out has one batch for each of those partitions, and counts as progress only once all are acknowledged. A copy
//! has one fan-out at a time, and finishes one that it has begun, or else no checkpoint could cover exactly what was
//! written. Each partition sender lasts for its one batch, and then passes its sequence numbers on to a later one.

use kampa_kafka::wire::Backoff;

use super::{partition_sender::PartitionSender, window::SendFailure};
use crate::{
    engine::{assignment::StopMode, encode::SourceRange, report::Progress},
    model::{clock::Now, offsets::Position},
};

pub struct FanOut {
    /// Those that are not finished, in the order of their partitions.
    senders: Vec<PartitionSender>,
    offsets: SourceRange,
    position_after: Position,
    /// What is acknowledged so far.
    progress: Progress,
    /// Whether any batch is in the target's log, or may be.
    has_written: bool,
    /// Whether any batch has been given up, so that the fan-out cannot complete.
    has_failed: bool,
    /// The first failure of a batch.
    cause: Option<SendFailure>,
}

pub struct FanOutSuccess {
    pub written: Progress,
    pub position_after: Position,
}

pub struct FanOutFailure {
    pub offsets: SourceRange,
    /// Absent if the batches were given up because the copy stops.
    pub cause: Option<SendFailure>,
    /// Whether some of its batches may be in the target's log.
    pub partly_written: bool,
}

impl FanOut {
    /// `senders` have one batch each, and are in the order of their partitions.
    pub fn new(senders: Vec<PartitionSender>, offsets: SourceRange, position_after: Position) -> Self {
        Self {
            senders,
            offsets,
            position_after,
            progress: Progress::default(),
            has_written: false,
            has_failed: false,
            cause: None,
        }
    }

    /// The copy's position once the fan-out is complete.
    pub fn position_after(&self) -> Position {
        self.position_after
    }

    pub fn senders(&self) -> &[PartitionSender] {
        &self.senders
    }

    pub fn senders_mut(&mut self) -> &mut [PartitionSender] {
        &mut self.senders
    }

    pub fn sender_mut(&mut self, partition: i32) -> Option<&mut PartitionSender> {
        let index = self.senders.binary_search_by_key(&partition, |sender| sender.id().partition).ok()?;
        Some(&mut self.senders[index])
    }

    /// The memory that it takes.
    pub fn cost(&self) -> usize {
        self.senders.iter().map(|sender| sender.window().cost() + size_of::<PartitionSender>()).sum()
    }

    /// Gives up the batches that are not in flight. With [`StopMode::Drain`], a fan-out that has begun is finished
    /// instead, if it still can be.
    pub fn discard(&mut self, mode: StopMode) {
        let has_begun = self.has_written || self.senders.iter().any(|sender| !sender.window().is_at_rest());
        if mode == StopMode::Drain && has_begun && !self.has_failed {
            return;
        }
        for sender in &mut self.senders {
            let window = sender.window_mut();
            let had_batch = !window.is_empty();
            let was_in_doubt = window.is_in_doubt();
            window.discard(mode);
            if window.is_empty() {
                self.has_failed |= had_batch;
                self.has_written |= was_in_doubt;
            }
        }
    }

    /// Acts on the responses so far, and moves the senders that are finished to `finished`. There is a result once all are.
    pub fn poll(
        &mut self,
        retry: Backoff,
        finished: &mut Vec<PartitionSender>,
        now: Now,
    ) -> Option<Result<FanOutSuccess, FanOutFailure>> {
        for sender in &mut self.senders {
            let window = sender.window_mut();
            let was_in_doubt = window.is_in_doubt();
            if let Some(failure) = window.resolve_failures(retry, now) {
                self.has_failed = true;
                self.has_written |= was_in_doubt;
                self.cause.get_or_insert(failure);
            }
            let acked = window.take_progress();
            self.has_written |= acked.position.is_some();
            self.progress.add_writes(acked);
        }
        if self.has_failed {
            self.discard(StopMode::Drain);
        }
        finished.extend(self.senders.extract_if(.., |sender| sender.window().is_empty()));
        if !self.senders.is_empty() {
            return None;
        }
        Some(if self.has_failed {
            Err(FanOutFailure { offsets: self.offsets, cause: self.cause.take(), partly_written: self.has_written })
        } else {
            Ok(FanOutSuccess { written: std::mem::take(&mut self.progress), position_after: self.position_after })
        })
    }
}
