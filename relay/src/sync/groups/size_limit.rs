//! Decides which groups a partition has room for.
//!
//! Their marks are all in its checkpoint, which is one record. If the target refused that, the whole shard would stop.

use std::{collections::BTreeSet, sync::Arc};

use kampa_crds::{Reason, limits};

use super::{marks, marks::Sighting};
use crate::model::{checkpoint::Checkpoint, clock::Now, problem::Problem};

/// More than one round adds to a mark, beside the group's name and its metadata.
const SLACK: usize = 128;

/// The groups among `sightings` that must be left as they are.
pub fn crowded_out(checkpoint: &Checkpoint, sightings: &[Sighting], now: Now) -> BTreeSet<Arc<str>> {
    let mut taken: usize = checkpoint.groups.iter().map(|(group, mark)| mark.stored_size(group)).sum();
    let at_most: usize = sightings.iter().map(|it| it.group.len() + it.source.metadata.len() + SLACK).sum();
    let mut refused = BTreeSet::new();
    if taken + at_most <= limits::GROUP_BYTES {
        return refused;
    }
    let (known, new): (Vec<_>, Vec<_>) = sightings.iter().partition(|it| checkpoint.groups.contains_key(&it.group));
    let mut trial = checkpoint.clone();
    for (sightings, limit) in [(known, limits::GROWN_GROUP_BYTES), (new, limits::GROUP_BYTES)] {
        for sighting in sightings {
            let size = |of: &Checkpoint| of.groups.get(&sighting.group).map_or(0, |it| it.stored_size(&sighting.group));
            marks::follow(&mut trial, sighting, marks::has_moved(checkpoint, sighting), now);
            match size(&trial).saturating_sub(size(checkpoint)) {
                growth if growth == 0 || taken + growth <= limit => taken += growth,
                _ => drop(refused.insert(sighting.group.clone())),
            }
        }
    }
    refused
}

/// Forgets early the groups that have left the source or the spec. Returns whether there were any.
///
/// If one comes back, its commit on the target is not known as ours, so it is left alone and reported.
pub fn make(checkpoint: &mut Checkpoint, sightings: &[Sighting]) -> bool {
    let (sighted, before): (BTreeSet<_>, _) = (sightings.iter().map(|it| &it.group).collect(), checkpoint.groups.len());
    checkpoint.groups.retain(|group, mark| mark.source.is_some() || sighted.contains(group));
    checkpoint.groups.len() < before
}

pub fn refusal(refused: &BTreeSet<Arc<str>>, sighted: usize) -> Option<Problem> {
    let message = format!(
        "{} of its {sighted} groups are not followed, {} among them, as a partition has {} KiB for their names and commit \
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
    fn sightings(numbers: std::ops::Range<usize>, metadata: usize) -> Vec<Sighting> {
        let source = Commit { offset: 1 << 30, metadata: "m".repeat(metadata) };
        numbers
            .map(|it| Sighting {
                group: format!("{it:030}").into(),
                source: source.clone(),
                target: None,
                renews: false,
            })
            .collect()
    }

    /// Follows the groups that fit. Returns how many do not.
    fn round(checkpoint: &mut Checkpoint, sightings: &[Sighting]) -> usize {
        let refused = crowded_out(checkpoint, sightings, Now::read());
        for sighting in sightings.iter().filter(|it| !refused.contains(&it.group)) {
            marks::follow(checkpoint, sighting, false, Now::read());
        }
        let taken: usize = checkpoint.groups.iter().map(|(group, mark)| mark.stored_size(group)).sum();
        assert!(taken <= limits::GROWN_GROUP_BYTES);
        refused.len()
    }

    #[test]
    fn a_partition_has_room_for_12_000_ordinary_groups_or_189_with_all_the_metadata_that_a_broker_takes() {
        assert_eq!(round(&mut empty(), &sightings(0..12_000, 0)), 0);
        assert_eq!(round(&mut empty(), &sightings(0..200, 4096)), 11);
    }

    #[test]
    fn a_group_that_is_followed_keeps_its_place_and_may_grow_a_little() {
        let mut checkpoint = empty();
        round(&mut checkpoint, &sightings(100..280, 4000));
        assert_eq!(round(&mut checkpoint, &sightings(0..280, 4500)), 100);
        assert!(round(&mut checkpoint, &sightings(100..280, 9000)) > 0);
        assert_eq!(round(&mut checkpoint, &sightings(100..280, 0)), 0);
    }

    #[test]
    fn groups_that_have_left_give_way_to_new_ones() {
        let (mut checkpoint, new) = (empty(), sightings(20_000..30_000, 0));
        round(&mut checkpoint, &sightings(0..12_000, 0));
        assert!(!make(&mut checkpoint, &new));
        marks::forget(&mut checkpoint, |_| true, Now::read());
        assert!(!crowded_out(&checkpoint, &new, Now::read()).is_empty());
        assert!(make(&mut checkpoint, &new));
        assert_eq!(round(&mut checkpoint, &new), 0);
    }
}
