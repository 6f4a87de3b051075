//! Decides the conditions `CutoverComplete` and `SourceWritten`, and whether a cutover has ended the whole bridge. It
//! does no I/O.

use kampa_crds::{
    Reason, condition,
    condition::{CUTOVER_COMPLETE, Condition, SOURCE_WRITTEN},
    migration::CutoverMode,
};

use super::observations::Observations;
use crate::{
    config::BridgeConfig,
    model::{clock::Now, cutovers::Cutovers, problem::Problem, side::Side},
};

/// The mode of the cutover of all topics, once the source no longer matters. That is when this relay's shards have
/// recorded the cutover, or as soon as the spec asks for a failover, which does not need the source.
pub fn ended_by(config: &BridgeConfig, observations: &Observations) -> Option<CutoverMode> {
    let mode = mode_for_all_topics(&observations.assigned.cutovers(config))?;
    let requested = Cutovers::from_spec(config.spec.cutover.as_ref());
    let is_failing_over = mode_for_all_topics(&requested) == Some(CutoverMode::Failover);
    (is_failing_over || is_recorded(config, observations)).then_some(mode)
}

pub fn completion_reason(mode: CutoverMode) -> Reason {
    match mode {
        CutoverMode::Promote => Reason::Promoted,
        CutoverMode::Failover => Reason::FailedOver,
    }
}

pub fn completion_message(mode: CutoverMode) -> &'static str {
    match mode {
        CutoverMode::Promote => "the cutover is recorded, with all that the source held copied",
        CutoverMode::Failover => "the failover is recorded; DataLost shows what is known to be missing",
    }
}

/// `CutoverComplete` according to a whole state topic, given each shard's cutovers, or `None` if no shard has any.
pub fn recorded_cutover(shards: &[Cutovers]) -> Option<Condition> {
    let mut all = Cutovers::default();
    for shard in shards {
        all.merge(shard);
    }
    let mode = reported_mode(&all)?;
    let topics: Vec<&str> = all.0.keys().flatten().map(AsRef::as_ref).collect();
    let scope = if all.covers_all_topics() { "all topics".into() } else { topics.join(", ") };
    Some(if shards.iter().all(|shard| all.not_covered_by(shard).is_empty()) {
        let message = format!("the cutover is recorded for {scope}");
        condition::new(CUTOVER_COMPLETE, Some(true), completion_reason(mode), message)
    } else {
        let message = format!("only some shards have recorded the cutover for {scope}");
        condition::new(CUTOVER_COMPLETE, Some(false), Reason::CutoverIncomplete, message)
    })
}

/// `CutoverComplete` if a cutover is requested or recorded, and `SourceWritten` once a shard here has recorded one.
pub fn all(config: &BridgeConfig, observations: &Observations, problems: &[Problem], now: Now) -> Vec<Condition> {
    let Some(mode) = reported_mode(&observations.assigned.cutovers(config)) else { return Vec::new() };
    let source_check = SourceCheck::of(config, observations, now);
    let mut conditions = vec![cutover_complete(config, observations, mode, source_check)];
    if observations.assigned.shards.values().any(|shard| !shard.cutovers.is_empty()) {
        conditions.push(source_written(problems, source_check));
    }
    conditions
}

/// How far the relay has come with checking the source for writes since the cutover.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SourceCheck {
    Unreachable,
    Pending,
    /// Every partition is checked, or discovery fails and the check is not waited for.
    Finished,
}

impl SourceCheck {
    fn of(config: &BridgeConfig, observations: &Observations, now: Now) -> Self {
        if observations.source.problem(config, Side::Source, now).is_some() {
            Self::Unreachable
        } else if observations.discovery_failure.is_none()
            && observations.partitions().any(|view| view.source_unchecked)
        {
            Self::Pending
        } else {
            Self::Finished
        }
    }
}

fn cutover_complete(
    config: &BridgeConfig,
    observations: &Observations,
    mode: CutoverMode,
    source_check: SourceCheck,
) -> Condition {
    if is_recorded(config, observations) {
        // An old Promote that is requested again must not pass for a new one before the source has been checked.
        if mode == CutoverMode::Promote && source_check == SourceCheck::Pending {
            let message = "the source is being checked for later writes";
            return condition::new(CUTOVER_COMPLETE, None, Reason::Starting, message);
        }
        return condition::new(CUTOVER_COMPLETE, Some(true), completion_reason(mode), completion_message(mode));
    }
    match &observations.cutover_blocker {
        Some(blocker) => condition::new(CUTOVER_COMPLETE, Some(false), blocker.reason, blocker.to_string()),
        None if observations.is_settled() => {
            condition::new(CUTOVER_COMPLETE, Some(false), Reason::CutoverIncomplete, "the cutover is under way")
        }
        None => condition::new(CUTOVER_COMPLETE, None, Reason::Starting, "the state has not been read"),
    }
}

fn source_written(problems: &[Problem], source_check: SourceCheck) -> Condition {
    if let Some(problem) = problems.iter().find(|problem| problem.reason == Reason::WrittenAfterCutover) {
        return condition::new(SOURCE_WRITTEN, Some(true), problem.reason, problem.to_string());
    }
    match source_check {
        SourceCheck::Unreachable => {
            condition::new(SOURCE_WRITTEN, None, Reason::SourceUnreachable, "the source does not answer")
        }
        SourceCheck::Pending => condition::new(SOURCE_WRITTEN, None, Reason::Starting, "the source is being checked"),
        SourceCheck::Finished => {
            condition::new(SOURCE_WRITTEN, Some(false), Reason::NotWritten, "no write has been seen since the cutover")
        }
    }
}

/// Whether this relay has claimed all its shards, and none of them has a cutover left to record.
fn is_recorded(config: &BridgeConfig, observations: &Observations) -> bool {
    observations.is_settled() && observations.assigned.pending_cutovers(config).is_empty()
}

fn mode_for_all_topics(cutovers: &Cutovers) -> Option<CutoverMode> {
    cutovers.0.get(&None).copied()
}

/// The one mode that stands for several cutovers. `Failover` wins, since it may have lost records.
fn reported_mode(cutovers: &Cutovers) -> Option<CutoverMode> {
    let modes = || cutovers.0.values().copied();
    modes().find(|mode| *mode == CutoverMode::Failover).or(modes().next())
}
