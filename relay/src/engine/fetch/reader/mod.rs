//! Reads one source partition: what to ask next and of which broker, and which of the fetched batches are to be copied.

mod waiting;

use std::time::{Duration, Instant};

use kampa_kafka::{
    Code, Error, ErrorKind, TopicIdPartition, TopicPartition,
    batch::{AbortedTransactions, BatchError},
    wire::{Backoff, EpochEnd, FetchedPartition, Leader},
};
use waiting::Awaited;
pub use waiting::FetchedRange;

use super::{
    decode,
    decode::DecodeOptions,
    position::{FetchPosition, Validation},
    queue::FetchQueue,
    session::SessionKey,
};
use crate::{
    engine::{halt::Halt, report::Ending},
    model::{
        clock::Now,
        offsets::{Position, SourceOffset},
    },
};

/// How long a follower is read from (KIP-392) before the leader is asked again whether that follower is still in sync.
const FOLLOWER_LEASE: Duration = Duration::from_secs(10);
/// After this many responses in a row that were empty although the log goes on, the reader reports a failure.
const MAX_EMPTY_FETCHES: u32 = 3;

/// The kind of request that a partition needs next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReadStep {
    /// OffsetForLeaderEpoch, to validate the position.
    Validate,
    Fetch,
}

/// The order of the partitions in a Fetch request. The broker fills the response in that order, and only the first
/// partition that gets anything is sure to get a whole batch, whatever its size (KIP-74).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FetchPriority {
    /// The partition's next batch was cut off in the last response, so the partition needs to be first.
    NeedsWholeBatch,
    /// No response has told yet whether the partition has anything to copy.
    Unknown,
    /// It takes little of a response, and so goes before those with a backlog.
    CaughtUp,
    Behind,
}

/// The follower that the leader has told the client to read from.
#[derive(Clone, Copy)]
struct PreferredReplica {
    broker: i32,
    since: Instant,
}

pub struct PartitionReader {
    partition: TopicIdPartition,
    position: FetchPosition,
    queue: FetchQueue,
    /// The leader epochs that have begun since they were last taken, each with its first offset.
    new_epochs: Vec<(i32, SourceOffset)>,
    /// Why nothing more can be read. The copy halts for this once all that is queued has been copied.
    halt: Option<Halt>,

    leader: Option<Leader>,
    preferred_replica: Option<PreferredReplica>,
    awaited: Option<Awaited>,
    /// The fetch session that has the partition as a member.
    session: Option<SessionKey>,
    /// When a fetch last brought records, other than those that were there at the start.
    had_records_at: Option<Instant>,
    fetched_range: Option<FetchedRange>,
    failures: u32,
    retry_at: Instant,
    /// Why the last read failed, or could not be sent.
    last_error: Option<Error>,

    priority: FetchPriority,
    /// When a fetch last moved the position. Among equal priorities, the partition that has waited longest goes first.
    served_at: Instant,
    /// Whether the partition is behind, and got nothing from the last response because another came first.
    was_passed_over: bool,
    /// How many times in a row it was first in a response and got nothing, although its log goes on.
    empty_fetches: u32,
    /// The size of the largest batch in the last response that had any.
    largest_recent_batch: Option<usize>,
    largest_batch: usize,
}

impl PartitionReader {
    pub fn new(partition: TopicIdPartition, position: Position, now: Now) -> Self {
        Self {
            partition,
            position: FetchPosition::new(position),
            queue: FetchQueue::default(),
            new_epochs: Vec::new(),
            halt: None,
            leader: None,
            preferred_replica: None,
            awaited: None,
            session: None,
            had_records_at: None,
            fetched_range: None,
            failures: 0,
            retry_at: now.instant,
            last_error: None,
            priority: FetchPriority::Unknown,
            served_at: now.instant,
            was_passed_over: false,
            empty_fetches: 0,
            largest_recent_batch: None,
            largest_batch: 0,
        }
    }

    /// Drops all that is queued or in flight, and reads again from an earlier position.
    pub fn rewind(&mut self, position: Position, now: Now) {
        *self = Self {
            leader: self.leader,
            session: self.session,
            had_records_at: self.had_records_at,
            largest_recent_batch: self.largest_recent_batch,
            largest_batch: self.largest_batch,
            ..Self::new(self.partition.clone(), position, now)
        };
    }

    pub fn name(&self) -> &TopicPartition {
        &self.partition.name
    }

    pub fn queue(&self) -> &FetchQueue {
        &self.queue
    }

    pub fn queue_mut(&mut self) -> &mut FetchQueue {
        &mut self.queue
    }

    pub fn take_new_epochs(&mut self) -> Vec<(i32, SourceOffset)> {
        std::mem::take(&mut self.new_epochs)
    }

    pub fn halt(&self) -> Option<&Halt> {
        self.halt.as_ref()
    }

    pub fn leader(&self) -> Option<Leader> {
        self.leader
    }

    /// The size of the largest batch that this copy has fetched.
    pub fn largest_batch(&self) -> usize {
        self.largest_batch
    }

    /// Why nothing is being read, if that is so.
    pub fn failure(&self) -> Option<Error> {
        if self.last_error.is_some() || self.empty_fetches < MAX_EMPTY_FETCHES {
            return self.last_error.clone();
        }
        let message = format!(
            "broker {} gives nothing from offset {} on, although its log goes on; tiered storage may be slow or \
             throttled, or else look at that segment",
            self.leader?.broker,
            self.position.next()
        );
        Some(Error { kind: ErrorKind::Client, code: Code::OperationTimedOut, message, refusal: None })
    }

    /// Takes what the latest metadata says of the partition's leader.
    pub fn handle_leader(&mut self, leader: Result<Leader, Error>, now: Now) {
        // Stale metadata leaves the reader with the leader that it has.
        if self.leader.is_some() && leader.as_ref().is_err_and(|error| error.code == Code::FencedLeaderEpoch) {
            return;
        }
        let new_leader = leader.as_ref().ok().copied();
        if new_leader != self.leader {
            self.leader = new_leader;
            self.preferred_replica = None;
            self.awaited = None;
            self.fetched_range = None;
            self.retry_at = now.instant;
            self.last_error = None;
            self.position.forget_suspicion();
        }
        if let Err(error) = leader {
            self.last_error = Some(error);
        }
    }

    /// The source has given no metadata, which is then the reason why a partition without a leader is not read.
    pub fn handle_metadata_error(&mut self, error: &Error) {
        if self.leader.is_none() {
            self.last_error = Some(error.clone());
        }
    }
}

/// What the fetcher uses.
impl PartitionReader {
    /// The next request and the broker that it goes to, whether or not it can be sent yet.
    pub(super) fn next_step(&self, now: Now) -> Option<(ReadStep, i32)> {
        if self.halt.is_some() {
            return None;
        }
        let leader = self.leader?;
        if self.position.needs_validation(leader) {
            return Some((ReadStep::Validate, leader.broker));
        }
        Some((ReadStep::Fetch, self.follower(now).unwrap_or(leader.broker)))
    }

    /// Whether a response has shown that the log goes on after the position.
    pub(super) fn is_known_behind(&self) -> bool {
        matches!(self.priority, FetchPriority::Behind | FetchPriority::NeedsWholeBatch) || self.was_passed_over
    }

    pub(super) fn priority(&self) -> FetchPriority {
        self.priority
    }

    pub(super) fn served_at(&self) -> Instant {
        self.served_at
    }

    pub(super) fn was_passed_over(&self) -> bool {
        self.was_passed_over
    }

    pub(super) fn largest_recent_batch(&self) -> Option<usize> {
        self.largest_recent_batch
    }

    pub(super) fn next_offset(&self) -> SourceOffset {
        self.position.next()
    }

    pub(super) fn handle_epoch_end(&mut self, found: EpochEnd) {
        self.last_error = None;
        match self.position.handle_epoch_end(found, self.leader) {
            Validation::Valid => {}
            Validation::Diverged(ending) => self.halt = Some(Halt::End(ending)),
            Validation::Undecided => self.priority = FetchPriority::NeedsWholeBatch,
        }
    }

    /// Takes the position for valid without an answer.
    pub(super) fn skip_validation(&mut self) {
        self.position.mark_valid(self.leader);
    }

    pub(super) fn handle_error(&mut self, error: Error, retry: Backoff, now: Now) {
        self.failures += 1;
        self.last_error = Some(error.clone());
        self.retry_at = now.instant + retry.after(self.failures);
        let is_from_follower = self.follower(now).is_some();
        self.preferred_replica = None;
        if is_from_follower {
            // A follower may just be behind. The next request goes to the leader, whose answer counts.
            return;
        }
        match error.code {
            // Retention has deleted the last copied record. The next fetch shows whether the position is gone too.
            Code::OffsetOutOfRange if self.position.suspects_divergence() => {
                self.position.mark_valid(self.leader);
                self.priority = FetchPriority::Unknown;
            }
            Code::OffsetOutOfRange => self.halt = Some(Halt::End(Ending::OutOfRange)),
            // CORRUPT_MESSAGE: the broker cannot read its own log here.
            Code::InvalidMessage => self.halt_at_unreadable(&BatchError::Length),
            _ if error.is_denied() || error.is_unsupported() => {
                self.halt = Some(Halt::End(Ending::SourceFailed(error)))
            }
            _ => {}
        }
    }

    pub(super) fn handle_records(&mut self, fetched: FetchedPartition, options: DecodeOptions, now: Now) {
        if let Some(broker) = fetched.replica {
            self.preferred_replica = Some(PreferredReplica { broker, since: now.instant });
            return;
        }
        self.last_error = None;
        if self.position.suspects_divergence() {
            match self.position.handle_last_record(&fetched, self.leader) {
                Validation::Valid => self.priority = FetchPriority::Unknown,
                Validation::Diverged(ending) => self.halt = Some(Halt::End(ending)),
                Validation::Undecided => {}
            }
            return;
        }
        self.failures = 0;
        self.position.mark_valid(self.leader);

        let was_unknown = self.priority == FetchPriority::Unknown;
        let was_first = fetched.first;
        let had_bytes = !fetched.log.is_empty();
        let log_end = SourceOffset(fetched.end);
        let before = self.position.next();
        let queued = self.queue_batches(fetched, options, now);
        let has_moved = self.position.next() > before;
        let is_caught_up = self.position.next() >= log_end;

        self.priority = if is_caught_up {
            FetchPriority::CaughtUp
        } else if !has_moved && had_bytes {
            FetchPriority::NeedsWholeBatch
        } else if !has_moved && was_unknown {
            FetchPriority::Unknown
        } else {
            FetchPriority::Behind
        };
        if has_moved {
            self.served_at = now.instant;
            if !was_unknown {
                self.had_records_at = Some(now.instant);
            }
        } else if was_unknown && is_caught_up {
            // There is nothing to copy, but the shard must learn that the source has confirmed the position.
            self.queue.skip_to(self.position.get());
        }
        let got_nothing = !has_moved && !is_caught_up;
        if !got_nothing {
            self.empty_fetches = 0;
        }
        self.was_passed_over = got_nothing && !was_first;

        match queued {
            Err(error) => self.halt_at_unreadable(&error),
            // The first partition of a response gets a whole batch, so bytes that make none have a corrupt length. No
            // bytes at all say nothing of the log, since tiered storage and quotas give empty responses too.
            Ok(()) if got_nothing && was_first && had_bytes => self.halt_at_unreadable(&BatchError::Length),
            Ok(()) => {}
        }
    }

    /// The partition was first in a response and got nothing, as when a read from tiered storage is slow. It goes to the
    /// back, so that another partition is first in the next request.
    pub(super) fn handle_empty_fetch(&mut self, now: Now) {
        self.priority = FetchPriority::Behind;
        self.served_at = now.instant;
        self.empty_fetches += 1;
    }

    /// Queues each whole batch of a response. Transaction markers, aborted batches and batches that compaction has
    /// emptied only move the position.
    fn queue_batches(
        &mut self,
        mut fetched: FetchedPartition,
        options: DecodeOptions,
        now: Now,
    ) -> Result<(), BatchError> {
        let mut aborted = AbortedTransactions::new(std::mem::take(&mut fetched.aborted));
        // The size of the largest batch so far, so there is none before the first.
        let mut largest: Option<usize> = None;
        loop {
            let expected = self.position.next();
            let Some(batch) = decode::take_checked(&mut fetched, expected, largest.is_none(), options)? else {
                return Ok(());
            };
            largest = largest.max(Some(batch.size()));
            self.largest_recent_batch = largest;
            self.largest_batch = self.largest_batch.max(batch.size());
            if let Some(epoch) = batch.leader_epoch()
                && self.position.last_epoch() != Some(epoch)
            {
                self.new_epochs.push((epoch, expected));
            }
            self.position.advance_past(&batch);
            if aborted.contains(&batch) || batch.is_marker() || batch.count() == 0 {
                self.queue.skip_to(self.position.get());
            } else {
                self.queue.push(if options.is_pinned { batch } else { batch.detached() }, expected, now);
            }
        }
    }

    /// The follower to read from, while its lease lasts.
    fn follower(&self, now: Now) -> Option<i32> {
        let replica = self.preferred_replica?;
        (now.since(replica.since) < FOLLOWER_LEASE).then_some(replica.broker)
    }

    fn halt_at_unreadable(&mut self, error: &BatchError) {
        self.halt = Some(Halt::unreadable_batch(&self.partition.name, self.position.next(), error));
    }
}
