//! Where a source partition is read next, and whether the leader's log still holds what was read before.
//!
//! An unclean leader election can truncate a log, and new records then take the offsets of those that were copied. So,
//! as in Java's consumer, the position is validated after each change of leader: OffsetForLeaderEpoch asks where the
//! leader epoch of the last record ends (KIP-320).

use kampa_kafka::{
    batch::Batch,
    wire::{EpochEnd, FetchedPartition, Leader},
};

use crate::{
    engine::report::Ending,
    model::offsets::{Position, SourceOffset},
};

/// What a check of the position has found.
#[derive(Debug, PartialEq, Eq)]
pub enum Validation {
    Valid,
    /// The log differs from what was copied.
    Diverged(Ending),
    /// Only a fetch of the last record can tell, and [`FetchPosition::fetch_offset`] now asks for that.
    Undecided,
}

pub struct FetchPosition {
    position: Position,
    /// The leader epoch in which the log is known to hold the position.
    validated_in: Option<i32>,
    /// The divergence that OffsetForLeaderEpoch suggests, until a fetch of the last record has shown whether it is real.
    suspected: Option<Ending>,
}

impl FetchPosition {
    /// Reading begins just after the last copied record, even if markers follow it, since only that record's leader epoch
    /// is known.
    pub fn new(position: Position) -> Self {
        Self { position: Position { next: position.resume_at(), ..position }, validated_in: None, suspected: None }
    }

    pub fn get(&self) -> Position {
        self.position
    }

    /// The next offset that has not been read.
    pub fn next(&self) -> SourceOffset {
        self.position.next
    }

    /// The leader epoch of the record before [`Self::next`].
    pub fn last_epoch(&self) -> Option<i32> {
        self.position.epoch.map(|epoch| epoch.number)
    }

    /// The offset to ask for: the next one or, while a divergence is suspected, that of the last record.
    pub fn fetch_offset(&self) -> i64 {
        if self.suspects_divergence() { self.next().0 - 1 } else { self.next().0 }
    }

    pub fn advance_past(&mut self, batch: &Batch) {
        self.position = Position::after(SourceOffset(batch.last_offset()), batch.leader_epoch());
    }

    /// Whether this leader must answer OffsetForLeaderEpoch before the next fetch. Without both epochs it cannot.
    pub fn needs_validation(&self, leader: Leader) -> bool {
        self.position.epoch.is_some()
            && leader.epoch >= 0
            && self.validated_in != Some(leader.epoch)
            && !self.suspects_divergence()
    }

    pub fn mark_valid(&mut self, leader: Option<Leader>) {
        self.validated_in = leader.map(|leader| leader.epoch);
        self.suspected = None;
    }

    pub fn suspects_divergence(&self) -> bool {
        self.suspected.is_some()
    }

    /// The partition has a new leader, which must be asked for itself.
    pub fn forget_suspicion(&mut self) {
        self.suspected = None;
    }

    /// Judges the leader's answer to OffsetForLeaderEpoch.
    ///
    /// A log in which the last record's epoch ends before the position was truncated. A leader that merely lacks that
    /// epoch may have diverged, or may be a new replica of a log from which compaction had removed all of the epoch's
    /// batches. Only its records tell those two apart.
    pub fn handle_epoch_end(&mut self, found: EpochEnd, leader: Option<Leader>) -> Validation {
        let Some(last_epoch) = self.last_epoch() else { return Validation::Valid };
        let end = SourceOffset(found.end);
        let (ending, is_certain) = if found.end < 0 {
            // The leader knows no such epoch. The metadata gives a lower epoch than a record's only once most brokers
            // agree on it, as after a restore from a backup.
            (Ending::Diverged(None), leader.is_some_and(|leader| leader.epoch < last_epoch))
        } else if found.epoch < last_epoch {
            (Ending::EpochMissing(found.epoch, end), end < self.next())
        } else if end < self.next() {
            (Ending::Diverged(Some(end)), true)
        } else {
            self.mark_valid(leader);
            return Validation::Valid;
        };
        if is_certain {
            return Validation::Diverged(ending);
        }
        self.suspected = Some(ending);
        Validation::Undecided
    }

    /// Judges a fetch from the offset of the last record. A batch of another leader epoch there shows that the log has
    /// diverged. One that begins later shows only that compaction has removed the record.
    pub fn handle_last_record(&mut self, fetched: &FetchedPartition, leader: Option<Leader>) -> Validation {
        let last_offset = self.next().0 - 1;
        match Batch::peek_offset(&fetched.log).zip(Batch::peek_leader_epoch(&fetched.log)) {
            Some((base_offset, epoch)) => {
                let is_replaced = base_offset <= last_offset && self.last_epoch().is_some_and(|ours| ours != epoch);
                if is_replaced && let Some(ending) = self.suspected.take() {
                    return Validation::Diverged(ending);
                }
            }
            // The log goes on, and yet the response is empty. An end of `i64::MAX` means that a quota has emptied it.
            None if fetched.high_watermark > last_offset || fetched.end == i64::MAX => return Validation::Undecided,
            None => {}
        }
        self.mark_valid(leader);
        Validation::Valid
    }
}
