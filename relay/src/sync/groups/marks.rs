//! Decides what to commit for one group in one partition.

use std::{sync::Arc, time::Duration};

use kampa_kafka::Commit;

use crate::model::{
    checkpoint::{Checkpoint, GroupPosition},
    clock::Now,
    offsets::{SourceOffset, TargetOffset},
};

/// How many commits that were begun, and never seen to land, still count as ours.
const UNCONFIRMED: usize = 8;
/// How many commits that were never acknowledged may still land.
const UNANSWERED: usize = 16;
/// How long a group is remembered after it has left the source. Its commit on the target has expired by then.
const REMEMBERED_FOR: Duration = Duration::from_secs(30 * 24 * 3600);

/// A group's commits in one partition, as just read.
#[derive(Clone, Debug)]
pub struct Sighting {
    pub group: Arc<str>,
    pub source: Commit,
    pub target: Option<Commit>,
    /// Whether to commit even what the target has already, so that it lasts for all of `offsets.retention.minutes` again.
    pub renews: bool,
}

/// Where a group belongs on the target.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub commit: Commit,
    pub exact: bool,
    /// Whether it is to be committed.
    pub is_due: bool,
}

/// Whether the group was found to have moved before, or has a commit on the target that is not ours.
pub fn has_moved(checkpoint: &Checkpoint, sighting: &Sighting) -> bool {
    let mark = checkpoint.groups.get(&sighting.group);
    let foreign = |found: &Commit| mark.is_none_or(|mark| !is_ours(mark, TargetOffset(found.offset)));
    mark.is_some_and(|mark| mark.moved)
        || (sighting.target.as_ref().is_some_and(foreign) && !is_baseline(checkpoint, sighting))
}

/// A late commit is taken for ours only behind our latest, since a consumer that has moved goes forwards from there.
fn is_ours(mark: &GroupPosition, found: TargetOffset) -> bool {
    mark.ours.contains(&found) || (mark.unanswered.contains(&found) && mark.ours.iter().any(|ours| found < *ours))
}

/// A rollback first finds the commit that the group left behind, and a takeover the one that the former tool made. That
/// tool's is never beyond the group's true place, so a commit there is a consumer's.
fn is_baseline(checkpoint: &Checkpoint, sighting: &Sighting) -> bool {
    let place = || checkpoint.map.translate(SourceOffset(sighting.source.offset)).target.0;
    let inherited =
        checkpoint.taken_over_at.is_some() && sighting.target.as_ref().is_none_or(|it| it.offset <= place());
    (inherited || checkpoint.rolled_back_at.is_some())
        && checkpoint.groups.get(&sighting.group).is_none_or(|mark| mark.ours.is_empty())
}

/// Whether the group is among the records that another tool copied. The map would have it skip them.
pub fn is_behind(checkpoint: &Checkpoint, source: &Commit) -> bool {
    checkpoint.precedes_takeover(SourceOffset(source.offset))
}

/// Notes a sighting. Returns the group's place unless it has `moved` or [`is_behind`], and whether the checkpoint has
/// changed.
///
/// The checkpoint must be stored before the commit is made. After a crash, either commit then counts as ours.
pub fn follow(checkpoint: &mut Checkpoint, sighting: &Sighting, moved: bool, now: Now) -> (Option<Place>, bool) {
    let before = checkpoint.groups.get(&sighting.group);
    let translation = checkpoint.map.translate(SourceOffset(sighting.source.offset));
    let found = sighting.target.as_ref().map(|found| TargetOffset(found.offset));
    // A group that has not run on the new cluster, but has gone on on the old one, keeps its place there.
    let unused = before.and_then(|mark| mark.source.as_ref()).is_some_and(|left| left.offset == sighting.source.offset);
    if !moved && unused && is_baseline(checkpoint, sighting) && found > Some(translation.target) {
        return (sighting.target.clone().map(|commit| Place { commit, exact: true, is_due: false }), false);
    }
    let mut mark =
        GroupPosition { source: Some(sighting.source.clone()), moved, ..before.cloned().unwrap_or_default() };
    if !moved && is_behind(checkpoint, &sighting.source) {
        return (None, store(checkpoint, sighting, mark, now));
    }
    if moved || found == Some(translation.target) {
        // An older commit of ours would now be a sign that the group has moved.
        mark.ours = found.filter(|_| !moved).into_iter().collect();
    } else {
        let needed = [found, Some(translation.target)];
        mark.ours.retain(|offset| !needed.contains(&Some(*offset)));
        mark.ours.drain(..mark.ours.len().saturating_sub(UNCONFIRMED));
        mark.ours.extend(needed.into_iter().flatten());
    }
    let commit = Commit { offset: translation.target.0, metadata: sighting.source.metadata.clone() };
    // Of two that are alike, one is left when the later is acknowledged.
    let alike = mark.unanswered.iter().filter(|offset| **offset == translation.target).count();
    let is_due = sighting.renews || sighting.target.as_ref() != Some(&commit);
    if !moved && is_due && alike < 2 {
        mark.unanswered.drain(..mark.unanswered.len().saturating_sub(UNANSWERED));
        mark.unanswered.push(translation.target);
    }
    ((!moved).then_some(Place { commit, exact: translation.exact, is_due }), store(checkpoint, sighting, mark, now))
}

/// Returns whether the mark is new.
fn store(checkpoint: &mut Checkpoint, sighting: &Sighting, mark: GroupPosition, now: Now) -> bool {
    let changed = checkpoint.groups.get(&sighting.group) != Some(&mark);
    if changed {
        checkpoint.groups.insert(sighting.group.clone(), GroupPosition { at: now.millis, ..mark });
    }
    changed
}

/// The target has acknowledged a commit. Unless another relay has begun a later one since, the earlier ones are gone.
pub fn confirm(checkpoint: &mut Checkpoint, group: &str, commit: &Commit) {
    let offset = TargetOffset(commit.offset);
    if let Some(mark) = checkpoint.groups.get_mut(group).filter(|mark| mark.ours.last() == Some(&offset)) {
        mark.ours = vec![offset];
        mark.unanswered.iter().rposition(|begun| *begun == offset).map(|index| mark.unanswered.remove(index));
    }
}

/// Notes which groups no longer have a commit on the source. Returns whether the checkpoint has changed.
pub fn forget(checkpoint: &mut Checkpoint, is_gone: impl Fn(&str) -> bool, now: Now) -> bool {
    let mut changed = false;
    checkpoint.groups.retain(|group, mark| {
        if is_gone(group) && mark.source.take().is_some() {
            (mark.at, changed) = (now.millis, true);
        }
        let expired = mark.source.is_none() && now.age(mark.at) > REMEMBERED_FOR;
        changed |= expired;
        !expired
    });
    changed
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::model::{offset_map::Anchor, offsets::Run};

    /// Source offsets 0-99 are target offsets 1000-1099.
    fn copied() -> Checkpoint {
        let start = Anchor { source: SourceOffset(0), target: TargetOffset(1000) };
        let mut checkpoint = Checkpoint::new(Default::default(), Default::default(), start, 0);
        checkpoint.map.append(Run { source: start.source, target: start.target, length: 100 }).unwrap();
        checkpoint
    }

    /// One round, up to the commit. Returns what would be committed.
    fn round(checkpoint: &mut Checkpoint, source: i64, target: Option<i64>) -> Option<i64> {
        let commit = |offset| Commit { offset, metadata: String::new() };
        let sighting =
            Sighting { group: "g".into(), source: commit(source), target: target.map(commit), renews: false };
        let moved = has_moved(checkpoint, &sighting);
        follow(checkpoint, &sighting, moved, Now::read()).0.map(|place| place.commit.offset)
    }

    #[test]
    fn a_group_ahead_of_the_copy_waits_at_its_end() {
        assert_eq!(round(&mut copied(), 500, None), Some(1100));
    }

    #[test]
    fn a_commit_that_is_not_ours_is_a_move_for_good_even_after_it_expires() {
        let mut checkpoint = copied();
        assert_eq!(round(&mut checkpoint, 50, None), Some(1050));
        assert_eq!(round(&mut checkpoint, 50, Some(1080)), None);
        assert_eq!(round(&mut checkpoint, 60, None), None);
    }

    #[test]
    fn a_consumer_that_reaches_an_earlier_commit_of_ours_has_moved() {
        let mut checkpoint = copied();
        round(&mut checkpoint, 80, None);
        round(&mut checkpoint, 50, Some(1080));
        confirm(&mut checkpoint, "g", &Commit { offset: 1050, metadata: String::new() });
        assert_eq!(round(&mut checkpoint, 50, Some(1080)), None);
    }

    #[test]
    fn a_frozen_relays_commit_that_lands_after_later_ones_is_no_move() {
        let mut checkpoint = copied();
        round(&mut checkpoint, 20, None);
        for (source, found) in [(20, None), (50, Some(1020))] {
            round(&mut checkpoint, source, found);
            confirm(&mut checkpoint, "g", &Commit { offset: 1000 + source, metadata: String::new() });
        }
        assert_eq!(round(&mut checkpoint, 50, Some(1020)), Some(1050));
    }

    #[test]
    fn only_a_rollback_takes_the_commit_that_it_finds_for_a_baseline() {
        assert_eq!(round(&mut copied(), 50, Some(7)), None);
        assert_eq!(
            round(&mut Checkpoint { rolled_back_at: Some(SourceOffset(0)), ..copied() }, 50, Some(7)),
            Some(1050)
        );
    }

    #[test]
    fn a_takeover_leaves_a_group_until_it_reaches_our_records_and_never_pulls_a_consumer_back() {
        let taken_over = || Checkpoint { taken_over_at: Some(SourceOffset(40)), ..copied() };
        let mut checkpoint = taken_over();
        assert_eq!(round(&mut checkpoint, 39, Some(7)), None);
        assert_eq!(round(&mut checkpoint, 40, Some(7)), Some(1040));
        assert_eq!(round(&mut taken_over(), 50, Some(1051)), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        /// Each round gets as far as: storing nothing, storing its mark, committing, or confirming.
        #[test]
        fn no_crash_rewind_or_expiry_makes_our_own_commit_look_like_a_move(
            rounds in prop::collection::vec((0..100i64, 0..4u8, prop::bool::weighted(0.1)), 0..60),
        ) {
            let (mut stored, mut on_target) = (copied(), None);
            for (source, reached, expires) in rounds {
                let mut checkpoint = stored.clone();
                prop_assert_eq!(round(&mut checkpoint, source, on_target), Some(1000 + source));
                if reached >= 2 {
                    on_target = Some(1000 + source);
                }
                if reached >= 3 {
                    confirm(&mut checkpoint, "g", &Commit { offset: 1000 + source, metadata: String::new() });
                }
                if reached >= 1 {
                    stored = checkpoint;
                }
                on_target = on_target.filter(|_| !expires);
            }
        }
    }
}
