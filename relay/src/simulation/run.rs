//! One seed's run: it injects the faults, plays the coordinator of the relays' group, and steps the world and the relays.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::{PARTITIONS, SHARDS, check, check::History, network::Faults, plan::Plan, relay::Relay, world::World};
use crate::state::record::Format;

const RELAYS: usize = 3;
/// For how many steps there are faults.
const FAULT_STEPS: u64 = 800;
/// How many more steps it may take until all is copied and synced.
const RECOVERY_STEPS: u64 = 1600;
/// After this many steps of silence, the group gives a relay's shards to the others.
const SESSION_TIMEOUT_STEPS: u64 = 40;

/// A crashed relay's requests have arrived by the time that it is back, unless the network delays them.
const RESTART_STEPS: u64 = 4;

/// Which relay the group has given a shard.
struct ShardAssignment {
    relay: usize,
    /// The relay that is to have the shard once that one has released it.
    moving_to: Option<usize>,
}

pub struct Run {
    plan: Plan,
    world: World,
    relays: Vec<Relay>,
    assignments: [ShardAssignment; SHARDS],
    history: History,
}

impl Run {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        // Retries draw their jitter from the thread's generator.
        fastrand::seed(seed);
        let promote = rng.bool();
        let exactly_once = rng.u8(..3) == 0;
        let identical = !exactly_once && rng.bool();
        let gentle = rng.u8(..4) == 0;
        let plan = Plan {
            exactly_once,
            identical,
            crashes_only: !gentle && rng.u8(..4) == 0,
            compacted: rng.u8(..3) == 0,
            // A broker forgets no producer that has a transaction open.
            forgets_producers: !exactly_once && rng.u8(..3) == 0,
            record_lane: rng.bool(),
            promote,
            gentle,
            load_until: if promote { rng.u64(100..FAULT_STEPS) } else { FAULT_STEPS },
            upgraded_at: match rng.u8(..4) {
                0 => 0,
                1 => u64::MAX,
                _ => rng.u64(..FAULT_STEPS),
            },
        };
        let mut world = World::new(plan, rng);
        let mut relays: Vec<Relay> = (0..RELAYS).map(|index| Relay::new(index, &mut world)).collect();
        for (shard, relay) in relays.iter_mut().enumerate().take(SHARDS) {
            relay.assign(shard);
        }
        let assignments = std::array::from_fn(|shard| ShardAssignment { relay: shard, moving_to: None });
        Self { plan, world, relays, assignments, history: History::default() }
    }

    /// Fails with the promise that was broken.
    pub fn play(&mut self) -> Result<(), String> {
        while self.world.step < FAULT_STEPS {
            self.inject_fault()?;
            self.step()?;
        }
        self.world.network.faults = Faults::None;
        let mut unfinished = String::new();
        for _ in 0..RECOVERY_STEPS {
            self.step()?;
            if self.world.network.is_idle() && self.relays.iter().all(|relay| relay.is_awake(&self.world)) {
                match self.history.goal(&self.world, self.plan) {
                    Ok(()) => return check::copy(&self.world, self.plan),
                    Err(what) => unfinished = what,
                }
            }
        }
        Err(format!("the faults have stopped, and still {unfinished}"))
    }

    /// The formats in which groups have been written.
    pub fn formats_written(&self) -> &BTreeSet<Format> {
        &self.history.formats
    }

    pub fn into_trace(self) -> Vec<String> {
        self.world.trace
    }

    /// Most steps have none.
    fn inject_fault(&mut self) -> Result<(), String> {
        let world = &mut self.world;
        let relay = world.rng.usize(..RELAYS);
        let shard = world.rng.usize(..SHARDS);
        let assignment = &mut self.assignments[shard];
        match world.rng.u32(..400) {
            0..12 => self.history.compact(world, shard)?,
            12..17 if assignment.moving_to.is_none() && assignment.relay != relay => {
                world.note(format!("shard {shard} is to move to relay {relay}"));
                self.relays[assignment.relay].revoke(shard);
                assignment.moving_to = Some(relay);
            }
            17..20 if !matches!(world.network.faults, Faults::LostAcks | Faults::None) => {
                world.note("the target's other broker becomes the leader".into());
                world.target.move_leader();
            }
            20..24 => {
                world.note("the target's leader restarts".into());
                world.target.restart_leader();
            }
            fault @ (24..26 | 56..60) if !self.plan.gentle && (fault < 26 || self.plan.crashes_only) => {
                world.note(format!("relay {relay} crashes"));
                self.relays[relay] = Relay::new(relay, world);
                self.relays[relay].freeze(world.rng.u64(RESTART_STEPS..2 * SESSION_TIMEOUT_STEPS), world);
            }
            26..32 if !self.plan.gentle && !self.plan.crashes_only => {
                let steps = world.rng.u64(1..5 * SESSION_TIMEOUT_STEPS);
                world.note(format!("relay {relay} freezes for {steps} steps"));
                self.relays[relay].freeze(steps, world);
            }
            32..44 if self.plan.forgets_producers => {
                world.note("the target forgets its producers".into());
                world.target.forget_producers();
            }
            44..56 if self.plan.compacted => {
                let partition = world.rng.usize(..PARTITIONS);
                world.note(format!("partition {partition} of the source is compacted"));
                world.source.compact(partition, &mut world.rng);
            }
            _ => {}
        }
        Ok(())
    }

    fn step(&mut self) -> Result<(), String> {
        let world = &mut self.world;
        world.advance_clock();
        world.source.busy = world.step < self.plan.load_until;
        if world.source.busy {
            world.source.grow(&mut world.rng);
        }
        while let Some(arrival) = world.network.next(world.step, &mut world.rng) {
            self.history.deliver(world, arrival)?;
        }
        self.rebalance();
        for relay in &mut self.relays {
            relay.step(&mut self.world)?;
        }
        Ok(())
    }

    /// Plays the group's coordinator. A relay that has lost a shard is told only after a while, so it may have to find out
    /// from the state topic.
    fn rebalance(&mut self) {
        let world = &mut self.world;
        for (shard, assignment) in self.assignments.iter_mut().enumerate() {
            let holder = &self.relays[assignment.relay];
            let has_timed_out = holder.silent_steps(world) > SESSION_TIMEOUT_STEPS;
            if has_timed_out || (assignment.moving_to.is_some() && !holder.runs(shard)) {
                assignment.relay = assignment.moving_to.take().unwrap_or_else(|| world.rng.usize(..RELAYS));
                world.note(format!("shard {shard} goes to relay {}", assignment.relay));
            }
            for (index, relay) in self.relays.iter_mut().enumerate() {
                if !relay.is_awake(world) {
                    continue;
                }
                let should_run = index == assignment.relay && assignment.moving_to.is_none();
                if should_run && !relay.runs(shard) {
                    relay.assign(shard);
                } else if !should_run && relay.runs(shard) && world.rng.u64(..SESSION_TIMEOUT_STEPS) == 0 {
                    relay.revoke(shard);
                }
            }
        }
    }
}
