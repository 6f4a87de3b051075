//! One target partition's batches between being handed over and being acknowledged, with the idempotent producer's rules
//! for them (KIP-98).
//!
//! A batch that fails is sent again with the same sequence numbers, once every batch behind it has been answered. The
//! broker then either stores it or recognises it as a duplicate, so a retry repeats and reorders nothing. A broker that
//! has forgotten the producer would store it again, so a window that can `resume` first looks for it in the target's log.

mod entry;
mod failures;
mod identical;
mod resume;
#[cfg(test)]
mod tests;

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use entry::{BatchState, Entry, Summary};
pub use failures::SendFailure;
pub use identical::Obstacle;
use kampa_kafka::{
    Code, Error,
    batch::{Batch, ProducerId},
};
use resume::Resuming;

use crate::{
    engine::{
        assignment::{IdenticalOffsets, StopMode},
        encode::OutgoingBatch,
        report::{Progress, UnackedWrite},
        request::RequestId,
        settings::MAX_IN_FLIGHT,
    },
    model::{
        clock::Now,
        offsets::{Position, TargetOffset},
        producer::ProducerSequence,
    },
};

/// For how long a broker is trusted to remember an idle producer. It forgets one after `producer.id.expiration.ms`,
/// which is a day unless it is set lower.
const PRODUCER_REMEMBERED_FOR: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct InFlightWindow {
    entries: VecDeque<Entry>,
    /// Every method that changes an entry must update this.
    summary: Summary,
    is_idempotent: bool,
    is_transactional: bool,
    /// With the sequence number of the first entry. There is none before a producer is assigned, and after a batch was
    /// given up that may have been written.
    sequence: Option<ProducerSequence>,
    /// A producer that may not be used until the shard has stored it.
    unstored_producer: Option<ProducerId>,
    /// Present if the window checks the target's tail.
    resuming: Option<Resuming>,
    /// Present if each record is to get its own offset.
    identical: Option<IdenticalOffsets>,
    /// When an acknowledgement or a check of the tail last told where the log ends.
    log_end_seen_at: Instant,
    /// The offset after the last batch that the broker has acknowledged to this producer. A broker takes any sequence
    /// number from a producer that it does not know, so until there is one, a second batch could be stored although the
    /// first had failed.
    last_acked_end: Option<TargetOffset>,
    /// No batch that is here will get a lower offset.
    target_end: TargetOffset,
    failures: u32,
    retry_at: Instant,
    /// When a batch was last acknowledged or, if that is later, when the window stopped being empty.
    waiting_since: Instant,
    /// The source position after the last acknowledged batch.
    position: Position,
    /// What has been acknowledged since that was last taken.
    progress: Progress,
}

impl InFlightWindow {
    pub fn new(position: Position, target_end: TargetOffset, is_idempotent: bool, now: Now) -> Self {
        Self {
            entries: VecDeque::new(),
            summary: Summary::default(),
            is_idempotent,
            is_transactional: false,
            sequence: None,
            unstored_producer: None,
            resuming: None,
            identical: None,
            log_end_seen_at: now.instant,
            last_acked_end: None,
            target_end,
            failures: 0,
            retry_at: now.instant,
            waiting_since: now.instant,
            position,
            progress: Progress::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn shrink_to_fit(&mut self) {
        self.entries.shrink_to_fit();
    }

    /// The memory that its batches take.
    pub fn cost(&self) -> usize {
        self.summary.cost
    }

    /// The source position once all that is here is acknowledged.
    pub fn end(&self) -> Position {
        self.entries.back().map_or(self.position, |entry| entry.outgoing.position_after)
    }

    /// The first batch, as a report gives it. The window does not know the leader.
    pub fn oldest_unacked(&self) -> Option<UnackedWrite> {
        let first = self.entries.front()?;
        Some(UnackedWrite {
            timestamp: first.outgoing.batch.first_timestamp(),
            since: self.waiting_since,
            leader: None,
        })
    }

    /// Whether a batch has failed, and none has been acknowledged since.
    pub fn is_retrying(&self) -> bool {
        self.failures > 0 || self.summary.has_failed
    }

    /// Whether any batch that is here is in the target's log, or may be.
    pub fn is_in_doubt(&self) -> bool {
        self.entries.iter().any(|entry| entry.maybe_written || matches!(entry.state, BatchState::Acked(_)))
    }

    /// Whether the target has none of the batches that are here, and will get none unless it is sent again.
    pub fn is_at_rest(&self) -> bool {
        !self.summary.has_in_flight && !self.is_in_doubt()
    }

    pub fn has_room(&self) -> bool {
        self.is_empty() || (self.entries.len() < self.max_in_flight() && !self.is_retrying())
    }

    pub fn needs_producer(&self) -> bool {
        self.is_idempotent
            && self.sequence.is_none()
            && !self.is_empty()
            && !self.is_tail_check_due()
            && self.obstacle().is_none()
    }

    /// The sequence number that follows all that is acknowledged, if that is known.
    pub fn sequence(&self) -> Option<ProducerSequence> {
        self.sequence
    }

    /// Gives the window a producer. No other window may have that producer for this partition.
    pub fn assign(&mut self, sequence: ProducerSequence) {
        self.sequence = Some(sequence);
        if let Some(resuming) = &mut self.resuming {
            resuming.handle_assigned(sequence.producer);
        }
    }

    /// The same for a transactional producer. No other can take its place, so if the window loses its
    /// [`Self::sequence`], it sends no more.
    pub fn assign_in_transaction(&mut self, sequence: ProducerSequence) {
        self.assign(sequence);
        self.is_transactional = true;
    }

    /// Reports the producer. Outside transactions, the window then sends nothing until [`Self::admit_producer`]. In
    /// a transaction there is nothing to wait for, since the checkpoint with the ID is committed with the records.
    pub fn report_producer(&mut self) {
        self.progress.producer = self.sequence.map(|sequence| sequence.producer);
        if !self.is_transactional {
            self.unstored_producer = self.progress.producer;
        }
    }

    /// The shard has stored this producer, so a later owner can recognise these writes as Kampa's.
    pub fn admit_producer(&mut self, producer: ProducerId) {
        if self.unstored_producer.take_if(|unstored| *unstored == producer).is_some()
            && let Some(resuming) = &mut self.resuming
        {
            resuming.handle_admitted(producer);
        }
    }

    /// Has nothing sent before this time.
    pub fn defer(&mut self, until: Instant) {
        self.retry_at = until;
    }

    pub fn push(&mut self, outgoing: OutgoingBatch, now: Now) {
        if self.is_empty() {
            if now.since(self.waiting_since) > PRODUCER_REMEMBERED_FOR {
                self.last_acked_end = None;
            }
            self.waiting_since = now.instant;
            self.confirm_log_end(now);
        }
        self.entries.push_back(Entry::new(outgoing));
        self.update_summary();
    }

    /// The source has nothing to copy between the last batch that was pushed and this position.
    pub fn skip_to(&mut self, position: Position) {
        match self.entries.back_mut() {
            Some(last) => last.outgoing.position_after = position,
            // After a rewind, the reader sees the markers after the last record again. The position must not go back.
            None if position.next < self.position.next => self.move_to(self.position),
            None => self.move_to(position),
        }
    }

    /// What has been acknowledged since the last call.
    pub fn take_progress(&mut self) -> Progress {
        if self.is_unconfirmed() {
            return Progress::default();
        }
        Progress { sequence: self.sequence, ..std::mem::take(&mut self.progress) }
    }

    /// The size of the batch that can be sent now, if there is one.
    pub fn sendable_bytes(&self, now: Now) -> Option<usize> {
        self.next_sendable(now).map(|index| self.entries[index].outgoing.batch.size())
    }

    /// Puts the producer ID and the sequence number in that batch's header, and counts it as in flight in this request.
    pub fn send(&mut self, request: RequestId, now: Now) -> Option<Batch> {
        let index = self.next_sendable(now)?;
        let records_before = self.records_before(index);
        let producer_and_sequence = self.sequence.map(|first| (first.producer, first.after(records_before).next));
        let entry = &mut self.entries[index];
        match producer_and_sequence {
            Some((producer, sequence)) if self.is_transactional => {
                entry.outgoing.batch.stamp_in_transaction(producer, sequence)
            }
            _ => entry.outgoing.batch.stamp(producer_and_sequence),
        }
        entry.state = BatchState::InFlight(request);
        let batch = entry.outgoing.batch.clone();
        self.update_summary();
        Some(batch)
    }

    /// Takes the base offset or the error that a request has got for this partition.
    pub fn handle_response(&mut self, request: RequestId, result: Result<i64, Error>, now: Now) {
        let in_flight = self.entries.iter_mut().find(|entry| entry.state == BatchState::InFlight(request));
        let Some(entry) = in_flight else { return };
        entry.handle_response(result);
        self.pop_acked(now);
        self.update_summary();
    }

    /// Stops waiting for the responses of a former leader. Without idempotence the window waits on, since sending again
    /// would repeat what that leader has stored.
    pub fn handle_leader_change(&mut self, now: Now) {
        self.retry_at = now.instant;
        if !self.is_idempotent {
            return;
        }
        for entry in self.entries.iter_mut().filter(|entry| matches!(entry.state, BatchState::InFlight(_))) {
            entry.maybe_written = true;
            entry.state = BatchState::Failed(Error::in_doubt(Code::NotLeaderForPartition, "the leader has changed"));
        }
        self.update_summary();
    }

    /// Gives up the batches, unless one is in flight. With [`StopMode::Drain`], it also keeps them while one may have
    /// been written, since only its acknowledgement lets a checkpoint cover it.
    pub fn discard(&mut self, mode: StopMode) {
        let is_in_doubt = self.is_in_doubt();
        if self.summary.has_in_flight || (is_in_doubt && mode == StopMode::Drain) {
            return;
        }
        if is_in_doubt {
            self.sequence = None;
        }
        self.entries.clear();
        self.update_summary();
    }

    /// Turns the acknowledged batches at the front into progress. One behind a batch that is not acknowledged must wait,
    /// since a checkpoint covers only an unbroken prefix.
    fn pop_acked(&mut self, now: Now) {
        loop {
            let base_offset = match self.entries.front().map(|entry| &entry.state) {
                Some(BatchState::Acked(base_offset)) => *base_offset,
                // The lowest offset that it can have. If that is too low, a group that is placed by it repeats records,
                // and skips none.
                Some(BatchState::Duplicate) => self.target_end,
                _ => return,
            };
            let Some(Entry { outgoing, .. }) = self.entries.pop_front() else { return };
            self.add_runs(&outgoing.spans, base_offset);
            self.progress.count_batch(&outgoing.batch, now);
            self.move_to(outgoing.position_after);
            let records = i64::from(outgoing.batch.count());
            self.sequence = self.sequence.map(|sequence| sequence.after(records));
            self.target_end = base_offset + records;
            self.last_acked_end = Some(self.target_end);
            self.log_end_seen_at = now.instant;
            self.failures = 0;
            self.waiting_since = now.instant;
        }
    }

    fn move_to(&mut self, position: Position) {
        self.position = position;
        self.progress.position = Some(position);
    }

    fn next_sendable(&self, now: Now) -> Option<usize> {
        if !self.summary.has_unsent {
            return None;
        }
        let index =
            self.entries.iter().take(self.max_in_flight()).position(|entry| entry.state == BatchState::Unsent)?;
        let is_blocked = self.needs_producer()
            || self.unstored_producer.is_some()
            || self.is_tail_check_due()
            || self.is_blocked_by_failure();
        (!is_blocked && now.instant >= self.retry_at && self.is_in_place(index)).then_some(index)
    }

    /// Without idempotence, or while the broker does not know the producer, only one batch at a time keeps the order
    /// through a retry.
    fn max_in_flight(&self) -> usize {
        if self.is_idempotent && self.last_acked_end.is_some() { MAX_IN_FLIGHT } else { 1 }
    }

    fn update_summary(&mut self) {
        self.summary = Summary::of(&self.entries);
    }

    fn records_before(&self, index: usize) -> i64 {
        self.entries.range(..index).map(|entry| i64::from(entry.outgoing.batch.count())).sum()
    }
}
