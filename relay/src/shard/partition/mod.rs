//! Decides when one source partition starts and stops, and keeps its checkpoint up to date.

mod starting;
mod status;
mod target;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use kampa_crds::{Reason, migration::CutoverMode, timers};
use kampa_kafka::{Error, LogRange, TopicPartition};
use target::TargetWatch;

use super::{command::Command, counters::TopicCounters, inputs::OwnerInputs, resume, tombstones};
use crate::{
    engine::{Ending, Failures, Progress, Report, StopMode, UnackedWrite},
    model::{
        checkpoint::{Checkpoint, Loss, LossKind},
        clock::Now,
        lag::LagTracker,
        offsets::{Run, SourceOffset, TargetOffset},
        problem::Problem,
        topology::{Route, Routing},
        watermarks::Watermarks,
    },
};

#[derive(Debug)]
enum Activity {
    Idle,
    Copying { route: Route, stopping: Option<StopMode> },
}

/// A job failed on this route, and the next waits.
#[derive(Debug)]
struct Retry {
    route: Route,
    failures: u32,
    /// Drawn when it is first needed.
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
    pub checkpoint: Option<Checkpoint>,
    /// Whether the checkpoint has changed since it was last written.
    pub dirty: bool,
    activity: Activity,
    /// When a job last started, moved or ended. Measurements from before then say nothing of the checkpoint.
    active_at: Instant,
    /// Whether a lane has confirmed the position to this owner.
    proven: bool,
    /// The source's log when this owner first saw it. The target may take long to be ready.
    first_seen: Option<LogRange>,
    /// Whether the checkpoint is known to be about the two logs as they are now.
    trusted: bool,
    /// Once it is set, the checkpoint is frozen.
    pub cutover: Option<CutoverMode>,
    /// What the last job found wrong with the source's log.
    evidence: Option<Ending>,
    hold: Option<Problem>,
    retry: Option<Retry>,
    /// How many markers of this owner's commits follow the map's end on the target. When a job starts with
    /// transactions it is not known, and there may be aborted records too.
    markers: Option<i64>,
    /// Whether nothing else is expected to write to the target partition.
    alone: bool,
    watch: TargetWatch,
    /// The producer ID that the job waits to have stored, before and after the round that stores it has begun.
    pub unstored_producer: Option<i64>,
    pub storing_producer: Option<i64>,
    limit_raise: LimitRaise,
    notes: BTreeMap<Note, (Instant, Problem)>,
    /// The end of the loss that the counter already includes.
    counted: SourceOffset,
    waiting: Option<UnackedWrite>,
    failures: Failures,
    /// Since when every read has failed.
    unread_since: Option<Instant>,
    last_timestamp: Option<i64>,
    bytes: u64,
    pace: LagTracker,
    /// The last measurement that was judged for tombstones.
    judged_at: Option<Instant>,
    meters: TopicCounters,
}

impl Partition {
    pub fn new(name: TopicPartition, checkpoint: Option<Checkpoint>, meters: TopicCounters, now: Now) -> Self {
        Self {
            name,
            checkpoint,
            dirty: false,
            activity: Activity::Idle,
            active_at: now.instant,
            proven: false,
            trusted: false,
            first_seen: None,
            cutover: None,
            evidence: None,
            hold: None,
            retry: None,
            markers: Some(0),
            alone: true,
            watch: TargetWatch::default(),
            unstored_producer: None,
            storing_producer: None,
            limit_raise: LimitRaise::Possible,
            notes: BTreeMap::new(),
            counted: SourceOffset(0),
            waiting: None,
            failures: Failures::default(),
            unread_since: None,
            last_timestamp: None,
            bytes: 0,
            pace: LagTracker::new(now),
            judged_at: None,
            meters,
        }
    }

    pub fn checkpoint(&self) -> Option<&Checkpoint> {
        self.checkpoint.as_ref()
    }

    /// Calls `edit` on the checkpoint, if there is one, and marks it dirty if `edit` returns true. Returns whether it did.
    pub fn edit_checkpoint(&mut self, edit: impl FnOnce(&mut Checkpoint) -> bool) -> bool {
        let changed = self.checkpoint.as_mut().is_some_and(edit);
        self.dirty |= changed;
        changed
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.activity, Activity::Idle)
    }

    /// Whether offsets may be translated with the checkpoint's map.
    pub fn matches_logs(&self) -> bool {
        self.trusted
    }

    /// Whether it has yet to be judged, and should be soon.
    pub fn is_starting(&self, now: Now) -> bool {
        self.hold.is_none() && now.since(self.active_at) < timers::PARTITION_SILENCE.period()
    }

    /// What to do now. `halt` is given while the shard may not copy.
    pub fn poll(&mut self, inputs: &OwnerInputs<'_>, halt: Option<StopMode>, now: Now) -> Option<Command> {
        self.observe_source(inputs, now);
        if let LimitRaise::Wanted(batch_bytes) = self.limit_raise {
            self.limit_raise = LimitRaise::Possible;
            return Some(Command::RaiseLimit(self.name.clone(), batch_bytes));
        }
        let route = inputs.topology.route(&self.name);
        let (running, stopping) = match &self.activity {
            Activity::Idle => return self.try_start(route.filter(|_| halt.is_none())?, inputs, now),
            Activity::Copying { route, stopping } => (route.clone(), *stopping),
        };
        if running.routing == Routing::Exclusive {
            self.pass_markers(inputs);
        }
        let target_lost = self.checkpoint.as_ref().is_some_and(|checkpoint| {
            let target = self.measured(inputs.target).and_then(Result::ok);
            let shrunk =
                target.and_then(|target| resume::target_loss(checkpoint, target, inputs.config.spec.target.acks));
            checkpoint.target_truncated_at.is_some() || shrunk.is_some()
        });
        // What is queued for a topic that is gone must not land in the next one of its name.
        let other_topics = route.as_ref().is_none_or(|route| {
            route.source_topic.differs_from(running.source_topic)
                || route.target.topic.differs_from(running.target.topic)
        });
        self.trusted &= !target_lost && !other_topics;
        let own = if target_lost || other_topics {
            Some(StopMode::Purge)
        } else {
            (route.as_ref() != Some(&running)).then_some(StopMode::Drain)
        };
        let urgency = own.max(halt).filter(|urgency| Some(*urgency) > stopping)?;
        self.activity = Activity::Copying { route: running, stopping: Some(urgency) };
        Some(Command::Stop(self.name.clone(), urgency))
    }

    fn observe_source(&mut self, inputs: &OwnerInputs<'_>, now: Now) {
        let source = inputs.source;
        let Some(measured) = source.partitions.get(&self.name) else { return };
        self.pace.handle_measurement(source.asked_at, measured);
        self.first_seen = self.first_seen.or(measured.as_ref().ok().copied());
        let (Ok(extent), Some(checkpoint), None) = (measured, &mut self.checkpoint, self.cutover) else { return };
        if extent.topic.differs_from(checkpoint.source_topic) {
            return;
        }
        let retention = inputs.topology.topics.get(&self.name.topic).and_then(|it| it.tombstone_retention);
        if let Some(retention) = retention.filter(|_| self.judged_at.replace(source.asked_at) != Some(source.asked_at))
        {
            self.dirty |= tombstones::observe(checkpoint, &self.pace, retention, now);
        }
        self.pace.handle_position(checkpoint.position.next);
        self.dirty |= inputs.topology.contains(&self.name) && checkpoint.gone.take().is_some();
        if checkpoint.source_end.0 != extent.end {
            (checkpoint.source_end, checkpoint.source_end_at, self.dirty) =
                (SourceOffset(extent.end), now.millis, true);
        }
        self.dirty |= checkpoint.map.prune(SourceOffset(extent.start));
    }

    /// Extends the map over the markers that end an idle target, so that a group which has read all has no lag there.
    fn pass_markers(&mut self, inputs: &OwnerInputs<'_>) {
        let end = self.measured(inputs.target).and_then(Result::ok).map(|target| TargetOffset(target.end));
        if let (Some(checkpoint), Some(target), Some(markers @ 1..)) = (&mut self.checkpoint, end, self.markers)
            && target == checkpoint.map.end().target + markers
        {
            self.dirty |= checkpoint.map.append(Run { source: checkpoint.map.end().source, target, length: 0 }).is_ok();
            self.markers = Some(0);
        }
    }

    /// This partition's log on one side, if it was measured since the partition was last active.
    fn measured<'a>(&self, marks: &'a Watermarks) -> Option<Result<LogRange, &'a Error>> {
        marks
            .partitions
            .get(&self.name)
            .filter(|_| marks.asked_at >= self.active_at)
            .map(|found| found.as_ref().copied())
    }

    fn count(&mut self, loss: &Loss) {
        // The target still has the records that a truncation took from the source.
        if loss.kind != LossKind::Truncated {
            self.meters.lost.inc_by((loss.offsets.end - loss.offsets.start.max(self.counted)).max(0) as u64);
            self.counted = loss.offsets.end;
        }
    }

    /// If the target will not raise its limit, the next job treats the record as `onError.refusedRecord` says.
    pub fn handle_limit_raise(&mut self, outcome: Result<(), Error>) {
        let Err(error) = outcome else { return };
        tracing::warn!(partition = %self.name, "cannot raise the target topic's max.message.bytes: {error}");
        if error.is_lasting() || error.is_against_policy() {
            self.limit_raise = LimitRaise::Refused;
        }
    }

    pub fn handle_report(&mut self, report: Report, now: Now) {
        self.waiting = report.waiting;
        self.failures = if report.ending.is_some() { Failures::default() } else { report.failures };
        self.unread_since = self.failures.read.as_ref().map(|_| self.unread_since.unwrap_or(now.instant));
        self.handle_progress(report.progress, now);
        let (Some(ending), Activity::Copying { route, .. }) = (report.ending, &self.activity) else { return };
        let route = route.clone();
        (self.activity, self.active_at) = (Activity::Idle, now.instant);
        let problem = match ending {
            Ending::Stopped => return,
            Ending::OutOfRange | Ending::Diverged(_) | Ending::Forked(..) => return self.evidence = Some(ending),
            Ending::Refused(refusal) => {
                let by_target = matches!(refusal.reason, Reason::RecordTooLarge | Reason::RecordRefused);
                let what = if by_target { "the target topic" } else { "the spec" };
                refusal.advise(&format!("change {what}, or set spec.onError.refusedRecord to Skip or DeadLetter"))
            }
            Ending::LimitTooLow(batch_bytes) => {
                self.limit_raise = LimitRaise::Wanted(batch_bytes);
                let message = format!(
                    "the source holds a batch of {batch_bytes} bytes from before its max.message.bytes was lowered, so the \
                     target topic's is being raised"
                );
                Problem::waiting(Reason::RecordTooLarge, message)
            }
            Ending::Held(problem) => problem,
            Ending::SourceFailed(error) => {
                Problem::failed(Reason::SourceUnavailable, "read the source partition", &error)
            }
            Ending::TargetFailed(error) => {
                Problem::failed(Reason::TargetUnavailable, "write the target partition", &error)
            }
        };
        let failures = self.retry.as_ref().map_or(1, |retry| retry.failures.saturating_add(1));
        tracing::debug!(partition = %self.name, failures, "a job has failed: {problem}");
        self.retry = Some(Retry { route, failures, delay: None, problem });
    }

    fn handle_progress(&mut self, progress: Progress, now: Now) {
        self.markers = self.markers.map(|markers| markers + progress.markers);
        let Some(checkpoint) = &mut self.checkpoint else { return };
        progress.epochs.iter().for_each(|(number, at)| checkpoint.epochs.begin(*number, *at));
        if let Some(producer) = progress.producer {
            self.dirty |= checkpoint.target_log.add_producer(producer);
        }
        self.meters.count(&progress);
        self.bytes += progress.bytes;
        let Some(position) = progress.position else { return };
        (self.active_at, self.proven, self.retry) = (now.instant, true, None);
        self.last_timestamp = progress.timestamp.or(self.last_timestamp);
        self.dirty |= checkpoint.position != position;
        let (mut gaps, mut unexplained, mut is_uncertain) = (Vec::new(), -progress.extra, false);
        for run in progress.runs {
            let (end, markers) = (checkpoint.map.end().target, self.markers.replace(0));
            if checkpoint.target_truncated_at.is_some() || checkpoint.map.append(run).is_err() {
                checkpoint.target_truncated_at.get_or_insert(run.target);
            } else if run.target > end + markers.unwrap_or(0) {
                gaps.push(end..run.target);
                unexplained += markers.map_or(0, |markers| run.target - end - markers);
                is_uncertain |= markers.is_none();
            }
        }
        if self.alone && (unexplained > 0 || is_uncertain) {
            self.watch.unexplained += unexplained.max(0);
            gaps.into_iter().for_each(|gap| checkpoint.target_log.add_unchecked(gap));
        }
        if checkpoint.target_truncated_at.is_none() {
            checkpoint.position = position;
        }
        if let Some(refusal) = progress.last_refused {
            self.notes.insert(Note::Refusal, (now.instant, refusal));
        }
    }
}
