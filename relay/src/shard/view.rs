//! What a shard's owner reports to status and to other tasks. This is plain data.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::{
    Reason,
    condition::Phase,
    status::{PaddingReport, PartitionReport},
};
use kampa_kafka::TopicPartition;

use crate::model::{
    alignment::AlignmentState, checkpoint::Checkpoint, cutovers::Cutovers, lag::Lag, offsets::SourceOffset,
    problem::Problem,
};

#[derive(Clone, Debug, Default)]
pub struct ShardView {
    /// Since when this relay has owned the shard; absent while it is still claiming it.
    pub owned_since: Option<Instant>,
    /// Why the shard cannot be claimed, or cannot store its checkpoints.
    pub problem: Option<Problem>,
    /// The cutovers that the shard has stored.
    pub cutovers: Cutovers,
    /// Shared, so that status can copy a view without copying these.
    pub partitions: Arc<[PartitionView]>,
}

#[derive(Clone, Debug)]
pub struct PartitionView {
    pub name: TopicPartition,
    /// How far the copy is acknowledged; absent until the engine has confirmed that the source has that position.
    pub position: Option<SourceOffset>,
    /// Absent while the lag is unknown.
    pub lag: Option<Lag>,
    /// How many bytes this owner has written.
    pub bytes: u64,
    /// How many groups have a position in the partition.
    pub groups: usize,
    pub caught_up: bool,
    pub cut_over: bool,
    /// Whether the source's log is still to be checked for writes since the cutover.
    pub source_unchecked: bool,
    /// For how long the source has had records and has delivered none.
    pub starved_for: Duration,
    /// When a copy last started, advanced or ended.
    pub active_at: Instant,
    /// As of this time, `problems` covers all other producers' records and deleted copies in the target partition.
    pub target_checked_at: Option<Instant>,
    /// Whether the source still holds records whose copies the target has deleted.
    pub has_dropped_copies: bool,
    /// Present with `offsets.mode: Identical`.
    pub offsets: Option<OffsetsView>,
    pub problems: Vec<Problem>,
}

/// How far a partition's offsets are the source's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OffsetsView {
    /// Absent until it is known where the first copy belongs.
    pub state: Option<AlignmentState>,
    /// The offset from which every copy has its own offset, unless the target is ahead.
    pub identical_from: Option<SourceOffset>,
    /// Whether the partition is identical at its end. A busy one has a marker to write every so often, and still counts.
    pub is_identical: bool,
    /// A number that grows while the source is counted, the target is padded or a gap is filled.
    pub work_done: i64,
}

impl OffsetsView {
    /// What a checkpoint alone can tell.
    pub fn of(checkpoint: Option<&Checkpoint>) -> Self {
        let state = checkpoint.and_then(Checkpoint::alignment_state);
        let identical_from =
            checkpoint.and_then(|checkpoint| checkpoint.alignment.as_ref()).map(|own| own.identical_from);
        Self {
            state,
            identical_from: identical_from.filter(|_| !matches!(state, Some(AlignmentState::Ahead(_)))),
            is_identical: matches!(state, Some(AlignmentState::Identical(_))),
            work_done: checkpoint.map_or(0, |checkpoint| checkpoint.map.end().target.0),
        }
    }

    /// Whether the target partition has no padding, and will get none.
    pub fn is_past_padding(&self) -> bool {
        self.state.is_some_and(|state| !matches!(state, AlignmentState::Padding { .. }))
    }

    /// Adds the offsets to a partition's report.
    pub fn add_to(&self, report: PartitionReport) -> PartitionReport {
        let padding = match self.state {
            Some(AlignmentState::Padding { reached, end }) => Some(PaddingReport { reached: reached.0, end: end.0 }),
            _ => None,
        };
        PartitionReport { identical_from: self.identical_from.map(|offset| offset.0), padding, ..report }
    }
}

impl PartitionView {
    pub fn new(name: TopicPartition, active_at: Instant) -> Self {
        Self {
            name,
            position: None,
            lag: None,
            bytes: 0,
            groups: 0,
            caught_up: false,
            cut_over: false,
            source_unchecked: false,
            starved_for: Duration::ZERO,
            active_at,
            target_checked_at: None,
            has_dropped_copies: false,
            offsets: None,
            problems: Vec::new(),
        }
    }

    /// Whether a change of the topic's configs could matter to the partition now: it is blocked, has lately had a record
    /// refused, or has copied records after `since`.
    pub fn depends_on_configs(&self, since: Instant) -> bool {
        let is_refusal = |problem: &Problem| matches!(problem.reason, Reason::RecordTooLarge | Reason::RecordRefused);
        self.is_blocked() || self.problems.iter().any(is_refusal) || (self.bytes > 0 && self.active_at > since)
    }

    /// Whether a problem keeps the partition from being copied.
    pub fn is_blocked(&self) -> bool {
        self.problems.iter().any(|problem| problem.phase != Phase::Ready)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_partition_without_traffic_and_without_refusals_can_wait_for_new_configs() {
        let start = Instant::now();
        let since = start + Duration::from_secs(10);
        let idle = PartitionView { bytes: 9, ..PartitionView::new(TopicPartition::new("orders", 0), start) };
        let with = |problem| PartitionView { problems: vec![problem], ..idle.clone() };
        let waiting = [idle.clone(), with(Problem::warning(Reason::RecordsRepeated, ""))];
        let urgent = [
            PartitionView { active_at: since + Duration::from_secs(1), ..idle.clone() },
            with(Problem::warning(Reason::RecordRefused, "skipped")),
            with(Problem::held(Reason::RecordTooLarge, "")),
        ];
        assert!(waiting.iter().all(|view| !view.depends_on_configs(since)));
        assert!(urgent.iter().all(|view| view.depends_on_configs(since)));
    }
}
