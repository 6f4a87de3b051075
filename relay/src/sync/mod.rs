//! What follows the source beside its records: `groups`, topic `configs` and `acls`; and `heartbeats` and `progress`.
//!
//! Each is done in rounds. A round that fails is told in status, and never stops a record.

mod acls;
mod configs;
pub mod context;
pub mod groups;
mod heartbeats;
pub mod mirror_maker;
pub mod progress;
pub mod round;

use std::time::Duration;

use context::SyncContext;
use groups::task::GroupSync;
use round::{SyncOutcome, SyncRound, SyncTask};

use crate::{cluster::refresh::RefreshSignal, discovery::CreatedTopics, model::cutovers::Cutovers};

/// The least time between two rounds, and the wait after one that could not be finished yet.
const SOON: Duration = Duration::from_millis(50);
const AGAIN: Duration = Duration::from_secs(1);

/// Runs for as long as the session does.
pub async fn run(context: &SyncContext, group_sync: &GroupSync, created: &CreatedTopics, refresh: &RefreshSignal) {
    let beats = mirror_maker::Publisher::default();
    let repeat = |chore: SyncTask| {
        let beats = &beats;
        async move {
            let Some(interval) = chore.interval(&context.config) else { return };
            let (mut hurry, mut committed) = (refresh.subscribe(), progress::Committed::default());
            loop {
                let mut round = SyncRound::begin();
                let ready = context.shard_table.read(|assigned| assigned.is_workable());
                let verdict = match chore {
                    _ if !ready => Ok(SyncOutcome::NotYet),
                    SyncTask::Groups => group_sync.round(context, &Cutovers::default(), &mut round.notes).await,
                    SyncTask::Acls => acls::round(context, &mut round.notes).await,
                    SyncTask::Configs => configs::round(context, created, &mut round.notes).await,
                    SyncTask::Heartbeats => heartbeats::round(context, beats).await,
                    SyncTask::Progress => progress::round(context, &mut committed).await,
                };
                let round = round.end(verdict);
                let due =
                    round.begun_at + if round.verdict == SyncOutcome::NotYet { AGAIN.min(interval) } else { interval };
                // A round that has to wait says nothing new, and the last one ages until it is overdue.
                if round.verdict != SyncOutcome::NotYet {
                    context.results.lock().rounds.insert(chore, round);
                }
                tokio::time::sleep(SOON).await;
                tokio::time::timeout_at(due.into(), hurry.changed()).await.ok();
            }
        }
    };
    futures::future::join_all(SyncTask::ALL.map(repeat)).await;
}
