//! The stages of a round that bring the target's commits in line. They ask the target and the shards' owners.

use std::{collections::BTreeMap, sync::Arc};

use kampa_crds::Reason;
use kampa_kafka::{Code, Commits, Error, GroupList, Members};

use super::{CommitsByGroup, GroupRound, moves::FoundMoves};
use crate::{
    config::internal_topics::{InternalTopic, InternalTopicKind},
    model::problem::Problem,
    sync::{
        groups::{
            format,
            handles::{CheckpointPublisher, GroupAdmin, GroupHandles, OwnerAccess},
            listing, plan,
            plan::{AcknowledgedCommits, CommitsByPartition, GroupPlan, OverLimit},
            position::ObservedCommits,
        },
        mirror_maker,
        round::{SyncOutcome, sync_failed},
    },
};

/// What the target has of the followed groups.
struct TargetGroups {
    /// The groups that have members there.
    active: BTreeMap<String, Members>,
    observed: CommitsByPartition,
}

impl<A: GroupAdmin, O: OwnerAccess, P: CheckpointPublisher> GroupRound<'_, A, O, P> {
    pub(super) async fn sync_target(&mut self, mut source_commits: CommitsByGroup) -> Result<SyncOutcome, Problem> {
        let GroupHandles { config, target, owners, .. } = *self.handles;
        let read_at = self.handles.clock.now().instant;
        let upgrade = format::upgrade_owners(config, target, owners, !source_commits.is_empty());
        let (read, ()) = futures::join!(self.read_target(&mut source_commits), upgrade);
        let TargetGroups { active, observed } = read?;
        let observed = Arc::new(self.apply_size_limit(observed).await);

        let FoundMoves { moved, unconfirmed, expected_plans, is_waiting } =
            self.find_moves(&observed, read_at, &active).await;
        let mut observed = Arc::unwrap_or_clone(observed);
        for commits in observed.values_mut() {
            commits.retain(|commits| !unconfirmed.contains(&commits.group));
        }

        // Only plans whose checkpoints are stored come back, so after a crash each commit is still known as Kampa's.
        let plans = owners.visit_and_store({
            let config = self.handles.config.clone();
            let clock = self.handles.clock.clone();
            move |owner| plan::plan(owner, &observed, read_at, &moved, &config, clock.now())
        });
        let plans: Vec<GroupPlan> = plans.await.into_iter().flatten().collect();

        self.commit(&plans).await?;
        self.publish_checkpoints(&plans).await?;
        let counts = self.note_groups_out_of_sync(&plans, &active);
        if is_waiting || plans.len() < expected_plans {
            return Ok(SyncOutcome::NotYet);
        }
        let unmovable = self.notes.iter().filter(|note| note.reason == Reason::GroupTypeUnsupported).count();
        Ok(SyncOutcome::Done(format!("groups in sync: {}; skipped: {}", counts.synced, counts.skipped + unmovable)))
    }

    async fn read_target(&mut self, source_commits: &mut CommitsByGroup) -> Result<TargetGroups, Problem> {
        let mut listed = self.handles.target.list_groups().await.map_err(sync_failed("list the target's groups"))?;
        listed.groups.retain(|group, _| source_commits.contains_key(group));
        // Members are read before commits. A group that has no members by then cannot commit unseen before its commits
        // are read.
        let active = self.read_target_members(&listed, source_commits).await?;
        let observed = self.read_target_commits(&listed, source_commits).await?;
        Ok(TargetGroups { active, observed })
    }

    /// Returns the groups that have members on the target, and removes from `source_commits` those that cannot be
    /// described. A group that the listing misses comes to no harm: a broker refuses the commit while it has members.
    async fn read_target_members(
        &mut self,
        listed: &GroupList,
        source_commits: &mut CommitsByGroup,
    ) -> Result<BTreeMap<String, Members>, Problem> {
        let target = self.handles.target;
        let described = listing::members(target, listed).await.map_err(sync_failed("describe the target's groups"))?;
        source_commits.retain(|group, _| described.get(group).is_none_or(Result::is_ok));
        Ok(self.keep_successes("describe it on the target", described))
    }

    /// Pairs each commit on the source with the same group's commit on the target.
    async fn read_target_commits(
        &mut self,
        listed: &GroupList,
        source_commits: &CommitsByGroup,
    ) -> Result<CommitsByPartition, Problem> {
        let GroupHandles { config, target, .. } = *self.handles;
        let answers = target.commits(source_commits.keys().cloned().collect()).await;
        let answers = answers.map_err(sync_failed("read the target's commits"))?;
        let mut observed = CommitsByPartition::new();
        for (name, mut target_commits) in self.keep_successes("read its commits on the target", answers) {
            let group: Arc<str> = name.as_str().into();
            let may_have_had_members = listed.groups.get(&name).is_some_and(|group| group.may_have_had_members);
            for (partition, commit) in source_commits.get(&name).into_iter().flatten() {
                observed.entry(partition.clone()).or_default().push(ObservedCommits {
                    group: group.clone(),
                    source: commit.clone(),
                    target: target_commits.remove(&config.target_of(partition)),
                    may_have_had_members,
                    recommit: self.recommit.of(&partition.topic).is_some(),
                });
            }
        }
        Ok(observed)
    }

    /// Leaves out the groups that do not fit in their partitions' checkpoints.
    async fn apply_size_limit(&mut self, observed: CommitsByPartition) -> CommitsByPartition {
        let observed = Arc::new(observed);
        let over_limit = self.handles.owners.visit({
            let observed = observed.clone();
            let clock = self.handles.clock.clone();
            move |owner| plan::check_size_limit(owner, &observed, clock.now())
        });
        let over_limit = over_limit.await;
        let mut observed = Arc::unwrap_or_clone(observed);
        for OverLimit { partition, groups, problem } in over_limit.into_iter().flatten() {
            self.fail(problem.of(&partition));
            observed.entry(partition).or_default().retain(|commits| !groups.contains(&commits.group));
        }
        observed
    }

    /// Commits what is due, and tells the owners which commits the target has acknowledged.
    async fn commit(&mut self, plans: &[GroupPlan]) -> Result<(), Problem> {
        let GroupHandles { config, target, owners, .. } = *self.handles;
        let mut due = CommitsByGroup::new();
        for plan in plans {
            if let Some(commit) = plan.due_commit() {
                due.entry(plan.observed.group.to_string()).or_default().insert(plan.partition.clone(), commit.clone());
            }
        }
        let with_target_names = |commits: &Commits| -> Commits {
            commits.iter().map(|(partition, commit)| (config.target_of(partition), commit.clone())).collect()
        };
        let request = due.iter().map(|(group, commits)| (group.clone(), with_target_names(commits))).collect();
        let mut outcomes = target.commit(request).await.map_err(sync_failed("commit on the target"))?;
        outcomes.retain(|_, outcome| !outcome.as_ref().is_err_and(has_member_joined));
        let succeeded = self.keep_successes("commit on the target", outcomes);

        let mut acknowledged = AcknowledgedCommits::new();
        for (group, commits) in due.into_iter().filter(|(group, _)| succeeded.contains_key(group)) {
            for (partition, commit) in commits {
                acknowledged.entry(partition).or_default().push((group.clone(), commit));
            }
        }
        owners.visit(move |owner| plan::confirm(owner, &acknowledged)).await;
        Ok(())
    }

    /// Writes MirrorMaker 2's group checkpoints, if the spec asks for them.
    async fn publish_checkpoints(&self, plans: &[GroupPlan]) -> Result<(), Problem> {
        let GroupHandles { config, publisher, .. } = *self.handles;
        let Some(topic) = InternalTopic::of(config, InternalTopicKind::GroupCheckpoints) else {
            return Ok(());
        };
        let only_changes = publisher.is_up_to_date().await;
        let mut messages = Vec::new();
        for GroupPlan { partition, observed, translated, changed, .. } in plans {
            if let Some(translated) = translated
                && (*changed || !only_changes)
            {
                let target = config.target_of(partition);
                messages.push(mirror_maker::checkpoint(
                    &observed.group,
                    &target,
                    observed.source.offset,
                    &translated.commit,
                ));
            }
        }
        publisher.publish(topic, &messages).await.map_err(sync_failed("write group checkpoints"))
    }
}

/// A broker answers a commit from outside a group with UNKNOWN_MEMBER_ID or REBALANCE_IN_PROGRESS if a member has just
/// joined. That is no failure: the next round finds the member.
fn has_member_joined(error: &Error) -> bool {
    matches!(error.code, Code::UnknownMemberId | Code::RebalanceInProgress)
}
