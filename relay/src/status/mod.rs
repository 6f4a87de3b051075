//! Decides what a relay says of its bridge.

pub mod http;
pub mod metrics;
pub(crate) mod migration;
pub mod observations;
pub mod reporter;
pub mod viewer;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use kampa_crds::{
    Reason,
    bridge::Acks,
    condition,
    condition::{CAUGHT_UP, Condition, DATA_LOST, Health, Phase},
    status::{BridgeReport, BridgeStatus, GroupReport, Lag, MAX_PROBLEMS, PartitionReport},
    timers,
};
pub use migration::recorded_cutover;
use observations::Observations;

use crate::{
    config::BridgeConfig,
    model::{
        checkpoint::{Checkpoint, GroupPosition},
        clock::Now,
        lag,
        problem::Problem,
        side::Side,
        topology::Topology,
    },
    shard::view::PartitionView,
    sync::round::{SyncRound, SyncTask},
};

const LONGEST_TURN: Duration = Duration::from_secs(120);

/// A relay's view of its bridge at one moment.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) taken_at: Instant,
    pub report: BridgeReport,
    pub health: Health,
    /// Whether the relay has reached both clusters and has its place in the group.
    pub joined: bool,
    /// All of them, the gravest first.
    pub problems: Vec<Problem>,
    /// Whether every topic is cut over, or is failing over.
    pub(crate) ended: bool,
    pub(crate) sync_rounds: BTreeMap<SyncTask, SyncRound>,
    pub(crate) topology: Option<Arc<Topology>>,
    /// Those of the shards that this relay owns.
    pub(crate) partitions: Vec<PartitionView>,
}

impl Snapshot {
    pub(crate) fn take(
        config: &BridgeConfig,
        seen: &Observations,
        topology: Option<Arc<Topology>>,
        previous: Option<&Self>,
        now: Now,
    ) -> Self {
        let ending = migration::ending(config, seen);
        let problems = problems(config, seen, topology.as_deref(), ending.is_some(), now);
        let selected = |view: &&PartitionView| {
            view.cut_over || topology.as_ref().is_some_and(|topology| topology.contains(&view.name))
        };
        let mut partitions: Vec<_> =
            seen.assigned.shards.values().flat_map(|shard| &shard.partitions).filter(selected).cloned().collect();
        if ending.is_none() && seen.source.problem(config, Side::Source, now).is_some() {
            partitions.iter_mut().for_each(|view| view.lag = None);
        }
        let shards: Vec<i32> = seen
            .assigned
            .shards
            .iter()
            .filter(|(_, view)| view.owned_since.is_some())
            .map(|(shard, _)| *shard)
            .collect();
        let settled = seen.is_settled()
            && if ending.is_some() { seen.assigned.pending_cutovers(config).is_empty() } else { topology.is_some() };
        let was_ready = previous.is_some_and(|previous| previous.health.phase == Phase::Ready);

        let health = match problems.first().filter(|problem| problem.phase != Phase::Ready) {
            _ if seen.runtime.stopping => {
                Health::new(Phase::Paused, Reason::Stopping, "the relay is handing its shards over")
            }
            Some(problem) => Health::new(problem.phase, problem.reason, problem.to_string()),
            None if let Some((reason, message)) = ending.filter(|_| settled).map(migration::done) => {
                Health::new(Phase::Ready, reason, message)
            }
            None if settled && (was_ready || is_warm(seen, &partitions, now)) => {
                ready(config, topology.as_deref(), &problems)
            }
            None => Health::new(Phase::Reconciling, Reason::Starting, starting(config, seen)),
        };
        let lag = partitions.iter().try_fold(Lag::default(), |total, view| view.lag.map(|lag| total.and(coarse(lag))));
        // A topic that cannot even be described has no partitions here, and may well have records.
        let hidden = |problem: &Problem| {
            problem.phase != Phase::Ready
                && problem
                    .topic
                    .as_ref()
                    .is_some_and(|name| topology.as_ref().is_none_or(|it| !it.topics.contains_key(name)))
                && problem.reason != Reason::TopicNotFound
        };
        let lag = lag.filter(|_| settled && !problems.iter().any(hidden));

        let mut conditions = health.conditions();
        conditions.extend([caught_up(&health, lag, &partitions, &problems), data_lost(&problems, settled)]);
        conditions.extend(migration::conditions(config, seen, &problems, now));
        let before = previous.map_or(&[][..], |previous| &previous.report.status.conditions);
        condition::stamp(&mut conditions, before, None, Timestamp::from_millisecond(now.millis).unwrap_or_default());
        let status = BridgeStatus {
            conditions,
            lane: seen.runtime.lane.as_ref().map(|choice| format!("{:?}", choice.lane)),
            lane_reason: seen.runtime.lane.as_ref().map(|choice| choice.reason.clone()),
            topics: topology.as_ref().map(|topology| topology.topics.len() as i64),
            partitions: topology
                .as_ref()
                .map(|topology| topology.topics.values().map(|it| it.numbers().count() as i64).sum()),
            lag,
            problems: problems.iter().take(MAX_PROBLEMS).map(Into::into).collect(),
            ..BridgeStatus::default()
        };
        let (name, namespace, config_hash) = (config.name.clone(), config.namespace.clone(), config.hash.clone());
        let report = BridgeReport { name, namespace, config_hash, shards, status };
        Self {
            taken_at: now.instant,
            report,
            health,
            joined: seen.assigned.joined && seen.runtime.fault.is_none() && !seen.runtime.stopping,
            problems,
            ended: ending.is_some(),
            sync_rounds: seen.sync.rounds.clone(),
            topology,
            partitions,
        }
    }

    /// The partitions of the shards that this relay owns.
    pub fn partitions(&self) -> Vec<PartitionReport> {
        let mut gravest = BTreeMap::new();
        for problem in self.problems.iter().rev().filter(|it| it.group.is_none() && it.phase != Phase::Ready) {
            gravest.insert((problem.topic.as_deref(), problem.partition), problem);
        }
        // Other problems of the whole bridge, such as a pattern that matches nothing, need not hold a partition.
        let silence =
            self.problems.iter().find(|it| matches!(it.reason, Reason::SourceUnreachable | Reason::TargetUnreachable));
        let report = |view: &PartitionView| {
            let (topic, partition) = (&*view.name.topic, view.name.partition);
            let problems = [None, Some(partition)].map(|partition| gravest.get(&(Some(topic), partition)));
            PartitionReport {
                topic: topic.into(),
                partition,
                position: view.position.map(|position| position.0),
                lag: view.lag.map(coarse),
                bytes: view.bytes,
                problem: problems
                    .into_iter()
                    .flatten()
                    .copied()
                    .chain(silence)
                    .max_by_key(|it| it.phase)
                    .map(Into::into),
            }
        };
        self.partitions.iter().map(report).collect()
    }

    /// The lag of each topic that this relay copies a part of. It is absent while it is unknown.
    pub(crate) fn lag_by_topic(&self) -> BTreeMap<Arc<str>, Option<lag::Lag>> {
        let mut topics: BTreeMap<Arc<str>, Option<lag::Lag>> = BTreeMap::new();
        for view in &self.partitions {
            let total = topics.entry(view.name.topic.clone()).or_insert(Some(lag::Lag::default()));
            *total = total.zip(view.lag).map(|(total, own)| total.and(own));
        }
        topics
    }
}

/// The groups that these checkpoints remember. Each comes with whether it is cut over.
pub fn group_reports<'a>(checkpoints: impl Iterator<Item = (&'a Checkpoint, bool)>) -> Vec<GroupReport> {
    GroupReport::sum(checkpoints.flat_map(|(checkpoint, is_cut_over)| {
        let (copied, end) = (checkpoint.position.next.0, checkpoint.source_end.0);
        checkpoint.groups.iter().map(move |(group, GroupPosition { source, moved, .. })| {
            let read = source.as_ref().filter(|_| !moved).map(|commit| commit.offset);
            GroupReport {
                group: group.to_string(),
                partitions: 1,
                cut_over: is_cut_over.into(),
                lag: read.map_or(0, |read| end.max(copied).saturating_sub(read).max(0)),
                ahead: read.map_or(0, |read| read.saturating_sub(copied).max(0)),
                moved: *moved,
            }
        })
    }))
}

fn coarse(lag: lag::Lag) -> Lag {
    Lag { records: lag.records, seconds: lag.age.as_secs() as i64 }
}

fn problems(
    config: &BridgeConfig,
    seen: &Observations,
    topology: Option<&Topology>,
    ended: bool,
    now: Now,
) -> Vec<Problem> {
    let unreachable = [
        seen.source.problem(config, Side::Source, now).filter(|_| !ended),
        seen.target.problem(config, Side::Target, now),
    ];
    let mut problems: Vec<Problem> = unreachable.into_iter().flatten().collect();
    let cut_off = !problems.is_empty();

    let views = || seen.assigned.shards.values().flat_map(|shard| &shard.partitions);
    let mut local: Vec<Problem> = views().flat_map(|view| view.problems.iter().cloned()).collect();
    // While other partitions move, a starved one may just be waiting for its turn.
    let all_still = views().all(|view| now.since(view.active_at) > timers::PARTITION_SILENCE.period());
    let throttled = seen.runtime.throttled_at.is_some_and(|at| now.since(at) < LONGEST_TURN);
    let allowance = seen.quotas.source.allowance(now.instant) + seen.quotas.target.allowance(now.instant);
    let starved = views().filter(|view| {
        let patience = if all_still { timers::PARTITION_SILENCE.period() } else { LONGEST_TURN };
        let is_explained = view.problems.iter().any(|problem| problem.phase != Phase::Ready);
        !throttled && !is_explained && view.starved > patience + allowance
    });
    local.extend(starved.map(|view| {
        Problem::waiting(Reason::SourceUnavailable, "the source has records, but delivers none").of(&view.name)
    }));
    let live = |problem: &&Problem| {
        !ended && problem.topic.as_ref().is_none_or(|topic| !seen.assigned.has_ended(config, topic))
    };
    local.extend(topology.into_iter().flat_map(|topology| &topology.problems).filter(live).cloned());
    local.extend(seen.cutover.clone().filter(|wait| wait.phase == Phase::Stalled));
    local.sort();
    let discovery = seen
        .discovery
        .as_ref()
        .filter(|failure| !ended && now.since(failure.since) > timers::PARTITION_SILENCE.period());
    let others =
        (seen.runtime.fault.iter().chain(&seen.assigned.membership).chain(discovery.map(|failure| &failure.problem)))
            .chain(&seen.runtime.state_policy)
            .cloned()
            .chain(seen.assigned.troubled_shards().into_values())
            .chain(seen.runtime.caveat.clone())
            .chain(local)
            .chain(seen.quotas.source.warning(Side::Source, now.instant))
            .chain(seen.quotas.target.warning(Side::Target, now.instant))
            .chain(migration::notes(seen).filter(|note| !cut_off || note.reason != Reason::SyncFailed));
    // When a whole cluster is silent, all that waits for it is only a symptom.
    problems.extend(others.filter(|problem| !cut_off || problem.phase != Phase::Reconciling));
    if config.spec.target.acks == Acks::Leader {
        problems.push(Problem::warning(Reason::WeakAcks, WEAK_ACKS));
    }
    problems.sort_by_key(|problem| (std::cmp::Reverse(problem.phase), !problem.is_loss()));
    problems.dedup();
    problems
}

const WEAK_ACKS: &str = "spec.target.acks is Leader, so a broker failure can lose or repeat records unnoticed";

fn is_warm(seen: &Observations, partitions: &[PartitionView], now: Now) -> bool {
    let flows = |view: &PartitionView| view.position.is_some() || view.cut_over;
    let waited = seen
        .assigned
        .shards
        .values()
        .filter_map(|shard| shard.owned_since)
        .all(|since| now.since(since) > timers::WARM_UP.period());
    partitions.iter().all(flows) || (waited && partitions.iter().any(flows))
}

fn ready(config: &BridgeConfig, topology: Option<&Topology>, problems: &[Problem]) -> Health {
    let (topics, spec) = (topology.map_or(0, |topology| topology.topics.len()), &config.spec);
    let plural = if topics == 1 { "" } else { "s" };
    let mut message = format!("copying {topics} topic{plural} from {} to {}", spec.source.cluster, spec.target.cluster);
    for note in problems.iter().filter(|problem| matches!(problem.reason, Reason::WeakAcks | Reason::Throttled)) {
        message = format!("{message}; {note}");
    }
    Health::new(Phase::Ready, Reason::Replicating, message)
}

fn starting(config: &BridgeConfig, seen: &Observations) -> String {
    if seen.runtime.lane.is_none() {
        format!("connecting to {} and {}", config.source.addresses(), config.target.addresses())
    } else if !seen.assigned.joined {
        format!("joining the group {}", config.state_group)
    } else {
        "taking over shards".into()
    }
}

fn caught_up(health: &Health, lag: Option<Lag>, partitions: &[PartitionView], problems: &[Problem]) -> Condition {
    if let Some(written) = problems.iter().find(|problem| problem.reason == Reason::WrittenAfterCutover) {
        return condition::new(CAUGHT_UP, Some(false), written.reason, written.to_string());
    }
    let all = partitions.iter().all(|view| view.caught_up);
    match (health.phase, lag) {
        (Phase::Ready, Some(_)) if all => condition::new(
            CAUGHT_UP,
            Some(true),
            Reason::CaughtUp,
            "all that the source held a few seconds ago is copied",
        ),
        (_, Some(Lag { records: 1.., .. })) => {
            condition::new(CAUGHT_UP, Some(false), Reason::Behind, "records are waiting to be copied")
        }
        (Phase::Ready, _) => condition::new(CAUGHT_UP, None, Reason::Starting, "the lag is being measured"),
        _ => condition::new(CAUGHT_UP, None, &health.reason, "the bridge is not Ready"),
    }
}

fn data_lost(problems: &[Problem], settled: bool) -> Condition {
    match problems.iter().find(|problem| problem.is_loss()) {
        Some(loss) => condition::new(DATA_LOST, Some(true), loss.reason, loss.to_string()),
        None if settled => condition::new(DATA_LOST, Some(false), Reason::NoLoss, "no record is known to be lost"),
        None => condition::new(DATA_LOST, None, Reason::Starting, "the checkpoints have not been read"),
    }
}

#[cfg(test)]
mod tests {
    use kampa_kafka::TopicPartition;
    use serde_json::json;

    use super::*;
    use crate::{
        model::{offsets::SourceOffset, topology::Topic},
        shard::view::ShardView,
    };

    /// The snapshot of a relay with two partitions that flow and have no lag, after `change` to the second.
    fn snapshot(change: impl FnOnce(&mut PartitionView)) -> Snapshot {
        let now = Now::read();
        let mut partitions = [0, 1].map(|partition| PartitionView {
            position: Some(SourceOffset(5)),
            lag: Some(lag::Lag::default()),
            caught_up: true,
            ..PartitionView::new(TopicPartition::new("orders", partition), now.instant)
        });
        change(&mut partitions[1]);
        let shard = ShardView { owned_since: Some(now.instant), partitions: partitions.into(), ..ShardView::default() };
        let assigned =
            crate::shard::table::AssignedShards { joined: true, shards: [(0, shard)].into(), ..Default::default() };
        let seen = Observations { assigned, ..Observations::default() };
        let topics = [("orders".into(), Topic { partitions: 2, ..Topic::default() })].into();
        let topology = Topology { topics, problems: Vec::new() };
        Snapshot::take(&BridgeConfig::example(json!({})), &seen, Some(topology.into()), None, now)
    }

    #[test]
    fn ready_waits_until_a_lane_has_confirmed_each_partition() {
        assert_eq!(snapshot(|_| {}).health.phase, Phase::Ready);
        assert_eq!(snapshot(|view| view.position = None).health.reason, "Starting");
    }

    #[test]
    fn one_unknown_lag_makes_the_whole_unknown_and_never_zero() {
        let snapshot = snapshot(|view| view.lag = None);
        assert_eq!(snapshot.report.status.lag, None);
        assert_eq!(snapshot.lag_by_topic()["orders"], None);
        assert!(!condition::is_true(&snapshot.report.status.conditions, CAUGHT_UP));
    }

    #[test]
    fn the_gravest_problem_gives_the_reason_and_a_loss_that_was_passed_is_still_told() {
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
