//! Decides which groups fit in a partition's checkpoint. It does no I/O.
//!
//! In state format 1 the positions of all groups are in the checkpoint, which is one record. If the target refused that
//! record for its size, the whole shard would stop. Format 2 has the same limit, so that the groups which are followed do
//! not depend on which relays are running.

use std::{collections::BTreeSet, sync::Arc};

use kampa_crds::{Reason, limits};

use super::{position, position::ObservedCommits};
use crate::model::{checkpoint::Checkpoint, clock::Now, problem::Problem};

/// A bound on the bytes that one round adds to a group's position, apart from the group's name and commit metadata.
const MAX_GROWTH_BYTES: usize = 128;

/// The observed groups that do not fit, and must be left as they are. Groups that the checkpoint has already come first,
/// and have a higher limit.
pub fn groups_over_limit(checkpoint: &Checkpoint, observed: &[ObservedCommits], now: Now) -> BTreeSet<Arc<str>> {
    let mut used: usize = checkpoint.groups.iter().map(|(group, position)| position.stored_size(group)).sum();
    let max_growth: usize =
        observed.iter().map(|commits| commits.group.len() + commits.source.metadata.len() + MAX_GROWTH_BYTES).sum();
    let mut refused = BTreeSet::new();
    if used + max_growth <= limits::GROUP_BYTES {
        return refused;
    }
    let (known, new): (Vec<_>, Vec<_>) =
        observed.iter().partition(|commits| checkpoint.groups.contains_key(&commits.group));
    let mut trial = checkpoint.clone();
    for (observed, limit) in [(known, limits::GROWN_GROUP_BYTES), (new, limits::GROUP_BYTES)] {
        for commits in observed {
            let group = &commits.group;
            let size_in = |checkpoint: &Checkpoint| {
                checkpoint.groups.get(group).map_or(0, |position| position.stored_size(group))
            };
            position::follow(&mut trial, commits, position::has_moved(checkpoint, commits), now);
            let growth = size_in(&trial).saturating_sub(size_in(checkpoint));
            if growth == 0 || used + growth <= limit {
                used += growth;
            } else {
                refused.insert(group.clone());
            }
        }
    }
    refused
}

/// Forgets, ahead of time, the groups that have left the source or the spec. Returns whether there were any.
///
/// If such a group comes back, its commit on the target is not known as ours, so it is left alone and reported.
pub fn make_room(checkpoint: &mut Checkpoint, observed: &[ObservedCommits]) -> bool {
    let observed_groups: BTreeSet<_> = observed.iter().map(|commits| &commits.group).collect();
    let count_before = checkpoint.groups.len();
    checkpoint.groups.retain(|group, position| position.source.is_some() || observed_groups.contains(group));
    checkpoint.groups.len() < count_before
}

/// The warning for a partition, if any of its `total` groups were `refused`.
pub fn problem(refused: &BTreeSet<Arc<str>>, total: usize) -> Option<Problem> {
    let message = format!(
        "{} of its {total} groups are not followed, {} among them, as a partition has {} KiB for their names and commit \
         metadata; leave some out with spec.groups.exclude",
        refused.len(),
        refused.first()?.escape_debug(),
        limits::GROUP_BYTES >> 10,
    );
    Some(Problem::warning(Reason::LimitExceeded, message))
}

#[cfg(test)]
mod tests {
    use kampa_kafka::Commit;

    use super::*;
    use crate::model::{
        offset_map::Anchor,
        offsets::{SourceOffset, TargetOffset},
    };

    fn empty() -> Checkpoint {
        Checkpoint::new(
            Default::default(),
            Default::default(),
            Anchor { source: SourceOffset(1 << 30), target: TargetOffset(1 << 30) },
            0,
        )
    }

    /// Groups with names of 30 characters.
    fn observed(numbers: std::ops::Range<usize>, metadata: usize) -> Vec<ObservedCommits> {
        let source = Commit { offset: 1 << 30, metadata: "m".repeat(metadata) };
        numbers
            .map(|number| ObservedCommits {
                group: format!("{number:030}").into(),
                source: source.clone(),
                target: None,
                may_have_had_members: false,
                recommit: false,
            })
            .collect()
    }

    /// Follows the groups that fit. Returns how many do not.
    fn round(checkpoint: &mut Checkpoint, observed: &[ObservedCommits]) -> usize {
        let refused = groups_over_limit(checkpoint, observed, Now::read());
        for commits in observed.iter().filter(|commits| !refused.contains(&commits.group)) {
            position::follow(checkpoint, commits, false, Now::read());
        }
        let taken: usize = checkpoint.groups.iter().map(|(group, position)| position.stored_size(group)).sum();
        assert!(taken <= limits::GROWN_GROUP_BYTES);
        refused.len()
    }

    #[test]
    fn a_partition_has_room_for_12_000_ordinary_groups_or_189_with_all_the_metadata_that_a_broker_takes() {
        assert_eq!(round(&mut empty(), &observed(0..12_000, 0)), 0);
        assert_eq!(round(&mut empty(), &observed(0..200, 4096)), 11);
    }

    #[test]
    fn a_group_that_is_followed_keeps_its_place_and_may_grow_a_little() {
        let mut checkpoint = empty();
        round(&mut checkpoint, &observed(100..280, 4000));
        assert_eq!(round(&mut checkpoint, &observed(0..280, 4500)), 100);
        assert!(round(&mut checkpoint, &observed(100..280, 9000)) > 0);
        assert_eq!(round(&mut checkpoint, &observed(100..280, 0)), 0);
    }

    #[test]
    fn groups_that_have_left_give_way_to_new_ones() {
        let mut checkpoint = empty();
        let new = observed(20_000..30_000, 0);
        round(&mut checkpoint, &observed(0..12_000, 0));
        assert!(!make_room(&mut checkpoint, &new));
        position::record_departed(&mut checkpoint, |_| true, Now::read());
        assert!(!groups_over_limit(&checkpoint, &new, Now::read()).is_empty());
        assert!(make_room(&mut checkpoint, &new));
        assert_eq!(round(&mut checkpoint, &new), 0);
    }
}
