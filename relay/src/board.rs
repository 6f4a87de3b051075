//! Where a bridge's tasks post what they see, for status to read.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};

use kampa_crds::{Reason, migration::CutoverMode};
use kampa_kafka::wire::Traffic;
use tokio::sync::{Notify, watch};

use crate::{
    BridgeConfig,
    chores::{Chore, Round},
    config::Side,
    contact::Contact,
    lane::Choice,
    problem::Problem,
    quota::Quota,
    shard::{view::ShardView, visit::Owners},
    state::Cutovers,
    topology::Topology,
};

pub struct Board {
    /// Absent until the first discovery.
    pub topology: watch::Sender<Option<Arc<Topology>>>,
    /// Asks for a round of every chore before it is due.
    pub hurry: watch::Sender<()>,
    /// Asks for a snapshot before it is due.
    pub asked: Notify,
    pub owners: Owners,
    pub quotas: Arc<Quotas>,
    seen: Mutex<Observations>,
}

/// The throttling on each side. It has locks of its own, so that the lane's thread can record a throttle time without
/// waiting for the lock of the [`Observations`].
#[derive(Debug, Default)]
pub struct Quotas {
    pub source: Quota,
    pub target: Quota,
}

#[derive(Debug, Default)]
pub struct Observations {
    pub source: Contact,
    pub target: Contact,
    /// What keeps the whole bridge from starting, or has stopped it.
    pub fault: Option<Problem>,
    /// What could not be checked at the start.
    pub caveat: Option<Problem>,
    /// That the state topic is no longer compacted.
    pub state_policy: Option<Problem>,
    /// For each shard that has a problem, what is known of its state partition's leader.
    pub state_partitions: BTreeMap<i32, String>,
    pub quotas: Arc<Quotas>,
    /// Since when, and why, discovery fails.
    pub discovery: Option<(Instant, Problem)>,
    /// Whether the group has assigned this relay its shards, even none; and if not, the last error.
    pub joined: bool,
    pub membership: Option<Problem>,
    pub stopping: bool,
    pub lane: Option<Choice>,
    /// When the rate limit last held this relay back.
    pub throttled_at: Option<Instant>,
    pub shards: BTreeMap<i32, ShardView>,
    /// The last round of each.
    pub chores: BTreeMap<Chore, Round>,
    /// What the cutover waits for.
    pub cutover: Option<Problem>,
}

impl Observations {
    /// Whether the relay has its place in the group, and has claimed every shard that goes with it.
    pub fn is_settled(&self) -> bool {
        self.joined && self.fault.is_none() && self.shards.values().all(|shard| shard.owned_since.is_some())
    }

    /// Like [`Self::is_settled`], except that a shard with a known problem need not be owned, as it must not hold up the others.
    pub fn is_workable(&self) -> bool {
        let is_decided = |shard: &ShardView| shard.owned_since.is_some() || shard.problem.is_some();
        self.joined && self.fault.is_none() && self.shards.values().all(is_decided)
    }

    /// The shards that cannot store anything, each with its problem and the cause of that.
    pub fn troubled_shards(&self) -> BTreeMap<i32, Problem> {
        let troubled = self.shards.iter().filter_map(|(shard, view)| {
            let problem = view.problem.clone()?;
            Some(match self.state_partitions.get(shard).filter(|_| problem.reason == Reason::StateUnavailable) {
                Some(cause) => (*shard, Problem { message: format!("{}: {cause}", problem.message), ..problem }),
                None => (*shard, problem),
            })
        });
        troubled.collect()
    }

    pub fn owns(&self, shard: i32) -> bool {
        self.shards.get(&shard).is_some_and(|shard| shard.owned_since.is_some())
    }

    /// The cutovers that the spec asks for, and those that any shard here has recorded: a cutover that was under way
    /// is finished even if it has left the spec.
    pub fn cutovers(&self, config: &BridgeConfig) -> Cutovers {
        let mut all = Cutovers::default();
        self.shards.values().for_each(|shard| all.merge(&shard.cutovers));
        all.merge(&Cutovers::asked(config.spec.cutover.as_ref()));
        all
    }

    /// Those of them that a shard here has yet to record. The spec's mode wins, so a `Failover` can end a `Promote`.
    pub fn pending_cutovers(&self, config: &BridgeConfig) -> Cutovers {
        let (mut wanted, mut pending) = (Cutovers::asked(config.spec.cutover.as_ref()), Cutovers::default());
        wanted.merge(&self.cutovers(config));
        self.shards.values().for_each(|shard| pending.merge(&wanted.beyond(&shard.cutovers)));
        pending
    }

    /// Whether this relay is the one to create a topic and keep it like its source. After a cutover, none is.
    pub fn leads(&self, config: &BridgeConfig, topic: &Arc<str>) -> bool {
        let shard = config.shard_of(&config.lead(topic));
        self.owns(shard) && !self.has_ended(config, topic)
    }

    pub fn has_ended(&self, config: &BridgeConfig, topic: &Arc<str>) -> bool {
        config.cutover_of(topic) == Some(CutoverMode::Failover)
            || self.shards.values().any(|shard| shard.cutovers.of(topic).is_some())
    }
}

impl Board {
    /// Also registers with the bridge's connections, to be told each throttle time.
    pub fn new(config: &mut BridgeConfig) -> Self {
        let quotas = Arc::new(Quotas::default());
        for (side, connection) in [(Side::Source, &mut config.source), (Side::Target, &mut config.target)] {
            let quotas = quotas.clone();
            connection.observers.add(move |traffic| {
                if let Traffic::Throttled(throttle_time) = traffic {
                    let quota = if side == Side::Source { &quotas.source } else { &quotas.target };
                    quota.handle_throttle(throttle_time, Instant::now());
                }
            });
        }
        Self {
            topology: Default::default(),
            hurry: Default::default(),
            asked: Notify::new(),
            owners: Owners::default(),
            seen: Mutex::new(Observations { quotas: quotas.clone(), ..Observations::default() }),
            quotas,
        }
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut Observations) -> T) -> T {
        change(&mut self.seen.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// The shards that this relay owns or is claiming.
    pub fn shards(&self) -> BTreeSet<i32> {
        self.update(|seen| seen.shards.keys().copied().collect())
    }
}
