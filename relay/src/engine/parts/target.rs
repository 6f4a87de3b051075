//! Gathers the sinks' batches into requests to the target's brokers, and finds each sink a producer ID.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    time::{Duration, Instant},
};

use futures::FutureExt;
use kampa_kafka::{Error, TopicId, TopicPartition, batch::ProducerId};

use super::{
    Ticket,
    directory::Directory,
    flows::Flows,
    shared::Shared,
    sink::{Sink, SinkId},
    worker::{Calls, Event},
};
use crate::{engine::PATIENCE, model::clock::Now};

/// How many connections each broker gets, since it serves one request of a connection at a time.
const CONNECTIONS: u64 = 4;
/// How many requests a connection may have on their way. Batches that wait for one then share the next.
const PIPELINE: usize = 8;
/// Some services take no larger request. A single batch that is larger goes alone.
const REQUEST_BYTES: usize = 1_000_000;
/// About what a request has for each batch beside its bytes.
const FRAMING: usize = 64;

/// A broker, and one of its connections.
type Outlet = (i32, usize);

/// One request's answers.
pub struct Answered {
    ticket: Ticket,
    outlet: Outlet,
    sent_at: Instant,
    /// Whether no other request was ahead of it.
    alone: bool,
    answers: Vec<(SinkId, Result<i64, Error>)>,
}

#[derive(Default)]
struct Traffic {
    requests: usize,
    answered_at: Option<Instant>,
    /// How long a request takes that does not wait behind others.
    round_trip: Duration,
}

enum Producer {
    Wanted {
        failures: u32,
        not_before: Instant,
    },
    Asked {
        failures: u32,
    },
    /// With the partitions that it has been given to. Each can have it once, since its sequence starts at 0.
    Known(ProducerId, HashSet<TopicPartition>),
}

pub struct Target {
    pub directory: Directory,
    outlets: BTreeMap<Outlet, Traffic>,
    producer: Producer,
    /// Where sinks that are done left off, for others to go on from.
    spare: HashMap<TopicPartition, Vec<(TopicId, ProducerId, i32)>>,
    tickets: Ticket,
}

impl Target {
    pub fn new(directory: Directory, now: Now) -> Self {
        let producer = Producer::Wanted { failures: 0, not_before: now.instant };
        Self { directory, outlets: BTreeMap::new(), producer, spare: HashMap::new(), tickets: Ticket::default() }
    }

    pub fn round_trip(&self, sink: &Sink) -> Duration {
        self.traffic(sink).map_or(Duration::ZERO, |traffic| traffic.round_trip)
    }

    /// Whether the sink's batches have waited for long, and not just for their turn on a slow link.
    pub fn is_stuck(&self, sink: &Sink, now: Now) -> bool {
        let moves =
            |traffic: &Traffic| traffic.answered_at.is_some_and(|at| now.since(at) < PATIENCE + 2 * traffic.round_trip);
        sink.window.waiting().is_some_and(|waiting| now.since(waiting.since) > PATIENCE + 2 * self.round_trip(sink))
            && (sink.window.is_troubled() || !self.traffic(sink).is_some_and(moves))
    }

    fn traffic(&self, sink: &Sink) -> Option<&Traffic> {
        self.outlets.get(&outlet(sink)?)
    }

    pub fn poll(&mut self, flows: &mut Flows, shared: &Shared, calls: &mut Calls) {
        let mut ready: BTreeMap<Outlet, Vec<&mut Sink>> = BTreeMap::new();
        for sink in flows.sinks() {
            if sink.window.needs_producer() && sink.seat.is_none() {
                self.assign(sink, shared.now, calls);
            }
            if let Some(outlet) = sink.ready(shared.now).and_then(|_| outlet(sink)) {
                ready.entry(outlet).or_default().push(sink);
            }
        }
        for (outlet, mut sinks) in ready {
            sinks.sort_by_key(|sink| sink.window.waiting().map(|waiting| waiting.since));
            while self.outlets.entry(outlet).or_default().requests < PIPELINE && !sinks.is_empty() {
                let taken = gather(&mut sinks, shared.now);
                self.produce(outlet, &mut sinks[..taken], shared, calls);
                sinks.rotate_left(taken);
                sinks.retain(|sink| sink.ready(shared.now).is_some());
            }
        }
    }

    fn produce(&mut self, outlet: Outlet, sinks: &mut [&mut Sink], shared: &Shared, calls: &mut Calls) {
        let (ticket, traffic) = (self.tickets.issue(), self.outlets.entry(outlet).or_default());
        let (sent_at, alone) = (shared.now.instant, traffic.requests == 0);
        traffic.requests += 1;
        let send = |sink: &mut &mut Sink| {
            sink.seat.iter_mut().for_each(|seat| seat.owed = false);
            Some((sink.id(), (sink.place.clone(), sink.window.send(ticket, shared.now)?)))
        };
        let (senders, batches): (Vec<_>, _) = sinks.iter_mut().filter_map(send).unzip();
        let transaction = sinks.first().and_then(|sink| Some(sink.seat.as_ref()?.transactions.id()));
        let answered =
            self.directory.brokers.produce(outlet, batches, shared.spec.target.acks, transaction).map(move |offsets| {
                Event::Written(Answered {
                    ticket,
                    outlet,
                    sent_at,
                    alone,
                    answers: senders.into_iter().zip(offsets).collect(),
                })
            });
        calls.push(answered.boxed());
    }

    pub fn handle_answers(&mut self, answered: Answered, flows: &mut Flows, now: Now) {
        let (traffic, took) = (self.outlets.entry(answered.outlet).or_default(), now.since(answered.sent_at));
        traffic.requests -= 1;
        if answered.answers.iter().any(|(_, answer)| answer.is_ok()) {
            let first = traffic.answered_at.replace(now.instant).is_none();
            traffic.round_trip = if answered.alone || first { took } else { traffic.round_trip.min(took) };
        }
        let attribute = self.directory.brokers.attribution(answered.outlet.0);
        for (id, answer) in answered.answers {
            let answer = answer.map_err(&attribute);
            if let Err(error) = &answer {
                tracing::debug!(sink = ?id, "a write has failed: {error}");
                self.directory.doubt();
            }
            if let Some(sink) = flows.sink(id) {
                sink.handle_answer(answered.ticket, answer, now);
            }
        }
    }

    /// Takes note of a sink that is done.
    pub fn retire(&mut self, sink: &Sink) {
        if let Some((producer, sequence)) = sink.window.sender() {
            self.spare.entry(sink.place.name.clone()).or_default().push((sink.place.topic, producer, sequence));
        }
    }

    fn assign(&mut self, sink: &mut Sink, now: Now, calls: &mut Calls) {
        let spare = self.spare.get_mut(&sink.place.name).and_then(Vec::pop);
        if let Some((_, producer, sequence)) = spare.filter(|(topic, ..)| !topic.differs_from(sink.place.topic)) {
            return sink.window.assign(producer, sequence);
        }
        let failures = match &mut self.producer {
            Producer::Known(producer, partitions) => {
                if partitions.insert(sink.place.name.clone()) {
                    return sink.window.assign(*producer, 0);
                }
                0
            }
            Producer::Wanted { failures, not_before } if now.instant >= *not_before => *failures,
            _ => return,
        };
        self.producer = Producer::Asked { failures };
        calls.push(self.directory.brokers.producer_id().map(Event::Producer).boxed());
    }

    pub fn handle_producer(&mut self, producer: Result<ProducerId, Error>, flows: &mut Flows, now: Now) {
        let error = match producer {
            Ok(producer) => return self.producer = Producer::Known(producer, HashSet::new()),
            Err(error) => error,
        };
        tracing::debug!("the target has given no producer ID: {error}");
        let failures = if let Producer::Asked { failures } = self.producer { failures + 1 } else { 1 };
        let not_before = now.instant + self.directory.brokers.options().retry.after(failures);
        self.producer = Producer::Wanted { failures, not_before };
        let cause = Error { message: format!("no producer ID was given: {error}"), ..error.clone() };
        flows
            .sinks()
            .filter(|sink| sink.window.needs_producer())
            .for_each(|sink| sink.last_error = Some(cause.clone()));
        let waiting = flows
            .0
            .iter_mut()
            .filter(|flow| error.is_lasting() && flow.sinks().any(|sink| sink.window.needs_producer()));
        waiting.for_each(|flow| flow.fail(error.clone()));
    }
}

/// Moves the sinks of the next request to the front, and counts them. It has one transactional ID, and one batch for a
/// partition.
fn gather(sinks: &mut [&mut Sink], now: Now) -> usize {
    if sinks.len() == 1 {
        return 1;
    }
    let (producer, mut partitions) = (sinks[0].producer(), HashSet::new());
    sinks.sort_by_cached_key(|sink| sink.producer() != producer || !partitions.insert(sink.place.name.clone()));
    let mut bytes = 0;
    let fitting = sinks[..partitions.len()].iter().take_while(|sink| {
        bytes += sink.ready(now).unwrap_or(0) + FRAMING;
        bytes <= REQUEST_BYTES
    });
    fitting.count().max(1)
}

/// A partition keeps to one connection, so that its batches arrive in order.
fn outlet(sink: &Sink) -> Option<Outlet> {
    sink.leader.map(|leader| (leader.broker, (sink.job.0 % CONNECTIONS) as usize))
}
