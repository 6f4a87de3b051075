//! Gathers all copies' batches into Produce requests to the target's brokers, and hands each partition sender its part of
//! a response.

use std::{
    collections::{BTreeMap, HashSet},
    time::{Duration, Instant},
};

use kampa_kafka::{Error, batch::ProducerId, wire::Backoff};

use super::{
    partition_sender::{PartitionSender, SenderId},
    producer_ids::ProducerIds,
    round_trip::{Pace, RoundTrip},
    writer::{CopyWriter, active_senders, find_sender},
};
use crate::{
    engine::{
        assignment::CopyId,
        copy_map::CopyMap,
        request::{Request, RequestId},
    },
    model::clock::Now,
};

/// How many requests a connection may have in flight. The batches that have to wait then share the next request.
const MAX_REQUESTS_PER_CONNECTION: usize = 8;
/// A connection with this many requests in flight keeps its broker busy while half of them are answered.
const BUSY_CONNECTION_REQUESTS: usize = 4;
/// The longest that responses are left unread. That delays every partition, and every other engine on the thread.
const MAX_SLACK: Duration = Duration::from_millis(1);
/// A target that has never answered as quickly as this is behind a long link, where each connection adds a TCP window.
const LONG_LINK: Duration = Duration::from_millis(20);
/// Some Kafka services take no larger request. A single batch that is larger goes alone.
const MAX_REQUEST_BYTES: usize = 1_000_000;
/// About how many bytes a request has for each batch beside the batch.
const PARTITION_HEADER_BYTES: usize = 64;
/// A copy whose target has acknowledged nothing for this long, plus two round trips, is stuck.
const STUCK_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct ConnectionId {
    broker: i32,
    number: usize,
}

impl ConnectionId {
    fn of(sender: &PartitionSender) -> Option<Self> {
        Some(Self { broker: sender.leader()?, number: sender.connection() })
    }
}

#[derive(Default)]
struct ConnectionStats {
    requests_in_flight: usize,
    /// When a response last acknowledged a batch.
    acked_at: Option<Instant>,
    /// There is none until a batch has been acknowledged.
    round_trip: Option<RoundTrip>,
}

struct InFlightProduce {
    connection: ConnectionId,
    sent_at: Instant,
    /// How many other requests its connection had in flight.
    requests_ahead: usize,
    /// In the order of the request's batches.
    senders: Vec<SenderId>,
}

pub struct Sender {
    connections: BTreeMap<ConnectionId, ConnectionStats>,
    in_flight: BTreeMap<RequestId, InFlightProduce>,
    producer_ids: ProducerIds,
    /// When the InitProducerId request in flight was sent.
    producer_id_asked_at: Option<Instant>,
    /// The shortest time that any request to the target has taken.
    shortest_request: Duration,
    last_request: RequestId,
}

impl Sender {
    pub fn new(retry: Backoff, now: Now) -> Self {
        Self {
            connections: BTreeMap::new(),
            in_flight: BTreeMap::new(),
            producer_ids: ProducerIds::new(retry, now),
            producer_id_asked_at: None,
            shortest_request: Duration::MAX,
            last_request: RequestId::default(),
        }
    }

    /// The pace of the connection to a copy's target partition. It is zero while it has not been measured.
    pub fn pace(&self, writer: &CopyWriter, now: Now) -> Pace {
        self.stats(writer.primary())
            .and_then(|stats| stats.round_trip.as_ref())
            .map(|round_trip| round_trip.pace(now))
            .unwrap_or_default()
    }

    pub fn has_long_link(&self) -> bool {
        self.shortest_request >= LONG_LINK
    }

    /// For how long every connection that is in use can keep its broker busy with the requests that it has.
    pub fn slack(&self) -> Duration {
        let slack = |stats: &ConnectionStats| match stats.round_trip {
            Some(round_trip) if stats.requests_in_flight >= BUSY_CONNECTION_REQUESTS => {
                round_trip.batch_interval() * (stats.requests_in_flight / 2) as u32
            }
            _ => Duration::ZERO,
        };
        self.connections
            .values()
            .filter(|stats| stats.requests_in_flight > 0)
            .map(slack)
            .min()
            .unwrap_or_default()
            .min(MAX_SLACK)
    }

    /// Whether any of a copy's batches has waited for long, and not just for its turn on a slow link that still moves.
    pub fn is_stuck(&self, writer: &CopyWriter, now: Now) -> bool {
        writer.senders().any(|sender| {
            let Some(waiting_since) = sender.waiting_since() else { return false };
            let stats = self.stats(sender);
            let round_trip = stats.and_then(|stats| stats.round_trip);
            let limit = STUCK_AFTER + 2 * round_trip.map_or(Duration::ZERO, |round_trip| round_trip.latest());
            let is_connection_moving = stats.and_then(|stats| stats.acked_at).is_some_and(|at| now.since(at) < limit);
            now.since(waiting_since) > limit && (sender.window().is_retrying() || !is_connection_moving)
        })
    }

    /// Returns the requests that can be sent now.
    pub fn poll(&mut self, writers: &mut CopyMap<impl AsMut<CopyWriter>>, now: Now) -> Vec<Request> {
        let mut requests = Vec::new();
        let mut ready: BTreeMap<ConnectionId, Vec<&mut PartitionSender>> = BTreeMap::new();
        for sender in active_senders(writers) {
            if sender.window().needs_producer()
                && sender.txn().is_none()
                && let Some(request) = self.producer_ids.assign(sender, now)
            {
                self.producer_id_asked_at = Some(now.instant);
                requests.push(request);
            }
            if sender.sendable_bytes(now).is_some()
                && let Some(connection) = ConnectionId::of(sender)
            {
                ready.entry(connection).or_default().push(sender);
            }
        }
        for (connection, mut senders) in ready {
            senders.sort_by_key(|sender| sender.waiting_since());
            while !senders.is_empty() && self.has_room(connection) {
                let count = choose_for_request(&mut senders, now);
                requests.push(self.produce_request(connection, &mut senders[..count], now));
                // A sender with a further batch goes behind those that have not had their turn.
                senders.rotate_left(count);
                senders.retain(|sender| sender.sendable_bytes(now).is_some());
            }
        }
        requests
    }

    /// Hands a Produce response to the partition senders. Returns whether it has any error, so that the metadata may be
    /// stale.
    pub fn handle_produce(
        &mut self,
        id: RequestId,
        results: Vec<Result<i64, Error>>,
        writers: &mut CopyMap<impl AsMut<CopyWriter>>,
        now: Now,
    ) -> bool {
        let Some(request) = self.in_flight.remove(&id) else { return false };
        let stats = self.connections.entry(request.connection).or_default();
        stats.requests_in_flight -= 1;
        if results.iter().any(Result::is_ok) {
            let took = now.since(request.sent_at);
            stats.round_trip.get_or_insert(RoundTrip::new(took, now)).add(took, request.requests_ahead, now);
            stats.acked_at = Some(now.instant);
            self.shortest_request = self.shortest_request.min(took);
        }
        let mut has_error = false;
        for (sender_id, result) in request.senders.into_iter().zip(results) {
            if let Err(error) = &result {
                tracing::debug!(sender = ?sender_id, "a write has failed: {error}");
                has_error = true;
            }
            if let Some(sender) = find_sender(writers, sender_id) {
                sender.handle_response(id, result, now);
            }
        }
        has_error
    }

    /// Takes the response to InitProducerId. After a fatal error, it returns the copies that cannot go on without an ID.
    pub fn handle_producer_id(
        &mut self,
        result: Result<ProducerId, Error>,
        writers: &mut CopyMap<impl AsMut<CopyWriter>>,
        now: Now,
    ) -> Vec<(CopyId, Error)> {
        let error = match result {
            Ok(producer) => {
                if let Some(asked_at) = self.producer_id_asked_at.take() {
                    self.shortest_request = self.shortest_request.min(now.since(asked_at));
                }
                self.producer_ids.handle_new_id(producer);
                return Vec::new();
            }
            Err(error) => error,
        };
        tracing::debug!("the target has given no producer ID: {error}");
        self.producer_ids.handle_failure(now);
        let cause = Error { message: format!("no producer ID was given: {error}"), ..error.clone() };
        let mut failed = Vec::new();
        for sender in active_senders(writers).filter(|sender| sender.window().needs_producer()) {
            sender.set_error(cause.clone());
            if error.is_fatal() {
                failed.push((sender.id().copy, error.clone()));
            }
        }
        failed
    }

    /// Takes back the producer of a fan-out's sender that has finished. A transactional one goes back to
    /// `ShardTransactions` instead.
    pub fn release(&mut self, finished: &PartitionSender) {
        if finished.txn().is_none() {
            self.producer_ids.release(finished);
        }
    }

    fn stats(&self, sender: &PartitionSender) -> Option<&ConnectionStats> {
        self.connections.get(&ConnectionId::of(sender)?)
    }

    fn has_room(&self, connection: ConnectionId) -> bool {
        self.connections.get(&connection).is_none_or(|stats| stats.requests_in_flight < MAX_REQUESTS_PER_CONNECTION)
    }

    /// A request with the next batch of each of these senders.
    fn produce_request(&mut self, connection: ConnectionId, senders: &mut [&mut PartitionSender], now: Now) -> Request {
        let id = self.last_request.issue();
        let stats = self.connections.entry(connection).or_default();
        let requests_ahead = stats.requests_in_flight;
        stats.requests_in_flight += 1;
        let txn = senders.first().and_then(|sender| sender.txn());
        let transactional_id = txn.map(|txn| txn.producer().transactional_id.clone());
        let mut sender_ids = Vec::with_capacity(senders.len());
        let mut batches = Vec::with_capacity(senders.len());
        for sender in senders {
            if let Some(batch) = sender.send(id, now) {
                sender_ids.push(sender.id());
                batches.push((sender.partition().clone(), batch));
            }
        }
        self.in_flight
            .insert(id, InFlightProduce { connection, sent_at: now.instant, requests_ahead, senders: sender_ids });
        Request::Produce { id, broker: connection.broker, connection: connection.number, batches, transactional_id }
    }
}

/// Moves the senders of the next request to the front, keeping their order, and returns how many they are. A Produce
/// request has one transactional ID, and at most one batch for each partition.
fn choose_for_request(senders: &mut [&mut PartitionSender], now: Now) -> usize {
    if senders.len() == 1 {
        return 1;
    }
    let producer = senders[0].txn_producer();
    let mut partitions = HashSet::new();
    // The key is computed once for each sender, in their order, and `false` sorts first.
    senders.sort_by_cached_key(|sender| {
        let can_join = sender.txn_producer() == producer && partitions.insert(sender.partition().name.clone());
        !can_join
    });
    let mut bytes = 0;
    let fitting = senders[..partitions.len()].iter().take_while(|sender| {
        bytes += sender.sendable_bytes(now).unwrap_or(0) + PARTITION_HEADER_BYTES;
        bytes <= MAX_REQUEST_BYTES
    });
    fitting.count().max(1)
}
