//! A flow's way into one target partition.

use kampa_kafka::{
    Error,
    batch::ProducerId,
    wire::{Leader, Place},
};

use super::{Ticket, party::Seat, window::Window};
use crate::{engine::CopyId, model::clock::Now};

/// A sink's job, and its partition's number.
pub type SinkId = (CopyId, i32);

pub struct Sink {
    pub job: CopyId,
    pub place: Place,
    pub leader: Option<Leader>,
    pub window: Window,
    pub seat: Option<Seat>,
    /// Why its last write failed, or could not be sent.
    pub last_error: Option<Error>,
}

impl Sink {
    pub fn id(&self) -> SinkId {
        (self.job, self.place.name.partition)
    }

    /// The producer of its transactions, if it has any.
    pub fn producer(&self) -> Option<ProducerId> {
        self.seat.as_ref().map(|seat| seat.transactions.producer())
    }

    /// The size of the batch that can be sent now.
    pub fn ready(&self, now: Now) -> Option<usize> {
        self.window.ready(now).filter(|_| self.seat.as_ref().is_none_or(|seat| seat.admits(self.window.is_in_doubt())))
    }

    /// Whether all that it has sent is answered, and it will send no more unless it is told to.
    pub fn is_at_rest(&self, now: Now) -> bool {
        self.window.is_at_rest() && self.leader.and(self.ready(now)).is_none()
    }

    pub fn handle_answer(&mut self, ticket: Ticket, answer: Result<i64, Error>, now: Now) {
        match &answer {
            Ok(_) => self.last_error = None,
            // The batches behind one that has failed are out of order, which hides the cause.
            Err(error) if error.has_lost_sequence() && self.last_error.is_some() => {}
            Err(error) => self.last_error = Some(error.clone()),
        }
        self.window.handle_answer(ticket, answer, now);
    }

    pub fn follow(&mut self, leader: Option<Leader>, now: Now) {
        let before = std::mem::replace(&mut self.leader, leader);
        if before.map(|it| it.broker) != leader.map(|it| it.broker) {
            self.window.abandon(now);
            self.last_error = None;
        }
    }
}
