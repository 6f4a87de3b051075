//! Takes the place of the engine's driver: it runs the real [`Engine`], and answers its requests from the models.
//!
//! Writes go to the target through the network, and so can be delayed, lost or land late. The other requests change
//! nothing on a broker, so they are answered here, after a delay and now and then with an error.

use std::collections::BTreeMap;

use kampa_kafka::{
    Code, Error, TopicIdPartition,
    batch::{Batch, ProducerId},
    wire::{EpochEnd, FetchLimits, FetchPartition, FetchedPartition, Leader},
};
use tokio::sync::mpsc;

use super::{
    network::{Call, Connection, Faults},
    source::read_log,
    target,
    target::{Failure, Producer, Write},
    world::{STEP, World},
};
use crate::{
    engine::{
        Action, Assignment, CopyId, Engine, MarkerMethod, Report, Request, RequestId, Response, TransactionalProducer,
        testing,
        testing::{AcceptedFetch, LEADER, LEADER_EPOCH, OneLeader, SessionCache},
    },
    model::side::Side,
};

/// What the engine has told a shard, beside its reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionEvent {
    Paused,
    Poisoned,
}

enum InFlight {
    /// It is answered at this step.
    Local(u64, Response),
    /// The broker holds it until it has records, or until this step.
    Fetch(u64, RequestId, Vec<FetchPartition>),
    SessionFetch(u64, RequestId, AcceptedFetch),
    /// With a call for each batch.
    Produce(RequestId, Vec<Call>),
    AddPartitions(ProducerId, Call),
    Markers(CopyId, Call),
}

pub struct EngineDriver {
    /// Tells this process's connections from those of every other.
    process: u64,
    pub engine: Engine,
    in_flight: Vec<InFlight>,
    /// The fetch sessions that the source keeps for this process.
    sessions: SessionCache,
    copies_started: u64,
    /// The events that the shards have yet to take.
    events: BTreeMap<ProducerId, TransactionEvent>,
}

impl EngineDriver {
    pub fn new(world: &mut World) -> Self {
        Self {
            process: world.rng.u64(..),
            engine: Engine::new(testing::settings(&world.config), None, world.now),
            in_flight: Vec::new(),
            sessions: SessionCache::default(),
            copies_started: 0,
            events: BTreeMap::new(),
        }
    }

    pub fn start(
        &mut self,
        assignment: Assignment,
        reports: mpsc::Sender<Report>,
        producer: Option<Producer>,
        world: &World,
    ) -> CopyId {
        self.copies_started += 1;
        let id = CopyId(self.copies_started);
        let producer = producer.map(|producer| TransactionalProducer {
            id: producer.id(),
            transactional_id: producer.shard.to_string().into(),
        });
        self.engine.start(id, assignment, reports, producer, world.now);
        id
    }

    pub fn take_event(&mut self, producer: Producer) -> Option<TransactionEvent> {
        self.events.remove(&producer.id())
    }

    /// Hands the engine the responses that are due, polls it, and sends its requests.
    pub fn step(&mut self, world: &mut World) {
        if world.network.faults == Faults::All && world.chance(200) {
            self.sessions.evict_all();
            self.sessions.is_full = world.chance(3);
        }
        let mut in_flight = std::mem::take(&mut self.in_flight);
        world.rng.shuffle(&mut in_flight);
        for request in in_flight {
            match response(request, &mut self.sessions, world) {
                Ok(response) => {
                    if let Response::AddPartitionsToTxn(producer, Err(_)) = response {
                        // The client of transactions poisons its producer if the coordinator fails it.
                        self.engine.handle_poisoned(producer);
                        self.events.insert(producer, TransactionEvent::Poisoned);
                    }
                    self.engine.handle_response(response, world.now);
                }
                Err(unanswered) => self.in_flight.push(unanswered),
            }
        }
        for action in self.engine.poll(world.now) {
            match action {
                Action::Send(request) => {
                    let request = self.send(request, world);
                    self.in_flight.push(request);
                }
                Action::Paused(producer) => {
                    self.events.entry(producer).or_insert(TransactionEvent::Paused);
                }
                Action::Poison(producer, _) => {
                    self.events.insert(producer, TransactionEvent::Poisoned);
                }
                Action::LaneChanged(decision) => panic!("nothing here calls for another lane: {decision:?}"),
            }
        }
    }

    fn send(&mut self, request: Request, world: &mut World) -> InFlight {
        let due = world.step + 1 + world.rng.u64(..3);
        match request {
            Request::Metadata { side, .. } => {
                let broker = if side == Side::Source { LEADER.broker } else { world.target.leader };
                let leaders = sometimes_lost(world).map(|()| Box::new(OneLeader(Leader { broker, ..LEADER })) as _);
                InFlight::Local(due, Response::Metadata(side, leaders))
            }
            Request::Fetch { id, partitions, limits: FetchLimits { max_wait, .. }, .. } => {
                InFlight::Fetch(world.step + max_wait.div_duration_f64(STEP) as u64, id, partitions)
            }
            Request::SessionFetch { id, fetch, limits: FetchLimits { max_wait, .. }, .. } => {
                match self.sessions.accept(fetch) {
                    Ok(accepted) => {
                        InFlight::SessionFetch(world.step + max_wait.div_duration_f64(STEP) as u64, id, accepted)
                    }
                    Err(refusal) => InFlight::Local(due, Response::SessionFetch(id, Ok(refusal))),
                }
            }
            Request::OffsetForLeaderEpoch { id, partitions, .. } => {
                let end = |partition: &FetchPartition| {
                    sometimes_lost(world)
                        .map(|()| EpochEnd { epoch: LEADER_EPOCH, end: world.source.end(number(&partition.place)) })
                };
                InFlight::Local(due, Response::OffsetForLeaderEpoch(id, partitions.iter().map(end).collect()))
            }
            Request::LogEnds { id, broker, partitions } => {
                let end = |partition: &FetchPartition| {
                    check_leader(broker, world)?;
                    Ok(EpochEnd { epoch: LEADER_EPOCH, end: world.target.copies[number(&partition.place)].end() })
                };
                InFlight::Local(due, Response::LogEnds(id, partitions.iter().map(end).collect()))
            }
            Request::FetchTail { id, broker, partitions, .. } => {
                InFlight::Local(due, Response::FetchTail(id, fetch_tails(broker, &partitions, world)))
            }
            Request::InitProducerId => {
                let producer = sometimes_lost(world).map(|()| world.target.new_idempotent_producer());
                InFlight::Local(due, Response::InitProducerId(producer))
            }
            Request::Produce { id, broker, connection, batches, transactional_id } => {
                let connection = Connection { process: self.process, broker, number: connection };
                let produce = |(partition, batch): &(TopicIdPartition, Batch)| {
                    // The target gets the batch's bytes, and nothing else that the engine knows of it.
                    let bytes = batch.to_bytes();
                    let batch = testing::parse(bytes.clone());
                    let (producer, sequence) = testing::producer_and_sequence(&batch);
                    assert_eq!(batch.transaction().is_some(), transactional_id.is_some());
                    let records = testing::source_offsets(&batch);
                    let write = Write { broker, partition: number(partition), producer, sequence, records, bytes };
                    world.network.produce(write, connection, world.step, &mut world.rng)
                };
                InFlight::Produce(id, batches.iter().map(produce).collect())
            }
            Request::AddPartitionsToTxn { producer, partitions } => {
                let partitions = partitions.iter().map(|name| name.partition as usize).collect();
                let shard_producer = Producer::of(producer).expect("only a shard's producer has transactions");
                InFlight::AddPartitions(
                    producer,
                    world.send(target::Request::AddPartitions(shard_producer, partitions)),
                )
            }
            Request::PrepareMarkers { copy, .. } => {
                let method = sometimes_lost(world).map(|()| MarkerMethod::WriteTxnMarkers);
                InFlight::Local(due, Response::PrepareMarkers(copy, method))
            }
            Request::WriteMarkers { copy, partition, writer, count, .. } => {
                let partition = partition.partition as usize;
                InFlight::Markers(copy, world.send(target::Request::Markers { partition, writer, count }))
            }
            Request::DeadLetter { .. } | Request::ResolveSchema { .. } => panic!("nothing here calls for {request:?}"),
        }
    }
}

/// The response to a request, or the request again if that has yet to come.
fn response(request: InFlight, sessions: &mut SessionCache, world: &mut World) -> Result<Response, InFlight> {
    match request {
        InFlight::Local(due, response) if due <= world.step => Ok(response),
        InFlight::Fetch(deadline, id, partitions) if is_fetch_due(deadline, &partitions, world) => {
            Ok(Response::Fetch(id, fetch(&partitions, world)))
        }
        InFlight::SessionFetch(deadline, id, accepted) if is_fetch_due(deadline, &accepted.partitions(), world) => {
            let results = fetch(&accepted.partitions(), world);
            let response = sessions.respond(accepted, results);
            Ok(Response::SessionFetch(id, sometimes_lost(world).map(|()| response)))
        }
        InFlight::Produce(id, calls) => {
            match calls.iter().map(|call| call.poll(world.step)).collect::<Option<Vec<_>>>() {
                Some(answers) => {
                    Ok(Response::Produce(id, answers.into_iter().map(|answer| answer.map_err(error)).collect()))
                }
                None => Err(InFlight::Produce(id, calls)),
            }
        }
        InFlight::AddPartitions(producer, call) => match call.poll(world.step) {
            Some(answer) => Ok(Response::AddPartitionsToTxn(producer, answer.map(|_| Vec::new()).map_err(error))),
            None => Err(InFlight::AddPartitions(producer, call)),
        },
        InFlight::Markers(copy, call) => match call.poll(world.step) {
            Some(answer) => Ok(Response::WriteMarkers(copy, answer.map(drop).map_err(error))),
            None => Err(InFlight::Markers(copy, call)),
        },
        unanswered => Err(unanswered),
    }
}

fn is_fetch_due(deadline: u64, partitions: &[FetchPartition], world: &mut World) -> bool {
    let has_records = partitions.iter().any(|partition| partition.offset < world.source.end(number(&partition.place)));
    world.chance(2) && (deadline <= world.step || has_records)
}

fn fetch(partitions: &[FetchPartition], world: &mut World) -> Vec<Result<FetchedPartition, Error>> {
    let mut is_first = true;
    let read = |partition: &FetchPartition| {
        sometimes_lost(world)?;
        let number = number(&partition.place);
        let log = world.source.fetch(number, partition.offset, is_first, &mut world.rng);
        let end = world.source.end(number);
        let fetched =
            FetchedPartition { log, first: is_first, end, high_watermark: end, ..FetchedPartition::default() };
        is_first &= fetched.log.is_empty();
        Ok(fetched)
    };
    partitions.iter().map(read).collect()
}

/// Now and then, the last batch has yet to reach the followers, and is above the high watermark.
fn fetch_tails(broker: i32, partitions: &[FetchPartition], world: &mut World) -> Vec<Result<FetchedPartition, Error>> {
    let mut is_first = true;
    let read = |partition: &FetchPartition| {
        check_leader(broker, world)?;
        let unreplicated = usize::from(world.chance(4));
        let batches = &world.target.batches[number(&partition.place)];
        let batches = &batches[..batches.len().saturating_sub(unreplicated)];
        let end = batches.last().map_or(0, |(end, _)| *end);
        let log = read_log(batches, partition.offset, is_first, &mut world.rng);
        let fetched =
            FetchedPartition { log, first: is_first, end, high_watermark: end, ..FetchedPartition::default() };
        is_first &= fetched.log.is_empty();
        Ok(fetched)
    };
    partitions.iter().map(read).collect()
}

fn check_leader(broker: i32, world: &mut World) -> Result<(), Error> {
    sometimes_lost(world)?;
    if broker == world.target.leader { Ok(()) } else { Err(error(Failure::Rejected(Code::NotLeaderForPartition))) }
}

fn sometimes_lost(world: &mut World) -> Result<(), Error> {
    if world.network.faults == Faults::All && world.chance(50) { Err(error(Failure::Unanswered)) } else { Ok(()) }
}

fn error(failure: Failure) -> Error {
    match failure {
        Failure::Fenced => Error::new(Code::ProducerFenced, "fenced"),
        Failure::Unanswered => Error::in_doubt(Code::BrokerTransportFailure, "no answer"),
        Failure::Rejected(code) => Error::new(code, "rejected"),
    }
}

fn number(partition: &TopicIdPartition) -> usize {
    partition.name.partition as usize
}
