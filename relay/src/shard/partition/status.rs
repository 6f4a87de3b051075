//! What a partition reports to status. [`Partition::record_losses`] updates the state that the report is made from, and
//! [`Partition::update_view`] makes it. It does no I/O.

use std::{ops::Range, time::Duration};

use kampa_crds::{Reason, migration::CutoverMode, timers};

use super::Partition;
use crate::{
    model::{
        alignment::AlignmentState,
        checkpoint::{Checkpoint, Loss, LossKind},
        clock::Now,
        lag::Lag,
        offsets::SourceOffset,
        problem::Problem,
    },
    shard::{
        inputs::OwnerInputs,
        tombstones,
        view::{OffsetsView, PartitionView},
    },
};

/// How long status lists skipped and repeated records.
const NOTE_RETENTION: Duration = Duration::from_secs(3600);
/// How long a partition is remembered after it has left the source with nothing to report. Until then it may only be
/// missing from one broker's metadata.
const DELETED_PARTITION_RETENTION: Duration = Duration::from_secs(3600);

impl Partition {
    /// Counts the records that a failover or a deleted topic has left uncopied, and records in the checkpoint when the
    /// partition was first found to be gone from the source.
    pub fn record_losses(&mut self, inputs: &OwnerInputs<'_>, now: Now) {
        if let Some(mode) = self.cutover {
            if let Some(offsets) = self.uncopied_at_cutover(mode, inputs)
                && !offsets.is_empty()
            {
                self.count_loss(&Loss { kind: LossKind::Stranded, offsets, at: now.millis });
            }
        } else if self.is_gone_from_source(inputs) {
            let was_watched = self.lag_tracker.end().is_some();
            self.checkpoint.edit(|checkpoint| {
                let is_new = checkpoint.gone.is_none();
                checkpoint.gone.get_or_insert((now.millis, was_watched));
                is_new
            });
            if let Some((loss, _)) = self.deletion(now) {
                self.count_loss(&loss);
            }
        }
    }

    /// Returns the view for status, and notes whether that will hold for as long as the source's log is unchanged.
    pub fn update_view(&mut self, inputs: &OwnerInputs<'_>, now: Now) -> Option<PartitionView> {
        let view = self.view(inputs, now);
        self.is_view_steady = view
            .as_ref()
            .is_some_and(|view| view.caught_up && view.lag == Some(Lag::default()) && view.problems.is_empty());
        view
    }

    /// The partition's view for status. One that is not selected, or is gone with nothing to report, has none.
    fn view(&self, inputs: &OwnerInputs<'_>, now: Now) -> Option<PartitionView> {
        if let Some(mode) = self.cutover {
            return self.view_after_cutover(mode, inputs, now);
        }
        let mut view = self.empty_view();
        if !inputs.topology.contains(&self.name) {
            if !self.is_gone_from_source(inputs) {
                return None;
            }
            let (_, warning) = self.deletion(now)?;
            view.problems = vec![warning.of(&self.name)];
            return Some(view);
        }
        let current = inputs.topology.topics.get(&self.name.topic).map(|topic| topic.id).unwrap_or_default();
        let checkpoint = self.checkpoint().filter(|checkpoint| !current.differs_from(checkpoint.source_topic));
        let position = checkpoint.map(Checkpoint::copied_up_to);
        let oldest = self
            .oldest_unacked
            .map(|waiting| waiting.timestamp)
            .or(self.last_timestamp.filter(|_| !self.lag_tracker.is_caught_up(now)));
        // The offsets before the first record are no lag.
        let next_record = checkpoint.map(|checkpoint| checkpoint.copied_up_to().max(checkpoint.map.start().source));
        view.lag = self.lag_tracker.lag(next_record, oldest, now);
        view.offsets = self.offsets_view(inputs);
        view.position = position.filter(|_| self.is_position_confirmed);
        view.caught_up = self.lag_tracker.is_caught_up(now);
        if !self.is_idle() && self.oldest_unacked.is_none() && self.failures.read.is_none() {
            view.starved_for = self.lag_tracker.behind_for(now).min(now.since(self.active_at));
        }
        view.problems = self.problems(inputs, now).into_iter().map(|problem| problem.of(&self.name)).collect();
        if let Some(log) = self.checkpoint().map(|checkpoint| &checkpoint.target_log) {
            let is_checked = log.unchecked.is_empty() && self.aligner.suspected_overrun.is_none();
            view.target_checked_at = self.watch.measured_at.filter(|_| is_checked);
            view.has_dropped_copies = log.dropped.is_some();
        }
        Some(view)
    }

    fn offsets_view(&self, inputs: &OwnerInputs<'_>) -> Option<OffsetsView> {
        if !inputs.config.keeps_offsets(&self.name.topic) {
            return None;
        }
        let mut view = OffsetsView::of(self.checkpoint());
        view.work_done += self.counted_up_to();
        if !self.is_cut_over() {
            view.is_identical |=
                self.aligner.has_caught_up && matches!(view.state, Some(AlignmentState::FillingGap(_)));
            view.is_identical &= self.is_position_confirmed && self.matches_logs;
        }
        Some(view)
    }

    fn empty_view(&self) -> PartitionView {
        let groups = self.checkpoint().map_or(0, |checkpoint| checkpoint.groups.len());
        PartitionView { bytes: self.bytes, groups, ..PartitionView::new(self.name.clone(), self.active_at) }
    }

    /// Whether the partition has left the source, and there is nothing more to report or to remember of it.
    pub fn is_obsolete(&self, inputs: &OwnerInputs<'_>, now: Now) -> bool {
        if !inputs.discovered || inputs.topology.contains(&self.name) || !self.is_idle() || self.cutover.is_some() {
            return false;
        }
        let Some(checkpoint) = self.checkpoint() else {
            return now.since(self.active_at) > DELETED_PARTITION_RETENTION;
        };
        let Some((at, watched)) = checkpoint.gone else { return false };
        let had_loss = !checkpoint.losses.is_empty() || checkpoint.target_log.dropped_early.is_some();
        let is_whole = watched && checkpoint.position.next >= checkpoint.source_end && !had_loss;
        // A group's commit lasts as long on the target, and without its stored position would not be known as Kampa's.
        now.age(at)
            > if is_whole && checkpoint.groups.is_empty() { DELETED_PARTITION_RETENTION } else { Loss::REPORTED_FOR }
    }

    /// The first problem that stops the copy, if any, and then the warnings.
    fn problems(&self, inputs: &OwnerInputs<'_>, now: Now) -> Vec<Problem> {
        let unread_since = self.unread_since.filter(|since| now.since(*since) > timers::PARTITION_SILENCE.period());
        let unread = unread_since.and(self.failures.read.as_ref());
        let unread = unread.map(|error| Problem::failed(Reason::SourceUnavailable, "read the source partition", error));
        let unmeasured = self.lag_tracker.measurement_failure(now);
        let unmeasured =
            unmeasured.map(|error| Problem::failed(Reason::SourceUnavailable, "reach the source partition", error));
        let retried = self.retry.as_ref().map(|retry| retry.problem.clone());
        let blocking = self
            .hold
            .clone()
            .or_else(|| self.preparation_problem())
            .or(retried)
            .or_else(|| self.unacknowledged(inputs, now))
            .or(unread)
            .or(unmeasured);
        blocking.into_iter().chain(self.warnings(inputs, now)).collect()
    }

    fn warnings(&self, inputs: &OwnerInputs<'_>, now: Now) -> impl Iterator<Item = Problem> {
        let notes =
            self.notes.values().filter(move |(at, _)| now.since(*at) < NOTE_RETENTION).map(|(_, note)| note.clone());
        let stored = self.checkpoint().into_iter().flat_map(move |checkpoint| {
            let problems = checkpoint.problems(inputs.config, self.cutover.is_some(), now);
            problems.into_iter().chain(tombstones::warning(checkpoint, now))
        });
        stored.chain(notes)
    }

    /// The problem, if the target has acknowledged no write for too long.
    fn unacknowledged(&self, inputs: &OwnerInputs<'_>, now: Now) -> Option<Problem> {
        let waiting = self.oldest_unacked?;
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

    /// The offsets from where the copy stopped to the source's end as it was known at the cutover. Only a failover
    /// leaves any. It is `None` for a partition that is not selected, or of which nothing is known.
    fn uncopied_at_cutover(&self, mode: CutoverMode, inputs: &OwnerInputs<'_>) -> Option<Range<SourceOffset>> {
        if !inputs.config.selects(&self.name) {
            return None;
        }
        let Some(checkpoint) = self.checkpoint() else {
            let start = SourceOffset(inputs.source.partitions.get(&self.name)?.range.as_ref().ok()?.start);
            return Some(start..start);
        };
        let copied = checkpoint.position.next;
        let end = if mode == CutoverMode::Failover { checkpoint.source_end.max(copied) } else { copied };
        Some(copied..end)
    }

    fn view_after_cutover(&self, mode: CutoverMode, inputs: &OwnerInputs<'_>, now: Now) -> Option<PartitionView> {
        let Range { start: copied, end: known } = self.uncopied_at_cutover(mode, inputs)?;
        let mut problems: Vec<Problem> = self.warnings(inputs, now).collect();
        if known > copied {
            let message = format!(
                "offsets {copied}-{} of the source, and any later ones, were not copied before the failover",
                known + -1
            );
            problems.push(Problem::warning(Reason::NotCopiedBeforeCutover, message).at(copied));
        }
        let offsets = self.offsets_view(inputs);
        if let Some(padding) = self.padding(None) {
            let message = format!(
                "padding could not be deleted before the failover; delete any empty records before offset {} yourself",
                padding.end
            );
            problems.push(Problem::warning(Reason::Padding, message));
        }
        if self.lag_tracker.end().is_some_and(|end| end > known) {
            let message = format!(
                "the source has records from offset {known} on, which came after the cutover and are not copied"
            );
            problems.push(Problem::warning(Reason::WrittenAfterCutover, message).at(known));
        }
        let may_be_on_source = !inputs.discovered || inputs.topology.contains(&self.name);
        Some(PartitionView {
            cut_over: true,
            offsets,
            source_unchecked: may_be_on_source
                && self.lag_tracker.end().is_none()
                && self.lag_tracker.measurement_failure(now).is_none(),
            position: self.checkpoint().map(|checkpoint| checkpoint.position.next),
            caught_up: known == copied,
            lag: Some(Lag { records: known - copied, ..Lag::default() }),
            problems: problems.into_iter().map(|problem| problem.of(&self.name)).collect(),
            ..self.empty_view()
        })
    }

    /// Whether the partition is selected and discovery does not find it, with no other problem that would explain that.
    fn is_gone_from_source(&self, inputs: &OwnerInputs<'_>) -> bool {
        let may_hide_topic = |problem: &Problem| {
            problem.reason == Reason::LimitExceeded
                || (problem.topic.as_ref() == Some(&self.name.topic) && problem.reason != Reason::TopicNotFound)
        };
        !inputs.topology.contains(&self.name)
            && inputs.discovered
            && inputs.config.selects(&self.name)
            && !inputs.topology.problems.iter().any(may_hide_topic)
    }

    /// The loss and its warning, if the partition has left the source with records that were uncopied, or may have been.
    fn deletion(&self, now: Now) -> Option<(Loss, Problem)> {
        let checkpoint = self.checkpoint()?;
        let (at, was_watched) = checkpoint.gone?;
        let first = checkpoint.position.next;
        let end = checkpoint.source_end;
        if now.age(at) >= Loss::REPORTED_FOR || (was_watched && first >= end) {
            return None;
        }
        let message = if was_watched {
            format!("it is gone from the source, and offsets {first}-{} were not copied", end + -1)
        } else {
            format!(
                "it left the source while no relay was running; anything that it held from offset {first} on is lost"
            )
        };
        let loss = Loss { kind: LossKind::Deleted, offsets: first..end, at };
        Some((loss, Problem::warning(Reason::SourceTopicDeleted, message).at(first)))
    }
}
