//! Decides what to commit for all groups in one shard. These functions run in a visit to the shard's owner, edit its
//! checkpoints, and do no I/O.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Instant,
};

use kampa_crds::{Reason, migration::CutoverMode};
use kampa_kafka::{Commit, TopicPartition};

use super::{
    position,
    position::{Followed, ObservedCommits, TranslatedCommit},
    size_limit,
};
use crate::{
    config::BridgeConfig,
    model::{checkpoint::Checkpoint, clock::Now, problem::Problem},
    shard::{owner::Owner, partition::Partition},
};

/// The commits of every followed group, by source partition.
pub type CommitsByPartition = BTreeMap<TopicPartition, Vec<ObservedCommits>>;
/// The groups and commits that the target has acknowledged, by source partition.
pub type AcknowledgedCommits = BTreeMap<TopicPartition, Vec<(String, Commit)>>;

pub fn is_failing_over(config: &BridgeConfig, partition: &TopicPartition) -> bool {
    config.cutover_of(&partition.topic) == Some(CutoverMode::Failover)
}

/// A failover cannot compare the checkpoint with the source's log, so it uses the offset map as it is.
fn may_translate(config: &BridgeConfig, name: &TopicPartition, partition: &Partition) -> bool {
    partition.matches_logs() || is_failing_over(config, name)
}

/// The groups that do not fit in one partition's checkpoint.
pub struct OverLimit {
    pub partition: TopicPartition,
    pub groups: BTreeSet<Arc<str>>,
    pub problem: Problem,
}

/// Finds the groups that do not fit, after making room where departed groups can be forgotten.
pub fn check_size_limit(owner: &mut Owner, observed: &CommitsByPartition, now: Now) -> Vec<OverLimit> {
    // A partition without a checkpoint can get its first before the round ends, so the limit applies there too.
    let empty = Checkpoint::new(Default::default(), Default::default(), Default::default(), 0);
    let mut over_limit = Vec::new();
    for (name, partition) in owner.live_partitions() {
        let Some(observed) = observed.get(name) else { continue };
        let mut groups = size_limit::groups_over_limit(partition.checkpoint().unwrap_or(&empty), observed, now);
        if !groups.is_empty() && partition.edit_checkpoint(|checkpoint| size_limit::make_room(checkpoint, observed)) {
            groups = size_limit::groups_over_limit(partition.checkpoint().unwrap_or(&empty), observed, now);
        }
        if let Some(problem) = size_limit::problem(&groups, observed.len()) {
            over_limit.push(OverLimit { partition: name.clone(), groups, problem });
        }
    }
    over_limit
}

/// What [`check`] finds in one shard.
#[derive(Default)]
pub struct ShardCheck {
    /// The groups that an earlier round found to have moved to the target.
    pub moved: BTreeSet<Arc<str>>,
    /// The other groups that have a commit on the target which is not Kampa's, each with the offset and partition of one
    /// such commit, for the log.
    pub foreign_commits: BTreeMap<Arc<str>, String>,
    /// How many of the observed commits can be translated.
    pub translatable: usize,
    /// Whether some commits must wait for a later round, because their shard or partition is only just starting.
    pub is_waiting: bool,
    /// A warning for each partition that is not being copied, and whose offsets therefore cannot be translated.
    pub held: Vec<Problem>,
}

/// Finds the groups that have moved, and the partitions that are not ready. The target's commits were read after `read_at`.
pub fn check(
    owner: &mut Owner,
    observed: &CommitsByPartition,
    read_at: Instant,
    config: &BridgeConfig,
    now: Now,
) -> ShardCheck {
    let mut check = ShardCheck::default();
    if !owner.was_owner_at(read_at) {
        return ShardCheck { is_waiting: true, ..check };
    }
    for (name, partition) in owner.live_partitions() {
        let Some(observed) = observed.get(name) else { continue };
        match partition.checkpoint() {
            Some(checkpoint) if may_translate(config, name, partition) => {
                for commits in observed {
                    if position::is_stored_as_moved(checkpoint, commits) {
                        check.moved.insert(commits.group.clone());
                    } else if let Some(commit) = position::foreign_commit(checkpoint, commits) {
                        let found = format!("offset {} of {}", commit.offset, config.target_of(name));
                        check.foreign_commits.insert(commits.group.clone(), found);
                    }
                }
                check.translatable += observed.len();
            }
            _ if partition.is_starting(now) => check.is_waiting = true,
            _ => check.held.push(
                Problem::warning(Reason::SyncFailed, "groups are not synced here while it is not copied").of(name),
            ),
        }
    }
    check
}

/// Has one checkpoint written although nothing has changed, which shows whether the shard is still this owner's.
pub fn rewrite_a_checkpoint(owner: &mut Owner) {
    if let Some((_, partition)) = owner.live_partitions().find(|(_, partition)| partition.checkpoint().is_some()) {
        partition.edit_checkpoint(|_| true);
    }
}

/// What one group is to have in one partition.
pub struct GroupPlan {
    pub partition: TopicPartition,
    pub observed: ObservedCommits,
    /// Absent if the group has moved, or is behind a takeover.
    pub translated: Option<TranslatedCommit>,
    pub moved: bool,
    /// Whether the group's position in the checkpoint has changed in this round.
    pub changed: bool,
}

impl GroupPlan {
    /// What to commit on the target, if anything.
    pub fn due_commit(&self) -> Option<&Commit> {
        self.translated.as_ref().filter(|translated| translated.is_due).map(|translated| &translated.commit)
    }
}

/// Translates the observed commits, and records them in the checkpoints, which must be stored before any is committed.
pub fn plan(
    owner: &mut Owner,
    observed: &CommitsByPartition,
    read_at: Instant,
    moved_groups: &BTreeSet<Arc<str>>,
    config: &BridgeConfig,
    now: Now,
) -> Vec<GroupPlan> {
    let mut plans = Vec::new();
    if !owner.was_owner_at(read_at) {
        return plans;
    }
    for (name, partition) in owner.live_partitions() {
        if !may_translate(config, name, partition) {
            continue;
        }
        for commits in observed.get(name).into_iter().flatten() {
            partition.edit_checkpoint(|checkpoint| {
                let moved = moved_groups.contains(&commits.group);
                // `check` has not seen a partition that started after it, so a move there is left to the next round.
                if !moved && position::has_moved(checkpoint, commits) {
                    return false;
                }
                let Followed { translated, changed } = position::follow(checkpoint, commits, moved, now);
                plans.push(GroupPlan {
                    partition: name.clone(),
                    observed: commits.clone(),
                    translated,
                    moved,
                    changed,
                });
                changed
            });
        }
    }
    plans
}

/// Records in the checkpoints which commits the target has acknowledged.
pub fn confirm(owner: &mut Owner, acknowledged: &AcknowledgedCommits) {
    for (name, partition) in owner.live_partitions() {
        let Some(commits) = acknowledged.get(name) else { continue };
        partition.edit_checkpoint(|checkpoint| {
            for (group, commit) in commits {
                position::confirm(checkpoint, group, commit);
            }
            true
        });
    }
}
