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
    pub state: BatchState,
    /// Whether an earlier attempt may have put the batch in the log, although no response has said so.
    pub maybe_written: bool,
}

impl Entry {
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
