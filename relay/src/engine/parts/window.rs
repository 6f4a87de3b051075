//! One partition's batches between being sent and being acknowledged.
//!
//! A batch that fails is sent again with the same sequence numbers, after every batch behind it has been answered. The
//! broker then either stores it or recognises it, so a retry repeats and reorders nothing.

#[cfg(test)]
mod tests;

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use kampa_kafka::{
    Code, Error,
    batch::{Batch, ProducerId, sequence_after},
    wire::Backoff,
};

use super::{
    Ticket,
    stage::{Parcel, Span},
};
use crate::{
    engine::{Progress, UnackedWrite},
    model::{
        clock::Now,
        offsets::{Position, Run, TargetOffset},
    },
};

/// A broker remembers this many batches of a producer.
pub const DEPTH: usize = 5;
/// A broker forgets a producer that has been idle for long, which is a day unless it is set lower.
const REMEMBERED: Duration = Duration::from_secs(60);

#[derive(Debug, PartialEq, Eq)]
enum State {
    Unsent,
    Sent(Ticket),
    Copied(TargetOffset),
    /// The broker has it from an earlier attempt, and does not tell where.
    Duplicate,
    Failed(Error),
}

#[derive(Debug)]
struct Entry {
    parcel: Parcel,
    state: State,
    /// Whether it may be in the target's log although no answer has said so.
    doubtful: bool,
}

/// Why the window has given up its batches.
#[derive(Debug, PartialEq, Eq)]
pub enum Setback {
    /// The broker refused the first for what is in it.
    Refused(Parcel, Error),
    Failed(Error),
}

#[derive(Debug)]
pub struct Window {
    entries: VecDeque<Entry>,
    idempotent: bool,
    transactional: bool,
    /// The producer, and the sequence number of the first entry.
    sender: Option<(ProducerId, i32)>,
    /// The end of the last batch that this producer had acknowledged here. Until there is one, the broker takes any
    /// sequence number, so a second batch could land although the first had failed.
    proven: Option<TargetOffset>,
    /// No batch that is here will lie before this offset.
    pub target_end: TargetOffset,
    /// Whether each producer ID is reported, and the one that may not be used until it is stored.
    pub stores_producers: bool,
    unstored: Option<i64>,
    failures: u32,
    not_before: Instant,
    last_answer: Instant,
    position: Position,
    pub progress: Progress,
}

impl Window {
    pub fn new(position: Position, idempotent: bool, now: Now) -> Self {
        Self {
            entries: VecDeque::new(),
            idempotent,
            transactional: false,
            sender: None,
            proven: None,
            target_end: TargetOffset(0),
            stores_producers: false,
            unstored: None,
            failures: 0,
            not_before: now.instant,
            last_answer: now.instant,
            position,
            progress: Progress::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn cost(&self) -> usize {
        self.entries.iter().map(|entry| entry.parcel.cost()).sum()
    }

    /// The position once all that is here is acknowledged.
    pub fn end(&self) -> Position {
        self.entries.back().map_or(self.position, |entry| entry.parcel.then)
    }

    pub fn waiting(&self) -> Option<UnackedWrite> {
        let first = self.entries.front()?;
        Some(UnackedWrite { timestamp: first.parcel.batch.first_timestamp(), since: self.last_answer, leader: None })
    }

    /// Whether a batch has failed, and none has been acknowledged since.
    pub fn is_troubled(&self) -> bool {
        self.failures > 0 || self.has(|state| matches!(state, State::Failed(_)))
    }

    pub fn has_room(&self) -> bool {
        self.is_empty() || (self.entries.len() < self.depth() && !self.is_troubled())
    }

    pub fn needs_producer(&self) -> bool {
        self.idempotent && self.sender.is_none() && !self.is_empty()
    }

    /// No other window may have this producer for this partition.
    pub fn assign(&mut self, producer: ProducerId, sequence: i32) {
        self.sender = Some((producer, sequence));
        self.unstored = self.stores_producers.then_some(producer.id);
        self.progress.producer = self.unstored;
    }

    /// The shard has stored this producer ID, so that a later owner will know these writes for a relay's.
    pub fn admit_producer(&mut self, id: i64) {
        self.unstored.take_if(|unstored| *unstored == id);
    }

    /// No other producer can take this one's place: once it has no [`Self::sender`], the window sends no more.
    pub fn assign_in_transaction(&mut self, producer: ProducerId, sequence: i32) {
        (self.sender, self.transactional) = (Some((producer, sequence)), true);
        // The checkpoint that has the ID is committed with the records, so there is nothing to wait for.
        self.progress.producer = self.stores_producers.then_some(producer.id);
    }

    /// The producer, and the sequence number that follows all that is acknowledged, unless a write was given up that
    /// may have landed.
    pub fn sender(&self) -> Option<(ProducerId, i32)> {
        self.sender
    }

    /// Whether the target has none of the batches that are here, and will get none unless it is sent.
    pub fn is_at_rest(&self) -> bool {
        !self.has(|state| matches!(state, State::Sent(_))) && !self.is_in_doubt()
    }

    pub fn defer(&mut self, until: Instant) {
        self.not_before = until;
    }

    pub fn push(&mut self, parcel: Parcel, now: Now) {
        if self.is_empty() {
            self.proven.take_if(|_| now.since(self.last_answer) > REMEMBERED);
            self.last_answer = now.instant;
        }
        self.entries.push_back(Entry { parcel, state: State::Unsent, doubtful: false });
    }

    /// The source has nothing before this position but what was pushed.
    pub fn pass(&mut self, position: Position) {
        match self.entries.back_mut() {
            Some(last) => last.parcel.then = position,
            // Reading resumes before the markers that the position has already passed.
            None => self.move_to(if position.next < self.position.next { self.position } else { position }),
        }
    }

    /// The size of the batch that can be sent now.
    pub fn ready(&self, now: Now) -> Option<usize> {
        self.next_unsent(now).map(|index| self.entries[index].parcel.batch.size())
    }

    /// Stamps that batch, and counts it as sent in this request.
    pub fn send(&mut self, ticket: Ticket, now: Now) -> Option<Batch> {
        let index = self.next_unsent(now)?;
        let sender = self.sender.map(|(producer, first)| (producer, sequence_after(first, self.records_before(index))));
        let entry = &mut self.entries[index];
        match sender.filter(|_| self.transactional) {
            Some((producer, sequence)) => entry.parcel.batch.stamp_in_transaction(producer, sequence),
            None => entry.parcel.batch.stamp(sender),
        }
        entry.state = State::Sent(ticket);
        Some(entry.parcel.batch.clone())
    }

    pub fn handle_answer(&mut self, ticket: Ticket, answer: Result<i64, Error>, now: Now) {
        let Some(entry) = self.entries.iter_mut().find(|entry| entry.state == State::Sent(ticket)) else { return };
        entry.state = match answer {
            Ok(offset) => State::Copied(TargetOffset(offset)),
            // Java's producer takes this for a success too. For a batch that cannot have landed, it means that the
            // sequence numbers are another batch's.
            Err(error) if error.code == Code::DuplicateSequenceNumber && entry.doubtful => State::Duplicate,
            Err(error) if error.code == Code::DuplicateSequenceNumber => {
                State::Failed(Error { code: Code::OutOfOrderSequenceNumber, ..error })
            }
            Err(error) => {
                entry.doubtful |= !error.wrote_nothing();
                State::Failed(error)
            }
        };
        self.count_copies(now);
    }

    /// Stops waiting for a former leader's answers. Without idempotence, sending again would repeat what it has stored.
    pub fn abandon(&mut self, now: Now) {
        self.not_before = now.instant;
        for entry in self.entries.iter_mut().filter(|it| self.idempotent && matches!(it.state, State::Sent(_))) {
            entry.doubtful = true;
            entry.state = State::Failed(Error::new(Code::NotLeaderForPartition, "the leader has changed"));
        }
    }

    /// Gives up the batches, unless an answer is awaited, or one may have landed and that matters.
    pub fn withdraw(&mut self, even_in_doubt: bool) {
        if !self.has(|state| matches!(state, State::Sent(_))) && (even_in_doubt || !self.is_in_doubt()) {
            self.sender = self.sender.filter(|_| !self.is_in_doubt());
            self.entries.clear();
        }
    }

    /// Once every batch is answered and one has failed, has them sent again, or else empties the window and says why.
    pub fn settle(&mut self, retry: Backoff, now: Now) -> Option<Setback> {
        if self.has(|state| matches!(state, State::Sent(_))) || !self.is_halted() {
            return None;
        }
        self.infer_copies(now);
        let State::Failed(error) = &self.entries.front()?.state else { return None };
        let (error, in_doubt) = (error.clone(), self.is_in_doubt());
        let refused = error.is_refused_batch();
        let hopeful = |entry: &Entry| matches!(&entry.state, State::Failed(error) if !error.has_lost_sequence());
        // A later batch may yet show that the first is there.
        let lost = error.has_lost_sequence() && !(self.entries[0].doubtful && self.entries.iter().any(hopeful));
        // Other records under the sequence numbers of a batch that has landed would be taken for it, and dropped.
        if (refused && in_doubt) || lost {
            (self.sender, self.proven) = (None, None);
        }
        if refused || (error.is_lasting() && !in_doubt) {
            let first = self.entries.drain(..).next()?.parcel;
            return Some(if refused { Setback::Refused(first, error) } else { Setback::Failed(error) });
        }
        self.failures += 1;
        self.not_before = now.instant + retry.after(self.failures);
        for entry in &mut self.entries {
            entry.doubtful |= matches!(entry.state, State::Copied(_));
            entry.state = State::Unsent;
        }
        None
    }

    /// A broker that has restarted remembers only a producer's last batch, and calls the earlier ones out of order. If
    /// that last one lies just where it would with all of them before it, then they are there.
    fn infer_copies(&mut self, now: Now) {
        let Some(end) = self.proven else { return };
        let place = |index| end + self.records_before(index);
        let known = (0..self.entries.len()).find(|index| self.entries[*index].state == State::Copied(place(*index)));
        let before = known.filter(|known| self.entries.range(..known).all(|entry| entry.doubtful)).unwrap_or(0);
        for index in 0..before {
            self.entries[index].state = State::Copied(end + self.records_before(index));
        }
        self.count_copies(now);
    }

    fn count_copies(&mut self, now: Now) {
        loop {
            let mut target = match self.entries.front().map(|entry| &entry.state) {
                Some(State::Copied(target)) => *target,
                // If anything else came between, a group that is placed here repeats records, and skips none.
                Some(State::Duplicate) => self.target_end,
                _ => return,
            };
            let Some(Entry { parcel, .. }) = self.entries.pop_front() else { return };
            let end = target + parcel.batch.count().into();
            for Span { first, length, extra } in parcel.spans {
                self.progress.add(Run { source: first, target, length });
                target = target + length + extra;
                if extra > 0 {
                    // The next source record's place is after those.
                    self.progress.add(Run { source: first + length, target, length: 0 });
                    self.progress.extra += extra;
                }
            }
            let batch = &parcel.batch;
            self.progress.records += batch.count() as u64;
            self.progress.bytes += batch.size() as u64;
            self.progress.date(batch.first_timestamp(), batch.max_timestamp(), now);
            self.move_to(parcel.then);
            self.target_end = end;
            self.sender.iter_mut().for_each(|(_, first)| *first = sequence_after(*first, batch.count().into()));
            (self.proven, self.failures, self.last_answer) = (Some(end), 0, now.instant);
        }
    }

    fn next_unsent(&self, now: Now) -> Option<usize> {
        let index = self.entries.iter().take(self.depth()).position(|entry| entry.state == State::Unsent)?;
        let held = self.needs_producer() || self.unstored.is_some() || self.is_halted();
        (!held && now.instant >= self.not_before).then_some(index)
    }

    /// Whether a failure keeps the batches behind it back. One that is called out of order does not keep back those in
    /// doubt, since the broker may recognise the last of them.
    fn is_halted(&self) -> bool {
        let more_to_learn =
            self.proven.is_some() && self.entries.iter().any(|it| it.doubtful && it.state == State::Unsent);
        self.has(|state| matches!(state, State::Failed(error) if !(more_to_learn && error.has_lost_sequence())))
    }

    /// Without idempotence, only one batch at a time keeps the order through a retry.
    fn depth(&self) -> usize {
        if self.idempotent && self.proven.is_some() { DEPTH } else { 1 }
    }

    fn records_before(&self, index: usize) -> i64 {
        self.entries.range(..index).map(|entry| i64::from(entry.parcel.batch.count())).sum()
    }

    fn has(&self, wanted: impl Fn(&State) -> bool) -> bool {
        self.entries.iter().any(|entry| wanted(&entry.state))
    }

    pub fn is_in_doubt(&self) -> bool {
        self.entries.iter().any(|entry| entry.doubtful || matches!(entry.state, State::Copied(_)))
    }

    fn move_to(&mut self, position: Position) {
        self.position = position;
        self.progress.position = Some(position);
    }
}
