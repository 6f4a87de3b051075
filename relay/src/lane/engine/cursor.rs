//! Where one source partition is read next, from which broker, and what of each fetch is to be copied.

use std::time::{Duration, Instant};

use bytes::Bytes;
use kampa_crds::{Reason, timers};
use kampa_kafka::{
    Code, Error,
    batch::{Batch, Flaw, legacy},
    wire::{Backoff, EpochEnd, Leader, Piece, Place, Want},
};

use super::{Halt, Ticket, stage::Stage};
use crate::{
    clock::Now,
    lane::Ending,
    offsets::{Position, SourceOffset},
    problem::Problem,
};

/// How long a follower is read from before the leader is asked again whether it is still in sync.
const REPLICA_LEASE: Duration = Duration::from_secs(10);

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
    withheld_since: Option<Instant>,
    /// Since when every leader that was asked has been at a lower leader epoch than the last record.
    stale_since: Option<Instant>,
    pub appetite: Appetite,
    /// Whether it is behind, and got nothing from the last fetch because another had come first.
    pub passed_over: bool,
    pub served_at: Instant,
    /// The size of the largest batch in the last fetch that had any.
    pub largest: Option<usize>,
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
            withheld_since: None,
            stale_since: None,
            appetite: Appetite::Unknown,
            passed_over: false,
            served_at: now.instant,
            largest: None,
            epochs: Vec::new(),
            halt: None,
        }
    }

    /// Reads again from an earlier place.
    pub fn rewind(&mut self, position: Position, now: Now) {
        *self = Self { leader: self.leader, largest: self.largest, ..Self::new(self.place.clone(), position, now) };
    }

    pub fn follow(&mut self, leader: Option<Leader>, now: Now) {
        if std::mem::replace(&mut self.leader, leader) != leader {
            (self.replica, self.asked, self.not_before) = (None, None, now.instant);
        }
    }

    pub fn is_lost(&self) -> bool {
        self.leader.is_none()
    }

    /// What is to be asked next and of which broker, whether or not that can be done yet.
    pub fn step(&self, now: Now) -> Option<(Step, i32)> {
        let leader = self.leader.filter(|_| self.halt.is_none())?;
        if self.at.epoch.is_some() && leader.epoch >= 0 && self.checked != Some(leader.epoch) {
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
        Want { place: self.place.clone(), leader_epoch, offset: self.at.next.0, last_epoch, max_bytes }
    }

    /// Whether the cursor still waits for this answer.
    pub fn accepts(&mut self, ticket: Ticket) -> bool {
        self.asked.take_if(|asked| *asked == ticket).is_some()
    }

    /// Before Kafka 2.3, only brokers may ask for the end of an epoch, so the log has to be believed.
    pub fn forgo_check(&mut self) {
        self.checked = self.leader.map(|leader| leader.epoch);
    }

    /// Fails while the answer may be from a former leader, in which case the metadata must be refreshed.
    ///
    /// A broker that was frozen or cut off from its controller still takes itself for the leader. It does not know the
    /// epoch of the records that its successor has served, and answers -1 as if they had been truncated. Only a leader
    /// that stays at the lower epoch is believed: the source was then restored, or the topic created again.
    pub fn handle_epoch_end(&mut self, found: EpochEnd, now: Now) -> Result<(), Error> {
        let is_stale = self.leader.zip(self.at.epoch).is_some_and(|(leader, ours)| leader.epoch < ours.number);
        self.stale_since = is_stale.then(|| self.stale_since.unwrap_or(now.instant));
        if self.stale_since.is_some_and(|since| now.since(since) < timers::STALE_LEADER.period()) {
            return Err(Error::new(Code::UnknownLeaderEpoch, "the leader is at a lower epoch than the last record"));
        }
        let end = SourceOffset(found.end);
        let ending = match self.at.epoch {
            _ if found.end < 0 => Ending::Diverged(None),
            Some(ours) if found.epoch < ours.number => Ending::Forked(found.epoch, end),
            _ if end < self.at.next => Ending::Diverged(Some(end)),
            _ => {
                self.checked = self.leader.map(|leader| leader.epoch);
                return Ok(());
            }
        };
        self.halt = Some(Halt::End(ending));
        Ok(())
    }

    pub fn handle_error(&mut self, error: Error, retry: Backoff, now: Now) {
        (self.failures, self.withheld_since) = (self.failures + 1, None);
        self.not_before = now.instant + retry.after(self.failures);
        // Only the leader's word counts.
        let from_follower = self.replica.take().is_some_and(|(_, since)| now.since(since) < REPLICA_LEASE);
        self.halt = match error.code {
            _ if from_follower => None,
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
        let (before, unheard, first) = (self.at.next, self.appetite == Appetite::Unknown, piece.first);
        let (end, got_some) = (SourceOffset(piece.end), !piece.log.is_empty());
        (self.failures, self.checked) = (0, self.leader.map(|leader| leader.epoch));
        self.stale_since = None;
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
        let denied = unserved && first;
        self.passed_over = unserved && !first;
        self.withheld_since = self.withheld_since.or(denied.then_some(now.instant)).filter(|_| unserved);
        let withheld =
            denied && self.withheld_since.is_some_and(|since| now.since(since) > timers::EMPTY_FETCHES.period());
        let flaw = sifted.err().or((denied && got_some).then_some(Flaw::Length)).or(withheld.then_some(Flaw::Withheld));
        self.halt = flaw.map(|flaw| flawed(&self.place, self.at.next, &flaw));
    }

    /// Stages each whole batch but for markers, aborted batches and those that compaction has emptied.
    fn sift(&mut self, mut piece: Piece, reading: Reading, stage: &mut Stage, now: Now) -> Result<(), Flaw> {
        piece.aborted.sort_unstable();
        let (mut upcoming, mut aborted) = (piece.aborted.into_iter().peekable(), std::collections::BTreeSet::new());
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
            let begun = batch.leader_epoch().filter(|epoch| self.at.epoch.is_none_or(|last| last.number != *epoch));
            self.epochs.extend(begun.map(|epoch| (epoch, from)));
            self.at = Position::after(last, batch.leader_epoch());
            while let Some((_, producer)) = upcoming.next_if(|(first, _)| *first <= last.0) {
                aborted.insert(producer);
            }
            let dropped = match batch.transaction() {
                Some(producer) if batch.is_marker() => aborted.remove(&producer),
                producer => producer.is_some_and(|producer| aborted.contains(&producer)),
            };
            if dropped || batch.is_marker() || batch.count() == 0 {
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

    #[test]
    fn a_leader_at_a_lower_epoch_than_the_last_record_is_believed_only_if_it_stays_the_leader() {
        let (start, place) = (Now::read(), Place { name: TopicPartition::new("orders", 0), topic: Default::default() });
        let after = |periods: u32| Now { instant: start.instant + periods * timers::STALE_LEADER.period(), ..start };
        let mut cursor = Cursor::new(place, Position::after(SourceOffset(9), Some(5)), start);
        let mut is_believed = |epoch: i32, found: EpochEnd, now: Now| {
            cursor.follow(Some(Leader { broker: 1, epoch }), now);
            cursor.handle_epoch_end(found, now).is_ok()
        };
        let unknown = || EpochEnd { epoch: -1, end: -1 };

        assert!(!is_believed(4, unknown(), start));
        assert!(is_believed(5, EpochEnd { epoch: 5, end: 10 }, start));
        assert!(!is_believed(4, unknown(), after(1)));
        assert!(is_believed(4, unknown(), after(2)));
        assert!(matches!(cursor.halt, Some(Halt::End(Ending::Diverged(None)))));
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
