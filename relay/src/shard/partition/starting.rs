//! Decides whether an idle partition starts, and from where. It does no I/O.

use std::time::Duration;

use kampa_crds::{Reason, bridge::Delivery, condition::Phase, timers};
use kampa_kafka::{LogRange, TopicIdPartition};

use super::{CopyState, LimitRaise, Note, Partition, aligning::Aligned};
use crate::{
    engine::{Assignment, Ending},
    model::{
        checkpoint::{Checkpoint, Placement},
        clock::Now,
        offsets::{SourceOffset, TargetOffset},
        problem::Problem,
        topology::{Route, Routing},
    },
    shard::{command::Command, inputs::OwnerInputs, resume, resume::Logs},
    start::rollback,
    state::earlier_records_warning,
};

/// With transactions, each attempt to write a refused record leaves an abort marker on the target. So the next attempt
/// waits until the topic's limits change, or for this long.
const REFUSED_RECORD_RETRY: Duration = Duration::from_secs(600);

impl Partition {
    pub(super) fn try_start(&mut self, route: Route, inputs: &OwnerInputs<'_>, now: Now) -> Option<Command> {
        if self.is_backing_off(&route, inputs, now) {
            return None;
        }
        let (source, target) = match (self.fresh_range(inputs.source), self.fresh_range(inputs.target)) {
            (Some(Ok(source)), Some(Ok(target))) => (source, target),
            (None, _) | (_, None) => return Some(Command::RefreshWatermarks),
            (_, Some(Err(error))) if now.since(self.active_at) > timers::PARTITION_SILENCE.period() => {
                self.hold = Some(Problem::failed(Reason::TargetUnavailable, "reach the target partition", error));
                return None;
            }
            _ => return None,
        };
        if source.topic.differs_from(route.source_topic) || target.topic.differs_from(route.target.topic) {
            return Some(Command::RefreshWatermarks);
        }
        let mut next = match self.resume(&route, [source, target], inputs, now) {
            Ok(next) => next,
            Err(problem) => {
                self.hold = Some(problem);
                return None;
            }
        };
        let identical = if inputs.config.keeps_offsets(&self.name.topic) {
            // No group is placed in a partition until its first record can be written.
            let matches_logs = std::mem::replace(&mut self.matches_logs, false);
            self.hold = None;
            match self.align(&mut next, &route, [source, target], inputs, now) {
                Ok(Aligned::Ready(identical)) => {
                    self.matches_logs = matches_logs;
                    Some(identical)
                }
                Ok(Aligned::Preparing(step)) => return step,
                Err(problem) => {
                    self.hold = Some(problem);
                    return None;
                }
            }
        } else {
            next.alignment = None;
            None
        };
        if !self.is_sole_writer {
            next.target_log.unchecked.clear();
        }
        let position = next.position;
        let target_end = next.map.end().target;
        self.set_checkpoint_to_start_from(next);
        self.markers = (inputs.config.spec.delivery == Delivery::AtLeastOnce).then_some(0);
        self.hold = None;
        self.state = CopyState::Copying { route: route.clone(), stopping: None };
        self.active_at = now.instant;

        let resumption = self.begin_resumption(&route, &inputs.config.spec);
        self.unread_tail = None;
        // What the target has deleted cannot be searched.
        let target_end = if resumption.is_some() { target_end.max(TargetOffset(target.start)) } else { target_end };
        let Route { source_topic, target, partitions, routing, limits, .. } = route;
        let source = TopicIdPartition { name: self.name.clone(), topic: source_topic };
        let topic = inputs.topology.topics.get(&self.name.topic).and_then(|topic| topic.target.as_ref());
        let may_raise_limit =
            self.limit_raise != LimitRaise::Refused && topic.is_some_and(|topic| topic.follows_size_limit);
        Some(Command::Start(Assignment {
            source,
            target,
            target_partitions: partitions,
            routing,
            position,
            limits,
            target_end,
            stores_producers: self.is_sole_writer || resumption.is_some(),
            resumption,
            identical,
            may_raise_limit,
        }))
    }

    pub(super) fn set_checkpoint_to_start_from(&mut self, next: Checkpoint) {
        if self.checkpoint().is_none_or(|before| before.map != next.map) {
            self.watch.reset();
        }
        self.checkpoint.set(next);
        // The new checkpoint has recorded the truncation, and has dropped the later leader epochs. Without those epochs, the
        // same divergence would be read as a truncation to the log's start.
        self.source_divergence = None;
        self.loss_counted_to = SourceOffset(0);
    }

    /// Whether it is too soon to start again after a copy that failed on this route.
    fn is_backing_off(&mut self, route: &Route, inputs: &OwnerInputs<'_>, now: Now) -> bool {
        let Some(retry) = self.retry.as_mut().filter(|retry| retry.route == *route) else { return false };
        let backoff =
            inputs.config.backoff(timers::FIRST_PARTITION_RETRY.period(), timers::LONGEST_PARTITION_RETRY.period());
        let delay = *retry.delay.get_or_insert_with(|| backoff.after(retry.failures));
        let will_be_refused_again = inputs.config.spec.delivery == Delivery::ExactlyOnce
            && route.limits.batch_bytes.is_some()
            && retry.problem.phase == Phase::Stalled
            && matches!(retry.problem.reason, Reason::RecordTooLarge | Reason::RecordRefused);
        now.since(self.active_at) < if will_be_refused_again { delay.max(REFUSED_RECORD_RETRY) } else { delay }
    }

    /// The checkpoint to go on from, or why the partition is held.
    fn resume(
        &mut self,
        route: &Route,
        [source, target]: [LogRange; 2],
        inputs: &OwnerInputs<'_>,
        now: Now,
    ) -> Result<Checkpoint, Problem> {
        self.is_sole_writer = route.routing == Routing::Exclusive && !inputs.config.spec.headers.loop_guard;
        let (placement, target) = Placement::of(&inputs.config.spec, &self.name, target);
        let logs = Logs { source, target, diverged_at: self.divergence(source) };
        match self.checkpoint() {
            None => {
                let first = self.first_checkpoint(logs, inputs, now)?;
                if self.is_sole_writer
                    && first.as_ref().is_none_or(|first| first.rolled_back_at.is_none())
                    && let Some(warning) = earlier_records_warning(inputs.config, target.start..target.end)
                {
                    self.notes.insert(Note::EarlierRecords, (now.instant, warning));
                }
                if let Some(first) = first {
                    self.checkpoint.set(Checkpoint { placement, ..first });
                }
            }
            Some(checkpoint) if !target.topic.differs_from(checkpoint.target_topic) => {
                self.checkpoint.edit(|checkpoint| {
                    let changed = checkpoint.placement != placement;
                    checkpoint.redirect(placement, TargetOffset(target.end));
                    changed
                });
            }
            // A shared target topic is never copied again unasked: whether it looks empty depends on which source starts first.
            Some(_) if route.routing != Routing::Exclusive => {
                let message = "the target topic is not the one that was written to; have it copied again with `kampa offsets reset`";
                return Err(Problem::held(Reason::TargetTopicRecreated, message));
            }
            Some(_) => {}
        }
        let decision = resume::decide(self.checkpoint(), logs, &inputs.config.spec, now);
        if let Some(loss) = &decision.loss {
            self.count_loss(loss);
        }
        // Records that the source has deleted hold the copy, but leave the offset map valid.
        self.matches_logs =
            decision.next.as_ref().err().is_none_or(|problem| problem.reason == Reason::SourceRecordsDeleted);
        let next = decision.next.inspect_err(|problem| {
            // The divergence is remembered, since a truncated source can grow past the position again and so hide it.
            let diverged_at = logs.diverged_at.filter(|_| problem.reason == Reason::SourceTruncated);
            self.source_divergence = diverged_at.map(|at| Ending::Diverged(Some(at)));
        })?;
        if self.checkpoint().is_some_and(|before| next.map.end().target < before.map.end().target) {
            tracing::warn!(partition = %self.name, "the target partition is empty again, so it is copied from the start");
        }
        Ok(Checkpoint { placement, ..next })
    }

    /// The checkpoint of a partition that has none: from a rollback, from `spec.startFrom`, or from the log start that this
    /// owner first saw. It is `None` if the copy simply starts at the source's current log start.
    fn first_checkpoint(
        &mut self,
        logs: Logs,
        inputs: &OwnerInputs<'_>,
        now: Now,
    ) -> Result<Option<Checkpoint>, Problem> {
        let Logs { source, target, .. } = logs;
        let inherited = rollback::inherit(inputs.config, inputs.opposite, &self.name, source, target, now)?;
        if let Some(checkpoint) = &inherited {
            for loss in &checkpoint.losses {
                self.count_loss(loss);
            }
        }
        self.loss_counted_to = SourceOffset(0);
        let starting_at = |at| Checkpoint {
            taken_over_at: inputs.config.spec.takes_over().then_some(at),
            ..resume::from_offset(at, logs, now)
        };
        let fixed = || inputs.starts.of(&self.name, source.topic).map(starting_at);
        let earlier_range = self
            .first_source_range
            .filter(|first| first.start < source.start && !first.topic.differs_from(source.topic));
        Ok(inherited
            .or_else(fixed)
            .or_else(|| earlier_range.map(|source| resume::from_the_start(Logs { source, ..logs }, now))))
    }

    /// Where the last copy found that the source's log departs from what was copied.
    fn divergence(&self, source: LogRange) -> Option<SourceOffset> {
        match self.source_divergence {
            Some(Ending::OutOfRange) => Some(SourceOffset(source.end)),
            Some(Ending::Diverged(at)) => Some(at.unwrap_or(SourceOffset(source.start))),
            Some(Ending::EpochMissing(epoch, end)) => {
                let known = self.checkpoint().and_then(|checkpoint| checkpoint.epochs.divergence(epoch, end));
                Some(known.unwrap_or(SourceOffset(source.start)))
            }
            _ => None,
        }
    }
}
