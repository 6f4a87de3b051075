//! The conditions about groups, ACLs, configs and the cutover.

use std::time::Duration;

use kampa_crds::{
    Reason, condition,
    condition::{ACLS_SYNCED, CONFIGS_SYNCED, CUTOVER_COMPLETE, Condition, GROUPS_SYNCED, SOURCE_WRITTEN},
    migration::CutoverMode,
};

use super::observations::Observations;
use crate::{
    config::BridgeConfig,
    model::{clock::Now, cutovers::Cutovers, problem::Problem, side::Side},
    sync::round::{SyncOutcome, SyncTask},
};

/// How much longer than two intervals a round may take before it is overdue.
const GRACE: Duration = Duration::from_secs(15);

/// How the whole bridge has ended, if it has or is about to without asking the source. The source then no longer matters.
pub fn ending(config: &BridgeConfig, seen: &Observations) -> Option<CutoverMode> {
    let mode = seen.assigned.cutovers(config).0.get(&None).copied()?;
    let failing_over = Cutovers::asked(config.spec.cutover.as_ref()).0.get(&None) == Some(&CutoverMode::Failover);
    (failing_over || (seen.is_settled() && seen.assigned.pending_cutovers(config).is_empty())).then_some(mode)
}

pub fn done(mode: CutoverMode) -> (Reason, &'static str) {
    match mode {
        CutoverMode::Promote => (Reason::Promoted, "the cutover is recorded, with all that the source held copied"),
        CutoverMode::Failover => {
            (Reason::FailedOver, "the failover is recorded; DataLost tells what is known to be missing")
        }
    }
}

/// `CutoverComplete` as a whole state topic has it, given each shard's cutovers. It is absent if there is none.
pub fn recorded_cutover(shards: &[Cutovers]) -> Option<Condition> {
    let mut all = Cutovers::default();
    shards.iter().for_each(|shard| all.merge(shard));
    let mode = *all.0.values().find(|mode| **mode == CutoverMode::Failover).or(all.0.values().next())?;
    let topics: Vec<&str> = all.0.keys().flatten().map(AsRef::as_ref).collect();
    let scope = if all.is_total() { "all topics".into() } else { topics.join(", ") };
    Some(if shards.iter().all(|shard| all.beyond(shard).is_empty()) {
        condition::new(CUTOVER_COMPLETE, Some(true), done(mode).0, format!("it is recorded for {scope}"))
    } else {
        condition::new(
            CUTOVER_COMPLETE,
            Some(false),
            Reason::CutoverIncomplete,
            format!("only some shards have recorded it for {scope}"),
        )
    })
}

/// What the chores left out or could not do.
pub fn notes(seen: &Observations) -> impl Iterator<Item = Problem> {
    seen.sync.rounds.values().flat_map(|round| {
        let failure = if let SyncOutcome::Failed(problem) = &round.verdict { Some(problem) } else { None };
        failure.filter(|problem| !round.notes.contains(problem)).into_iter().chain(&round.notes).cloned()
    })
}

/// Each condition is given only where it applies, and only by a relay that has a part in it.
pub fn conditions(config: &BridgeConfig, seen: &Observations, problems: &[Problem], now: Now) -> Vec<Condition> {
    if seen.assigned.joined && seen.assigned.shards.is_empty() {
        return Vec::new();
    }
    let mut conditions: Vec<Condition> =
        [(SyncTask::Groups, GROUPS_SYNCED), (SyncTask::Acls, ACLS_SYNCED), (SyncTask::Configs, CONFIGS_SYNCED)]
            .into_iter()
            .filter_map(|(chore, kind)| synced(config, seen, problems, chore, kind, now))
            .collect();
    let cutovers = seen.assigned.cutovers(config);
    let Some(&mode) = cutovers.0.values().find(|mode| **mode == CutoverMode::Failover).or(cutovers.0.values().next())
    else {
        return conditions;
    };
    let complete = seen.is_settled() && seen.assigned.pending_cutovers(config).is_empty();
    // An old Promote that is asked for again must not pass for a new one before the source has been looked at.
    let unreachable = seen.source.problem(config, Side::Source, now).is_some();
    let unchecked = !unreachable
        && seen.discovery.is_none()
        && seen.assigned.shards.values().flat_map(|shard| &shard.partitions).any(|view| view.unchecked);
    conditions.push(match &seen.cutover {
        _ if complete && unchecked && mode == CutoverMode::Promote => {
            condition::new(CUTOVER_COMPLETE, None, Reason::Starting, "the source is being checked for later writes")
        }
        _ if complete => condition::new(CUTOVER_COMPLETE, Some(true), done(mode).0, done(mode).1),
        Some(wait) => condition::new(CUTOVER_COMPLETE, Some(false), wait.reason, wait.to_string()),
        None if seen.is_settled() => {
            condition::new(CUTOVER_COMPLETE, Some(false), Reason::CutoverIncomplete, "it is under way")
        }
        None => condition::new(CUTOVER_COMPLETE, None, Reason::Starting, "the state has not been read"),
    });
    if seen.assigned.shards.values().any(|shard| !shard.cutovers.is_empty()) {
        conditions.push(match problems.iter().find(|problem| problem.reason == Reason::WrittenAfterCutover) {
            Some(written) => condition::new(SOURCE_WRITTEN, Some(true), written.reason, written.to_string()),
            None if unchecked => condition::new(SOURCE_WRITTEN, None, Reason::Starting, "the source is being checked"),
            None if !unreachable => condition::new(
                SOURCE_WRITTEN,
                Some(false),
                Reason::NotWritten,
                "no write has been seen since the cutover",
            ),
            None => condition::new(SOURCE_WRITTEN, None, Reason::SourceUnreachable, "the source does not answer"),
        });
    }
    conditions
}

fn synced(
    config: &BridgeConfig,
    seen: &Observations,
    problems: &[Problem],
    chore: SyncTask,
    kind: &str,
    now: Now,
) -> Option<Condition> {
    let interval = chore.interval(config)?;
    let Some(round) = seen.sync.rounds.get(&chore) else {
        return Some(condition::new(kind, None, Reason::Starting, "the first round has not ended"));
    };

    let skips_records = |problem: &&Problem| match problem.reason {
        Reason::GroupTypeUnsupported => true,
        Reason::CopiesDropped => problem.group.is_some(),
        Reason::ForeignWrites | Reason::ForeignWritesSkipped => {
            problem.group.is_some() && !config.accepts_foreign_writes()
        }
        _ => false,
    };
    let undone = match chore {
        SyncTask::Configs => round.notes.iter().find(|note| note.reason != Reason::ConfigDiffers),
        SyncTask::Groups => problems.iter().find(skips_records),
        _ => None,
    };
    Some(match &round.verdict {
        SyncOutcome::Done(_) if let Some(note) = undone => {
            condition::new(kind, Some(false), note.reason, note.to_string())
        }
        SyncOutcome::NotOurs | SyncOutcome::NotYet => return None,
        SyncOutcome::Failed(problem) => condition::new(kind, Some(false), problem.reason, problem.to_string()),
        SyncOutcome::Done(_) if now.since(round.begun_at) > 2 * interval + GRACE => condition::new(
            kind,
            Some(false),
            Reason::SyncFailed,
            "the next round is overdue: a cluster is slow to answer",
        ),
        SyncOutcome::Done(summary) => condition::new(kind, Some(true), Reason::Synced, summary),
    })
}
