//! Decides the conditions `GroupsSynced`, `AclsSynced` and `ConfigsSynced` from each sync task's last round. It does no
//! I/O.

use std::time::Duration;

use kampa_crds::{
    Reason, condition,
    condition::{ACLS_SYNCED, CONFIGS_SYNCED, Condition, GROUPS_SYNCED},
};

use super::observations::Observations;
use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem},
    sync::round::{SyncOutcome, SyncTask},
};

/// A task's next round is overdue once its last one began more than two intervals and this margin ago.
const OVERDUE_MARGIN: Duration = Duration::from_secs(15);

/// A condition for each sync task that the spec asks for, and that this relay has a part in.
pub fn all(config: &BridgeConfig, observations: &Observations, problems: &[Problem], now: Now) -> Vec<Condition> {
    [(SyncTask::Groups, GROUPS_SYNCED), (SyncTask::Acls, ACLS_SYNCED), (SyncTask::Configs, CONFIGS_SYNCED)]
        .into_iter()
        .filter_map(|(task, kind)| synced(config, observations, problems, task, kind, now))
        .collect()
}

fn synced(
    config: &BridgeConfig,
    observations: &Observations,
    problems: &[Problem],
    task: SyncTask,
    kind: &str,
    now: Now,
) -> Option<Condition> {
    let interval = task.interval(config)?;
    let Some(round) = observations.sync.rounds.get(&task) else {
        return Some(condition::new(kind, None, Reason::Starting, "the first round has not ended"));
    };
    let failed = |problem: &Problem| condition::new(kind, Some(false), problem.reason, problem.to_string());
    let summary = match &round.outcome {
        SyncOutcome::NotOurs | SyncOutcome::NotYet => return None,
        SyncOutcome::Failed(problem) => return Some(failed(problem)),
        SyncOutcome::Done(summary) => summary,
    };
    // A round can succeed as a whole, and still leave a config, an ACL or a group out of sync.
    let out_of_sync = match task {
        SyncTask::Configs => round.notes.iter().find(|note| note.reason != Reason::ConfigDiffers),
        SyncTask::Groups => problems.iter().find(|problem| makes_group_skip_records(config, problem)),
        SyncTask::Acls => round.notes.iter().find(|note| note.reason == Reason::Padding),
        _ => None,
    };
    Some(if let Some(problem) = out_of_sync {
        failed(problem)
    } else if now.since(round.begun_at) > 2 * interval + OVERDUE_MARGIN {
        condition::new(kind, Some(false), Reason::SyncFailed, "the next round is overdue: a cluster is slow to answer")
    } else {
        condition::new(kind, Some(true), Reason::Synced, summary)
    })
}

/// Whether a problem means that a group could miss records if it moved to the target.
fn makes_group_skip_records(config: &BridgeConfig, problem: &Problem) -> bool {
    match problem.reason {
        Reason::GroupTypeUnsupported => true,
        Reason::CopiesDropped => problem.group.is_some(),
        Reason::ForeignWrites | Reason::ForeignWritesSkipped => {
            problem.group.is_some() && !config.accepts_foreign_writes()
        }
        _ => false,
    }
}
