//! Gathers the flows' batches into requests to the target's brokers, and finds each flow a producer ID.

use std::{
    collections::{BTreeMap, HashSet},
    time::{Duration, Instant},
};

use futures::FutureExt;
use kampa_kafka::{Error, TopicPartition, batch::ProducerId};

use super::{
    Ticket,
    directory::Directory,
    flow::{Flow, Flows, Shared},
    worker::{Calls, Event},
};
use crate::{
    clock::Now,
    lane::{JobId, PATIENCE},
};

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
    answers: Vec<(JobId, Result<i64, Error>)>,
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
    tickets: Ticket,
}

impl Target {
    pub fn new(directory: Directory, now: Now) -> Self {
        let producer = Producer::Wanted { failures: 0, not_before: now.instant };
        Self { directory, outlets: BTreeMap::new(), producer, tickets: Ticket::default() }
    }

    pub fn round_trip(&self, flow: &Flow) -> Duration {
        self.traffic(flow).map_or(Duration::ZERO, |traffic| traffic.round_trip)
    }

    /// Whether the flow's batches have waited for long, and not just for their turn on a slow link.
    pub fn is_stuck(&self, flow: &Flow, now: Now) -> bool {
        let moves =
            |traffic: &Traffic| traffic.answered_at.is_some_and(|at| now.since(at) < PATIENCE + 2 * traffic.round_trip);
        flow.window.waiting().is_some_and(|waiting| now.since(waiting.since) > PATIENCE + 2 * self.round_trip(flow))
            && (flow.window.is_troubled() || !self.traffic(flow).is_some_and(moves))
    }

    fn traffic(&self, flow: &Flow) -> Option<&Traffic> {
        self.outlets.get(&outlet(flow)?)
    }

    pub fn poll(&mut self, flows: &mut Flows, shared: &Shared, calls: &mut Calls) {
        let mut ready: BTreeMap<Outlet, Vec<&mut Flow>> = BTreeMap::new();
        for flow in &mut flows.0 {
            if flow.window.needs_producer() && flow.seat.is_none() {
                self.assign(flow, shared.now, calls);
            }
            if let Some(outlet) = flow.ready(shared.now).and_then(|_| outlet(flow)) {
                ready.entry(outlet).or_default().push(flow);
            }
        }
        for (outlet, mut flows) in ready {
            flows.sort_by_key(|flow| flow.window.waiting().map(|waiting| waiting.since));
            while self.outlets.entry(outlet).or_default().requests < PIPELINE && !flows.is_empty() {
                // A request has one transactional ID.
                let (mut bytes, producer) = (0, flows[0].producer());
                if producer.is_some() {
                    flows.sort_by_key(|flow| flow.producer() != producer);
                }
                let taken = flows.iter().take_while(|flow| {
                    bytes += flow.ready(shared.now).unwrap_or(0) + FRAMING;
                    bytes <= REQUEST_BYTES && flow.producer() == producer
                });
                let taken = taken.count().max(1);
                self.produce(outlet, &mut flows[..taken], shared, calls);
                flows.rotate_left(taken);
                flows.retain(|flow| flow.ready(shared.now).is_some());
            }
        }
    }

    fn produce(&mut self, outlet: Outlet, flows: &mut [&mut Flow], shared: &Shared, calls: &mut Calls) {
        let (ticket, traffic) = (self.tickets.issue(), self.outlets.entry(outlet).or_default());
        let (sent_at, alone) = (shared.now.instant, traffic.requests == 0);
        traffic.requests += 1;
        let send = |flow: &mut &mut Flow| {
            flow.seat.iter_mut().for_each(|seat| seat.owed = false);
            Some((flow.job, (flow.assignment.target.clone(), flow.window.send(ticket, shared.now)?)))
        };
        let (jobs, batches): (Vec<_>, _) = flows.iter_mut().filter_map(send).unzip();
        let transaction = flows.first().and_then(|flow| Some(flow.seat.as_ref()?.transactions.id()));
        let answered =
            self.directory.brokers.produce(outlet, batches, shared.spec.target.acks, transaction).map(move |offsets| {
                Event::Written(Answered {
                    ticket,
                    outlet,
                    sent_at,
                    alone,
                    answers: jobs.into_iter().zip(offsets).collect(),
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
        for (job, answer) in answered.answers {
            if let Err(error) = &answer {
                tracing::debug!(?job, "a write has failed: {error}");
                self.directory.doubt();
            }
            flows
                .find(job)
                .into_iter()
                .for_each(|flow| flow.window.handle_answer(answered.ticket, answer.clone(), now));
        }
    }

    fn assign(&mut self, flow: &mut Flow, now: Now, calls: &mut Calls) {
        let failures = match &mut self.producer {
            Producer::Known(producer, partitions) => {
                if partitions.insert(flow.assignment.target.name.clone()) {
                    return flow.window.assign(*producer);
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
        self.directory.brokers.rotate();
        let waiting = flows.0.iter_mut().filter(|flow| flow.window.needs_producer() && error.is_lasting());
        waiting.for_each(|flow| flow.fail(error.clone()));
    }
}

/// A partition keeps to one connection, so that its batches arrive in order.
fn outlet(flow: &Flow) -> Option<Outlet> {
    flow.leader.map(|leader| (leader.broker, (flow.job.0 % CONNECTIONS) as usize))
}
