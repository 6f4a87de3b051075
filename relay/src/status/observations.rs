//! Collects what a bridge's tasks have observed, from the handle of each. It only reads them.

use std::{sync::Arc, time::Instant};

use parking_lot::Mutex;

use crate::{
    cluster::{
        probe::{Probe, ProbeResult},
        throttling::Quotas,
        topology_feed::{DiscoveryFailure, TopologyFeed},
    },
    config::lane::LaneDecision,
    model::problem::Problem,
    shard::{
        table::{AssignedShards, ShardTable},
        view::PartitionView,
    },
    sync::round::SyncResults,
};

/// What the runtime itself has observed.
#[derive(Clone, Debug, Default)]
pub struct RuntimeStatus {
    /// The problem that keeps the whole bridge from starting, or has stopped it.
    pub fault: Option<Problem>,
    /// Set if the state topic's configs could not be checked at the start.
    pub state_topic_warning: Option<Problem>,
    /// Set while the state topic's `cleanup.policy` is not `compact`.
    pub cleanup_policy_problem: Option<Problem>,
    /// Whether the relay has been asked to stop.
    pub stopping: bool,
    /// The engine's choice of lane, once it has started.
    pub lane: Option<LaneDecision>,
    /// When the rate limit last held this relay back.
    pub throttled_at: Option<Instant>,
}

/// The handles that status reads. They exist from a relay's start, before the tasks that write to them do. Each task is
/// given only its own.
#[derive(Clone, Default)]
pub struct StatusSources {
    pub source_probe: Arc<Probe>,
    pub target_probe: Arc<Probe>,
    pub quotas: Arc<Quotas>,
    pub topology_feed: Arc<TopologyFeed>,
    pub shard_table: Arc<ShardTable>,
    pub sync_results: Arc<Mutex<SyncResults>>,
    /// What the cutover waits for.
    pub cutover_blocker: Arc<Mutex<Option<Problem>>>,
    pub runtime: Arc<Mutex<RuntimeStatus>>,
}

impl StatusSources {
    pub fn observe(&self) -> Observations {
        // All locks are held together, so that the copy is of one moment. No writer holds two, so this cannot deadlock.
        let source = self.source_probe.result();
        let target = self.target_probe.result();
        let discovery_failure = self.topology_feed.failure();
        let assigned = self.shard_table.lock();
        let sync = self.sync_results.lock();
        let cutover_blocker = self.cutover_blocker.lock();
        let runtime = self.runtime.lock();
        Observations {
            source: source.clone(),
            target: target.clone(),
            quotas: self.quotas.clone(),
            discovery_failure: discovery_failure.clone(),
            assigned: assigned.clone(),
            sync: sync.clone(),
            cutover_blocker: cutover_blocker.clone(),
            runtime: runtime.clone(),
        }
    }
}

/// A copy of all [`StatusSources`] at one moment.
#[derive(Debug, Default)]
pub struct Observations {
    pub source: ProbeResult,
    pub target: ProbeResult,
    pub quotas: Arc<Quotas>,
    pub discovery_failure: Option<DiscoveryFailure>,
    pub assigned: AssignedShards,
    pub sync: SyncResults,
    /// What the cutover waits for.
    pub cutover_blocker: Option<Problem>,
    pub runtime: RuntimeStatus,
}

impl Observations {
    /// Whether the relay has no fault, has joined the relays' group, and has claimed every shard that is assigned to
    /// it.
    pub fn is_settled(&self) -> bool {
        self.runtime.fault.is_none() && self.assigned.is_settled()
    }

    /// The shards that this relay has claimed.
    pub fn owned_shards(&self) -> Vec<i32> {
        self.assigned.shards.iter().filter(|(_, view)| view.owned_since.is_some()).map(|(shard, _)| *shard).collect()
    }

    /// The partitions of all of this relay's shards.
    pub fn partitions(&self) -> impl Iterator<Item = &PartitionView> {
        self.assigned.partitions()
    }
}
