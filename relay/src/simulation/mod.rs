//! Drives the real decision code through faults, against models of Kafka and of a lane. A seed replays a run.
//!
//! A `relay` runs an owner for each `shard`, and `group_sync` with the cutover. Its requests cross the `network`
//! to the `target`. This file brings the faults about, and `check` judges the outcome after every change and at the end.

mod check;
mod group_sync;
mod handles;
mod job;
mod network;
mod relay;
mod shard;
mod source;
mod target;

use std::time::Duration;

use fastrand::Rng;
use kampa_kafka::TopicPartition;
use network::Network;
use relay::Relay;
use serde_json::json;
use source::Source;
use target::Target;

use crate::{
    config::BridgeConfig,
    model::{
        clock::Now,
        topology::{TargetTopic, Topic, Topology},
    },
    status::metrics::{BridgeMetrics, Metrics},
};

const STEP: Duration = Duration::from_millis(50);
const SHARDS: usize = 2;
const PARTITIONS: usize = 3;
const RELAYS: usize = 3;
/// In steps: for how long there are faults, and how long it may then take until all is copied and synced.
const STORM: u64 = 800;
const PATIENCE: u64 = 1600;
/// After this many steps of silence, the group gives a relay's shards to the others.
const SESSION: u64 = 40;

fn name(partition: usize) -> TopicPartition {
    TopicPartition::new("orders", partition as i32)
}

/// All but the relays.
struct World {
    rng: Rng,
    now: Now,
    step: u64,
    config: BridgeConfig,
    topology: Topology,
    meters: BridgeMetrics,
    source: Source,
    target: Target,
    network: Network,
    trace: Vec<String>,
}

impl World {
    fn chance(&mut self, one_in: u32) -> bool {
        self.rng.u32(..one_in) == 0
    }

    fn note(&mut self, event: String) {
        self.trace.push(format!("{:>5} {event}", self.step));
    }
}

/// What a seed tries.
#[derive(Clone, Copy, Debug)]
struct Plan {
    exactly_once: bool,
    promote: bool,
    /// Shards only change hands cleanly, which must repeat nothing.
    gentle: bool,
    /// The step at which the applications leave the source.
    load_until: u64,
}

struct Run {
    plan: Plan,
    world: World,
    relays: Vec<Relay>,
    /// The relay that the group has given each shard, and the one that is to have it once that has let go.
    assigned: [(usize, Option<usize>); SHARDS],
    history: check::History,
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        // Retries draw their jitter from the thread's generator.
        fastrand::seed(seed);
        let (exactly_once, promote, gentle) = (rng.bool(), rng.bool(), rng.u8(..8) == 0);
        let plan =
            Plan { exactly_once, promote, gentle, load_until: if promote { rng.u64(100..STORM) } else { STORM } };
        let config = BridgeConfig::example(json!({
            "state": {"shards": SHARDS},
            "groups": {"names": [handles::GROUP]},
            "delivery": if exactly_once { "ExactlyOnce" } else { "AtLeastOnce" },
            "cutover": promote.then(|| json!({"mode": "Promote", "quietPeriod": "1s"})),
            "tuning": {"checkpointInterval": format!("{}ms", rng.u32(50..1500))},
        }));
        let partitions = PARTITIONS as i32;
        let target = Some(TargetTopic { name: "orders".into(), partitions, ..TargetTopic::default() });
        let topics = [("orders".into(), Topic { partitions, target, ..Topic::default() })].into();
        let world = World {
            rng,
            now: Now { millis: 1_700_000_000_000, ..Now::read() },
            step: 0,
            meters: Metrics::default().bridge(&mut config.clone()),
            config,
            topology: Topology { topics, ..Topology::default() },
            source: Source::default(),
            target: Target::default(),
            network: Network::new(!gentle),
            trace: vec![format!("seed {seed}: {plan:?}")],
        };
        let mut relays: Vec<Relay> = (0..RELAYS).map(|index| Relay::new(index, &world)).collect();
        (0..SHARDS).for_each(|shard| relays[shard].assign(shard));
        Self { plan, world, relays, assigned: std::array::from_fn(|shard| (shard, None)), history: Default::default() }
    }

    fn play(&mut self) -> Result<(), String> {
        let mut unfinished = String::new();
        while self.world.step < STORM + PATIENCE {
            let stormy = self.world.step < STORM;
            self.world.network.stormy &= stormy;
            if stormy {
                self.harm()?;
            }
            self.step()?;
            if !stormy && self.world.network.is_calm() && self.relays.iter().all(|it| it.is_awake(&self.world)) {
                match self.history.goal(&self.world, self.plan) {
                    Ok(()) => return check::copy(&self.world, self.plan),
                    Err(what) => unfinished = what,
                }
            }
        }
        Err(format!("the faults have stopped, and still {unfinished}"))
    }

    fn harm(&mut self) -> Result<(), String> {
        let world = &mut self.world;
        let (relay, shard) = (world.rng.usize(..RELAYS), world.rng.usize(..SHARDS));
        match world.rng.u32(..400) {
            0..12 => self.history.compact(world, shard)?,
            12..17 if self.assigned[shard] == (self.assigned[shard].0, None) && self.assigned[shard].0 != relay => {
                world.note(format!("shard {shard} is to move to relay {relay}"));
                self.relays[self.assigned[shard].0].revoke(shard);
                self.assigned[shard].1 = Some(relay);
            }
            _ if self.plan.gentle => {}
            17..19 => {
                world.note(format!("relay {relay} crashes"));
                self.relays[relay] = Relay::new(relay, world);
                self.relays[relay].freeze(world.rng.u64(1..2 * SESSION), world);
            }
            19..25 => {
                let steps = world.rng.u64(1..5 * SESSION);
                world.note(format!("relay {relay} freezes for {steps} steps"));
                self.relays[relay].freeze(steps, world);
            }
            _ => {}
        }
        Ok(())
    }

    fn step(&mut self) -> Result<(), String> {
        let world = &mut self.world;
        world.step += 1;
        world.now = Now { instant: world.now.instant + STEP, millis: world.now.millis + STEP.as_millis() as i64 };
        world.source.busy = world.step < self.plan.load_until;
        if world.source.busy {
            world.source.grow(&mut world.rng);
        }
        while let Some(arrival) = world.network.next(world.step, &mut world.rng) {
            self.history.deliver(world, arrival)?;
        }
        self.coordinate();
        let world = &mut self.world;
        self.relays.iter_mut().try_for_each(|relay| relay.step(world))
    }

    /// Plays the group's coordinator. A relay that has lost its shards is not told: it must find out from the log.
    fn coordinate(&mut self) {
        let world = &mut self.world;
        for (shard, (holder, heir)) in self.assigned.iter_mut().enumerate() {
            let gone = self.relays[*holder].silence(world) > SESSION;
            if gone || heir.is_some_and(|_| !self.relays[*holder].runs(shard)) {
                *holder = heir.take().unwrap_or_else(|| world.rng.usize(..RELAYS));
                world.note(format!("shard {shard} goes to relay {holder}"));
            }
            for (index, relay) in self.relays.iter_mut().enumerate() {
                match (index == *holder && heir.is_none(), relay.runs(shard)) {
                    _ if !relay.is_awake(world) => {}
                    (true, false) => relay.assign(shard),
                    (false, true) if world.rng.u64(..SESSION) == 0 => relay.revoke(shard),
                    _ => {}
                }
            }
        }
    }
}

fn number(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} is {text:?}, and must be a number")))
}

#[test]
fn every_promise_holds_through_faults_and_all_is_copied_once_they_stop() {
    let count = number("KAMPA_SEEDS").unwrap_or(200);
    assert!(count > 0, "KAMPA_SEEDS is 0, which would test nothing; unset it, or set it to 1 or more");
    let seeds = number("KAMPA_SEED").map_or(0..=count - 1, |seed| seed..=seed);
    for seed in seeds {
        let mut run = Run::new(seed);
        if let Err(failure) = run.play() {
            panic!("{}\n{failure}\nKAMPA_SEED={seed} replays this", run.world.trace.join("\n"));
        }
    }
}

#[test]
fn a_seed_replays_its_run_exactly() {
    let [first, again, other] = [3, 3, 4].map(|seed| {
        let mut run = Run::new(seed);
        run.play().unwrap();
        run.world.trace.split_off(1)
    });
    assert!(first == again && first != other && first.len() > 100);
}
