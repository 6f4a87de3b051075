//! One relay process: its engine, its shards and its group sync. A crash replaces it, and a freeze skips its steps.

use std::collections::BTreeMap;

use kampa_kafka::LogRange;

use super::{
    PARTITIONS,
    engine_driver::EngineDriver,
    group_sync::GroupSyncDriver,
    name,
    shard::{End, Shard},
    world::World,
};
use crate::model::watermarks::Watermarks;

pub struct Relay {
    index: usize,
    shards: BTreeMap<usize, Shard>,
    engine: EngineDriver,
    group_sync: GroupSyncDriver,
    watermarks: [Watermarks; 2],
    /// The last step in which it ran, and the next.
    heard_at: u64,
    wakes_at: u64,
}

impl Relay {
    pub fn new(index: usize, world: &mut World) -> Self {
        Self {
            index,
            shards: BTreeMap::new(),
            engine: EngineDriver::new(world),
            group_sync: GroupSyncDriver::new(world),
            watermarks: measure(world),
            heard_at: world.step,
            wakes_at: 0,
        }
    }

    pub fn freeze(&mut self, steps: u64, world: &mut World) {
        self.wakes_at = self.wakes_at.max(world.step + steps);
        self.note_reading(world);
    }

    pub fn is_awake(&self, world: &World) -> bool {
        world.step >= self.wakes_at
    }

    pub fn silent_steps(&self, world: &World) -> u64 {
        world.step - self.heard_at
    }

    pub fn runs(&self, shard: usize) -> bool {
        self.shards.contains_key(&shard)
    }

    pub fn assign(&mut self, shard: usize) {
        self.shards.insert(shard, Shard::new(shard));
    }

    pub fn revoke(&mut self, shard: usize) {
        if let Some(shard) = self.shards.get_mut(&shard) {
            shard.releasing = true;
        }
    }

    pub fn step(&mut self, world: &mut World) -> Result<(), String> {
        if !self.is_awake(world) {
            return Ok(());
        }
        self.heard_at = world.step;
        if world.chance(4) {
            self.watermarks = measure(world);
        }
        for (number, mut shard) in std::mem::take(&mut self.shards) {
            let Err(end) = shard.step(&mut self.engine, &self.watermarks, world) else {
                self.shards.insert(number, shard);
                continue;
            };
            world.note(format!("relay {} leaves shard {number}: {end:?}", self.index));
            let is_releasing = shard.releasing;
            shard.close(&mut self.engine);
            match end {
                End::Fault(lost) => return Err(format!("an owner finds the state unusable: {lost:?}")),
                // The relay does not ask the group whether the shard is still its own.
                End::Interrupted if !is_releasing => self.assign(number),
                _ => {}
            }
        }
        self.engine.step(world);
        self.note_reading(world);
        self.group_sync.step(&mut self.shards, world);
        Ok(())
    }

    /// Keeps compaction from dropping tombstones that a shard which is being claimed may have yet to read.
    fn note_reading(&self, world: &mut World) {
        for (number, _) in self.shards.iter().filter(|(_, shard)| shard.is_claiming()) {
            let until = &mut world.target.read_until[*number];
            *until = (*until).max(self.wakes_at.max(world.step) + 1);
        }
    }
}

/// The log ranges of the source and of the target.
fn measure(world: &World) -> [Watermarks; 2] {
    let side = |offsets: &dyn Fn(usize) -> (i64, i64)| {
        let range = |partition| {
            let (start, end) = offsets(partition);
            (name(partition), Ok(LogRange { topic: Default::default(), start, end }))
        };
        Watermarks::of(world.now.instant, (0..PARTITIONS).map(range))
    };
    let World { source, target, .. } = world;
    [
        side(&|partition| (source.log_starts[partition], source.end(partition))),
        side(&|partition| (target.log_starts[partition], target.copies[partition].end())),
    ]
}
