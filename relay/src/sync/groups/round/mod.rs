//! One round of group sync. All its I/O goes through [`GroupHandles`].
//!
//! `source` reads the groups' commits on the source. `target` reads their commits on the target, has the owners store
//! what is about to be committed, and commits it. `moves` finds the groups that must be left alone. `notes` names the
//! groups that are not exactly in sync.

mod moves;
mod notes;
mod source;
mod target;

use std::collections::BTreeMap;

use futures::future::BoxFuture;
use kampa_crds::{Reason, migration::CutoverMode};
use kampa_kafka::{Commits, PerGroup};

use super::handles::{CheckpointPublisher, GroupAdmin, GroupHandles, OwnerAccess};
use crate::{
    model::{cutovers::Cutovers, problem::Problem},
    sync::round::{RoundTiming, SyncOutcome, SyncTask, sync_failed},
};

type CommitsByGroup = BTreeMap<String, Commits>;

/// Syncs the groups from the source or, in the topics of a failover, from the source's commits as they were last stored.
///
/// In the topics of `recommit`, every position is committed even if the target has it already. What the round leaves
/// out is added to `notes`.
pub fn run<'a, A: GroupAdmin, O: OwnerAccess, P: CheckpointPublisher>(
    handles: &'a GroupHandles<'a, A, O, P>,
    recommit: &'a Cutovers,
    notes: &'a mut Vec<Problem>,
) -> BoxFuture<'a, Result<SyncOutcome, Problem>> {
    // Without the box, the compiler fails to prove that the caller's task is `Send`.
    Box::pin(run_stages(handles, recommit, notes))
}

async fn run_stages<A: GroupAdmin, O: OwnerAccess, P: CheckpointPublisher>(
    handles: &GroupHandles<'_, A, O, P>,
    recommit: &Cutovers,
    notes: &mut Vec<Problem>,
) -> Result<SyncOutcome, Problem> {
    if handles.shard_table.shard_numbers().is_empty() {
        return Ok(SyncOutcome::NotOurs);
    }
    let mut round = GroupRound { handles, recommit, notes, first_failure: None };
    round.note_groups_left_by_cutover().await;
    if handles.shard_table.read(|assigned| assigned.shards.values().all(|shard| shard.cutovers.covers_all_topics())) {
        round.note_unmovable_after_cutover().await;
        // What the last round could not do stays undone, so status keeps reporting its failure.
        let last_outcome = handles.results.lock().rounds.get(&SyncTask::Groups).map(|last| last.outcome.clone());
        return match last_outcome {
            Some(failure @ SyncOutcome::Failed(_)) => Ok(failure),
            _ => Ok(SyncOutcome::Done("all topics are cut over, so the groups are no longer followed".into())),
        };
    }
    let begun = handles.clock.now();
    let outcome = round.sync().await;
    if matches!(outcome, Ok(SyncOutcome::Done(_))) {
        handles.results.lock().last_group_sync = Some(RoundTiming { begun, ended: handles.clock.now() });
    }
    outcome
}

struct GroupRound<'a, A, O, P> {
    handles: &'a GroupHandles<'a, A, O, P>,
    recommit: &'a Cutovers,
    notes: &'a mut Vec<Problem>,
    /// The failure that the round ends with. The groups that it does not concern are synced all the same.
    first_failure: Option<Problem>,
}

impl<A: GroupAdmin, O: OwnerAccess, P: CheckpointPublisher> GroupRound<'_, A, O, P> {
    async fn sync(mut self) -> Result<SyncOutcome, Problem> {
        let config = self.handles.config;
        let troubled = self.handles.shard_table.read(|assigned| assigned.unwritable_shards());
        for (shard, problem) in &troubled {
            self.fail(Problem::warning(
                Reason::SyncFailed,
                format!("no group is synced in shard {shard}, as {problem}"),
            ));
        }

        let mut source_commits = self.stored_source_commits().await;
        let cutover = config.spec.cutover.as_ref();
        let all_fail_over =
            cutover.is_some_and(|cutover| cutover.mode == CutoverMode::Failover && cutover.topics.is_empty());
        if !all_fail_over {
            match self.read_source_commits().await {
                Ok(None) => return Ok(SyncOutcome::NotYet),
                Ok(Some(read)) => {
                    for (group, commits) in read {
                        source_commits.entry(group).or_default().extend(commits);
                    }
                }
                Err(problem) => self.first_failure = Some(problem),
            }
        }
        for commits in source_commits.values_mut() {
            commits.retain(|name, _| !troubled.contains_key(&config.shard_of(name)));
        }

        let outcome = self.sync_target(source_commits).await;
        match self.first_failure {
            Some(failure) => Err(failure),
            None => outcome,
        }
    }

    fn fail(&mut self, problem: Problem) {
        self.first_failure.get_or_insert_with(|| problem.clone());
        self.notes.push(problem);
    }

    /// Returns the answers of the groups for which `action` succeeded, and records a failure for each of the others.
    fn keep_successes<T>(&mut self, action: &'static str, answers: PerGroup<T>) -> BTreeMap<String, T> {
        let mut successes = BTreeMap::new();
        for (group, answer) in answers {
            match answer {
                Ok(answer) => {
                    successes.insert(group, answer);
                }
                Err(error) => self.fail(sync_failed(action)(error).of_group(&group)),
            }
        }
        successes
    }
}
