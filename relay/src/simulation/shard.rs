//! One relay's attempt at one shard: the real claimant and owner, with this in place of their drivers.

use std::collections::{BTreeMap, VecDeque};

use super::{
    World,
    job::Job,
    network::Call,
    target::{Failure, Producer, Request},
};
use crate::{
    engine::Report,
    model::watermarks::Watermarks,
    shard::{command::Command, inputs::OwnerInputs, owner::Owner},
    state::{
        claim::Claimant,
        ownership_lost::OwnershipLost,
        record::{Claim, Key, Write},
    },
};

/// Why an attempt is over.
#[derive(Debug)]
pub enum End {
    Released,
    Interrupted,
    Fenced,
    /// The state was found to be unusable, which no fault here can rightly cause.
    Fault(OwnershipLost),
}

impl From<OwnershipLost> for End {
    fn from(deposed: OwnershipLost) -> Self {
        if deposed == OwnershipLost::Fenced { Self::Fenced } else { Self::Fault(deposed) }
    }
}

impl From<Failure> for End {
    fn from(failure: Failure) -> Self {
        if failure == Failure::Fenced { Self::Fenced } else { Self::Interrupted }
    }
}

/// A round's records go in several requests, and then comes the commit, if there is a transaction.
#[derive(Default)]
struct Writing {
    unsent: VecDeque<Write>,
    call: Option<Call>,
    last: Option<i64>,
    committing: bool,
}

#[derive(Default)]
pub struct Shard {
    number: usize,
    pub releasing: bool,
    fencing: Option<Call>,
    producer: Option<Producer>,
    claimant: Option<Claimant>,
    pub owner: Option<(i64, Owner)>,
    /// Whether a round of group sync waits for the owner to store its groups' positions.
    pub awaited: bool,
    writing: Option<Writing>,
    /// The next offset to read of the state.
    tail: i64,
    jobs: BTreeMap<usize, Job>,
    reports: VecDeque<Report>,
    /// Whether the lane has been asked to pause, and then whether it has.
    paused: Option<bool>,
}

impl Shard {
    pub fn new(number: usize) -> Self {
        Self { number, ..Self::default() }
    }

    /// Whether it is reading the state for the first time.
    pub fn is_claiming(&self) -> bool {
        self.claimant.is_some()
    }

    pub fn step(&mut self, marks: &[Watermarks; 2], world: &mut World) -> Result<(), End> {
        if self.owner.is_none() {
            self.claim(world)?;
        }
        // Answers, records of the log and reports reach an owner in any order.
        let mut parts = [Self::write, Self::read, Self::copy];
        world.rng.shuffle(&mut parts);
        parts.into_iter().try_for_each(|part| part(self, world))?;
        self.decide(marks, world)
    }

    fn claim(&mut self, world: &mut World) -> Result<(), End> {
        if self.releasing {
            return Err(End::Released);
        }
        if world.is_transactional() && self.producer.is_none() {
            let call = self.fencing.get_or_insert_with(|| world.send(Request::Fence(self.number)));
            let Some(epoch) = call.poll(world.step).transpose()? else { return Ok(()) };
            self.producer = Some(Producer { shard: self.number, epoch });
        }
        let claimant = self.claimant.get_or_insert_with(|| {
            let claim = Write::put(
                Key::Claim(world.rng.u64(..).to_string()),
                &Claim { relay: "relay".into(), transactional: false },
            );
            self.writing = Some(Writing { unsent: [claim].into(), ..Writing::default() });
            Claimant::default()
        });
        if let Some((ownership, state)) = claimant.poll().transpose()? {
            let mut owner = Owner::new(self.number as i32, ownership, state, world.meters.counter_source(), world.now);
            owner.handle_topology(&world.config, &world.topology, world.now);
            (self.claimant, self.owner) = (None, Some((ownership.0, owner)));
        }
        Ok(())
    }

    fn write(&mut self, world: &mut World) -> Result<(), End> {
        let Some(writing) = &mut self.writing else { return Ok(()) };
        if let Some(call) = &writing.call {
            let Some(offset) = call.poll(world.step).transpose()? else { return Ok(()) };
            (writing.call, writing.last) = (None, if writing.committing { writing.last } else { Some(offset) });
        }
        if !writing.unsent.is_empty() {
            let some = writing.unsent.drain(..world.rng.usize(1..=2 * writing.unsent.len()).min(writing.unsent.len()));
            let ownership = self.owner.as_ref().map(|(ownership, _)| *ownership);
            writing.call = Some(world.send(Request::State(self.number, some.collect(), ownership, self.producer)));
        } else if let Some(producer) = self.producer.filter(|_| !writing.committing) {
            (writing.call, writing.committing) = (Some(world.send(Request::Commit(producer))), true);
        } else {
            let last = self.writing.take().and_then(|writing| writing.last);
            self.paused = None;
            self.jobs.values_mut().filter(|_| self.producer.is_some()).for_each(Job::handle_commit);
            self.claimant.iter_mut().zip(last).for_each(|(claimant, last)| claimant.handle_acknowledgement(last));
            self.owner.iter_mut().try_for_each(|(_, owner)| owner.handle_written(last, world.now))?;
        }
        Ok(())
    }

    fn read(&mut self, world: &mut World) -> Result<(), End> {
        if self.claimant.is_none() && self.owner.is_none() {
            return Ok(());
        }
        let (log, count) = (&world.target.state[self.number], [0, 1, 3, 200][world.rng.usize(..4)]);
        let end = log.stable_end();
        let mut entries = log.visible(self.tail).take_while(|(offset, _)| *offset < end);
        for (offset, entry) in entries.by_ref().take(count) {
            self.tail = offset + 1;
            self.claimant.iter_mut().try_for_each(|claimant| claimant.handle_entry(entry))?;
            self.owner.iter_mut().try_for_each(|(_, owner)| owner.handle_state_entry(entry))?;
        }
        if entries.next().is_none() {
            self.claimant.iter_mut().for_each(|claimant| claimant.handle_end(end));
            self.owner.iter_mut().for_each(|(_, owner)| owner.handle_state_end(end));
        }
        Ok(())
    }

    fn copy(&mut self, world: &mut World) -> Result<(), End> {
        let Some((_, owner)) = &mut self.owner else { return Ok(()) };
        for (partition, mut job) in std::mem::take(&mut self.jobs) {
            let report = job.step(self.producer, self.paused.is_none(), world)?;
            if report.as_ref().is_none_or(|report| report.ending.is_none()) {
                self.jobs.insert(partition, job);
            }
            self.reports.extend(report);
        }
        let at_rest = self.paused == Some(false) && self.jobs.values().all(Job::is_at_rest);
        let taken = if at_rest { self.reports.len() } else { world.rng.usize(..=self.reports.len()) };
        self.reports.drain(..taken).for_each(|report| owner.handle_report(report, world.now));
        if at_rest {
            self.paused = Some(true);
            owner.handle_pause();
        }
        Ok(())
    }

    fn decide(&mut self, marks: &[Watermarks; 2], world: &mut World) -> Result<(), End> {
        let Some((_, owner)) = &mut self.owner else { return Ok(()) };
        if self.releasing {
            owner.release(world.now);
        }
        self.awaited &= !owner.is_stored();
        for command in owner.poll(&world.inputs(marks), world.now) {
            match command {
                Command::Start(job) => {
                    let partition = job.source.name.partition as usize;
                    self.jobs.insert(partition, Job::new(partition, job.position.next.0));
                }
                Command::Stop(name, _) => {
                    self.jobs.get_mut(&(name.partition as usize)).into_iter().for_each(|job| job.stopping = true)
                }
                Command::RefreshWatermarks
                | Command::AdmitProducer(..)
                | Command::Scan(_)
                | Command::RaiseLimit(..) => {}
                Command::Pause => self.paused = Some(false),
                Command::Write(writes) => self.writing = Some(Writing { unsent: writes.into(), ..Writing::default() }),
                Command::Finish { .. } => return Err(End::Released),
            }
        }
        Ok(())
    }
}

impl World {
    pub fn inputs<'a>(&'a self, [source, target]: &'a [Watermarks; 2]) -> OwnerInputs<'a> {
        OwnerInputs {
            config: &self.config,
            topology: &self.topology,
            discovered: true,
            opposite: None,
            starts: &NO_STARTS,
            source,
            target,
            target_allowance: Default::default(),
        }
    }

    pub fn send(&mut self, request: Request) -> Call {
        self.network.send(request, self.step, &mut self.rng)
    }

    fn is_transactional(&self) -> bool {
        self.config.spec.delivery == kampa_crds::bridge::Delivery::ExactlyOnce
    }
}

static NO_STARTS: std::sync::LazyLock<crate::start::positions::StartPositions> =
    std::sync::LazyLock::new(Default::default);
