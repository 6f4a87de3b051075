//! One batch in a window, and what is known of whether the target has it.

use kampa_kafka::{Code, Error};

use crate::{
    engine::{encode::OutgoingBatch, request::RequestId},
    model::offsets::TargetOffset,
};

#[derive(Debug, PartialEq, Eq)]
pub enum BatchState {
    Unsent,
    InFlight(RequestId),
    /// Stored at this base offset. It counts as progress only once all batches before it are stored too.
    Acked(TargetOffset),
    /// DUPLICATE_SEQUENCE_NUMBER: the broker has it from an earlier attempt, and does not tell where.
    Duplicate,
    Failed(Error),
}

#[derive(Debug)]
pub struct Entry {
    pub outgoing: OutgoingBatch,
    pub cost: usize,
    pub state: BatchState,
    /// Whether an earlier attempt may have put the batch in the log, although no response has said so.
    pub maybe_written: bool,
}

impl Entry {
    pub fn new(outgoing: OutgoingBatch) -> Self {
        Self { cost: outgoing.cost(), outgoing, state: BatchState::Unsent, maybe_written: false }
    }

    /// Takes the base offset or the error that the batch has got.
    pub fn handle_response(&mut self, result: Result<i64, Error>) {
        self.state = match result {
            Ok(base_offset) => BatchState::Acked(TargetOffset(base_offset)),
            // Java's producer takes DUPLICATE_SEQUENCE_NUMBER for a success too. But if this batch cannot have been
            // written, its sequence numbers are another batch's.
            Err(error) if error.code == Code::DuplicateSequenceNumber && self.maybe_written => BatchState::Duplicate,
            Err(error) if error.code == Code::DuplicateSequenceNumber => {
                BatchState::Failed(Error { code: Code::OutOfOrderSequenceNumber, ..error })
            }
            Err(error) => {
                self.maybe_written |= !error.wrote_nothing();
                BatchState::Failed(error)
            }
        };
    }

    pub fn error(&self) -> Option<&Error> {
        if let BatchState::Failed(error) = &self.state { Some(error) } else { None }
    }
}

/// What the engine asks of a window in every poll. Keeping it spares reading each entry of each window that is unchanged.
#[derive(Clone, Copy, Debug, Default)]
pub struct Summary {
    /// The memory that the batches take.
    pub cost: usize,
    pub has_unsent: bool,
    pub has_in_flight: bool,
    pub has_failed: bool,
}

impl Summary {
    pub fn of<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Self {
        let mut summary = Self::default();
        for entry in entries {
            summary.cost += entry.cost;
            match entry.state {
                BatchState::Unsent => summary.has_unsent = true,
                BatchState::InFlight(_) => summary.has_in_flight = true,
                BatchState::Failed(_) => summary.has_failed = true,
                BatchState::Acked(_) | BatchState::Duplicate => {}
            }
        }
        summary
    }
}
