//! Tracks how far each partition of a one-off run is copied. It reads the source's log ranges, a relay's snapshots and,
//! for the shards of other relays, the state topic.

use std::collections::{BTreeMap, BTreeSet};

use kampa_crds::{Reason, condition::Phase};
use kampa_kafka::{Admin, LogRange, TopicPartition};

use crate::{
    cluster::watermarks,
    config::BridgeConfig,
    model::{offsets::SourceOffset, problem::Problem},
    state::follower::StateFollower,
    status::snapshot::Snapshot,
};

/// Stands for the position of a partition that is cut over, and so has reached any goal.
const CUT_OVER: SourceOffset = SourceOffset(i64::MAX);

/// How far a one-off run has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// The source offsets that are copied, counted from each partition's log start offset.
    pub done: u64,
    /// The source offsets that the partitions held at the start.
    pub total: u64,
    /// How many topics those partitions belong to.
    pub topics: usize,
}

/// Whether waiting will not cure a problem: something is held, a whole topic cannot be copied, or an ACL is missing.
pub fn is_blocking(problem: &Problem) -> bool {
    let is_of_whole_topic = problem.topic.is_some() && problem.partition.is_none();
    problem.phase == Phase::Stalled
        || (problem.phase != Phase::Ready && (is_of_whole_topic || problem.reason == Reason::AuthorizationFailed))
}

#[derive(Default)]
pub struct ProgressTracker {
    source: Option<Admin>,
    state: StateFollower,
    started: bool,
    /// The partitions of the first topology. The run does not wait for those that appear later.
    partitions: BTreeMap<TopicPartition, PartitionProgress>,
}

#[derive(Default)]
struct PartitionProgress {
    /// The source's log range when it was first read. The partition is done at its end.
    goal: Option<LogRange>,
    position: Option<SourceOffset>,
}

impl PartitionProgress {
    fn is_done(&self) -> bool {
        self.goal.zip(self.position).is_some_and(|(goal, position)| position.0 >= goal.end)
    }
}

impl ProgressTracker {
    /// Whether the relay has discovered the partitions to wait for.
    pub fn has_started(&self) -> bool {
        self.started
    }

    /// Reads the log range of each partition that has no goal yet.
    pub async fn find_goals(&mut self, config: &BridgeConfig, snapshot: &Snapshot) {
        let Some(topology) = &snapshot.topology else { return };
        if !self.started {
            self.started = true;
            self.source = Admin::new(&config.source).ok();
            self.partitions = topology.partitions().map(|name| (name, PartitionProgress::default())).collect();
        }

        let without_goal: Vec<_> = self
            .partitions
            .iter()
            .filter(|(name, partition)| partition.goal.is_none() && topology.contains(name))
            .map(|(name, _)| name.clone())
            .collect();
        if let Some(source) = &self.source
            && !without_goal.is_empty()
        {
            let end = watermarks::source_end(config.spec.source.isolation);
            for (name, log) in watermarks::measure(source, without_goal, end).await {
                self.partitions.entry(name).or_default().goal = log.ok();
            }
        }
    }

    pub async fn update_positions(&mut self, config: &BridgeConfig, snapshot: &Snapshot) {
        for view in &snapshot.partitions {
            if let Some(partition) = self.partitions.get_mut(&view.name) {
                partition.position = if view.cut_over { Some(CUT_OVER) } else { view.position };
            }
        }
        // Other relays of the same bridge own the remaining shards, and only their checkpoints show how far they are.
        let is_remote = |name: &TopicPartition| !snapshot.report.shards.contains(&config.shard_of(name));
        let waits_for_remote = self.unfinished().any(is_remote);
        if !waits_for_remote || snapshot.report.status.lag.is_none() {
            return;
        }
        let Ok(state) = self.state.read(config).await else { return };
        for (name, partition) in self.partitions.iter_mut().filter(|(name, _)| is_remote(name)) {
            // A checkpoint of an earlier topic with the same name does not count.
            let checkpoint = state.checkpoint(name).filter(|checkpoint| {
                partition.goal.is_some_and(|goal| !goal.topic.differs_from(checkpoint.source_topic))
            });
            partition.position = match state.cutover_of(name) {
                Some(_) => Some(CUT_OVER),
                None => checkpoint.map(|checkpoint| checkpoint.copied_up_to()),
            };
        }
    }

    /// The partitions that have not reached their goals.
    pub fn unfinished(&self) -> impl Iterator<Item = &TopicPartition> {
        self.partitions.iter().filter(|(_, partition)| !partition.is_done()).map(|(name, _)| name)
    }

    /// An unfinished partition that is worth waiting for, as it is neither blocked nor gone from the source.
    pub fn first_behind(&self, snapshot: &Snapshot) -> Option<&TopicPartition> {
        let topology = snapshot.topology.as_deref();
        let blocking: Vec<&Problem> = snapshot.problems.iter().filter(|problem| is_blocking(problem)).collect();
        let is_gone = |name: &TopicPartition| topology.is_some_and(|topology| !topology.contains(name));
        let is_blocked = |name: &TopicPartition| {
            let has_route = topology.is_some_and(|topology| topology.route(name).is_some());
            let mut of_topic = blocking.iter().filter(|problem| problem.topic.as_ref() == Some(&name.topic));
            of_topic.any(|problem| match problem.partition {
                Some(partition) => partition == name.partition,
                None => !has_route,
            })
        };
        self.unfinished().find(|name| !is_gone(name) && !is_blocked(name))
    }

    pub fn progress(&self) -> Progress {
        let topics = self.partitions.keys().map(|name| &name.topic).collect::<BTreeSet<_>>().len();
        let mut progress = Progress { topics, ..Progress::default() };
        for PartitionProgress { goal, position } in self.partitions.values() {
            let Some(LogRange { start, end, .. }) = *goal else { continue };
            progress.total += (end - start) as u64;
            progress.done += position.map_or(0, |position| position.0.clamp(start, end) - start) as u64;
        }
        progress
    }
}
