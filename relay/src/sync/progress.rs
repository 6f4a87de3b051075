//! Commits the checkpoints to `spec.progressGroup` on the source. A commit never runs ahead of what is stored.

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

/// A group without members loses the commits that are not renewed.
const RENEWAL: Duration = Duration::from_secs(600);
/// What is left of a relay's time to stop.
const LAST_CHANCE: Duration = Duration::from_secs(3);

/// What was last committed, and when.
#[derive(Default)]
pub struct Committed(Option<(Commits, Instant)>);

fn commit_of((name, checkpoint): (&TopicPartition, &Checkpoint)) -> (TopicPartition, Commit) {
    (name.clone(), Commit { offset: checkpoint.position.next.0, metadata: takeover::PROGRESS_METADATA.into() })
}

pub async fn round(context: &SyncContext, last: &mut Committed) -> Result<SyncOutcome, Problem> {
    let positions = |owner: &mut Owner| Vec::from_iter(owner.checkpoints().map(commit_of));
    let reached = Commits::from_iter(context.owners.visit(positions).await.into_iter().flatten());
    if last.0.as_ref().is_none_or(|(commits, at)| *commits != reached || at.elapsed() > RENEWAL) {
        let stored = Commits::from_iter(context.owners.visit_and_store(positions).await.into_iter().flatten());
        commit(context, stored.clone()).await?;
        last.0 = Some((stored, Instant::now()));
    }
    Ok(SyncOutcome::Done(String::new()))
}

/// Commits the last checkpoints of `shards`, which have been let go and have no other owner yet.
pub async fn close(context: &SyncContext, shards: &BTreeSet<i32>) {
    let config = &context.config;
    if config.spec.progress_group.is_none() || shards.is_empty() {
        return;
    }
    let work = async {
        let (state, topology) = (State::of(config).await?, context.topology_feed.latest().unwrap_or_default());
        let ours = state.checkpoints.iter().filter(|(name, checkpoint)| {
            let topic = topology.topics.get(&name.topic);
            shards.contains(&config.shard_of(name))
                && topic.is_some_and(|it| !it.id.differs_from(checkpoint.source_topic))
        });
        commit(context, ours.map(commit_of).collect()).await
    };
    let cause = match tokio::time::timeout(LAST_CHANCE, work).await {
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
        Err(error) if matches!(error.code, Code::UnknownMemberId | Code::RebalanceInProgress) => {
            Err(takeover::blocked(Side::Source, group))
        }
        outcome => outcome.map_err(sync_failed("commit to spec.progressGroup")),
    }
}
