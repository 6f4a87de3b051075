//! The base of every client here: shared connections, metadata, the leaders that it names, and the timing of retries.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::bridge::Acks;
use parking_lot::{Mutex, MutexGuard};
use tokio::runtime::Handle;

use crate::{
    batch::{Batch, ProducerId},
    config::Freshness,
    error::{Code, Error},
    types::{Backoff, TopicIdPartition, TopicPartition},
    wire::{BrokerConnection, Brokers, ConnectionRole, CoordinatorKey, Metadata, Options},
};

/// How long a request that changes nothing may take, with its retries. A resource's status names an unreachable cluster
/// within 20 s, and two such requests in a row fit into that.
pub(super) const QUERY_TIMEOUT: Duration = Duration::from_secs(6);
/// For how long a write or a transaction's request is retried. This outlasts the election of a new leader.
pub(super) const WRITE_RETRY_PERIOD: Duration = Duration::from_secs(15);
/// A write that waits for a slow replica delays the others on its connection, so partitions are spread over this many.
const PRODUCE_CONNECTIONS: usize = 4;

/// A client that finds the broker for each request by itself, and retries. Clones share their connections.
#[derive(Clone)]
pub struct RetryingClient(Arc<Shared>);

struct Shared {
    brokers: Mutex<Brokers>,
    routes: Mutex<Routes>,
    options: Arc<Options>,
    runtime: Handle,
}

/// Where requests went last. An entry is removed when a request to it fails.
#[derive(Default)]
pub(super) struct Routes {
    leaders: HashMap<TopicPartition, i32>,
    pub coordinators: HashMap<CoordinatorKey, Arc<str>>,
    /// The controller, and when metadata named it.
    pub controller: Option<(i32, Instant)>,
    /// When the next broker was last given its turn to answer Metadata.
    rotated_at: Option<Instant>,
}

/// A write that has been given up.
pub(super) struct WriteFailure {
    /// The last attempt's error.
    pub error: Error,
    /// Whether any attempt may have stored the batch.
    pub maybe_written: bool,
    /// Whether an attempt before the last may have stored it.
    pub maybe_written_earlier: bool,
}

impl WriteFailure {
    /// Whether the broker has settled the batch's fate, so that sending the same batch again is of no use.
    pub fn is_final(&self) -> bool {
        let is_stored = self.error.code == Code::DuplicateSequenceNumber;
        is_stored || self.error.is_fatal() || self.error.is_refused_batch() || self.error.has_lost_sequence()
    }
}

impl RetryingClient {
    /// The connections live on the runtime that is current now, wherever the client is used later.
    pub fn new(options: Options) -> Self {
        let brokers = Brokers::new(options);
        let options = brokers.options.clone();
        Self(Arc::new(Shared {
            brokers: brokers.into(),
            routes: Mutex::default(),
            options,
            runtime: Handle::current(),
        }))
    }

    /// Appends a batch without a producer ID, and gives its offset. If a response is lost, the batch can be stored twice.
    pub async fn append(&self, to: &TopicPartition, mut batch: Batch) -> Result<i64, Error> {
        batch.stamp(None);
        self.produce(to, batch, None).await.map_err(|failure| failure.error)
    }

    /// Appends a batch with this producer and sequence number, and gives its offset.
    #[doc(hidden)]
    pub async fn append_in_sequence(
        &self,
        to: &TopicPartition,
        mut batch: Batch,
        producer: ProducerId,
        sequence: i32,
    ) -> Result<i64, Error> {
        batch.stamp(Some((producer, sequence)));
        // A broker that has forgotten the producer would store a second attempt too.
        self.produce_retrying_if(Error::wrote_nothing, to, batch, None).await.map_err(|failure| failure.error)
    }

    /// A new ID for an idempotent producer.
    #[doc(hidden)]
    pub async fn new_producer(&self) -> Result<ProducerId, Error> {
        self.retry_query(|| self.with_brokers(Brokers::producer_id)).await
    }

    /// Deletes a partition's records before an offset, with one attempt.
    #[doc(hidden)]
    pub async fn delete_records(&self, partition: &TopicPartition, before: i64) -> Result<(), Error> {
        self.call_leader(partition, |leader| leader.delete_records(partition, before)).await
    }

    /// Sends one request to a partition's leader, which is looked up again after a failure.
    pub(super) async fn call_leader<T, F: Future<Output = Result<T, Error>>>(
        &self,
        partition: &TopicPartition,
        send: impl FnOnce(BrokerConnection) -> F,
    ) -> Result<T, Error> {
        let leader = self.leader(&TopicIdPartition::without_id(partition)).await?;
        let role = ConnectionRole::Records(partition.partition as usize % PRODUCE_CONNECTIONS);
        let result = send(self.with_brokers(|brokers| brokers.connection(leader, role))).await;
        result.inspect_err(|_| self.forget_leader(partition)).map_err(self.error_context(leader))
    }

    /// Sends a stamped batch to its partition's leader, with retries for [`WRITE_RETRY_PERIOD`].
    pub(super) async fn produce(
        &self,
        to: &TopicPartition,
        batch: Batch,
        transactional_id: Option<&str>,
    ) -> Result<i64, WriteFailure> {
        self.produce_retrying_if(|_| true, to, batch, transactional_id).await
    }

    /// Like [`Self::produce`], but also gives up at the first error for which `is_retriable` is false.
    pub(super) async fn produce_retrying_if(
        &self,
        is_retriable: impl Fn(&Error) -> bool,
        to: &TopicPartition,
        batch: Batch,
        transactional_id: Option<&str>,
    ) -> Result<i64, WriteFailure> {
        let partition = TopicIdPartition::without_id(to);
        let connection = to.partition as usize % PRODUCE_CONNECTIONS;
        let mut retries = self.retries(WRITE_RETRY_PERIOD);
        let mut maybe_written = false;
        loop {
            let maybe_written_earlier = maybe_written;
            let error = match self.leader(&partition).await {
                Err(error) => error,
                Ok(leader) => {
                    let batches = vec![(partition.clone(), batch.clone())];
                    let results = self.with_brokers(|brokers| {
                        brokers.produce((leader, connection), batches, Acks::All, transactional_id)
                    });
                    match results.await.remove(0) {
                        Ok(offset) => return Ok(offset),
                        Err(error) => {
                            maybe_written |= !error.wrote_nothing();
                            self.error_context(leader)(error)
                        }
                    }
                }
            };
            self.forget_leader(to);
            let failure = WriteFailure { error, maybe_written, maybe_written_earlier };
            if failure.is_final() || !is_retriable(&failure.error) || !retries.back_off().await {
                return Err(failure);
            }
        }
    }

    pub(super) fn forget_leader(&self, partition: &TopicPartition) {
        self.routes().leaders.remove(partition);
    }

    /// Fails unless new metadata gives the partition a leader.
    pub(super) async fn check_leader(&self, partition: &TopicPartition) -> Result<(), Error> {
        self.forget_leader(partition);
        self.leader(&TopicIdPartition::without_id(partition)).await.map(drop)
    }

    /// The error is worded for the request that needs the leader: unless it is fatal, that request was not sent.
    async fn leader(&self, partition: &TopicIdPartition) -> Result<i32, Error> {
        if let Some(known) = self.routes().leaders.get(&partition.name) {
            return Ok(*known);
        }
        let metadata = self.metadata_once(Some(vec![partition.name.topic.clone()])).await;
        match metadata.and_then(|metadata| metadata.leader(partition)) {
            Ok(leader) => {
                self.routes().leaders.insert(partition.name.clone(), leader.broker);
                Ok(leader.broker)
            }
            Err(error) => {
                self.with_brokers(Brokers::shuffle);
                Err(if error.is_fatal() { error } else { error.into_not_sent() })
            }
        }
    }

    /// Metadata of these topics or, for `None`, the names of all. A second broker is asked too if the first one's
    /// metadata is stale, or has leader epochs with which there is nothing to compare yet.
    pub(super) async fn metadata(&self, topics: Option<Vec<Arc<str>>>) -> Result<Metadata, Error> {
        let first = self.retry_query(|| self.metadata_once(topics.clone())).await?;
        let is_unconfirmed = first.has_partition_that_is(Freshness::FirstSeen) && first.addresses().len() > 1;
        if !first.is_stale() && !is_unconfirmed {
            return Ok(first);
        }
        self.with_brokers(Brokers::rotate);
        let Ok(Ok(second)) = tokio::time::timeout(QUERY_TIMEOUT, self.metadata_once(topics)).await else {
            return Ok(first);
        };
        let is_better = !second.is_stale() && (first.is_stale() || second.has_partition_that_is(Freshness::Newer));
        Ok(if is_better { second } else { first })
    }

    /// Asks once for the metadata of no topic. That updates the brokers' addresses, and closes the connections to
    /// brokers that have left the cluster.
    pub(super) async fn refresh_brokers(&self) -> Result<Metadata, Error> {
        self.metadata_once(Some(Vec::new())).await
    }

    async fn metadata_once(&self, topics: Option<Vec<Arc<str>>>) -> Result<Metadata, Error> {
        self.rotate_if_due();
        let metadata = self.with_brokers(|brokers| brokers.request_metadata(topics)).await?;
        let (metadata, have_brokers_changed) = self.with_brokers(|brokers| {
            let before = brokers.addresses.clone();
            let metadata = brokers.accept_metadata(metadata, Instant::now());
            (metadata, brokers.addresses != before)
        });
        if have_brokers_changed {
            // A broker that has left the cluster's metadata may go on answering as the coordinator that it was.
            let is_listed = |address: &Arc<str>| metadata.addresses().values().any(|listed| listed == address);
            self.routes().coordinators.retain(|_, address| is_listed(address));
        }
        Ok(metadata)
    }

    /// A broker that is cut off from its controller answers without any error, so no broker is relied on for long.
    fn rotate_if_due(&self) {
        let is_due = self.routes().rotated_at.is_none_or(|at| at.elapsed() >= self.options().metadata_interval);
        if is_due {
            self.routes().rotated_at = Some(Instant::now());
            self.with_brokers(Brokers::rotate);
        }
    }

    /// Makes a request that changes nothing, and repeats it within [`QUERY_TIMEOUT`] while its error is retriable.
    pub(super) async fn retry_query<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let is_retriable = |error: &Error| error.is_retriable() || error.code == Code::BrokerNotAvailable;
        self.retry_query_if(is_retriable, attempt).await
    }

    /// Makes a request that changes nothing, and repeats it within [`QUERY_TIMEOUT`] while `is_retriable` says so.
    pub(super) async fn retry_query_if<T, F>(
        &self,
        is_retriable: impl Fn(&Error) -> bool,
        attempt: impl Fn() -> F,
    ) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let mut retries = self.retries(QUERY_TIMEOUT);
        let mut last_error = Error::in_doubt(Code::OperationTimedOut, format!("no answer within {QUERY_TIMEOUT:?}"));
        loop {
            match tokio::time::timeout_at(retries.deadline.into(), attempt()).await {
                Ok(Err(error)) if is_retriable(&error) => last_error = error,
                Ok(outcome) => return outcome,
                Err(_) => return Err(last_error),
            }
            if !retries.back_off().await {
                return Err(last_error);
            }
        }
    }

    pub(super) fn retries(&self, period: Duration) -> Retries {
        Retries { backoff: self.options().retry, deadline: Instant::now() + period, failures: 0 }
    }

    pub(super) fn routes(&self) -> MutexGuard<'_, Routes> {
        self.0.routes.lock()
    }

    pub(super) fn options(&self) -> &Options {
        &self.0.options
    }

    /// Runs `call` with the connections locked. A future that it returns is awaited after the lock is released.
    pub(super) fn with_brokers<T>(&self, call: impl FnOnce(&mut Brokers) -> T) -> T {
        let _runtime = self.0.runtime.enter();
        call(&mut self.0.brokers.lock())
    }

    pub(super) fn error_context(&self, broker: i32) -> impl Fn(Error) -> Error + use<> {
        self.with_brokers(|brokers| brokers.error_context(broker))
    }

    /// Runs a task on the runtime of the connections.
    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.runtime.spawn(task);
    }
}

/// The timing of one request's retries.
pub(super) struct Retries {
    pub backoff: Backoff,
    pub deadline: Instant,
    failures: u32,
}

impl Retries {
    /// Waits until the next attempt is due. Returns false if it is time to give up.
    pub async fn back_off(&mut self) -> bool {
        self.failures += 1;
        let left = self.deadline.saturating_duration_since(Instant::now());
        tokio::time::sleep(self.backoff.after(self.failures).min(left)).await;
        !left.is_zero()
    }
}
