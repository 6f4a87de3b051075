//! Decides when one source partition starts and stops, and keeps its checkpoint up to date. It does no I/O.
//!
//! This file has the partition's state and decides when a running copy stops. `starting` decides whether an idle one
//! starts, `aligning` prepares it for identical offsets, `reports` takes in the engine's reports, `producer` keeps the copy's producer, `target` watches the target
//! partition, and `status` builds the view for status. All of them change the checkpoint through `tracked`.

mod aligning;
mod producer;
mod reports;
mod starting;
mod status;
mod target;
mod tracked;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use aligning::Aligner;
use kampa_crds::{migration::CutoverMode, timers};
use kampa_kafka::{Error, LogRange, TopicPartition};
use producer::ProducerTracker;
use target::TargetWatch;
use tracked::TrackedCheckpoint;

use super::{command::Command, counters::TopicCounters, inputs::OwnerInputs, resume, tombstones};
use crate::{
    engine::{Ending, Failures, StopMode, UnackedWrite},
    model::{
        checkpoint::{Checkpoint, Loss, LossKind},
        clock::Now,
        lag::LagTracker,
        offsets::{Run, SourceOffset, TargetOffset},
        problem::Problem,
        topology::{Route, Routing, Topology},
        watermarks::{Measurement, Watermarks},
    },
};

#[derive(Debug)]
enum CopyState {
    Idle,
    Copying { route: Route, stopping: Option<StopMode> },
}

/// The last copy failed on this route, and the next one waits for a backoff.
#[derive(Debug)]
struct Retry {
    route: Route,
    failures: u32,
    /// The backoff, whose jitter is drawn when it is first needed.
    delay: Option<Duration>,
    problem: Problem,
}

/// The kinds of note that status lists for a while. Only the last of each is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Note {
    EarlierRecords,
    Repeats,
    Unreadable,
    Refusal,
}

/// Whether this partition may have, or needs to have, the target topic's `max.message.bytes` raised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum LimitRaise {
    Possible,
    Wanted(usize),
    Refused,
}

pub struct Partition {
    name: TopicPartition,
    checkpoint: TrackedCheckpoint,
    state: CopyState,
    /// When a copy last started, advanced or ended. Watermarks from before then cannot be compared with the checkpoint.
    active_at: Instant,
    /// Whether the engine has confirmed to this owner that the source's log has the checkpoint's position.
    is_position_confirmed: bool,
    /// The source's log range when this owner first saw it. The target may take long to be ready, and records that the
    /// source deletes meanwhile are a loss.
    first_source_range: Option<LogRange>,
    /// Whether the checkpoint is known to describe the two logs as they are now.
    matches_logs: bool,
    /// The cutover that has frozen the checkpoint, if any.
    cutover: Option<CutoverMode>,
    /// How the last copy ended, if it found that the source's log differs from what was copied.
    source_divergence: Option<Ending>,
    /// Why the copy cannot start.
    hold: Option<Problem>,
    retry: Option<Retry>,
    /// How many transaction markers of this owner's commits follow the offset map's end on the target. It is unknown when
    /// a transactional copy starts, since an earlier owner may have left markers and aborted records.
    markers: Option<i64>,
    /// Whether nothing else is expected to write to the target partition.
    is_sole_writer: bool,
    /// Finds what others write to the target partition, and what it deletes.
    watch: TargetWatch,
    producer: ProducerTracker,
    aligner: Aligner,
    /// Why the running copy could not look for a former owner's records, until its first write shows whether there are any.
    unread_tail: Option<Error>,
    limit_raise: LimitRaise,
    /// Warnings for status, each with the time at which it arose.
    notes: BTreeMap<Note, (Instant, Problem)>,
    /// The offset up to which the counter of lost records already includes the current loss.
    loss_counted_to: SourceOffset,
    /// The oldest record that the target has yet to acknowledge.
    oldest_unacked: Option<UnackedWrite>,
    failures: Failures,
    /// Since when every fetch has failed.
    unread_since: Option<Instant>,
    /// The timestamp of the last record that was copied.
    last_timestamp: Option<i64>,
    /// How many bytes this owner has written.
    bytes: u64,
    lag_tracker: LagTracker,
    /// The time of the last watermarks that were checked for missed tombstones.
    tombstones_checked_at: Option<Instant>,
    /// The source topic's `delete.retention.ms` as of the last poll, if the topic is compacted.
    tombstone_retention: Option<Duration>,
    /// Whether the last view had no lag and no problem.
    is_view_steady: bool,
    counters: TopicCounters,
}

impl Partition {
    pub fn new(name: TopicPartition, checkpoint: Option<Checkpoint>, counters: TopicCounters, now: Now) -> Self {
        Self {
            name,
            checkpoint: TrackedCheckpoint::new(checkpoint),
            state: CopyState::Idle,
            active_at: now.instant,
            is_position_confirmed: false,
            matches_logs: false,
            first_source_range: None,
            cutover: None,
            source_divergence: None,
            hold: None,
            retry: None,
            markers: Some(0),
            is_sole_writer: true,
            watch: TargetWatch::default(),
            producer: ProducerTracker::default(),
            aligner: Aligner::default(),
            unread_tail: None,
            limit_raise: LimitRaise::Possible,
            notes: BTreeMap::new(),
            loss_counted_to: SourceOffset(0),
            oldest_unacked: None,
            failures: Failures::default(),
            unread_since: None,
            last_timestamp: None,
            bytes: 0,
            lag_tracker: LagTracker::new(now),
            tombstones_checked_at: None,
            tombstone_retention: None,
            is_view_steady: false,
            counters,
        }
    }

    pub fn checkpoint(&self) -> Option<&Checkpoint> {
        self.checkpoint.get()
    }

    /// Changes the checkpoint. See [`TrackedCheckpoint::edit`].
    pub fn edit_checkpoint(&mut self, edit: impl FnOnce(&mut Checkpoint) -> bool) -> bool {
        self.checkpoint.edit(edit)
    }

    pub(super) fn is_dirty(&self) -> bool {
        self.checkpoint.is_dirty()
    }

    /// Whether a poll could find something to do although no report, no watermarks and no new topology have come.
    pub(super) fn has_work_under_way(&self, topology: &Topology) -> bool {
        let is_settled = match &self.state {
            CopyState::Idle => self.is_cut_over() || !topology.contains(&self.name),
            CopyState::Copying { stopping, .. } => stopping.is_none(),
        };
        !is_settled
            || self.is_awaiting_producer()
            || self.oldest_unacked.is_some()
            || self.unread_since.is_some()
            || self.watch.is_waiting()
            || self.aligner.suspected_overrun.is_some()
    }

    /// A round of writes begins. Returns the checkpoint if the round must write it.
    pub(super) fn begin_round(&mut self) -> Option<&Checkpoint> {
        self.producer.begin_round();
        self.checkpoint.take_dirty()
    }

    pub(super) fn is_cut_over(&self) -> bool {
        self.cutover.is_some()
    }

    /// Freezes the checkpoint for good.
    pub(super) fn cut_over(&mut self, mode: CutoverMode) {
        self.cutover = Some(mode);
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.state, CopyState::Idle)
    }

    /// Whether the checkpoint is known to describe both logs, so that offsets may be translated with its map.
    pub fn matches_logs(&self) -> bool {
        self.matches_logs
    }

    /// Whether the partition is not held and was active recently, so that its checkpoint should soon be compared with the logs.
    pub fn is_starting(&self, now: Now) -> bool {
        self.hold.is_none() && now.since(self.active_at) < timers::PARTITION_SILENCE.period()
    }

    /// Decides what to do now. `shard_stop` is set while the owner allows no copy here, and says how to stop a running one.
    pub fn poll(&mut self, inputs: &OwnerInputs<'_>, shard_stop: Option<StopMode>, now: Now) -> Option<Command> {
        self.tombstone_retention =
            inputs.topology.topics.get(&self.name.topic).and_then(|topic| topic.tombstone_retention);
        if let Some(measured) = inputs.source.partitions.get(&self.name) {
            self.observe_source(measured, inputs.topology.contains(&self.name), now);
        }
        if let LimitRaise::Wanted(batch_bytes) = self.limit_raise {
            self.limit_raise = LimitRaise::Possible;
            return Some(Command::RaiseLimit(self.name.clone(), batch_bytes));
        }
        let route = inputs.topology.route(&self.name);
        let (running, stopping) = match &self.state {
            CopyState::Idle if self.padding(route.as_ref()).is_some() && !self.is_cut_over() => {
                return if shard_stop.is_none() { self.continue_padding(inputs, now) } else { None };
            }
            CopyState::Idle => return self.try_start(route.filter(|_| shard_stop.is_none())?, inputs, now),
            CopyState::Copying { route, stopping } => (route.clone(), *stopping),
        };
        if running.routing == Routing::Exclusive {
            self.map_trailing_markers(inputs);
        }
        let target_lost = self.checkpoint().is_some_and(|checkpoint| {
            let target = self.fresh_range(inputs.target).and_then(Result::ok);
            let loss =
                target.and_then(|target| resume::target_loss(checkpoint, target, inputs.config.spec.target.acks));
            checkpoint.target_truncated_at.is_some() || loss.is_some()
        });
        // What is queued for a topic that is gone must not land in the next one of its name.
        let topic_replaced = route.as_ref().is_none_or(|route| {
            route.source_topic.differs_from(running.source_topic)
                || route.target.topic.differs_from(running.target.topic)
        });
        let own_stop = if target_lost || topic_replaced {
            self.matches_logs = false;
            Some(StopMode::Abandon)
        } else if route.as_ref() != Some(&running) {
            Some(StopMode::Drain)
        } else {
            None
        };
        // A stop is only sent again to raise its mode from `Drain` to `Abandon`.
        let mode = own_stop.max(shard_stop).filter(|mode| Some(*mode) > stopping)?;
        self.state = CopyState::Copying { route: running, stopping: Some(mode) };
        Some(Command::Stop(self.name.clone(), mode))
    }

    /// Takes in the source's latest watermarks if they only confirm the last ones. Returns whether the partition then
    /// needs no poll.
    pub(super) fn stays_idle(&mut self, source: &Watermarks, now: Now) -> bool {
        let Some(measured) = source.partitions.get(&self.name).filter(|_| self.is_view_steady) else { return false };
        if !self.lag_tracker.is_confirmed_by(&measured.range) {
            return false;
        }
        self.observe_source(measured, false, now);
        !self.is_dirty() && (self.is_cut_over() || self.lag_tracker.is_caught_up(now))
    }

    /// Takes in the source's latest watermarks. `is_discovered` says that the partition is known to be in the topology.
    fn observe_source(&mut self, measured: &Measurement, is_discovered: bool, now: Now) {
        let Measurement { asked_at, range: ref answer } = *measured;
        self.lag_tracker.handle_measurement(asked_at, answer);
        let Ok(range) = answer else { return };
        self.first_source_range.get_or_insert(*range);
        if self.is_cut_over() {
            return;
        }
        self.checkpoint.edit(|checkpoint| {
            if range.topic.differs_from(checkpoint.source_topic) {
                return false;
            }
            let mut changed = false;
            if let Some(retention) = self.tombstone_retention
                && self.tombstones_checked_at != Some(asked_at)
            {
                self.tombstones_checked_at = Some(asked_at);
                changed |= tombstones::observe(checkpoint, &self.lag_tracker, retention, now);
            }
            self.lag_tracker.handle_position(checkpoint.copied_up_to());
            if checkpoint.gone.is_some() && is_discovered {
                checkpoint.gone = None;
                changed = true;
            }
            if checkpoint.source_end.0 != range.end {
                checkpoint.source_end = SourceOffset(range.end);
                checkpoint.source_end_at = now.millis;
                changed = true;
            }
            changed |= checkpoint.map.prune(SourceOffset(range.start));
            changed |=
                checkpoint.alignment.as_mut().is_some_and(|alignment| alignment.prune(SourceOffset(range.start)));
            changed
        });
    }

    /// Extends the offset map over the transaction markers at the end of an idle target partition, so that a group which
    /// has read every record has no lag there.
    fn map_trailing_markers(&mut self, inputs: &OwnerInputs<'_>) {
        let Some(Ok(range)) = self.fresh_range(inputs.target) else { return };
        let Some(markers @ 1..) = self.markers else { return };
        let Some(map_end) = self.checkpoint().map(|checkpoint| checkpoint.map.end()) else { return };
        let target = TargetOffset(range.end);
        if target == map_end.target + markers {
            self.checkpoint
                .edit(|checkpoint| checkpoint.map.append(Run { source: map_end.source, target, length: 0 }).is_ok());
            self.markers = Some(0);
        }
    }

    /// This partition's log range on one side, if the watermarks were read since the partition was last active.
    fn fresh_range<'a>(&self, watermarks: &'a Watermarks) -> Option<Result<LogRange, &'a Error>> {
        let measured = watermarks.partitions.get(&self.name).filter(|measured| measured.asked_at >= self.active_at)?;
        Some(measured.range.as_ref().copied())
    }

    /// Adds to the counter of lost records those of `loss` that it does not include yet.
    fn count_loss(&mut self, loss: &Loss) {
        // The target still has the records that a truncation took from the source.
        if loss.kind != LossKind::Truncated {
            let uncounted = loss.offsets.end - loss.offsets.start.max(self.loss_counted_to);
            self.counters.count_lost(uncounted.max(0) as u64);
            self.loss_counted_to = loss.offsets.end;
        }
    }

    /// If the target will not raise its limit, the next copy treats the record as `onError.refusedRecord` says.
    pub fn handle_limit_raise(&mut self, outcome: Result<(), Error>) {
        let Err(error) = outcome else { return };
        tracing::warn!(partition = %self.name, "cannot raise the target topic's max.message.bytes: {error}");
        if error.is_fatal() || error.is_against_policy() {
            self.limit_raise = LimitRaise::Refused;
        }
    }
}
