//! Sums up how far each consumer group has come, from the positions that checkpoints store. It does no I/O.

use kampa_crds::status::GroupReport;
use kampa_kafka::TopicPartition;

use crate::model::checkpoint::{Checkpoint, GroupPosition};

/// A report for each group that has a position in one of these checkpoints.
pub fn group_reports<'a>(
    checkpoints: impl Iterator<Item = (&'a TopicPartition, &'a Checkpoint)>,
    is_cut_over: impl Fn(&TopicPartition) -> bool,
) -> Vec<GroupReport> {
    GroupReport::sum(checkpoints.flat_map(|(name, checkpoint)| {
        let cut_over = is_cut_over(name);
        let copied = checkpoint.position.next.0;
        let source_end = checkpoint.source_end.0.max(copied);
        checkpoint.groups.iter().map(move |(group, GroupPosition { source, moved, .. })| {
            // Once a group has moved to the target, its commit on the source no longer says where it is.
            let committed = if *moved { None } else { source.as_ref().map(|commit| commit.offset) };
            GroupReport {
                group: group.to_string(),
                partitions: 1,
                cut_over: cut_over.into(),
                lag: committed.map_or(0, |committed| source_end.saturating_sub(committed).max(0)),
                ahead: committed.map_or(0, |committed| committed.saturating_sub(copied).max(0)),
                moved: *moved,
            }
        })
    }))
}
