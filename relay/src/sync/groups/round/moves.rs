//! The stage of a round that finds the groups which have moved to the target. It asks the target and the shards' owners.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Instant,
};

use kampa_kafka::Members;
use tracing::info;

use super::GroupRound;
use crate::{
    shard::owner::Owner,
    sync::groups::{
        handles::{CheckpointPublisher, GroupAdmin, OwnerAccess},
        plan,
        plan::{CommitsByPartition, ShardCheck},
    },
};

#[derive(Default)]
pub(super) struct FoundMoves {
    pub moved: BTreeSet<Arc<str>>,
    /// The groups that seem to have moved, but may not have. This round leaves them out.
    pub unconfirmed: BTreeSet<Arc<str>>,
    /// How many of the observed commits can be translated.
    pub expected_plans: usize,
    /// Whether some commits must wait for a later round, because their shard or partition is only just starting.
    pub is_waiting: bool,
}

impl<A: GroupAdmin, O: OwnerAccess, P: CheckpointPublisher> GroupRound<'_, A, O, P> {
    /// A group that has moved in one partition has moved in all, so every shard is checked before any plans. `active` has
    /// the groups with members on the target.
    pub(super) async fn find_moves(
        &mut self,
        observed: &Arc<CommitsByPartition>,
        read_at: Instant,
        active: &BTreeMap<String, Members>,
    ) -> FoundMoves {
        let mut found = FoundMoves::default();
        for check in self.handles.owners.visit(self.shard_check(observed, read_at)).await {
            self.notes.extend(check.held);
            found.moved.extend(check.moved);
            found.unconfirmed.extend(check.foreign_commits.into_keys());
            found.expected_plans += check.translatable;
            found.is_waiting |= check.is_waiting;
        }
        found.moved.extend(active.keys().map(|group| Arc::from(group.as_str())));
        found.unconfirmed.retain(|group| !found.moved.contains(group));
        if !found.unconfirmed.is_empty() {
            self.confirm_moves(&mut found, observed, read_at).await;
        }
        found
    }

    /// A move is recorded for good, so two other causes of a commit that Kampa does not know are ruled out first: that
    /// another relay has claimed the shard and made the commit, and that a former coordinator has given an old commit.
    async fn confirm_moves(&mut self, found: &mut FoundMoves, observed: &Arc<CommitsByPartition>, read_at: Instant) {
        // Once another relay has claimed the shard, the former owner cannot store a checkpoint, and gives no result.
        let check = self.shard_check(observed, read_at);
        let per_shard = self.handles.owners.visit_and_store(move |owner| {
            let foreign_commits = check(owner).foreign_commits;
            if !foreign_commits.is_empty() {
                plan::rewrite_a_checkpoint(owner);
            }
            foreign_commits
        });
        let mut foreign_commits: BTreeMap<Arc<str>, String> = per_shard.await.into_iter().flatten().collect();
        foreign_commits.retain(|group, _| found.unconfirmed.contains(group));
        if foreign_commits.is_empty() {
            return;
        }

        let groups = foreign_commits.keys().map(|group| group.to_string()).collect();
        let checks = self.handles.target.check_coordinators(groups).await;
        let passed = self.keep_successes("read its commits on the target", checks);
        for (group, commit) in foreign_commits.into_iter().filter(|(group, _)| passed.contains_key(&**group)) {
            info!(%group, %commit, "the group has moved: Kampa did not make its commit on the target");
            found.unconfirmed.remove(&group);
            found.moved.insert(group);
        }
    }

    fn shard_check(
        &self,
        observed: &Arc<CommitsByPartition>,
        read_at: Instant,
    ) -> impl Fn(&mut Owner) -> ShardCheck + Send + Sync + use<A, O, P> + 'static {
        let observed = observed.clone();
        let config = self.handles.config.clone();
        let clock = self.handles.clock.clone();
        move |owner| plan::check(owner, &observed, read_at, &config, clock.now())
    }
}
