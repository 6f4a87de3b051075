//! The shards that this relay owns or is claiming, each with its owner's latest view. Other tasks read it to learn what
//! is theirs to do. It does no I/O.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::{Reason, migration::CutoverMode};
use kampa_kafka::TopicPartition;
use parking_lot::{Mutex, MutexGuard};

use super::view::{PartitionView, ShardView};
use crate::{
    config::BridgeConfig,
    model::{cutovers::Cutovers, problem::Problem, watermarks::Watermarks},
};

/// For how long after a copy's last write its target partition is measured in every round. A transaction's commit marker
/// comes later than its records.
const WATCHED_FOR: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct ShardTable(Mutex<AssignedShards>);

impl ShardTable {
    pub fn read<T>(&self, read: impl FnOnce(&AssignedShards) -> T) -> T {
        read(&self.lock())
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut AssignedShards) -> T) -> T {
        change(&mut self.lock())
    }

    pub fn lock(&self) -> MutexGuard<'_, AssignedShards> {
        self.0.lock()
    }

    /// The shards that this relay owns or is claiming.
    pub fn shard_numbers(&self) -> BTreeSet<i32> {
        self.read(|assigned| assigned.shards.keys().copied().collect())
    }
}

#[derive(Clone, Debug, Default)]
pub struct AssignedShards {
    /// Whether the relays' group has given this relay its assignment, even an empty one.
    pub joined: bool,
    /// The last error of the relay's membership in that group.
    pub membership_problem: Option<Problem>,
    pub shards: BTreeMap<i32, ShardView>,
    /// For each shard that has a problem, what is known of its state partition's leader.
    pub state_partitions: BTreeMap<i32, String>,
}

impl AssignedShards {
    /// Whether the relay has joined the group, and has claimed every shard that it was assigned.
    pub fn is_settled(&self) -> bool {
        self.joined && self.shards.values().all(|shard| shard.owned_since.is_some())
    }

    /// Like [`Self::is_settled`], except that a shard with a known problem need not be owned, as it must not hold up
    /// the others.
    pub fn is_ready_for_sync(&self) -> bool {
        let is_decided = |shard: &ShardView| shard.owned_since.is_some() || shard.problem.is_some();
        self.joined && self.shards.values().all(is_decided)
    }

    /// The shards that cannot store anything, each with its problem and the cause of that.
    pub fn unwritable_shards(&self) -> BTreeMap<i32, Problem> {
        let troubled = self.shards.iter().filter_map(|(shard, view)| {
            let problem = view.problem.clone()?;
            Some(match self.state_partitions.get(shard).filter(|_| problem.reason == Reason::StateUnavailable) {
                Some(cause) => (*shard, Problem { message: format!("{}: {cause}", problem.message), ..problem }),
                None => (*shard, problem),
            })
        });
        troubled.collect()
    }

    /// The partitions of all shards.
    pub fn partitions(&self) -> impl Iterator<Item = &PartitionView> {
        self.shards.values().flat_map(|shard| shard.partitions.iter())
    }

    /// The topics whose configs cannot wait for their turn, in a task whose last round began at `since`.
    pub fn topics_that_depend_on_configs(&self, since: Instant) -> HashSet<Arc<str>> {
        self.partitions().filter(|view| view.depends_on_configs(since)).map(|view| view.name.topic.clone()).collect()
    }

    /// The partitions whose target must be measured in the next round, given its last `watermarks`.
    pub fn partitions_to_measure(&self, watermarks: &Watermarks) -> HashSet<TopicPartition> {
        let was_active = |view: &PartitionView| {
            watermarks
                .partitions
                .get(&view.name)
                .is_none_or(|measured| measured.asked_at < view.active_at + WATCHED_FOR)
        };
        self.partitions().filter(|view| view.is_blocked() || was_active(view)).map(|view| view.name.clone()).collect()
    }

    pub fn owns(&self, shard: i32) -> bool {
        self.shards.get(&shard).is_some_and(|shard| shard.owned_since.is_some())
    }

    /// Whether any shard here has stored a cutover of all topics.
    pub fn has_total_cutover(&self) -> bool {
        self.shards.values().any(|shard| shard.cutovers.covers_all_topics())
    }

    /// The cutovers that the spec asks for, and those that any shard here has recorded: a cutover that was under way
    /// is finished even if it has left the spec.
    pub fn cutovers(&self, config: &BridgeConfig) -> Cutovers {
        let mut all = Cutovers::default();
        for shard in self.shards.values() {
            all.merge(&shard.cutovers);
        }
        all.merge(&Cutovers::from_spec(config.spec.cutover.as_ref()));
        all
    }

    /// Those of [`Self::cutovers`] that a shard here has yet to record. The spec's mode wins, so a `Failover` can end a
    /// `Promote`.
    pub fn pending_cutovers(&self, config: &BridgeConfig) -> Cutovers {
        let mut wanted = Cutovers::from_spec(config.spec.cutover.as_ref());
        wanted.merge(&self.cutovers(config));
        let mut pending = Cutovers::default();
        for shard in self.shards.values() {
            pending.merge(&wanted.not_covered_by(&shard.cutovers));
        }
        pending
    }

    /// Whether this relay is the one to create a topic on the target and sync its configs. After a cutover, none is.
    pub fn manages_topic(&self, config: &BridgeConfig, topic: &Arc<str>) -> bool {
        let shard = config.shard_of(&config.first_partition(topic));
        self.owns(shard) && !self.has_ended(config, topic)
    }

    /// Whether the topic is no longer copied, because it is failing over or a shard here has stored its cutover.
    pub fn has_ended(&self, config: &BridgeConfig, topic: &Arc<str>) -> bool {
        config.cutover_of(topic) == Some(CutoverMode::Failover)
            || self.shards.values().any(|shard| shard.cutovers.of(topic).is_some())
    }
}
