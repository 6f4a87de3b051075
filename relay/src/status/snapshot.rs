//! A relay's status at one moment, computed from the observations and the time. It does no I/O.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use jiff::Timestamp;
use kampa_crds::{
    Reason, condition,
    condition::{Health, Phase},
    status::{BridgeReport, BridgeStatus, MAX_PROBLEMS, PartitionReport},
};

use super::{
    conditions::{Findings, in_whole_seconds},
    cutover_conditions,
    observations::Observations,
    problems,
};
use crate::{
    config::BridgeConfig,
    model::{clock::Now, lag::Lag as ExactLag, problem::Problem, side::Side, topology::Topology},
    shard::view::PartitionView,
    sync::round::{SyncRound, SyncTask},
};

/// A relay's view of its bridge at one moment.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) taken_at: Instant,
    /// What `/status` serves for this bridge.
    pub report: BridgeReport,
    /// The bridge's phase, with its reason and message.
    pub health: Health,
    /// Whether the relay has reached both clusters and has joined the relays' group.
    pub joined: bool,
    /// All problems, the most severe first. The report lists only the first few.
    pub problems: Vec<Problem>,
    /// Whether every topic is cut over, or is failing over.
    pub(crate) ended: bool,
    /// The last round of each sync task.
    pub(crate) sync_rounds: BTreeMap<SyncTask, SyncRound>,
    pub(crate) topology: Option<Arc<Topology>>,
    /// The partitions of the shards that this relay owns.
    pub(crate) partitions: Vec<PartitionView>,
}

impl Snapshot {
    /// `previous` gives the conditions their transition times, and spares a bridge that is `Ready` another warm-up.
    pub(crate) fn take(
        config: &BridgeConfig,
        observations: &Observations,
        topology: Option<Arc<Topology>>,
        previous: Option<&Self>,
        now: Now,
    ) -> Self {
        let ended_by = cutover_conditions::ended_by(config, observations);
        let ended = ended_by.is_some();
        let problems = problems::collect(config, observations, topology.as_deref(), ended, now);
        let partitions = selected_partitions(config, observations, topology.as_deref(), ended, now);
        let findings = Findings {
            config,
            observations,
            topology: topology.as_deref(),
            ended_by,
            problems: &problems,
            partitions: &partitions,
            now,
        };
        let shards = observations.owned_shards();
        let was_ready = previous.is_some_and(|previous| previous.is_ready_with(&shards));
        let health = findings.health(was_ready);
        let report = BridgeReport {
            name: config.name.clone(),
            namespace: config.namespace.clone(),
            config_hash: config.hash.clone(),
            shards,
            status: bridge_status(&findings, &health, previous),
        };
        let Observations { assigned, runtime, sync, .. } = observations;
        Self {
            taken_at: now.instant,
            report,
            health,
            joined: assigned.joined && runtime.fault.is_none() && !runtime.stopping,
            problems,
            ended,
            sync_rounds: sync.rounds.clone(),
            topology,
            partitions,
        }
    }

    /// Whether the relay is `Ready`, and owns all of these shards. A shard can be claimed between two snapshots, and its
    /// partitions' losses and holds are known only once they have started.
    fn is_ready_with(&self, shards: &[i32]) -> bool {
        self.health.phase == Phase::Ready && shards.iter().all(|shard| self.report.shards.contains(shard))
    }

    /// The partitions of the shards that this relay owns, each with the most severe problem that stops it.
    pub fn partitions(&self) -> Vec<PartitionReport> {
        // The problems are inserted in reverse, so that the most severe one stays for each topic and each partition.
        let mut most_severe = BTreeMap::new();
        for problem in self.problems.iter().rev() {
            if problem.group.is_none() && problem.phase != Phase::Ready {
                most_severe.insert((problem.topic.as_deref(), problem.partition), problem);
            }
        }
        // Other problems of the whole bridge, such as a pattern that matches nothing, need not stop a partition.
        let unreachable = self
            .problems
            .iter()
            .find(|problem| matches!(problem.reason, Reason::SourceUnreachable | Reason::TargetUnreachable));
        let report = |view: &PartitionView| {
            let topic = &*view.name.topic;
            let partition = view.name.partition;
            let of_topic = most_severe.get(&(Some(topic), None)).copied();
            let of_partition = most_severe.get(&(Some(topic), Some(partition))).copied();
            let problem =
                [of_topic, of_partition, unreachable].into_iter().flatten().max_by_key(|problem| problem.phase);
            view.offsets.unwrap_or_default().add_to(PartitionReport {
                topic: topic.into(),
                partition,
                position: view.position.map(|position| position.0),
                lag: view.lag.map(in_whole_seconds),
                bytes: view.bytes,
                problem: problem.map(Into::into),
                ..PartitionReport::default()
            })
        };
        self.partitions.iter().map(report).collect()
    }

    /// The lag of each topic that this relay copies a part of, or `None` while that of any partition is unknown.
    pub(crate) fn lag_by_topic(&self) -> BTreeMap<Arc<str>, Option<ExactLag>> {
        let mut topics: BTreeMap<Arc<str>, Option<ExactLag>> = BTreeMap::new();
        for view in &self.partitions {
            let total = topics.entry(view.name.topic.clone()).or_insert(Some(ExactLag::default()));
            *total = total.zip(view.lag).map(|(total, lag)| total.combined_with(lag));
        }
        topics
    }
}

/// This relay's partitions that are in the topology or are cut over. While the source is unreachable their lag is
/// unknown, unless the bridge has ended.
fn selected_partitions(
    config: &BridgeConfig,
    observations: &Observations,
    topology: Option<&Topology>,
    ended: bool,
    now: Now,
) -> Vec<PartitionView> {
    let is_selected =
        |view: &&PartitionView| view.cut_over || topology.is_some_and(|topology| topology.contains(&view.name));
    let mut partitions: Vec<_> = observations.partitions().filter(is_selected).cloned().collect();
    if !ended && observations.source.problem(config, Side::Source, now).is_some() {
        for view in &mut partitions {
            view.lag = None;
        }
    }
    partitions
}

fn bridge_status(findings: &Findings<'_>, health: &Health, previous: Option<&Snapshot>) -> BridgeStatus {
    let Findings { observations, topology, problems, now, .. } = *findings;
    let lag = findings.total_lag();
    let mut conditions = findings.conditions(health, lag);
    let previous_conditions = previous.map_or(&[][..], |previous| &previous.report.status.conditions);
    let timestamp = Timestamp::from_millisecond(now.millis).unwrap_or_default();
    condition::stamp(&mut conditions, previous_conditions, None, timestamp);
    let lane = observations.runtime.lane.as_ref();
    BridgeStatus {
        conditions,
        lane: lane.map(|decision| format!("{:?}", decision.lane)),
        lane_reason: lane.map(|decision| decision.reason.clone()),
        topics: topology.map(|topology| topology.topics.len() as i64),
        partitions: topology
            .map(|topology| topology.topics.values().map(|topic| topic.copied_partitions().count() as i64).sum()),
        lag,
        problems: problems.iter().take(MAX_PROBLEMS).map(Into::into).collect(),
        ..BridgeStatus::default()
    }
}

#[cfg(test)]
mod tests {
    use kampa_crds::condition::{CAUGHT_UP, DATA_LOST};
    use kampa_kafka::TopicPartition;
    use serde_json::json;

    use super::*;
    use crate::{
        model::{offsets::SourceOffset, topology::Topic},
        shard::{table::AssignedShards, view::ShardView},
    };

    /// The snapshot of a relay with two partitions that are being copied and have no lag, after `change` to the second.
    fn snapshot(change: impl FnOnce(&mut PartitionView)) -> Snapshot {
        snapshot_after(None, change)
    }

    fn snapshot_after(previous: Option<&Snapshot>, change: impl FnOnce(&mut PartitionView)) -> Snapshot {
        let now = Now::read();
        let mut partitions = [0, 1].map(|partition| PartitionView {
            position: Some(SourceOffset(5)),
            lag: Some(ExactLag::default()),
            caught_up: true,
            ..PartitionView::new(TopicPartition::new("orders", partition), now.instant)
        });
        change(&mut partitions[1]);
        let shard = ShardView { owned_since: Some(now.instant), partitions: partitions.into(), ..ShardView::default() };
        let assigned = AssignedShards { joined: true, shards: [(0, shard)].into(), ..Default::default() };
        let observations = Observations { assigned, ..Observations::default() };
        let topics = [("orders".into(), Topic { partitions: 2, ..Topic::default() })].into();
        let topology = Topology { topics, problems: Vec::new() };
        Snapshot::take(&BridgeConfig::example(json!({})), &observations, Some(topology.into()), previous, now)
    }

    #[test]
    fn ready_waits_until_the_engine_has_confirmed_each_partition() {
        assert_eq!(snapshot(|_| {}).health.phase, Phase::Ready);
        assert_eq!(snapshot(|view| view.position = None).health.reason, "Starting");
    }

    #[test]
    fn a_ready_relay_stays_so_for_a_new_partition_but_warms_up_again_for_a_new_shard() {
        let mut previous = snapshot(|_| {});
        assert_eq!(snapshot_after(Some(&previous), |view| view.position = None).health.phase, Phase::Ready);
        previous.report.shards.clear();
        assert_eq!(snapshot_after(Some(&previous), |view| view.position = None).health.reason, "Starting");
    }

    #[test]
    fn one_unknown_lag_makes_the_total_unknown_and_never_zero() {
        let snapshot = snapshot(|view| view.lag = None);
        assert_eq!(snapshot.report.status.lag, None);
        assert_eq!(snapshot.lag_by_topic()["orders"], None);
        assert!(!condition::is_true(&snapshot.report.status.conditions, CAUGHT_UP));
    }

    #[test]
    fn the_most_severe_problem_gives_the_reason_and_an_accepted_loss_is_still_reported() {
        let snapshot = snapshot(|view| {
            view.problems = vec![
                Problem::warning(Reason::SourceRecordsDeleted, ""),
                Problem::waiting(Reason::TargetUnavailable, ""),
                Problem::held(Reason::RecordTooLarge, ""),
            ];
        });
        assert_eq!((snapshot.health.phase, snapshot.health.reason.as_str()), (Phase::Stalled, "RecordTooLarge"));
        assert!(condition::is_true(&snapshot.report.status.conditions, DATA_LOST));
    }
}
