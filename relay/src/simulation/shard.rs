//! One relay's attempt at one shard. It runs the real claimant and owner, and takes the place of their drivers.

use std::collections::{BTreeMap, VecDeque};

use kampa_crds::bridge::Delivery;
use kampa_kafka::TopicPartition;
use tokio::sync::mpsc;

use super::{
    engine_driver::{EngineDriver, TransactionEvent},
    network::Call,
    target::{Failure, Producer, Request},
    world::World,
};
use crate::{
    engine::{CopyId, Report},
    model::watermarks::Watermarks,
    shard::{
        command::{Command, CountRequest},
        owner::Owner,
    },
    state::{
        claim::Claimant,
        ownership_lost::OwnershipLost,
        record::{Claim, Key, Write},
    },
};

/// The queue of reports is short, so that the engine often finds it full.
const QUEUED_REPORTS: usize = 2;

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
    fn from(lost: OwnershipLost) -> Self {
        if lost == OwnershipLost::Fenced { Self::Fenced } else { Self::Fault(lost) }
    }
}

impl From<Failure> for End {
    fn from(failure: Failure) -> Self {
        if failure == Failure::Fenced { Self::Fenced } else { Self::Interrupted }
    }
}

/// A write to the state topic. Its records go in several requests, and then comes the commit, if there is a transaction.
#[derive(Default)]
struct StateWrite {
    unsent: VecDeque<Write>,
    call: Option<Call>,
    last_offset: Option<i64>,
    is_committing: bool,
}

pub struct Shard {
    number: usize,
    pub releasing: bool,
    /// The request for a new producer epoch, with `ExactlyOnce`.
    fencing: Option<Call>,
    producer: Option<Producer>,
    claimant: Option<Claimant>,
    /// With its ownership.
    pub owner: Option<(i64, Owner)>,
    /// Whether a round of group sync waits for the owner to store its groups' positions.
    pub awaited: bool,
    state_write: Option<StateWrite>,
    /// The next offset to read of the state partition.
    state_offset: i64,
    copies: BTreeMap<TopicPartition, CopyId>,
    report_sender: mpsc::Sender<Report>,
    reports: mpsc::Receiver<Report>,
}

impl Shard {
    pub fn new(number: usize) -> Self {
        let (report_sender, reports) = mpsc::channel(QUEUED_REPORTS);
        Self {
            number,
            releasing: false,
            fencing: None,
            producer: None,
            claimant: None,
            owner: None,
            awaited: false,
            state_write: None,
            state_offset: 0,
            copies: BTreeMap::new(),
            report_sender,
            reports,
        }
    }

    /// Whether it is reading the state for the first time.
    pub fn is_claiming(&self) -> bool {
        self.claimant.is_some()
    }

    pub fn step(
        &mut self,
        engine: &mut EngineDriver,
        watermarks: &[Watermarks; 2],
        world: &mut World,
    ) -> Result<(), End> {
        if self.owner.is_none() {
            self.claim(world)?;
        }
        // Responses, records of the state partition and reports reach an owner in any order.
        let mut parts = [Self::write_state, Self::read_state, Self::take_reports];
        world.rng.shuffle(&mut parts);
        for part in parts {
            part(self, engine, world)?;
        }
        self.poll_owner(engine, watermarks, world)
    }

    /// Ends the attempt. Its copies end too, once the engine finds their queue of reports closed.
    pub fn close(self, engine: &mut EngineDriver) {
        if let Some(producer) = self.producer {
            engine.engine.handle_poisoned(producer.id());
        }
    }

    fn claim(&mut self, world: &mut World) -> Result<(), End> {
        if self.releasing {
            return Err(End::Released);
        }
        if world.config.spec.delivery == Delivery::ExactlyOnce && self.producer.is_none() {
            let call = self.fencing.get_or_insert_with(|| world.send(Request::Fence(self.number)));
            let Some(epoch) = call.poll(world.step).transpose()? else { return Ok(()) };
            self.producer = Some(Producer { shard: self.number, epoch });
        }
        let claimant = self.claimant.get_or_insert_with(|| {
            let key = Key::Claim(world.rng.u64(..).to_string());
            let claim = Write::put(key, &Claim { relay: "relay".into(), transactional: false });
            self.state_write = Some(StateWrite { unsent: [claim].into(), ..StateWrite::default() });
            Claimant::default()
        });
        if let Some((ownership, state)) = claimant.poll().transpose()? {
            let mut owner = Owner::new(self.number as i32, ownership, state, world.counters.clone(), world.now);
            owner.handle_topology(&world.config, &world.topology, world.now);
            self.claimant = None;
            self.owner = Some((ownership.0, owner));
        }
        Ok(())
    }

    fn write_state(&mut self, engine: &mut EngineDriver, world: &mut World) -> Result<(), End> {
        let Some(write) = &mut self.state_write else { return Ok(()) };
        if let Some(call) = &write.call {
            let Some(offset) = call.poll(world.step).transpose()? else { return Ok(()) };
            write.call = None;
            if !write.is_committing {
                write.last_offset = Some(offset);
            }
        }
        if !write.unsent.is_empty() {
            let count = world.rng.usize(1..=2 * write.unsent.len()).min(write.unsent.len());
            let writes = write.unsent.drain(..count).collect();
            let ownership = self.owner.as_ref().map(|(ownership, _)| *ownership);
            write.call =
                Some(world.send(Request::State { shard: self.number, writes, ownership, producer: self.producer }));
            return Ok(());
        }
        if let Some(producer) = self.producer.filter(|_| !write.is_committing) {
            write.call = Some(world.send(Request::Commit(producer)));
            write.is_committing = true;
            return Ok(());
        }
        let last_offset = write.last_offset;
        self.state_write = None;
        if let (Some(claimant), Some(offset)) = (&mut self.claimant, last_offset) {
            claimant.handle_acknowledgement(offset);
        }
        if let Some((_, owner)) = &mut self.owner {
            if let Some(producer) = self.producer {
                engine.engine.resume(producer.id());
            }
            owner.handle_written(last_offset, world.now)?;
        }
        Ok(())
    }

    fn read_state(&mut self, _: &mut EngineDriver, world: &mut World) -> Result<(), End> {
        if self.claimant.is_none() && self.owner.is_none() {
            return Ok(());
        }
        let log = &world.target.state[self.number];
        let count = [0, 1, 3, 200][world.rng.usize(..4)];
        let end = log.stable_end();
        let mut entries = log.visible(self.state_offset).take_while(|(offset, _)| *offset < end);
        for (offset, entry) in entries.by_ref().take(count) {
            self.state_offset = offset + 1;
            if let Some(claimant) = &mut self.claimant {
                claimant.handle_entry(entry)?;
            }
            if let Some((_, owner)) = &mut self.owner {
                owner.handle_state_entry(entry)?;
            }
        }
        if entries.next().is_none() {
            if let Some(claimant) = &mut self.claimant {
                claimant.handle_end(end);
            }
            if let Some((_, owner)) = &mut self.owner {
                owner.handle_state_end(end);
            }
        }
        Ok(())
    }

    /// Gives the owner some of the engine's reports or, once the engine has paused, all of them.
    fn take_reports(&mut self, engine: &mut EngineDriver, world: &mut World) -> Result<(), End> {
        let Some((_, owner)) = &mut self.owner else { return Ok(()) };
        let event = self.producer.and_then(|producer| engine.take_event(producer));
        if event == Some(TransactionEvent::Poisoned) {
            let is_fenced = self.producer.is_some_and(|producer| world.target.has_fenced(producer));
            return Err(if is_fenced { End::Fenced } else { End::Interrupted });
        }
        let is_paused = event == Some(TransactionEvent::Paused);
        let count = if is_paused { self.reports.len() } else { world.rng.usize(..=self.reports.len()) };
        for _ in 0..count {
            owner.handle_report(self.reports.try_recv().unwrap(), world.now);
        }
        if is_paused {
            owner.handle_pause();
        }
        Ok(())
    }

    fn poll_owner(
        &mut self,
        engine: &mut EngineDriver,
        watermarks: &[Watermarks; 2],
        world: &mut World,
    ) -> Result<(), End> {
        let Some((_, owner)) = &mut self.owner else { return Ok(()) };
        if self.releasing {
            owner.release(world.now);
        }
        self.awaited &= !owner.is_stored();
        for command in owner.poll(&world.inputs(watermarks), world.now) {
            match command {
                Command::Start(assignment) => {
                    let partition = assignment.source.name.clone();
                    let copy = engine.start(assignment, self.report_sender.clone(), self.producer, world);
                    self.copies.insert(partition, copy);
                }
                Command::Stop(partition, mode) => engine.engine.stop(self.copies[&partition], mode),
                Command::AdmitProducer(partition, producer) => {
                    // The producer of padding has no copy.
                    if let Some(copy) = self.copies.get(&partition) {
                        engine.engine.admit_producer(*copy, producer);
                    }
                }
                Command::Count(CountRequest { source, count }) => {
                    let count = world.source.count(source.name.partition as usize, count, &mut world.rng);
                    owner.partition(&source.name).unwrap().handle_count(Ok(count), world.now);
                }
                Command::Pad(request) => {
                    let outcome = world.target.pad(&request, world.rng.i64(1..10));
                    world.note(format!("padding of {} gives {outcome:?}", request.source));
                    owner.partition(&request.source).unwrap().handle_padding(&request, Ok(outcome), world.now);
                }
                Command::Pause => engine.engine.pause(self.producer.expect("only transactions pause").id()),
                Command::Write(writes) => {
                    self.state_write = Some(StateWrite { unsent: writes.into(), ..StateWrite::default() });
                }
                Command::Finish { .. } => return Err(End::Released),
                Command::Scan(request) => {
                    let offsets = request.offsets.start.0..request.offsets.end.0;
                    let scan = world.target.scan(request.source.partition as usize, offsets);
                    if let Some(partition) = owner.partition(&request.source) {
                        partition.handle_scan(request, Ok(scan), &world.config, world.now);
                    }
                }
                // The relay measures the logs often anyway, and the target refuses no size.
                Command::RefreshWatermarks | Command::RaiseLimit(..) => {}
            }
        }
        Ok(())
    }
}
