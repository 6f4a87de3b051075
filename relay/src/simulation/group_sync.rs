//! Runs a relay's real rounds of group sync, and its attempts at a cutover with the real gate.
//!
//! A round is polled once a step, and each of its requests takes at least a step. So a fault can come between any two
//! of its stages.

use std::{
    collections::BTreeMap,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::Instant,
};

use futures::{FutureExt, future::LocalBoxFuture};
use kampa_kafka::TopicPartition;
use parking_lot::Mutex;

use super::{
    GROUP, PARTITIONS, check, handles,
    handles::{NoPublisher, Operations, Shards, SimulatedAdmin, SimulatedClock, SimulatedOwners},
    name,
    world::World,
};
use crate::{
    cluster::{probe::Probe, topology_feed::TopologyFeed},
    config::BridgeConfig,
    cutover::{gate, gate::Gate},
    model::{cutovers::Cutovers, problem::Problem, side::Side},
    shard::{table::ShardTable, view::ShardView},
    sync::{
        groups::{handles::GroupHandles, round},
        round::SyncOutcome,
    },
};

enum Stage {
    Idle,
    Syncing {
        round: LocalBoxFuture<'static, Result<SyncOutcome, Problem>>,
        /// When the checks of a cutover began, if this round is part of them.
        promoting_since: Option<Instant>,
    },
    /// The checks that began at this time have passed, and the owners are about to hear of it.
    CuttingOver(Instant),
}

pub struct GroupSyncDriver {
    stage: Stage,
    gate: Gate,
    config: Arc<BridgeConfig>,
    shard_table: Arc<ShardTable>,
    clock: Arc<SimulatedClock>,
    operations: Operations,
}

impl GroupSyncDriver {
    pub fn new(world: &World) -> Self {
        Self {
            stage: Stage::Idle,
            gate: Gate::default(),
            config: Arc::new(world.config.clone()),
            shard_table: Arc::default(),
            clock: Arc::new(SimulatedClock(Mutex::new(world.now))),
            operations: Operations::default(),
        }
    }

    pub fn step(&mut self, shards: &mut Shards, world: &mut World) {
        *self.clock.0.lock() = world.now;
        self.publish_views(shards, world);
        if !matches!(self.stage, Stage::Syncing { .. }) && !world.chance(3) {
            return;
        }
        match &mut self.stage {
            Stage::Idle if shards.is_empty() || !self.shard_table.read(|assigned| assigned.is_ready_for_sync()) => {}
            Stage::Idle => self.begin_round(world),
            Stage::Syncing { round, promoting_since } => {
                let Poll::Ready(outcome) = round.poll_unpin(&mut Context::from_waker(Waker::noop())) else {
                    self.operations.step(shards, world);
                    return;
                };
                self.stage = match (outcome, *promoting_since) {
                    (Ok(SyncOutcome::Done(_)), Some(begun)) if self.is_quiet(world) => Stage::CuttingOver(begun),
                    _ => Stage::Idle,
                };
            }
            Stage::CuttingOver(begun) => {
                let asked = Cutovers::from_spec(world.config.spec.cutover.as_ref());
                for (_, owner) in shards.values_mut().filter_map(|shard| shard.owner.as_mut()) {
                    owner.begin_cutover(&asked, *begun);
                }
                self.stage = Stage::Idle;
            }
        }
    }

    /// Fills the shard table, as the shards' drivers do.
    fn publish_views(&self, shards: &mut Shards, world: &World) {
        let mut views = BTreeMap::new();
        for (number, shard) in shards {
            let view = match &mut shard.owner {
                Some((_, owner)) => owner.view(&world.config),
                None => ShardView::default(),
            };
            views.insert(*number as i32, view);
        }
        self.shard_table.update(|assigned| {
            assigned.joined = true;
            assigned.shards = views;
        });
    }

    fn begin_round(&mut self, world: &World) {
        let is_promoting = world.config.spec.cutover.is_some() && self.is_quiet(world) && self.is_copied(world);
        let recommit = Cutovers::from_spec(world.config.spec.cutover.as_ref().filter(|_| is_promoting));
        let topology_feed = TopologyFeed::default();
        topology_feed.publish(Ok(world.topology.clone()));
        let config = self.config.clone();
        let shard_table = self.shard_table.clone();
        let clock = self.clock.clone();
        let operations = self.operations.clone();
        let round = async move {
            let handles = GroupHandles {
                config: &config,
                source: &SimulatedAdmin::new(Side::Source, &operations),
                target: &SimulatedAdmin::new(Side::Target, &operations),
                owners: &SimulatedOwners(operations),
                publisher: &NoPublisher,
                clock,
                source_probe: &Probe::default(),
                topology_feed: &topology_feed,
                shard_table: &shard_table,
                results: &Mutex::default(),
            };
            round::run(&handles, &recommit, &mut Vec::new()).await
        };
        self.stage =
            Stage::Syncing { round: round.boxed_local(), promoting_since: is_promoting.then_some(world.now.instant) };
    }

    fn is_quiet(&mut self, world: &World) -> bool {
        let ends: BTreeMap<_, _> =
            (0..PARTITIONS).map(|partition| (name(partition), world.source.end(partition))).collect();
        let commits = [(GROUP.into(), handles::commits(world, Side::Source))].into();
        // The applications are members of the group until they leave.
        let consuming = Vec::from_iter(world.source.busy.then(|| GROUP.into()));
        let source = gate::SourceActivity { stable_ends: ends.clone(), ends, commits, consuming };
        let quiet_period = world.config.spec.cutover.as_ref().map(|cutover| cutover.quiet_period.0).unwrap_or_default();
        self.gate.observe(source, quiet_period, world.now).is_ok()
    }

    /// Whether every partition is copied to its end, by the views of this relay's owners and the other shards' checkpoints.
    fn is_copied(&self, world: &World) -> bool {
        let assigned = self.shard_table.lock();
        let position = |name: &TopicPartition| {
            let shard = world.config.shard_of(name);
            match assigned.shards.get(&shard) {
                Some(own) => gate::copied_up_to(own.partitions.iter().find(|view| view.name == *name)?),
                None => {
                    Some(check::stored(world, shard as usize).ok()?.partitions.get(name)?.checkpoint.position.next.0)
                }
            }
        };
        self.gate.first_uncopied(position).is_none()
    }
}
