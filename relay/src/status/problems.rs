//! Collects a bridge's problems from the observations, leaves out those that are only symptoms, and sorts the rest. It
//! does no I/O.

use std::{cmp::Reverse, time::Duration};

use kampa_crds::{Reason, bridge::Acks, condition::Phase, migration::CutoverMode, timers};

use super::{
    memory::{MEMORY_LIMIT, RelaySize},
    observations::Observations,
};
use crate::{
    config::{BridgeConfig, repeats},
    model::{clock::Now, problem::Problem, side::Side, topology::Topology},
    shard::view::PartitionView,
    sync::round::SyncOutcome,
};

/// How long a partition may have to wait for its turn to be fetched, while others are copied or the rate limit applies.
const MAX_WAIT_FOR_FETCH: Duration = Duration::from_secs(120);

/// All problems, the most severe first. Within a phase, losses come first, and the rest stay in the order in which they
/// are added here. `ended` says whether all topics are cut over, so that the source no longer matters.
pub fn collect(
    config: &BridgeConfig,
    observations: &Observations,
    topology: Option<&Topology>,
    ended: bool,
    now: Now,
) -> Vec<Problem> {
    let Observations { source, target, quotas, .. } = observations;
    let mut problems = Vec::new();
    if !ended {
        problems.extend(source.problem(config, Side::Source, now));
    }
    problems.extend(target.problem(config, Side::Target, now));
    let is_cluster_unreachable = !problems.is_empty();

    let mut others = relay_problems(observations, ended, now);
    others.extend(topic_problems(config, observations, topology, ended, now));
    others.extend(quotas.source.warning(Side::Source, now.instant));
    others.extend(quotas.target.warning(Side::Target, now.instant));
    others.extend(MEMORY_LIMIT.and_then(|limit| relay_size(config, observations, topology).warning(limit)));
    let mut of_sync = sync_problems(observations);
    if is_cluster_unreachable {
        // Whatever waits for an unreachable cluster, or fails to sync with it, is only a symptom.
        of_sync.retain(|problem| problem.phase != Phase::Reconciling && problem.reason != Reason::SyncFailed);
        others.retain(|problem| problem.phase != Phase::Reconciling);
    }
    problems.extend(others);
    problems.extend(of_sync);

    if config.spec.target.acks == Acks::Leader {
        let message = "spec.target.acks is Leader, so a broker failure can lose or repeat records unnoticed";
        problems.push(Problem::warning(Reason::WeakAcks, message));
    }
    if !ended {
        problems.extend(repeats::bridge_warning(&config.spec));
    }
    problems.extend(offsets_beyond_end(config, observations));
    // Padding takes long and is no fault, so it must not hide what is one.
    problems.sort_by_key(|problem| (Reverse(problem.phase), !problem.is_loss(), problem.reason == Reason::Padding));
    problems.dedup();
    problems
}

/// The warning once a topic with identical offsets has failed over.
fn offsets_beyond_end(config: &BridgeConfig, observations: &Observations) -> Option<Problem> {
    let has_failed_over = |view: &PartitionView| {
        let recorded = observations.assigned.shards.get(&config.shard_of(&view.name));
        view.offsets.is_some()
            && recorded.and_then(|shard| shard.cutovers.of(&view.name.topic)) == Some(CutoverMode::Failover)
    };
    let message = "after the failover, an offset that an application has stored can lie beyond the end of the target \
                   partition, and new records will take that offset; compare stored offsets with the positions in `kampa \
                   status` before the application starts";
    (config.spec.keeps_offsets() && observations.partitions().any(has_failed_over))
        .then(|| Problem::warning(Reason::OffsetsBeyondEnd, message))
}

/// The problems of the relay as a whole: its startup, its group, discovery and the state topic.
fn relay_problems(observations: &Observations, ended: bool, now: Now) -> Vec<Problem> {
    let Observations { runtime, assigned, discovery_failure, .. } = observations;
    let mut problems = Vec::new();
    problems.extend(runtime.fault.clone());
    problems.extend(assigned.membership_problem.clone());
    if let Some(failure) = discovery_failure
        && !ended
        && now.since(failure.since) > timers::PARTITION_SILENCE.period()
    {
        problems.push(failure.problem.clone());
    }
    problems.extend(runtime.cleanup_policy_problem.clone());
    problems.extend(assigned.unwritable_shards().into_values());
    problems.extend(runtime.state_topic_warning.clone());
    problems
}

fn relay_size(config: &BridgeConfig, observations: &Observations, topology: Option<&Topology>) -> RelaySize {
    RelaySize {
        buffer_bytes: config.spec.tuning.buffer.0,
        topics: topology.map_or(0, |topology| topology.topics.len()),
        partitions: observations.partitions().count(),
        group_positions: observations.partitions().map(|view| view.groups).sum(),
    }
}

/// The problems from the partitions, the topology and the cutover, sorted by topic and partition.
fn topic_problems(
    config: &BridgeConfig,
    observations: &Observations,
    topology: Option<&Topology>,
    ended: bool,
    now: Now,
) -> Vec<Problem> {
    let mut problems: Vec<Problem> = observations.partitions().flat_map(|view| &view.problems).cloned().collect();
    problems.extend(starved_partitions(observations, now));
    if let Some(topology) = topology
        && !ended
    {
        let still_matters = |problem: &&Problem| {
            problem.topic.as_ref().is_none_or(|topic| !observations.assigned.has_ended(config, topic))
        };
        problems.extend(topology.problems.iter().filter(still_matters).cloned());
    }
    if let Some(blocker) = &observations.cutover_blocker
        && blocker.phase == Phase::Stalled
    {
        problems.push(blocker.clone());
    }
    problems.sort();
    problems
}

/// A problem for each partition that has had records on the source for too long without fetching any, unless the rate
/// limit, a quota or another problem explains that.
fn starved_partitions(observations: &Observations, now: Now) -> Vec<Problem> {
    let Observations { runtime, quotas, .. } = observations;
    if runtime.throttled_at.is_some_and(|throttled_at| now.since(throttled_at) < MAX_WAIT_FOR_FETCH) {
        return Vec::new();
    }
    // While other partitions are being copied, a starved one may just be waiting for its turn.
    let silence = timers::PARTITION_SILENCE.period();
    let all_idle = observations.partitions().all(|view| now.since(view.active_at) > silence);
    let timeout = if all_idle { silence } else { MAX_WAIT_FOR_FETCH };
    let quota_allowance = quotas.allowance(now.instant);
    observations
        .partitions()
        .filter(|view| view.starved_for > timeout + quota_allowance)
        .filter(|view| view.problems.iter().all(|problem| problem.phase == Phase::Ready))
        .map(|view| {
            Problem::waiting(Reason::SourceUnavailable, "the source has records, but delivers none").of(&view.name)
        })
        .collect()
}

/// What each sync task failed at or left out in its last round.
fn sync_problems(observations: &Observations) -> Vec<Problem> {
    let mut problems = Vec::new();
    for round in observations.sync.rounds.values() {
        if let SyncOutcome::Failed(problem) = &round.outcome
            && !round.notes.contains(problem)
        {
            problems.push(problem.clone());
        }
        problems.extend(round.notes.iter().cloned());
    }
    problems
}
