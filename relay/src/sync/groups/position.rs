//! Decides what to commit for one group in one partition, and keeps the group's [`GroupPosition`] in the checkpoint. It
//! does no I/O.
//!
//! A commit on the target is *ours* if Kampa made it. Any other means that a consumer has run there: the group has
//! *moved*, and its commits are left alone from then on.

use std::{sync::Arc, time::Duration};

use kampa_kafka::Commit;

use crate::model::{
    checkpoint::{Checkpoint, GroupPosition},
    clock::Now,
    offsets::{SourceOffset, TargetOffset},
};

/// How many commits that were planned, and never seen on the target, still count as ours.
const MAX_UNCONFIRMED: usize = 8;
/// How many unacknowledged commits are remembered, since the target may still apply them.
const MAX_UNANSWERED: usize = 16;
/// How long a group is remembered after it has left the source. Its commit on the target has expired by then.
const REMEMBERED_FOR: Duration = Duration::from_secs(30 * 24 * 3600);

/// A group's commits in one partition on both clusters, as this round has read them.
#[derive(Clone, Debug)]
pub struct ObservedCommits {
    pub group: Arc<str>,
    pub source: Commit,
    pub target: Option<Commit>,
    /// Whether a consumer may have joined the group on the target at some time.
    pub may_have_had_members: bool,
    /// Whether to commit even what the target has already, so that it lasts for all of `offsets.retention.minutes` again.
    pub recommit: bool,
}

/// The commit that a group should have on the target.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TranslatedCommit {
    pub commit: Commit,
    /// False if the offset map could only give an earlier offset, so that the group would repeat records.
    pub exact: bool,
    /// Whether this round is to commit it.
    pub is_due: bool,
}

/// The result of [`follow`].
pub struct Followed {
    /// Absent if the group has moved, or [`is_behind_takeover`].
    pub translated: Option<TranslatedCommit>,
    /// Whether the checkpoint has changed.
    pub changed: bool,
}

/// Whether the group was found to have moved before, or has a commit on the target that is not ours.
pub fn has_moved(checkpoint: &Checkpoint, observed: &ObservedCommits) -> bool {
    is_stored_as_moved(checkpoint, observed) || foreign_commit(checkpoint, observed).is_some()
}

pub fn is_stored_as_moved(checkpoint: &Checkpoint, observed: &ObservedCommits) -> bool {
    checkpoint.groups.get(&observed.group).is_some_and(|stored| stored.moved)
}

/// The group's commit on the target, unless it is ours or is from before this bridge.
pub fn foreign_commit<'a>(checkpoint: &Checkpoint, observed: &'a ObservedCommits) -> Option<&'a Commit> {
    let commit = observed.target.as_ref()?;
    let on_target = TargetOffset(commit.offset);
    let is_ours = |stored: &GroupPosition| stored.ours.contains(&on_target) || is_late(stored, on_target, observed);
    let is_foreign = !checkpoint.groups.get(&observed.group).is_some_and(is_ours) && !is_baseline(checkpoint, observed);
    is_foreign.then_some(commit)
}

/// Whether the commit on the target is an unacknowledged one of ours that has arrived after later ones.
///
/// A late commit is behind our latest, unless the group has been rewound on the source since. A consumer on the target
/// could also have reached an offset ahead of our latest, so such a commit is ours only if the group never had members.
fn is_late(stored: &GroupPosition, on_target: TargetOffset, observed: &ObservedCommits) -> bool {
    let is_behind_ours = stored.ours.iter().any(|ours| on_target < *ours);
    stored.unanswered.contains(&on_target) && (is_behind_ours || !observed.may_have_had_members)
}

/// Whether the commit on the target is from before this bridge, and so no sign of a move.
///
/// A rollback first finds the commit that the group left behind, and a takeover the one that the former tool made. That
/// tool never commits beyond the group's true position, so a commit beyond it is a consumer's.
fn is_baseline(checkpoint: &Checkpoint, observed: &ObservedCommits) -> bool {
    let true_position = || checkpoint.map.translate(SourceOffset(observed.source.offset)).target.0;
    let is_former_tools = checkpoint.taken_over_at.is_some()
        && observed.target.as_ref().is_none_or(|commit| commit.offset <= true_position());
    (is_former_tools || checkpoint.rolled_back_at.is_some())
        && checkpoint.groups.get(&observed.group).is_none_or(|stored| stored.ours.is_empty())
}

/// Whether the group is still among the records that another tool copied. The offset map would have it skip them.
pub fn is_behind_takeover(checkpoint: &Checkpoint, source: &Commit) -> bool {
    checkpoint.precedes_takeover(SourceOffset(source.offset))
}

/// Translates the group's commit on the source, and records in the checkpoint that the result is about to be committed.
///
/// The checkpoint must be stored before the commit is made. After a crash, both the old and the new commit then count
/// as ours.
pub fn follow(checkpoint: &mut Checkpoint, observed: &ObservedCommits, moved: bool, now: Now) -> Followed {
    let stored = checkpoint.groups.get(&observed.group);
    let translation = checkpoint.map.translate(SourceOffset(observed.source.offset));
    let on_target = observed.target.as_ref().map(|commit| TargetOffset(commit.offset));

    // In a rollback, a group that has not run on the new cluster, but has gone on reading the old one, keeps its commit
    // on the old one.
    let stored_source = stored.and_then(|stored| stored.source.as_ref());
    let is_unused_on_source = stored_source.is_some_and(|commit| commit.offset == observed.source.offset);
    if !moved && is_unused_on_source && is_baseline(checkpoint, observed) && on_target > Some(translation.target) {
        let translated = observed.target.clone().map(|commit| TranslatedCommit { commit, exact: true, is_due: false });
        return Followed { translated, changed: false };
    }

    let mut position =
        GroupPosition { source: Some(observed.source.clone()), moved, ..stored.cloned().unwrap_or_default() };
    if moved {
        position.ours.clear();
        return Followed { translated: None, changed: record(checkpoint, observed, position, now) };
    }
    if is_behind_takeover(checkpoint, &observed.source) {
        return Followed { translated: None, changed: record(checkpoint, observed, position, now) };
    }

    if on_target == Some(translation.target) {
        // From here on, finding an older commit of ours on the target means that the group has moved.
        position.ours = vec![translation.target];
    } else {
        let needed = [on_target, Some(translation.target)];
        position.ours.retain(|offset| !needed.contains(&Some(*offset)));
        position.ours.drain(..position.ours.len().saturating_sub(MAX_UNCONFIRMED));
        position.ours.extend(needed.into_iter().flatten());
    }
    let commit = Commit { offset: translation.target.0, metadata: observed.source.metadata.clone() };
    let is_due = observed.recommit || observed.target.as_ref() != Some(&commit);
    // An offset is listed at most twice: when the later commit is acknowledged, one entry remains for all earlier ones.
    let times_listed = position.unanswered.iter().filter(|offset| **offset == translation.target).count();
    if is_due && times_listed < 2 {
        position.unanswered.drain(..position.unanswered.len().saturating_sub(MAX_UNANSWERED));
        position.unanswered.push(translation.target);
    }
    let translated = Some(TranslatedCommit { commit, exact: translation.exact, is_due });
    Followed { translated, changed: record(checkpoint, observed, position, now) }
}

/// Puts a group's position in the checkpoint. Returns whether it differs from the one that was there.
fn record(checkpoint: &mut Checkpoint, observed: &ObservedCommits, position: GroupPosition, now: Now) -> bool {
    let changed = checkpoint.groups.get(&observed.group) != Some(&position);
    if changed {
        checkpoint.groups.insert(observed.group.clone(), GroupPosition { at: now.millis, ..position });
    }
    changed
}

/// Records that the target has acknowledged a commit. It has replaced our earlier ones, which are forgotten unless
/// another relay has planned a later one since.
pub fn confirm(checkpoint: &mut Checkpoint, group: &str, commit: &Commit) {
    let offset = TargetOffset(commit.offset);
    if let Some(position) = checkpoint.groups.get_mut(group)
        && position.ours.last() == Some(&offset)
    {
        position.ours = vec![offset];
        if let Some(index) = position.unanswered.iter().rposition(|unanswered| *unanswered == offset) {
            position.unanswered.remove(index);
        }
    }
}

/// Records which groups no longer have a commit on the source, and forgets those that left long ago. Returns whether the
/// checkpoint has changed.
pub fn record_departed(checkpoint: &mut Checkpoint, has_departed: impl Fn(&str) -> bool, now: Now) -> bool {
    let mut changed = false;
    checkpoint.groups.retain(|group, position| {
        if has_departed(group) && position.source.is_some() {
            position.source = None;
            position.at = now.millis;
            changed = true;
        }
        let expired = position.source.is_none() && now.age(position.at) > REMEMBERED_FOR;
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
        round_with(checkpoint, source, target, true)
    }

    fn round_with(
        checkpoint: &mut Checkpoint,
        source: i64,
        target: Option<i64>,
        may_have_had_members: bool,
    ) -> Option<i64> {
        let commit = |offset| Commit { offset, metadata: String::new() };
        let observed = ObservedCommits {
            group: "g".into(),
            source: commit(source),
            target: target.map(commit),
            may_have_had_members,
            recommit: false,
        };
        let moved = has_moved(checkpoint, &observed);
        follow(checkpoint, &observed, moved, Now::read()).translated.map(|translated| translated.commit.offset)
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
    fn a_frozen_relays_commit_that_lands_after_a_rewind_is_no_move_if_no_consumer_has_joined() {
        let mut checkpoint = copied();
        round_with(&mut checkpoint, 80, None, false);
        round_with(&mut checkpoint, 50, None, false);
        confirm(&mut checkpoint, "g", &Commit { offset: 1050, metadata: String::new() });
        assert_eq!(round_with(&mut checkpoint.clone(), 50, Some(1080), false), Some(1050));
        assert_eq!(round_with(&mut checkpoint, 50, Some(1079), false), None);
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

        /// Each round gets as far as: storing nothing, storing the group's position, committing, or confirming.
        #[test]
        fn no_crash_rewind_or_expiry_makes_our_own_commit_look_like_a_move(
            rounds in prop::collection::vec((0..100i64, 0..4u8, prop::bool::weighted(0.1)), 0..60),
        ) {
            let mut stored = copied();
            let mut on_target = None;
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
