//! Decides when one source partition starts and stops, and keeps its checkpoint up to date.

mod telling;

use std::time::{Duration, Instant};

use kampa_crds::{Reason, bridge::Delivery, migration::CutoverMode};
use kampa_kafka::{Error, TopicPartition, wire::Place};

use super::{
    owner::{Command, Facts},
    pace::{Pace, SILENCE},
    resume::{self, Logs},
    tombstones,
};
use crate::{
    clock::Now,
    lane::{Assignment, Ending, Progress, Report, Urgency, Waiting},
    metrics::TopicMeters,
    offsets::{Run, SourceOffset, TargetOffset},
    problem::Problem,
    rollback,
    state::{Checkpoint, Loss, LossKind},
    topology::Route,
    watermarks::{Extent, Watermarks},
};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(30);
/// Each try in a transaction leaves a marker on the target. So a refused record waits for the topic's limits to change, or this long.
const RARELY: Duration = Duration::from_secs(600);

#[derive(Debug)]
enum Activity {
    Idle,
    Copying { route: Route, stopping: Option<Urgency> },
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
    first_seen: Option<Extent>,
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
    /// The last foreign write and the last refused record.
    notes: [Option<(Instant, Problem)>; 2],
    /// The end of the loss that the counter already includes.
    counted: SourceOffset,
    waiting: Option<Waiting>,
    last_timestamp: Option<i64>,
    pace: Pace,
    /// The last measurement that was judged for tombstones.
    judged_at: Option<Instant>,
    meters: TopicMeters,
}

impl Partition {
    pub fn new(name: TopicPartition, checkpoint: Option<Checkpoint>, meters: TopicMeters, now: Now) -> Self {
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
            notes: [None, None],
            counted: SourceOffset(0),
            waiting: None,
            last_timestamp: None,
            pace: Pace::new(now),
            judged_at: None,
            meters,
        }
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.activity, Activity::Idle)
    }

    /// Whether offsets may be translated with the checkpoint's map.
    pub fn is_trusted(&self) -> bool {
        self.trusted
    }

    /// Whether it has yet to be judged, and should be soon.
    pub fn is_starting(&self, now: Now) -> bool {
        self.hold.is_none() && now.since(self.active_at) < SILENCE
    }

    /// What to do now. `halt` is given while the shard may not copy.
    pub fn poll(&mut self, facts: &Facts<'_>, halt: Option<Urgency>, now: Now) -> Option<Command> {
        self.observe_source(facts, now);
        let route = facts.topology.route(&self.name);
        let (running, stopping) = match self.activity {
            Activity::Idle => return self.try_start(route.filter(|_| halt.is_none())?, facts, now),
            Activity::Copying { route, stopping } => (route, stopping),
        };
        self.pass_markers(facts);
        let target_lost = self.checkpoint.as_ref().is_some_and(|checkpoint| {
            let target = self.measured(facts.target).and_then(Result::ok);
            let shrunk =
                target.and_then(|target| resume::target_loss(checkpoint, target, facts.config.spec.target.acks));
            checkpoint.target_truncated_at.is_some() || shrunk.is_some()
        });
        // What is queued for a topic that is gone must not land in the next one of its name.
        let other_topics = route.is_none_or(|route| {
            route.source_topic.differs_from(running.source_topic)
                || route.target_topic.differs_from(running.target_topic)
        });
        self.trusted &= !target_lost && !other_topics;
        let own = if target_lost || other_topics {
            Some(Urgency::Purge)
        } else {
            (route != Some(running)).then_some(Urgency::Drain)
        };
        let urgency = own.max(halt).filter(|urgency| Some(*urgency) > stopping)?;
        self.activity = Activity::Copying { route: running, stopping: Some(urgency) };
        Some(Command::Stop(self.name.clone(), urgency))
    }

    fn observe_source(&mut self, facts: &Facts<'_>, now: Now) {
        let source = facts.source;
        let Some(measured) = source.partitions.get(&self.name) else { return };
        self.pace.handle_measurement(source.asked_at, measured);
        self.first_seen = self.first_seen.or(measured.as_ref().ok().copied());
        let (Ok(extent), Some(checkpoint), None) = (measured, &mut self.checkpoint, self.cutover) else { return };
        if extent.topic.differs_from(checkpoint.source_topic) {
            return;
        }
        let retention = facts.topology.topics.get(&self.name.topic).and_then(|it| it.tombstone_retention);
        if let Some(retention) = retention.filter(|_| self.judged_at.replace(source.asked_at) != Some(source.asked_at))
        {
            self.dirty |= tombstones::observe(checkpoint, &self.pace, retention, now);
        }
        self.pace.handle_position(checkpoint.position.next);
        self.dirty |= facts.topology.contains(&self.name) && checkpoint.gone.take().is_some();
        if checkpoint.source_end.0 != extent.end {
            (checkpoint.source_end, checkpoint.source_end_at, self.dirty) =
                (SourceOffset(extent.end), now.millis, true);
        }
        self.dirty |= checkpoint.map.prune(SourceOffset(extent.start));
    }

    /// Extends the map over the markers that end an idle target, so that a group which has read all has no lag there.
    fn pass_markers(&mut self, facts: &Facts<'_>) {
        let end = self.measured(facts.target).and_then(Result::ok).map(|target| TargetOffset(target.end));
        if let (Some(checkpoint), Some(target), Some(markers @ 1..)) = (&mut self.checkpoint, end, self.markers)
            && target == checkpoint.map.end().target + markers
        {
            self.dirty |= checkpoint.map.append(Run { source: checkpoint.map.end().source, target, length: 0 }).is_ok();
            self.markers = Some(0);
        }
    }

    /// This partition's log on one side, if it was measured since the partition was last active.
    fn measured<'a>(&self, marks: &'a Watermarks) -> Option<Result<Extent, &'a Error>> {
        marks
            .partitions
            .get(&self.name)
            .filter(|_| marks.asked_at >= self.active_at)
            .map(|found| found.as_ref().copied())
    }

    fn try_start(&mut self, route: Route, facts: &Facts<'_>, now: Now) -> Option<Command> {
        if let Some(retry) = self.retry.as_mut().filter(|retry| retry.route == route) {
            let backoff = facts.config.backoff(FIRST_RETRY, LAST_RETRY);
            let delay = *retry.delay.get_or_insert_with(|| backoff.after(retry.failures));
            let futile = facts.config.spec.delivery == Delivery::ExactlyOnce
                && route.limits.batch_bytes.is_some()
                && matches!(retry.problem.reason, Reason::RecordTooLarge | Reason::RecordRefused);
            if now.since(self.active_at) < if futile { delay.max(RARELY) } else { delay } {
                return None;
            }
        }
        let (source, target) = match (self.measured(facts.source), self.measured(facts.target)) {
            (Some(Ok(source)), Some(Ok(target))) => (source, target),
            (None, _) | (_, None) => return Some(Command::Measure),
            (_, Some(Err(error))) if now.since(self.active_at) > SILENCE => {
                self.hold = Some(Problem::failed(Reason::TargetUnavailable, "reach the target partition", error));
                return None;
            }
            _ => return None,
        };
        if source.topic.differs_from(route.source_topic) || target.topic.differs_from(route.target_topic) {
            return Some(Command::Measure);
        }
        if self.checkpoint.is_none() {
            match rollback::inherit(facts.config, facts.opposite, &self.name, [source, target], now) {
                Ok(inherited) => {
                    inherited.iter().flat_map(|checkpoint| &checkpoint.losses).for_each(|loss| self.count(loss));
                    let first = self
                        .first_seen
                        .filter(|first| first.start < source.start && !first.topic.differs_from(source.topic));
                    let earlier =
                        || first.map(|source| resume::from_the_start(Logs { source, target, diverged_at: None }, now));
                    (self.dirty, self.checkpoint, self.counted) = (true, inherited.or_else(earlier), SourceOffset(0));
                }
                Err(problem) => {
                    self.hold = Some(problem);
                    return None;
                }
            }
        }
        let diverged_at = match self.evidence {
            Some(Ending::OutOfRange) => Some(SourceOffset(source.end)),
            Some(Ending::Diverged(at)) => Some(at.unwrap_or(SourceOffset(source.start))),
            Some(Ending::Forked(epoch, end)) => {
                let known = self.checkpoint.as_ref().and_then(|it| it.epochs.divergence(epoch, end));
                Some(known.unwrap_or(SourceOffset(source.start)))
            }
            _ => None,
        };
        let decision =
            resume::decide(self.checkpoint.as_ref(), Logs { source, target, diverged_at }, &facts.config.spec, now);
        decision.loss.iter().for_each(|loss| self.count(loss));
        self.trusted =
            decision.next.as_ref().err().is_none_or(|problem| problem.reason == Reason::SourceRecordsDeleted);
        let next = match decision.next {
            Ok(next) => next,
            Err(problem) => {
                // The source grows past the position again, but is no less diverged for that.
                self.evidence = diverged_at
                    .filter(|_| problem.reason == Reason::SourceTruncated)
                    .map(|at| Ending::Diverged(Some(at)));
                self.hold = Some(problem);
                return None;
            }
        };
        if self.checkpoint.as_ref().is_some_and(|before| next.map.end().target < before.map.end().target) {
            tracing::warn!(partition = %self.name, "the target partition is empty again, so it is copied from the start");
        }
        self.dirty |= self.checkpoint.as_ref() != Some(&next);
        let position = next.position;
        self.markers = (facts.config.spec.delivery == Delivery::AtLeastOnce).then_some(0);
        (self.checkpoint, self.hold, self.evidence, self.counted) = (Some(next), None, None, SourceOffset(0));
        (self.activity, self.active_at) = (Activity::Copying { route, stopping: None }, now.instant);
        let [source, target] =
            [route.source_topic, route.target_topic].map(|topic| Place { name: self.name.clone(), topic });
        Some(Command::Start(Assignment { source, target, position, limits: route.limits }))
    }

    fn count(&mut self, loss: &Loss) {
        // The target still has the records that a truncation took from the source.
        if loss.kind != LossKind::Truncated {
            self.meters.lost.inc_by((loss.offsets.end - loss.offsets.start.max(self.counted)).max(0) as u64);
            self.counted = loss.offsets.end;
        }
    }

    pub fn handle_report(&mut self, report: Report, now: Now) {
        self.waiting = report.waiting;
        self.handle_progress(report.progress, now);
        let (Some(ending), Activity::Copying { route, .. }) = (report.ending, &self.activity) else { return };
        let route = *route;
        (self.activity, self.active_at) = (Activity::Idle, now.instant);
        let problem = match ending {
            Ending::Stopped => return,
            Ending::OutOfRange | Ending::Diverged(_) | Ending::Forked(..) => return self.evidence = Some(ending),
            Ending::Refused(refusal) => {
                let fix = "change the target topic, or set spec.onError.refusedRecord to Skip or DeadLetter";
                Problem { message: format!("{}; {fix}", refusal.message), ..refusal }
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
        let Some(position) = progress.position else { return };
        self.meters.count(&progress);
        (self.active_at, self.proven, self.retry) = (now.instant, true, None);
        self.last_timestamp = progress.timestamp.or(self.last_timestamp);
        self.dirty |= checkpoint.position != position;
        for run in progress.runs {
            let foreign =
                self.markers.replace(0).map_or(0, |markers| run.target - checkpoint.map.end().target - markers);
            if checkpoint.target_truncated_at.is_some() || checkpoint.map.append(run).is_err() {
                checkpoint.target_truncated_at.get_or_insert(run.target);
            } else if foreign > 0 {
                self.meters.foreign.inc_by(foreign as u64);
                let message = "the target partition has records that this relay did not write: another producer's, or \
                               those of a relay that stopped before its checkpoint";
                self.notes[0] = Some((now.instant, Problem::warning(Reason::ForeignWrites, message)));
            }
        }
        if checkpoint.target_truncated_at.is_none() {
            checkpoint.position = position;
        }
        if let Some(refusal) = progress.last_refused {
            self.notes[1] = Some((now.instant, refusal));
        }
    }
}
