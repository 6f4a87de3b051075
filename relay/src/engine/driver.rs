//! The engine's task, and its I/O. It sends the requests that the [`Engine`] returns, and hands it the
//! responses, the shards' commands and the time. It makes no decision about what is copied.
//!
//! It keeps only the rules that are about the process and its connections: it waits after the process was frozen, takes
//! turns over the brokers for metadata, and has the client reject stale leader epochs. The simulation does not run those,
//! so tests on real brokers cover them.

use std::{
    cell::Cell,
    collections::{BTreeMap, HashMap},
    time::{Duration, Instant},
};

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use kampa_crds::{Reason, bridge::Acks};
use kampa_kafka::{
    Error, TopicPartition,
    batch::ProducerId,
    client::{RetryingClient, Transactions},
    wire::{Brokers, Metadata, SessionFetched},
};
use kampa_pipeline::{Failure, SchemaResolver};
use tokio::sync::{mpsc, oneshot};

use super::{
    assignment::{Assignment, CopyId, StopMode},
    core::Engine,
    marker_client::MarkerClient,
    report::Report,
    request::{Action, Leaders, Request, Response, TransactionalProducer},
    threads,
};
use crate::{
    config::{BridgeConfig, lane::LaneDecision},
    model::{clock::Now, problem::Problem, side::Side, watermarks::Measurement},
};

/// A thread that has not run for this long was frozen, as by a suspended VM or a cgroup freezer. The relay may then have
/// lost its shards without knowing.
const FROZEN_AFTER: Duration = Duration::from_secs(3);
/// How long the thread then waits, so that the shards' owners can read any later claim before the engine writes a backlog
/// that another relay has copied meanwhile.
const WAIT_AFTER_FREEZE: Duration = Duration::from_secs(2);
/// The number of the connection for fetches from the target. No Produce request has it, so none waits behind a fetch.
const TAIL_CONNECTION: usize = usize::MAX;

thread_local! {
/// When this thread last ended such a wait. The engines that share a thread need only one between them.
static WAITED_AT: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// A call of the method of the same name on [`super::EngineHandle`].
pub enum Command {
    Start { id: CopyId, assignment: Box<Assignment>, reports: mpsc::Sender<Report>, transactions: Option<Transactions> },
    Stop(CopyId, StopMode),
    AdmitProducer(CopyId, ProducerId),
    Pause(Transactions, oneshot::Sender<()>),
    Resume(ProducerId),
    SourceWatermarks(oneshot::Sender<HashMap<TopicPartition, Measurement>>),
}

/// It is called with the lane at the start, and again if that changes.
pub type LaneListener = Box<dyn Fn(LaneDecision) + Send>;

/// A request that has ended, before the last steps that need the clients.
enum Completed {
    Metadata(Side, Result<Metadata, Error>),
    /// From this broker, which its errors are to name.
    FromBroker(Side, i32, Response),
    Other(Response),
}

/// The connections to one cluster.
struct Cluster {
    brokers: Brokers,
    metadata_requests: usize,
}

/// The client of one shard's transactions.
struct ShardProducer {
    transactions: Transactions,
    /// Where to say that a pause is complete, while the shard waits for that.
    paused: Option<oneshot::Sender<()>>,
}

pub struct Driver {
    engine: Engine,
    source: Cluster,
    target: Cluster,
    acks: Acks,
    /// The target's, for dead letters outside transactions.
    client: RetryingClient,
    markers: MarkerClient,
    /// Present if the bridge has `schemas`.
    schemas: Option<SchemaResolver>,
    /// It has the same producers as the engine.
    producers: BTreeMap<ProducerId, ShardProducer>,
    in_flight: FuturesUnordered<BoxFuture<'static, Completed>>,
    on_lane: LaneListener,
}

impl Driver {
    pub fn new(
        config: &BridgeConfig,
        engine: Engine,
        client: RetryingClient,
        on_lane: LaneListener,
    ) -> Result<Self, Problem> {
        let cluster =
            |side| Ok::<_, Problem>(Cluster { brokers: Brokers::new(config.options(side)?), metadata_requests: 0 });
        let driver = Self {
            engine,
            source: cluster(Side::Source)?,
            target: cluster(Side::Target)?,
            acks: config.spec.target.acks,
            markers: MarkerClient::new(config, client.clone()),
            client,
            schemas: config.registries()?.map(|(registries, mode)| SchemaResolver::new(registries, mode)),
            producers: BTreeMap::new(),
            in_flight: FuturesUnordered::new(),
            on_lane,
        };
        (driver.on_lane)(config.lane()?);
        Ok(driver)
    }

    /// Runs until the queue of commands is closed.
    pub async fn run(mut self, mut inbox: mpsc::UnboundedReceiver<Command>) {
        let mut commands = Vec::new();
        let mut now = Now::read();
        let mut timer = std::pin::pin!(tokio::time::sleep_until(now.instant.into()));
        loop {
            if self.engine.has_more_work() {
                // The connections, and the other engines on this thread, get their turn first.
                tokio::task::yield_now().await;
            }
            let completed = tokio::select! {
                biased;
                count = inbox.recv_many(&mut commands, usize::MAX) => if count == 0 { return } else { None },
                Some(completed) = self.in_flight.next() => Some(completed),
                () = std::future::ready(()), if self.engine.has_more_work() => None,
                () = &mut timer => None,
            };
            if now.instant.elapsed() > FROZEN_AFTER && WAITED_AT.get() < Some(now.instant) {
                // This blocks the whole thread on purpose, so that the connections send nothing that is queued either.
                std::thread::sleep(WAIT_AFTER_FREEZE);
                WAITED_AT.set(Some(Instant::now()));
            }
            now = Now::read();

            for command in commands.drain(..) {
                self.handle_command(command, now);
            }
            if let Some(completed) = completed {
                self.handle_completed(completed, now);
            }
            while let Some(Some(completed)) = self.in_flight.next().now_or_never() {
                self.handle_completed(completed, now);
            }
            self.check_clients();

            for action in self.engine.poll(now) {
                self.perform(action);
            }
            threads::sleep_when_idle(self.engine.slack());
            let next_poll = self.engine.next_poll().into();
            if timer.deadline() != next_poll {
                timer.as_mut().reset(next_poll);
            }
        }
    }

    fn handle_command(&mut self, command: Command, now: Now) {
        match command {
            Command::Start { id, assignment, reports, transactions } => {
                if let Some(epoch) = assignment.position.epoch {
                    // Metadata with a lower leader epoch than that of a record which has been read is stale (KIP-320).
                    self.source.brokers.require_epoch(&assignment.source, epoch.number, now.instant);
                }
                let producer = transactions.map(|transactions| {
                    let producer = TransactionalProducer {
                        id: transactions.producer(),
                        transactional_id: transactions.id().into(),
                    };
                    self.producers.entry(producer.id).or_insert(ShardProducer { transactions, paused: None });
                    producer
                });
                self.engine.start(id, *assignment, reports, producer, now);
            }
            Command::Stop(id, mode) => self.engine.stop(id, mode),
            Command::AdmitProducer(id, producer) => self.engine.admit_producer(id, producer),
            Command::Pause(transactions, paused) => {
                let producer = transactions.producer();
                self.producers.insert(producer, ShardProducer { transactions, paused: Some(paused) });
                self.engine.pause(producer);
            }
            Command::Resume(producer) => self.engine.resume(producer),
            Command::SourceWatermarks(reply) => drop(reply.send(self.engine.source_watermarks())),
        }
    }

    fn handle_completed(&mut self, completed: Completed, now: Now) {
        let response = match completed {
            Completed::Metadata(side, result) => {
                let brokers = &mut self.cluster(side).brokers;
                let accepted =
                    result.map(|metadata| Box::new(brokers.accept_metadata(metadata, now.instant)) as Box<dyn Leaders>);
                Response::Metadata(side, accepted)
            }
            Completed::FromBroker(side, broker, response) => {
                map_partition_errors(response, self.cluster(side).brokers.error_context(broker))
            }
            Completed::Other(response) => response,
        };
        self.engine.handle_response(response, now);
    }

    /// Tells the engine what the clients have found out beside the responses. This must come before each poll, since a command
    /// can bring back a producer that is poisoned already.
    fn check_clients(&mut self) {
        for side in [Side::Source, Side::Target] {
            if self.cluster(side).brokers.has_pre_2_3_broker() {
                self.engine.handle_old_broker(side);
            }
        }
        for (producer, _) in self.producers.extract_if(.., |_, shard| shard.transactions.check().is_err()) {
            self.engine.handle_poisoned(producer);
        }
    }

    fn perform(&mut self, action: Action) {
        match action {
            Action::Send(request) => {
                let response = self.send(request);
                self.in_flight.push(response);
            }
            Action::Paused(producer) => {
                if let Some(paused) = self.producers.get_mut(&producer).and_then(|shard| shard.paused.take()) {
                    paused.send(()).ok();
                }
            }
            Action::Poison(producer, cause) => {
                if let Some(shard) = self.producers.remove(&producer) {
                    shard.transactions.poison(cause);
                }
            }
            Action::LaneChanged(decision) => (self.on_lane)(decision),
        }
    }

    fn send(&mut self, request: Request) -> BoxFuture<'static, Completed> {
        match request {
            Request::Metadata { side, topics } => {
                let cluster = self.cluster(side);
                // Each request goes to the next broker, since one that is cut off from its controller serves stale metadata
                // without any error.
                cluster.metadata_requests += 1;
                cluster.brokers.set_turn(cluster.metadata_requests);
                cluster.brokers.metadata(topics).map(move |result| Completed::Metadata(side, result)).boxed()
            }
            Request::SessionFetch { id, broker, connection, fetch, limits } => {
                let result = self.source.brokers.fetch_in_session((broker, connection), fetch, limits);
                async move { Completed::FromBroker(Side::Source, broker, Response::SessionFetch(id, result.await)) }
                    .boxed()
            }
            Request::Fetch { id, broker, connection, partitions, limits } => {
                let results = self.source.brokers.fetch_on((broker, connection), partitions, limits);
                async move { Completed::FromBroker(Side::Source, broker, Response::Fetch(id, results.await)) }.boxed()
            }
            Request::OffsetForLeaderEpoch { id, broker, partitions } => {
                let results = self.source.brokers.epoch_ends(broker, partitions);
                let response = results.map(move |results| Response::OffsetForLeaderEpoch(id, results));
                async move { Completed::FromBroker(Side::Source, broker, response.await) }.boxed()
            }
            Request::LogEnds { id, broker, partitions } => {
                let results = self.target.brokers.epoch_ends(broker, partitions);
                async move { Completed::FromBroker(Side::Target, broker, Response::LogEnds(id, results.await)) }.boxed()
            }
            Request::FetchTail { id, broker, partitions, limits } => {
                let results = self.target.brokers.fetch_from_leader((broker, TAIL_CONNECTION), partitions, limits);
                async move { Completed::FromBroker(Side::Target, broker, Response::FetchTail(id, results.await)) }
                    .boxed()
            }
            Request::InitProducerId => self
                .target
                .brokers
                .producer_id()
                .map(|result| Completed::Other(Response::InitProducerId(result)))
                .boxed(),
            Request::Produce { id, broker, connection, batches, transactional_id } => {
                let results =
                    self.target.brokers.produce((broker, connection), batches, self.acks, transactional_id.as_deref());
                async move { Completed::FromBroker(Side::Target, broker, Response::Produce(id, results.await)) }.boxed()
            }
            Request::AddPartitionsToTxn { producer, partitions } => {
                let transactions = self.transactions(producer);
                let result = async move { transactions?.add(partitions).await };
                async move { Completed::Other(Response::AddPartitionsToTxn(producer, result.await)) }.boxed()
            }
            Request::DeadLetter { copy, partition, batch, producer } => {
                let transactions = producer.map(|producer| self.transactions(producer));
                let client = self.client.clone();
                let offset = async move {
                    match transactions {
                        Some(transactions) => transactions?.append(&partition, batch).await,
                        None => client.append(&partition, batch).await,
                    }
                };
                async move { Completed::Other(Response::DeadLetter(copy, offset.await.map(drop))) }.boxed()
            }
            Request::PrepareMarkers { copy, partition } => {
                let method = self.markers.clone().prepare(partition);
                async move { Completed::Other(Response::PrepareMarkers(copy, method.await)) }.boxed()
            }
            Request::WriteMarkers { copy, partition, method, writer, count } => {
                let result = self.markers.clone().write(partition, method, writer, count);
                async move { Completed::Other(Response::WriteMarkers(copy, result.await)) }.boxed()
            }
            Request::ResolveSchema { copy, lookup } => {
                let schemas = self.schemas.clone();
                let result = async move {
                    let message = "a record needs a schema, and the bridge has no spec.schemas".into();
                    schemas.ok_or(Failure { reason: Reason::InvalidSpec, message })?.resolve(lookup).await
                };
                async move { Completed::Other(Response::ResolveSchema(copy, result.await)) }.boxed()
            }
        }
    }

    fn cluster(&mut self, side: Side) -> &mut Cluster {
        match side {
            Side::Source => &mut self.source,
            Side::Target => &mut self.target,
        }
    }

    /// Fails for a producer that has been poisoned.
    fn transactions(&self, producer: ProducerId) -> Result<Transactions, Error> {
        match self.producers.get(&producer) {
            Some(shard) => Ok(shard.transactions.clone()),
            None => Err(Error::not_sent("the shard's transaction has been given up")),
        }
    }
}

/// Changes the error of each partition in a response.
fn map_partition_errors(response: Response, change: impl Fn(Error) -> Error) -> Response {
    fn map<T>(results: Vec<Result<T, Error>>, change: impl Fn(Error) -> Error) -> Vec<Result<T, Error>> {
        results.into_iter().map(|result| result.map_err(&change)).collect()
    }
    match response {
        Response::Fetch(id, results) => Response::Fetch(id, map(results, change)),
        Response::SessionFetch(id, Ok(SessionFetched::Partitions { session_id, is_throttled, partitions })) => {
            let partitions = partitions.into_iter().map(|(name, result)| (name, result.map_err(&change))).collect();
            Response::SessionFetch(id, Ok(SessionFetched::Partitions { session_id, is_throttled, partitions }))
        }
        Response::SessionFetch(id, result) => Response::SessionFetch(id, result.map_err(change)),
        Response::OffsetForLeaderEpoch(id, results) => Response::OffsetForLeaderEpoch(id, map(results, change)),
        Response::LogEnds(id, results) => Response::LogEnds(id, map(results, change)),
        Response::FetchTail(id, results) => Response::FetchTail(id, map(results, change)),
        Response::Produce(id, results) => Response::Produce(id, map(results, change)),
        other => other,
    }
}
