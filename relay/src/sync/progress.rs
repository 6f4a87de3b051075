//! Commits the checkpoints to `spec.progressGroup` on the source. A commit never runs ahead of what is stored.
//!
//! It asks the shards' owners for their checkpoints, and reads the state topic when the relay stops.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use kampa_kafka::{Code, Commit, Commits, TopicPartition};

use super::{
    context::SyncContext,
    round::{SyncOutcome, sync_failed},
};
use crate::{
    model::{checkpoint::Checkpoint, problem::Problem, side::Side},
    shard::owner::Owner,
    start::takeover,
    state::State,
};

/// How often unchanged offsets are committed again. A group without members loses a commit that is older than
/// `offsets.retention.minutes`.
const RECOMMIT_INTERVAL: Duration = Duration::from_secs(600);
/// How long the last commit may take. It is what remains of a relay's time to stop once its shards are released.
const FINAL_COMMIT_TIMEOUT: Duration = Duration::from_secs(3);

pub struct LastCommit {
    commits: Commits,
    at: Instant,
}

fn commit_of((name, checkpoint): (&TopicPartition, &Checkpoint)) -> (TopicPartition, Commit) {
    (name.clone(), Commit { offset: checkpoint.position.next.0, metadata: takeover::PROGRESS_METADATA.into() })
}

pub async fn round(context: &SyncContext, last: &mut Option<LastCommit>) -> Result<SyncOutcome, Problem> {
    let positions = |owner: &mut Owner| Vec::from_iter(owner.checkpoints().map(commit_of));
    let reached = Commits::from_iter(context.owners.visit(positions).await.into_iter().flatten());
    if last.as_ref().is_none_or(|last| last.commits != reached || last.at.elapsed() > RECOMMIT_INTERVAL) {
        let stored = Commits::from_iter(context.owners.visit_and_store(positions).await.into_iter().flatten());
        commit(context, stored.clone()).await?;
        *last = Some(LastCommit { commits: stored, at: Instant::now() });
    }
    Ok(SyncOutcome::Done(String::new()))
}

/// Commits the last checkpoints of `shards`, which have been released and have no other owner yet.
pub async fn commit_final(context: &SyncContext, shards: &BTreeSet<i32>) {
    let config = &context.config;
    if config.spec.progress_group.is_none() || shards.is_empty() {
        return;
    }
    let work = async {
        let state = State::of(config).await?;
        let topology = context.topology_feed.latest().unwrap_or_default();
        let ours = state.checkpoints.iter().filter(|(name, checkpoint)| {
            let topic = topology.topics.get(&name.topic);
            shards.contains(&config.shard_of(name))
                && topic.is_some_and(|topic| !topic.id.differs_from(checkpoint.source_topic))
        });
        commit(context, ours.map(commit_of).collect()).await
    };
    let cause = match tokio::time::timeout(FINAL_COMMIT_TIMEOUT, work).await {
        Ok(Ok(())) => return,
        Ok(Err(problem)) => problem.to_string(),
        Err(_) => "a cluster does not answer".into(),
    };
    tracing::warn!("spec.progressGroup may be behind the last checkpoints: {cause}");
}

async fn commit(context: &SyncContext, mut commits: Commits) -> Result<(), Problem> {
    let topology = context.topology_feed.latest().unwrap_or_default();
    commits.retain(|name, _| topology.contains(name));
    let Some(group) = context.config.spec.progress_group.as_ref().filter(|_| !commits.is_empty()) else {
        return Ok(());
    };
    match context.source.commit(vec![(group.clone(), commits)]).await.and_then(|all| all.into_values().collect()) {
        // UNKNOWN_MEMBER_ID and REBALANCE_IN_PROGRESS mean that the group has members of its own.
        Err(error) if matches!(error.code, Code::UnknownMemberId | Code::RebalanceInProgress) => {
            Err(takeover::still_running_problem(Side::Source, group))
        }
        outcome => outcome.map_err(sync_failed("commit to spec.progressGroup")),
    }
}
