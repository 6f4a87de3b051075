//! What a partition tells status.

use std::time::Duration;

use kampa_crds::{Reason, migration::CutoverMode, timers};

use super::Partition;
use crate::{
    model::{
        checkpoint::{Loss, LossKind},
        clock::Now,
        lag::Lag,
        offsets::SourceOffset,
        problem::Problem,
    },
    shard::{inputs::OwnerInputs, tombstones, view::PartitionView},
};

/// How long status lists skipped and repeated records.
const NOTED_FOR: Duration = Duration::from_secs(3600);
/// How long a partition is remembered after it has left the source with nothing to report. Until then it may only be
/// missing from one broker's metadata.
const GONE_FOR: Duration = Duration::from_secs(3600);

impl Partition {
    /// What status is told. A partition that is not selected, or is gone with nothing to say, has no view.
    pub fn view(&mut self, inputs: &OwnerInputs<'_>, now: Now) -> Option<PartitionView> {
        let mut view = PartitionView { bytes: self.bytes, ..PartitionView::new(self.name.clone(), self.active_at) };
        if let Some(mode) = self.cutover {
            return self.frozen(mode, inputs, now).map(|(lag, problems)| {
                let position = self.checkpoint.as_ref().map(|checkpoint| checkpoint.position.next);
                let on_source = !inputs.discovered || inputs.topology.contains(&self.name);
                let unchecked = on_source && self.pace.end().is_none() && self.pace.silence(now).is_none();
                PartitionView {
                    cut_over: true,
                    unchecked,
                    position,
                    caught_up: lag.records == 0,
                    lag: Some(lag),
                    problems,
                    ..view
                }
            });
        }
        if !inputs.topology.contains(&self.name) {
            view.problems = vec![self.deletion(inputs, now)?.of(&self.name)];
            return Some(view);
        }
        let current = inputs.topology.topics.get(&self.name.topic).map(|topic| topic.id).unwrap_or_default();
        let checkpoint = self.checkpoint.as_ref().filter(|checkpoint| !current.differs_from(checkpoint.source_topic));
        let position = checkpoint.map(|checkpoint| checkpoint.position.next);
        let oldest = self
            .waiting
            .map(|waiting| waiting.timestamp)
            .or(self.last_timestamp.filter(|_| !self.pace.is_caught_up(now)));
        view.lag = self.pace.lag(position, oldest, now);
        view.position = position.filter(|_| self.proven);
        view.caught_up = self.pace.is_caught_up(now);
        if !self.is_idle() && self.waiting.is_none() && self.failures.read.is_none() {
            view.starved = self.pace.behind_for(now).min(now.since(self.active_at));
        }
        view.problems = self.problems(inputs, now).into_iter().map(|problem| problem.of(&self.name)).collect();
        if let Some(log) = self.checkpoint.as_ref().map(|checkpoint| &checkpoint.target_log) {
            view.target_checked_at = self.watch.measured_at.filter(|_| log.unchecked.is_empty());
            view.has_dropped_copies = log.dropped.is_some();
        }
        Some(view)
    }

    /// Whether it has left the source, and there is nothing more to tell or to remember of it.
    pub fn is_obsolete(&self, inputs: &OwnerInputs<'_>, now: Now) -> bool {
        if !inputs.discovered || inputs.topology.contains(&self.name) || !self.is_idle() || self.cutover.is_some() {
            return false;
        }
        let Some(checkpoint) = &self.checkpoint else { return now.since(self.active_at) > GONE_FOR };
        let Some((at, watched)) = checkpoint.gone else { return false };
        let had_loss = !checkpoint.losses.is_empty() || checkpoint.target_log.dropped_early.is_some();
        let is_whole = watched && checkpoint.position.next >= checkpoint.source_end && !had_loss;
        // A group's commit lasts as long on the target, and without its mark it would not be known as Kampa's.
        now.age(at) > if is_whole && checkpoint.groups.is_empty() { GONE_FOR } else { Loss::REPORTED_FOR }
    }

    fn problems(&self, inputs: &OwnerInputs<'_>, now: Now) -> Vec<Problem> {
        let unread_since = self.unread_since.filter(|since| now.since(*since) > timers::PARTITION_SILENCE.period());
        let unread = unread_since.and(self.failures.read.as_ref());
        let unread = unread.map(|error| Problem::failed(Reason::SourceUnavailable, "read the source partition", error));
        let unmeasured = self.pace.silence(now);
        let unmeasured =
            unmeasured.map(|it| Problem::failed(Reason::SourceUnavailable, "reach the source partition", it));
        let retried = self.retry.as_ref().map(|retry| retry.problem.clone());
        let blocking =
            self.hold.clone().or(retried).or_else(|| self.unacknowledged(inputs, now)).or(unread).or(unmeasured);
        blocking.into_iter().chain(self.warnings(inputs, now)).collect()
    }

    fn warnings(&self, inputs: &OwnerInputs<'_>, now: Now) -> impl Iterator<Item = Problem> {
        let notes = self.notes.values().filter(move |(at, _)| now.since(*at) < NOTED_FOR).map(|(_, note)| note.clone());
        let stored = self.checkpoint.iter().flat_map(move |checkpoint| {
            let problems = checkpoint.problems(inputs.config, self.cutover.is_some(), now);
            problems.into_iter().chain(tombstones::warning(checkpoint, now))
        });
        stored.chain(notes)
    }

    fn unacknowledged(&self, inputs: &OwnerInputs<'_>, now: Now) -> Option<Problem> {
        let waiting = self.waiting?;
        let allowance = if self.failures.write.is_some() { Duration::ZERO } else { inputs.target_allowance };
        if now.since(waiting.since) <= timers::PARTITION_SILENCE.period() + allowance {
            return None;
        }
        let cause = match (&self.failures.write, waiting.leader) {
            (Some(error), _) => error.to_string(),
            (None, Some(leader)) => {
                format!("broker {leader} has not answered; check it and the partition's in-sync replicas")
            }
            (None, None) => "the partition has no leader".into(),
        };
        let reason = self.failures.write.as_ref().and_then(|error| error.refusal).unwrap_or(Reason::TargetUnavailable);
        Some(Problem::waiting(reason, format!("the target acknowledges no writes: {cause}")))
    }

    /// The lag and the problems of a partition that is cut over.
    fn frozen(&mut self, mode: CutoverMode, inputs: &OwnerInputs<'_>, now: Now) -> Option<(Lag, Vec<Problem>)> {
        let extent = inputs.source.partitions.get(&self.name).and_then(|measured| measured.as_ref().ok());
        let (copied, known) = match &self.checkpoint {
            _ if !inputs.config.selects(&self.name) => return None,
            Some(checkpoint) if mode == CutoverMode::Failover => {
                (checkpoint.position.next, checkpoint.source_end.max(checkpoint.position.next))
            }
            Some(checkpoint) => (checkpoint.position.next, checkpoint.position.next),
            None => (SourceOffset(extent?.start), SourceOffset(extent?.start)),
        };
        let mut problems: Vec<Problem> = self.warnings(inputs, now).collect();
        if known > copied {
            self.count(&Loss { kind: LossKind::Stranded, offsets: copied..known, at: now.millis });
            let message = format!(
                "offsets {copied}-{} of the source, and any later ones, were not copied before the failover",
                known + -1
            );
            problems.push(Problem::warning(Reason::NotCopiedBeforeCutover, message).at(copied));
        }
        if self.pace.end().is_some_and(|end| end > known) {
            let message = format!(
                "the source has records from offset {known} on, which came after the cutover and are not copied"
            );
            problems.push(Problem::warning(Reason::WrittenAfterCutover, message).at(known));
        }
        let lag = Lag { records: known - copied, ..Lag::default() };
        Some((lag, problems.into_iter().map(|problem| problem.of(&self.name)).collect()))
    }

    /// The loss, if the topic is gone from the source with records that were uncopied, or may have been.
    fn deletion(&mut self, inputs: &OwnerInputs<'_>, now: Now) -> Option<Problem> {
        let topic = &self.name.topic;
        let hidden = |problem: &Problem| {
            problem.reason == Reason::LimitExceeded
                || (problem.topic.as_ref() == Some(topic) && problem.reason != Reason::TopicNotFound)
        };
        if !inputs.discovered || !inputs.config.selects(&self.name) || inputs.topology.problems.iter().any(hidden) {
            return None;
        }
        let checkpoint = self.checkpoint.as_mut()?;
        self.dirty |= checkpoint.gone.is_none();
        let (at, watched) = *checkpoint.gone.get_or_insert((now.millis, self.pace.end().is_some()));
        let (first, end) = (checkpoint.position.next, checkpoint.source_end);
        let message = match () {
            () if now.age(at) >= Loss::REPORTED_FOR || (watched && first >= end) => return None,
            () if watched => format!("it is gone from the source, and offsets {first}-{} were not copied", end + -1),
            () => format!(
                "it left the source while no relay was running; anything that it held from offset {first} on is lost"
            ),
        };
        self.count(&Loss { kind: LossKind::Deleted, offsets: first..end, at });
        Some(Problem::warning(Reason::SourceTopicDeleted, message).at(first))
    }
}
