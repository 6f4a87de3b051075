//! Runs the rounds of each sync task that the spec asks for, and publishes their results for status. The tasks do the I/O.

use std::time::Duration;

use super::{
    acls,
    configs::ConfigSync,
    context::SyncContext,
    groups::task::GroupSync,
    heartbeats,
    mirror_maker::Publisher,
    progress,
    round::{SyncOutcome, SyncRound, SyncTask},
};
use crate::{cluster::refresh::RefreshSignal, discovery::CreatedTopics, model::cutovers::Cutovers};

/// The least time between two rounds of a task, however often a refresh is asked for.
const MIN_ROUND_GAP: Duration = Duration::from_millis(50);
/// The interval after a round that had to wait for shards or partitions to start.
const NOT_YET_RETRY: Duration = Duration::from_secs(1);

/// Runs all sync tasks side by side. A signal on `refresh` starts their next rounds early.
pub async fn run(context: &SyncContext, group_sync: &GroupSync, created: &CreatedTopics, refresh: &RefreshSignal) {
    futures::future::join_all(SyncTask::ALL.map(|task| repeat(task, context, group_sync, created, refresh))).await;
}

/// Returns at once if the spec does not ask for the task, and otherwise never.
async fn repeat(
    task: SyncTask,
    context: &SyncContext,
    group_sync: &GroupSync,
    created: &CreatedTopics,
    refresh: &RefreshSignal,
) {
    let Some(interval) = task.interval(&context.config) else { return };
    let mut refresh_requests = refresh.subscribe();
    let heartbeat_publisher = Publisher::default();
    let mut last_progress = None;
    let mut config_sync = ConfigSync::default();
    loop {
        let mut round = SyncRound::begin();
        let is_ready = context.shard_table.read(|assigned| assigned.is_ready_for_sync());
        let outcome = match task {
            _ if !is_ready => Ok(SyncOutcome::NotYet),
            SyncTask::Groups => group_sync.round(context, &Cutovers::default(), &mut round.notes).await,
            SyncTask::Acls => acls::round(context, &mut round.notes).await,
            SyncTask::Configs => config_sync.round(context, created, &mut round.notes).await,
            SyncTask::Heartbeats => heartbeats::round(context, &heartbeat_publisher).await,
            SyncTask::Progress => progress::round(context, &mut last_progress).await,
        };
        let round = round.end(outcome);
        let mut next_at = round.begun_at + interval;
        if round.outcome == SyncOutcome::NotYet {
            // Such a round says nothing new. Status keeps the last result, which ages until it is overdue.
            next_at = round.begun_at + NOT_YET_RETRY.min(interval);
        } else {
            context.results.lock().rounds.insert(task, round);
        }
        tokio::time::sleep(MIN_ROUND_GAP).await;
        if tokio::time::timeout_at(next_at.into(), refresh_requests.changed()).await.is_ok() {
            config_sync.check_all();
        }
    }
}
