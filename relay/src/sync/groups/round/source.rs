//! The stages of a round that find the groups' commits on the source. They ask the source and the shards' owners.

use std::{collections::BTreeSet, sync::Arc};

use kampa_crds::Reason;
use kampa_kafka::Commits;

use super::{CommitsByGroup, GroupRound};
use crate::{
    model::{problem::Problem, topology::Topology},
    sync::{
        groups::{
            handles::{CheckpointPublisher, GroupAdmin, GroupHandles, OwnerAccess},
            listing,
            plan::is_failing_over,
            position,
        },
        round::sync_failed,
    },
};

impl<A: GroupAdmin, O: OwnerAccess, P: CheckpointPublisher> GroupRound<'_, A, O, P> {
    /// The source's commits in the partitions that are failing over, as their checkpoints hold them.
    pub(super) async fn stored_source_commits(&self) -> CommitsByGroup {
        let config = self.handles.config.clone();
        let stored = self.handles.owners.visit(move |owner| {
            let mut stored = Vec::new();
            for (name, partition) in owner.live_partitions().filter(|(name, _)| is_failing_over(&config, name)) {
                let Some(checkpoint) = partition.checkpoint() else { continue };
                for (group, position) in &checkpoint.groups {
                    if config.groups.as_ref().is_some_and(|selection| selection.selects(group))
                        && let Some(commit) = &position.source
                    {
                        stored.push((group.to_string(), name.clone(), commit.clone()));
                    }
                }
            }
            stored
        });
        let mut groups = CommitsByGroup::new();
        for (group, partition, commit) in stored.await.into_iter().flatten() {
            groups.entry(group).or_default().insert(partition, commit);
        }
        groups
    }

    /// Reads the selected groups' commits in this relay's partitions that are not failing over. Returns `None` until
    /// discovery has found the partitions.
    pub(super) async fn read_source_commits(&mut self) -> Result<Option<CommitsByGroup>, Problem> {
        let GroupHandles { config, shard_table, topology_feed, source, owners, .. } = *self.handles;
        let Some(topology) = topology_feed.latest() else { return Ok(None) };
        let listing::FollowedGroups { list, over_limit } = listing::followed(config, source, owners).await?;
        if over_limit.is_some() {
            self.first_failure = over_limit;
        }
        if let Some(gap) = listing::gap(&list) {
            self.fail(gap);
        }
        let unmovable = listing::unmovable(source, &list, |topic| config.topics.selects(topic)).await;
        self.notes.extend(unmovable.values().cloned());

        let answers = source.commits(listing::with_commits(&list)).await;
        let answers = answers.map_err(sync_failed("read the source's commits"))?;
        let unanswered: BTreeSet<String> =
            answers.iter().filter(|(_, answer)| answer.is_err()).map(|(group, _)| group.clone()).collect();
        let mut groups = self.keep_successes("read its commits on the source", answers);
        if unanswered.is_empty() && unmovable.is_empty() && groups.values().all(Commits::is_empty) {
            let message =
                "no selected group has a commit on the source; check spec.groups, and the right to describe groups";
            self.first_failure.get_or_insert(Problem::warning(Reason::NoGroupsMatched, message));
        }

        let shards = shard_table.shard_numbers();
        for commits in groups.values_mut() {
            commits.retain(|name, _| {
                topology.contains(name) && shards.contains(&config.shard_of(name)) && !is_failing_over(config, name)
            });
        }
        groups.retain(|_, commits| !commits.is_empty());

        let groups = Arc::new(groups);
        self.record_departed_groups(topology, groups.clone(), unanswered).await;
        Ok(Some(Arc::unwrap_or_clone(groups)))
    }

    /// Records in each checkpoint which groups no longer have a commit on the source. Nothing is concluded about the
    /// `unanswered` groups, whose commits could not be read.
    async fn record_departed_groups(
        &self,
        topology: Arc<Topology>,
        present: Arc<CommitsByGroup>,
        unanswered: BTreeSet<String>,
    ) {
        let config = self.handles.config.clone();
        let clock = self.handles.clock.clone();
        let visit = self.handles.owners.visit(move |owner| {
            for (name, partition) in owner.live_partitions() {
                if !topology.contains(name) || is_failing_over(&config, name) {
                    continue;
                }
                let has_departed = |group: &str| {
                    !unanswered.contains(group) && present.get(group).is_none_or(|commits| !commits.contains_key(name))
                };
                partition
                    .edit_checkpoint(|checkpoint| position::record_departed(checkpoint, has_departed, clock.now()));
            }
        });
        visit.await;
    }
}
