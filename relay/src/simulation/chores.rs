//! A relay's rounds of group sync, and its attempts at a cutover. A fault can come between any two of their stages.

use std::{collections::BTreeMap, time::Instant};

use kampa_kafka::{Commit, TopicPartition};

use super::{PARTITIONS, World, check, name, network::Call, shard::Shard, target::Request};
use crate::{
    cutover::{gate, gate::Gate},
    model::{cutovers::Cutovers, watermarks::Watermarks},
    shard::owner::Owner,
    sync::groups::{
        marks::Sighting,
        steps,
        steps::{Sightings, Step},
    },
};

pub const GROUP: &str = "billing";

type Shards = BTreeMap<usize, Shard>;

#[derive(Default)]
enum Stage {
    #[default]
    Idle,
    Read(Sightings, Instant),
    /// The steps of each ownership, which wait for it to have stored them.
    Storing(Vec<(usize, i64, Vec<Step>)>),
    Committing(Vec<(Call, TopicPartition, Commit)>),
    Sealing,
}

#[derive(Default)]
pub struct Chores {
    stage: Stage,
    /// The steps that are stored.
    stored: Vec<Step>,
    /// Whether the round has so far left nothing out.
    whole: bool,
    gate: Gate,
    /// When the cutover's checks began, if this round is part of them.
    promoting: Option<Instant>,
}

fn owners(shards: &mut Shards) -> impl Iterator<Item = (usize, i64, &mut Owner)> {
    shards.iter_mut().filter_map(|(number, shard)| shard.owner.as_mut().map(|(it, owner)| (*number, *it, owner)))
}

impl Chores {
    pub fn step(&mut self, shards: &mut Shards, marks: &[Watermarks; 2], world: &mut World) {
        if !matches!(self.stage, Stage::Storing(_)) && !world.chance(3) {
            return;
        }
        self.stage = match std::mem::take(&mut self.stage) {
            Stage::Idle if shards.is_empty() || owners(shards).count() < shards.len() => Stage::Idle,
            Stage::Idle => {
                let promoting =
                    world.config.spec.cutover.is_some() && self.is_quiet(world) && self.is_copied(shards, marks, world);
                self.promoting = promoting.then_some(world.now.instant);
                Stage::Read(sight(shards, world), world.now.instant)
            }
            Stage::Read(sightings, at) => self.plan(&sightings, at, shards, world),
            Stage::Storing(planned) => self.await_storing(planned, shards, world),
            Stage::Committing(calls) if calls.iter().any(|(call, ..)| call.poll(world.step).is_none()) => {
                Stage::Committing(calls)
            }
            Stage::Committing(calls) => {
                for (call, name, commit) in calls {
                    let answered = call.poll(world.step).is_some_and(|answer| answer.is_ok());
                    let made = [(name, vec![(GROUP.into(), commit)])].into();
                    owners(shards).filter(|_| answered).for_each(|(.., owner)| steps::confirm(owner, &made));
                    self.whole &= answered;
                }
                if self.whole && self.promoting.is_some() && self.is_quiet(world) {
                    Stage::Sealing
                } else {
                    Stage::Idle
                }
            }
            Stage::Sealing => {
                let asked = Cutovers::asked(world.config.spec.cutover.as_ref());
                owners(shards)
                    .zip(self.promoting.into_iter().cycle())
                    .for_each(|((.., owner), begun)| owner.seal(&asked, begun));
                Stage::Idle
            }
        };
    }

    fn plan(&mut self, sightings: &Sightings, at: Instant, shards: &mut Shards, world: &World) -> Stage {
        let judged: Vec<_> =
            owners(shards).map(|(.., it)| steps::judge(it, sightings, at, &world.config, world.now)).collect();
        self.whole = judged.iter().all(|it| !it.waiting && it.held.is_empty());
        let moved = judged.into_iter().flat_map(|it| it.moved).collect();
        let plan = |(number, ownership, owner): (_, _, &mut Owner)| {
            owner.hurry();
            (number, ownership, steps::plan(owner, sightings, at, &moved, &world.config, world.now))
        };
        shards.values_mut().for_each(|shard| shard.awaited = true);
        Stage::Storing(owners(shards).map(plan).collect())
    }

    fn await_storing(
        &mut self,
        mut planned: Vec<(usize, i64, Vec<Step>)>,
        shards: &mut Shards,
        world: &mut World,
    ) -> Stage {
        planned.retain_mut(|(number, ownership, steps)| {
            match shards.get(number).filter(|shard| shard.owner.as_ref().is_some_and(|(it, _)| it == ownership)) {
                Some(shard) if shard.awaited => return true,
                Some(_) => self.stored.append(steps),
                None => self.whole = false,
            }
            false
        });
        if !planned.is_empty() {
            return Stage::Storing(planned);
        }
        let commit = |step: Step| {
            let commit = step.commit()?.clone();
            let call = world.send(Request::Group(step.partition.partition as usize, commit.offset));
            Some((call, step.partition, commit))
        };
        Stage::Committing(self.stored.drain(..).filter_map(commit).collect())
    }

    fn is_quiet(&mut self, world: &World) -> bool {
        let each = |value: &dyn Fn(usize) -> i64| BTreeMap::from_iter((0..PARTITIONS).map(|it| (name(it), value(it))));
        let ends = each(&|partition| world.source.end(partition));
        let commits =
            each(&|partition| world.source.commits[partition]).into_iter().map(|(name, it)| (name, commit(it)));
        let commits = [(GROUP.into(), commits.collect())].into();
        // The applications are members of the group until they leave.
        let consuming = Vec::from_iter(world.source.busy.then(|| GROUP.into()));
        let source = gate::Source { stable_ends: ends.clone(), ends, commits, consuming };
        let period = world.config.spec.cutover.as_ref().map(|it| it.quiet_period.0).unwrap_or_default();
        self.gate.observe(source, period, world.now).is_ok()
    }

    /// By its own owners' views, and by the other shards' checkpoints.
    fn is_copied(&self, shards: &mut Shards, marks: &[Watermarks; 2], world: &World) -> bool {
        let views = owners(shards).flat_map(|(.., owner)| owner.view(&world.facts(marks), world.now).partitions);
        let views: BTreeMap<_, _> = views.map(|view| (view.name.clone(), gate::position(&view))).collect();
        let position = |name: &TopicPartition| match world.config.shard_of(name) as usize {
            own if shards.contains_key(&own) => *views.get(name)?,
            other => Some(check::stored(world, other).ok()?.partitions.get(name)?.checkpoint.position.next.0),
        };
        self.gate.uncopied(position).is_none()
    }
}

fn commit(offset: i64) -> Commit {
    Commit { offset, metadata: String::new() }
}

fn sight(shards: &Shards, world: &World) -> Sightings {
    let own = (0..PARTITIONS).filter(|it| shards.contains_key(&(world.config.shard_of(&name(*it)) as usize)));
    let sighting = |it: usize| Sighting {
        group: GROUP.into(),
        source: commit(world.source.commits[it]),
        target: world.target.commits[it].map(commit),
        renews: world.config.spec.cutover.is_some(),
    };
    own.map(|partition| (name(partition), vec![sighting(partition)])).collect()
}
