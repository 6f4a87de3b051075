//! Decides what to commit for all groups in one shard.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Instant,
};

use kampa_crds::{Reason, migration::CutoverMode};
use kampa_kafka::{Commit, TopicPartition};

use super::{
    marks,
    marks::{Place, Sighting},
};
use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem},
    shard::owner::Owner,
};

/// What one group is to have in one partition.
pub struct Step {
    pub partition: TopicPartition,
    pub sighting: Sighting,
    /// Absent if the group has moved, or is behind a takeover.
    pub place: Option<Place>,
    pub moved: bool,
    pub changed: bool,
}

impl Step {
    /// What to commit, if anything.
    pub fn commit(&self) -> Option<&Commit> {
        self.place.as_ref().filter(|place| place.is_due).map(|place| &place.commit)
    }
}

pub type Sightings = BTreeMap<TopicPartition, Vec<Sighting>>;

pub fn is_failing_over(config: &BridgeConfig, partition: &TopicPartition) -> bool {
    config.cutover_of(&partition.topic) == Some(CutoverMode::Failover)
}

#[derive(Default)]
pub struct Judgement {
    pub moved: BTreeSet<Arc<str>>,
    /// How many sightings can be translated, and whether any must wait for its partition to start.
    pub usable: usize,
    pub waiting: bool,
    /// The partitions whose offsets cannot be translated for now.
    pub held: Vec<Problem>,
}

/// The commits were read after `read_at`.
pub fn judge(owner: &mut Owner, sightings: &Sightings, read_at: Instant, config: &BridgeConfig, now: Now) -> Judgement {
    let mut judgement = Judgement::default();
    if !owner.predates(read_at) {
        return Judgement { waiting: true, ..judgement };
    }
    for (name, partition) in owner.live() {
        let Some(sightings) = sightings.get(name) else { continue };
        match partition.checkpoint.as_ref().filter(|_| partition.is_trusted() || is_failing_over(config, name)) {
            Some(checkpoint) => {
                judgement
                    .moved
                    .extend(sightings.iter().filter(|it| marks::has_moved(checkpoint, it)).map(|it| it.group.clone()));
                judgement.usable += sightings.len();
            }
            None if partition.is_starting(now) => judgement.waiting = true,
            None => judgement.held.push(
                Problem::warning(Reason::SyncFailed, "groups are not synced here while it is not copied").of(name),
            ),
        }
    }
    judgement
}

pub fn plan(
    owner: &mut Owner,
    sightings: &Sightings,
    read_at: Instant,
    moved: &BTreeSet<Arc<str>>,
    config: &BridgeConfig,
    now: Now,
) -> Vec<Step> {
    let mut steps = Vec::new();
    if !owner.predates(read_at) {
        return steps;
    }
    for (name, partition) in
        owner.live().filter(|(name, partition)| partition.is_trusted() || is_failing_over(config, name))
    {
        let Some(checkpoint) = &mut partition.checkpoint else { continue };
        for sighting in sightings.get(name).into_iter().flatten() {
            // The partition may have started since the groups were judged.
            let moved = moved.contains(&sighting.group) || marks::has_moved(checkpoint, sighting);
            let (place, changed) = marks::follow(checkpoint, sighting, moved, now);
            partition.dirty |= changed;
            steps.push(Step { partition: name.clone(), sighting: sighting.clone(), place, moved, changed });
        }
    }
    steps
}

/// Takes note of the groups' commits that the target has acknowledged.
pub fn confirm(owner: &mut Owner, made: &BTreeMap<TopicPartition, Vec<(String, Commit)>>) {
    for (name, partition) in owner.live() {
        if let (Some(checkpoint), Some(commits)) = (&mut partition.checkpoint, made.get(name)) {
            commits.iter().for_each(|(group, commit)| marks::confirm(checkpoint, group, commit));
            partition.dirty = true;
        }
    }
}
