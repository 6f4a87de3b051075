//! Where one source partition is read next, from which broker, and what of each fetch is to be copied.

use std::time::{Duration, Instant};

use bytes::Bytes;
use kampa_crds::Reason;
use kampa_kafka::{
    Code, Error,
    batch::{AbortedTransactions, Batch, Flaw, legacy},
    wire::{Backoff, EpochEnd, Leader, Piece, Place, Want},
};

use super::{Halt, Ticket, stage::Stage};
use crate::{
    engine::Ending,
    model::{
        clock::Now,
        offsets::{Position, SourceOffset},
        problem::Problem,
    },
};

/// How long a follower is read from before the leader is asked again whether it is still in sync.
const REPLICA_LEASE: Duration = Duration::from_secs(10);
/// How many empty turns in a row count as a failure to read.
const EMPTY_TURNS: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    /// Ask the leader whether its log still has the last record.
    Check,
    Fetch,
}

/// In the order in which partitions get their share of a fetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Appetite {
    /// Its next batch was cut off, and comes whole only to the first in a fetch.
    Starved,
    /// Nothing has been heard of it.
    Unknown,
    CaughtUp,
    Behind,
}

/// How a fetch is taken apart.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    /// Whether batches stay in the memory of their fetch.
    pub lent: bool,
    /// If the old message formats are read, how large a set of messages may be once it is expanded.
    pub old_formats: Option<usize>,
}

pub struct Cursor {
    place: Place,
    at: Position,
    leader: Option<Leader>,
    /// The leader epoch in which the log is known to hold `at`.
    checked: Option<i32>,
    replica: Option<(i32, Instant)>,
    asked: Option<Ticket>,
    failures: u32,
    not_before: Instant,
    /// What the leader's epochs suggest, until a fetch of the last copied record has shown whether it is so.
    suspicion: Option<Ending>,
    /// Why the last read failed, or could not be sent.
    pub last_error: Option<Error>,
    /// How many of its turns in a row have brought nothing, although the log goes on.
    empty_turns: u32,
    pub appetite: Appetite,
    /// Whether it is behind, and got nothing from the last fetch because another had come first.
    pub passed_over: bool,
    pub served_at: Instant,
    /// The size of the largest batch in the last fetch that had any.
    pub largest: Option<usize>,
    pub largest_ever: usize,
    /// The leader epochs that have begun since this was last emptied, each with its first offset.
    pub epochs: Vec<(i32, SourceOffset)>,
    /// What ends the flow, once all that was fetched is copied.
    pub halt: Option<Halt>,
}

impl Cursor {
    pub fn new(place: Place, position: Position, now: Now) -> Self {
        Self {
            place,
            at: Position { next: position.resume_at(), ..position },
            leader: None,
            checked: None,
            replica: None,
            asked: None,
            failures: 0,
            not_before: now.instant,
            suspicion: None,
            last_error: None,
            empty_turns: 0,
            appetite: Appetite::Unknown,
            passed_over: false,
            served_at: now.instant,
            largest: None,
            largest_ever: 0,
            epochs: Vec::new(),
            halt: None,
        }
    }

    /// Reads again from an earlier place.
    pub fn rewind(&mut self, position: Position, now: Now) {
        let Self { leader, largest, largest_ever, .. } = *self;
        *self = Self { leader, largest, largest_ever, ..Self::new(self.place.clone(), position, now) };
    }

    pub fn follow(&mut self, leader: Option<Leader>, now: Now) {
        if std::mem::replace(&mut self.leader, leader) != leader {
            (self.replica, self.asked, self.not_before) = (None, None, now.instant);
            (self.suspicion, self.last_error) = (None, None);
        }
    }

    pub fn is_lost(&self) -> bool {
        self.leader.is_none()
    }

    /// What is to be asked next and of which broker, whether or not that can be done yet.
    pub fn step(&self, now: Now) -> Option<(Step, i32)> {
        let leader = self.leader.filter(|_| self.halt.is_none())?;
        if self.at.epoch.is_some()
            && leader.epoch >= 0
            && self.checked != Some(leader.epoch)
            && self.suspicion.is_none()
        {
            return Some((Step::Check, leader.broker));
        }
        let replica = self.replica.filter(|(_, since)| now.since(*since) < REPLICA_LEASE);
        Some((Step::Fetch, replica.map_or(leader.broker, |(broker, _)| broker)))
    }

    pub fn is_ready(&self, now: Now) -> bool {
        self.asked.is_none() && now.instant >= self.not_before
    }

    pub fn ask(&mut self, ticket: Ticket, max_bytes: usize) -> Want {
        self.asked = Some(ticket);
        let (leader_epoch, last_epoch) = (self.leader.map_or(-1, |it| it.epoch), self.at.epoch.map(|it| it.number));
        let offset = self.at.next.0 - i64::from(self.suspicion.is_some());
        Want { place: self.place.clone(), leader_epoch, offset, last_epoch, max_bytes }
    }

    pub fn is_before(&self, end: i64) -> bool {
        self.at.next.0 < end
    }

    /// The partition was first in a fetch and got nothing, as when a read from tiered storage is slow. Another partition
    /// comes first in the next fetch.
    pub fn go_to_the_back(&mut self, now: Now) {
        self.appetite = Appetite::Behind;
        self.served_at = now.instant;
        self.empty_turns += 1;
    }

    /// Why nothing is being read, if that is so.
    pub fn failure(&self) -> Option<Error> {
        let empty = self.leader.filter(|_| self.empty_turns >= EMPTY_TURNS).map(|leader| {
            let message = format!(
                "broker {} gives nothing from offset {} on, although its log goes on; tiered storage may be slow or \
                 throttled, or else look at that segment",
                leader.broker, self.at.next
            );
            Error::new(Code::OperationTimedOut, message)
        });
        self.last_error.clone().or(empty)
    }

    /// Whether the cursor still waits for this answer.
    pub fn accepts(&mut self, ticket: Ticket) -> bool {
        self.asked.take_if(|asked| *asked == ticket).is_some()
    }

    /// A broker that lets only other brokers ask for the end of an epoch leaves no choice but to believe its log.
    pub fn forgo_check(&mut self) {
        self.checked = self.leader.map(|leader| leader.epoch);
    }

    /// A log that ends the last record's epoch before the position was truncated. If the leader only lacks that epoch,
    /// it may have diverged, or it may be a new replica of a log from which compaction had removed all that epoch's batches.
    pub fn handle_epoch_end(&mut self, found: EpochEnd) {
        let (Some(ours), end) = (self.at.epoch, SourceOffset(found.end)) else { return };
        self.last_error = None;
        let (ending, is_certain) = match () {
            // The metadata gives a lower epoch than a record's only once most brokers agree on it, as after a restore.
            () if found.end < 0 => (Ending::Diverged(None), self.leader.is_some_and(|it| it.epoch < ours.number)),
            () if found.epoch < ours.number => (Ending::Forked(found.epoch, end), end < self.at.next),
            () if end < self.at.next => (Ending::Diverged(Some(end)), true),
            () => return self.forgo_check(),
        };
        if is_certain {
            self.halt = Some(Halt::End(ending));
        } else {
            (self.suspicion, self.appetite) = (Some(ending), Appetite::Starved);
        }
    }

    /// The piece is from the offset of the last copied record. A batch of another epoch there shows that the log has diverged.
    fn settle_suspicion(&mut self, piece: &Piece) {
        let last = self.at.next.0 - 1;
        match Batch::peek_offset(&piece.log).zip(Batch::peek_leader_epoch(&piece.log)) {
            Some((first, epoch)) if first <= last && self.at.epoch.is_some_and(|ours| ours.number != epoch) => {
                self.halt = self.suspicion.take().map(Halt::End);
            }
            None if piece.high_watermark > last || piece.end == i64::MAX => {}
            _ => self.drop_suspicion(),
        }
    }

    fn drop_suspicion(&mut self) {
        (self.suspicion, self.appetite) = (None, Appetite::Unknown);
        self.forgo_check();
    }

    pub fn handle_error(&mut self, error: Error, retry: Backoff, now: Now) {
        self.failures += 1;
        self.last_error = Some(error.clone());
        self.not_before = now.instant + retry.after(self.failures);
        // Only the leader's word counts.
        let from_follower = self.replica.take().is_some_and(|(_, since)| now.since(since) < REPLICA_LEASE);
        self.halt = match error.code {
            _ if from_follower => None,
            // The last copied record is gone. The next fetch shows whether the position is.
            Code::OffsetOutOfRange if self.suspicion.is_some() => {
                self.drop_suspicion();
                None
            }
            Code::OffsetOutOfRange => Some(Halt::End(Ending::OutOfRange)),
            Code::InvalidMessage => Some(flawed(&self.place, self.at.next, &Flaw::Length)),
            _ if error.is_denied() || error.is_unsupported() => Some(Halt::End(Ending::SourceFailed(error))),
            _ => None,
        };
    }

    pub fn handle_piece(&mut self, piece: Piece, reading: Reading, stage: &mut Stage, now: Now) {
        if let Some(broker) = piece.replica {
            self.replica = Some((broker, now.instant));
            return;
        }
        self.last_error = None;
        if self.suspicion.is_some() {
            return self.settle_suspicion(&piece);
        }
        let (before, unheard, first) = (self.at.next, self.appetite == Appetite::Unknown, piece.first);
        let (end, got_some) = (SourceOffset(piece.end), !piece.log.is_empty());
        (self.failures, self.checked) = (0, self.leader.map(|leader| leader.epoch));
        let sifted = self.sift(piece, reading, stage, now);
        self.appetite = match () {
            () if self.at.next >= end => Appetite::CaughtUp,
            () if self.at.next == before && got_some => Appetite::Starved,
            () if self.at.next == before && unheard => Appetite::Unknown,
            () => Appetite::Behind,
        };
        if self.at.next > before {
            self.served_at = now.instant;
        } else if unheard && self.appetite == Appetite::CaughtUp {
            stage.pass(self.at);
        }
        let unserved = self.at.next == before && before < end;
        if !unserved {
            self.empty_turns = 0;
        }
        self.passed_over = unserved && !first;
        // An empty answer says nothing of the log: tiered storage and quotas give those too.
        let flaw = sifted.err().or((unserved && first && got_some).then_some(Flaw::Length));
        self.halt = flaw.map(|flaw| flawed(&self.place, self.at.next, &flaw));
    }

    /// Stages each whole batch but for markers, aborted batches and those that compaction has emptied.
    fn sift(&mut self, mut piece: Piece, reading: Reading, stage: &mut Stage, now: Now) -> Result<(), Flaw> {
        let mut aborted = AbortedTransactions::new(piece.aborted);
        let mut largest = None;
        let take = |log: &mut Bytes| match (Batch::take(log), reading.old_formats) {
            (Err(Flaw::OldFormat(_)), Some(largest)) => legacy::take(log, largest),
            (taken, _) => taken,
        };
        while let Some(batch) = take(&mut piece.log)? {
            let (from, last) = (self.at.next, SourceOffset(batch.last_offset()));
            // The CRC does not cover a batch's offset. Only the first can begin before the place that was reached, and a
            // hole lies only below the high watermark, which a busy log may have passed by the time it is read.
            let earliest = if largest.is_some() { from.0 } else { 0 };
            if last < from || !(earliest..=from.0.max(piece.high_watermark)).contains(&batch.first_offset()) {
                return Err(Flaw::Header);
            }
            // A leap may be a hole or damage, and only the next batch can tell. Without one, it comes first in the next fetch.
            match Batch::peek_offset(&piece.log).filter(|_| batch.first_offset() > from.0) {
                Some(next) if next <= last.0 => return Err(Flaw::Header),
                None if batch.first_offset() > from.0 && largest.is_some() => break,
                _ => {}
            }
            largest = largest.max(Some(batch.size()));
            self.largest = largest;
            self.largest_ever = self.largest_ever.max(batch.size());
            let begun = batch.leader_epoch().filter(|epoch| self.at.epoch.is_none_or(|last| last.number != *epoch));
            self.epochs.extend(begun.map(|epoch| (epoch, from)));
            self.at = Position::after(last, batch.leader_epoch());
            if aborted.contains(&batch) || batch.is_marker() || batch.count() == 0 {
                stage.pass(self.at);
            } else {
                stage.push(if reading.lent { batch } else { batch.detached() }, from, now);
            }
        }
        Ok(())
    }
}

/// What a flaw at or after this offset means for its flow.
pub fn flawed(place: &Place, offset: SourceOffset, flaw: &Flaw) -> Halt {
    let problem = match flaw {
        Flaw::OldFormat(version) => return Halt::Obstacle(format!("{} has messages of format v{version}", place.name)),
        Flaw::Expansion(_) => Problem::held(
            Reason::RecordTooLarge,
            format!("a batch must be opened, but {flaw}; raise spec.tuning.buffer"),
        ),
        _ => Problem::held(
            Reason::CorruptBatch,
            format!(
                "the source's batch at offset {offset} is corrupt, as {flaw}; make a sound replica the leader, or pass \
                 the batch with `kampa offsets reset`"
            ),
        ),
    };
    Halt::End(Ending::Held(problem.of(&place.name).at(offset)))
}

#[cfg(test)]
mod tests {
    use kampa_kafka::{
        TopicPartition,
        batch::{Builder, Codec, Record},
    };

    use super::*;

    /// What a cursor at offset 10 makes of batches of two records that begin at these offsets.
    fn read(firsts: &[i64], high_watermark: i64) -> (i64, bool) {
        let batch = |first: &i64| {
            let mut builder = Builder::default();
            (0..2).for_each(|_| builder.push(Record { offset: 0, timestamp: 1, body: &[1, 1, 0] }));
            [&first.to_be_bytes(), &builder.finish(Codec::None).to_bytes()[8..]].concat()
        };
        let (now, place) = (Now::read(), Place { name: TopicPartition::new("orders", 0), topic: Default::default() });
        let mut cursor = Cursor::new(place, Position::at(SourceOffset(10)), now);
        let log = firsts.iter().flat_map(batch).collect();
        let piece = Piece { log, first: true, end: high_watermark, high_watermark, ..Piece::default() };
        cursor.handle_piece(piece, Reading::default(), &mut Stage::default(), now);
        (cursor.at.next.0, cursor.halt.is_some())
    }

    /// What ends a cursor after offset 9 of epoch 5, whose leader gives this end for that epoch and then this first batch.
    fn after_check(leader_epoch: i32, found: (i32, i64), first_batch: (i64, i32)) -> Option<Halt> {
        let (now, place) = (Now::read(), Place { name: TopicPartition::new("orders", 0), topic: Default::default() });
        let mut cursor = Cursor::new(place, Position::after(SourceOffset(9), Some(5)), now);
        cursor.follow(Some(Leader { broker: 1, epoch: leader_epoch }), now);
        cursor.handle_epoch_end(EpochEnd { epoch: found.0, end: found.1 });
        if cursor.halt.is_none() && cursor.ask(Ticket::default(), 0).offset == 9 {
            let log = [&first_batch.0.to_be_bytes()[..], &[0; 4], &first_batch.1.to_be_bytes()].concat().into();
            let piece = Piece { log, first: true, end: 99, high_watermark: 99, ..Piece::default() };
            cursor.handle_piece(piece, Reading::default(), &mut Stage::default(), now);
        }
        assert!(cursor.halt.is_some() || cursor.ask(Ticket::default(), 0).offset == 10);
        cursor.halt
    }

    #[test]
    fn a_missing_epoch_is_a_loss_only_if_the_log_ends_early_or_has_another_record_in_the_last_ones_place() {
        let forked = |end| Some(Halt::End(Ending::Forked(4, SourceOffset(end))));

        assert_eq!(after_check(6, (4, 7), (0, 0)), forked(7));
        assert_eq!(after_check(6, (4, 30), (8, 4)), forked(30));
        assert_eq!(after_check(6, (4, 30), (30, 6)), None, "compaction has removed the epoch");
        assert_eq!(after_check(6, (-1, -1), (8, 5)), None, "the broker keeps no epochs");
        assert_eq!(after_check(2, (-1, -1), (0, 0)), Some(Halt::End(Ending::Diverged(None))), "a restored cluster");
    }

    #[test]
    fn a_start_in_the_middle_a_hole_and_a_log_that_outran_its_high_watermark_are_sound() {
        assert_eq!(
            [read(&[9, 11], 13), read(&[10, 50, 52], 54), read(&[10, 12], 10)],
            [(13, false), (54, false), (14, false)]
        );
    }

    #[test]
    fn a_leap_is_believed_only_beside_the_next_batch_or_alone() {
        assert_eq!(
            [read(&[10, 76, 14], 99), read(&[10, 76], 99), read(&[76], 99)],
            [(12, true), (12, false), (78, false)]
        );
    }

    #[test]
    fn an_offset_that_goes_back_or_leaps_past_the_end_is_not_followed() {
        assert_eq!([read(&[10, 11], 20), read(&[10, 900], 20), read(&[4], 20)], [(12, true), (12, true), (10, true)]);
    }
}
