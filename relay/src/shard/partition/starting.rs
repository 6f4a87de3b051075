//! Decides whether an idle partition starts, and from where.

use std::time::Duration;

use kampa_crds::{Reason, bridge::Delivery, condition::Phase, timers};
use kampa_kafka::{LogRange, wire::Place};

use super::{Activity, LimitRaise, Note, Partition};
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

/// Each try in a transaction leaves a marker on the target. So a refused record waits for the topic's limits to change, or this long.
const RARELY: Duration = Duration::from_secs(600);

impl Partition {
    pub(super) fn try_start(&mut self, route: Route, inputs: &OwnerInputs<'_>, now: Now) -> Option<Command> {
        if self.is_resting(&route, inputs, now) {
            return None;
        }
        let (source, target) = match (self.measured(inputs.source), self.measured(inputs.target)) {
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
        let next = match self.resume(&route, [source, target], inputs, now) {
            Ok(next) => next,
            Err(problem) => {
                self.hold = Some(problem);
                return None;
            }
        };
        self.dirty |= self.checkpoint.as_ref() != Some(&next);
        let (position, target_end, spec) = (next.position, next.map.end().target, &inputs.config.spec);
        if self.checkpoint.as_ref().is_none_or(|before| before.map != next.map) {
            self.watch.reset();
        }
        self.markers = (spec.delivery == Delivery::AtLeastOnce).then_some(0);
        (self.checkpoint, self.hold, self.evidence, self.counted) = (Some(next), None, None, SourceOffset(0));
        (self.activity, self.active_at) = (Activity::Copying { route: route.clone(), stopping: None }, now.instant);
        let Route { source_topic, target, partitions, routing, limits } = route;
        let source = Place { name: self.name.clone(), topic: source_topic };
        let topic = inputs.topology.topics.get(&self.name.topic).and_then(|topic| topic.target.as_ref());
        let may_raise_limit = self.limit_raise != LimitRaise::Refused && topic.is_some_and(|it| it.follows_size_limit);
        Some(Command::Start(Assignment {
            source,
            target,
            partitions,
            routing,
            position,
            limits,
            target_end,
            stores_producers: self.alone,
            may_raise_limit,
        }))
    }

    /// Whether it is too soon after a job that failed on this route.
    fn is_resting(&mut self, route: &Route, inputs: &OwnerInputs<'_>, now: Now) -> bool {
        let Some(retry) = self.retry.as_mut().filter(|retry| retry.route == *route) else { return false };
        let backoff =
            inputs.config.backoff(timers::FIRST_PARTITION_RETRY.period(), timers::LONGEST_PARTITION_RETRY.period());
        let delay = *retry.delay.get_or_insert_with(|| backoff.after(retry.failures));
        let futile = inputs.config.spec.delivery == Delivery::ExactlyOnce
            && route.limits.batch_bytes.is_some()
            && retry.problem.phase == Phase::Stalled
            && matches!(retry.problem.reason, Reason::RecordTooLarge | Reason::RecordRefused);
        now.since(self.active_at) < if futile { delay.max(RARELY) } else { delay }
    }

    /// The checkpoint to go on from.
    fn resume(
        &mut self,
        route: &Route,
        [source, target]: [LogRange; 2],
        inputs: &OwnerInputs<'_>,
        now: Now,
    ) -> Result<Checkpoint, Problem> {
        self.alone = route.routing == Routing::Exclusive && !inputs.config.spec.headers.loop_guard;
        let (placement, target) = Placement::of(&inputs.config.spec, &self.name, target);
        let logs = Logs { source, target, diverged_at: self.divergence(source) };
        match &mut self.checkpoint {
            None => {
                let first = self.first(logs, inputs, now)?;
                if self.alone && first.as_ref().is_none_or(|first| first.rolled_back_at.is_none()) {
                    let warning = earlier_records_warning(inputs.config, target.start..target.end);
                    self.notes.extend(warning.map(|warning| (Note::EarlierRecords, (now.instant, warning))));
                }
                (self.dirty, self.checkpoint) = (true, first.map(|first| Checkpoint { placement, ..first }));
            }
            Some(checkpoint) if !target.topic.differs_from(checkpoint.target_topic) => {
                self.dirty |= checkpoint.placement != placement;
                checkpoint.redirect(placement, TargetOffset(target.end));
            }
            // Whether the new topic is empty would depend on which of its sources came first.
            Some(_) if route.routing != Routing::Exclusive => {
                let message = "the target topic is not the one that was written to; have it copied again with `kampa offsets reset`";
                return Err(Problem::held(Reason::TargetTopicRecreated, message));
            }
            Some(_) => {}
        }
        let decision = resume::decide(self.checkpoint.as_ref(), logs, &inputs.config.spec, now);
        decision.loss.iter().for_each(|loss| self.count(loss));
        self.trusted =
            decision.next.as_ref().err().is_none_or(|problem| problem.reason == Reason::SourceRecordsDeleted);
        let next = decision.next.inspect_err(|problem| {
            // The source grows past the position again, but is no less diverged for that.
            let diverged_at = logs.diverged_at.filter(|_| problem.reason == Reason::SourceTruncated);
            self.evidence = diverged_at.map(|at| Ending::Diverged(Some(at)));
        })?;
        if self.checkpoint.as_ref().is_some_and(|before| next.map.end().target < before.map.end().target) {
            tracing::warn!(partition = %self.name, "the target partition is empty again, so it is copied from the start");
        }
        Ok(Checkpoint { placement, ..next })
    }

    /// The checkpoint of a partition that has none, unless it starts at what is the earliest record now.
    fn first(&mut self, logs: Logs, inputs: &OwnerInputs<'_>, now: Now) -> Result<Option<Checkpoint>, Problem> {
        let Logs { source, target, .. } = logs;
        let inherited = rollback::inherit(inputs.config, inputs.opposite, &self.name, source, target, now)?;
        inherited.iter().flat_map(|checkpoint| &checkpoint.losses).for_each(|loss| self.count(loss));
        self.counted = SourceOffset(0);
        let from = |at| Checkpoint {
            taken_over_at: inputs.config.spec.takes_over().then_some(at),
            ..resume::from(at, logs, now)
        };
        let fixed = || inputs.starts.of(&self.name, source.topic).map(from);
        let seen =
            self.first_seen.filter(|first| first.start < source.start && !first.topic.differs_from(source.topic));
        Ok(inherited.or_else(fixed).or_else(|| seen.map(|source| resume::from_the_start(Logs { source, ..logs }, now))))
    }

    /// Where the last job found that the source's log departs from what was copied.
    fn divergence(&self, source: LogRange) -> Option<SourceOffset> {
        match self.evidence {
            Some(Ending::OutOfRange) => Some(SourceOffset(source.end)),
            Some(Ending::Diverged(at)) => Some(at.unwrap_or(SourceOffset(source.start))),
            Some(Ending::Forked(epoch, end)) => {
                let known = self.checkpoint.as_ref().and_then(|it| it.epochs.divergence(epoch, end));
                Some(known.unwrap_or(SourceOffset(source.start)))
            }
            _ => None,
        }
    }
}
