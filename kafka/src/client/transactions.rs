//! A transactional producer: one transaction after another, under one transactional ID and one producer epoch.
//!
//! This is the first version of Kafka's transaction protocol (KIP-98), which every broker with transactions has. A
//! transaction is never aborted from here: a write that is still in flight would then open one on its partition that nothing
//! ends. A failure *poisons* the producer instead, so that it commits nothing more. The next producer's higher epoch aborts
//! the transaction and fences such writes.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use kafka_protocol::protocol::StrBytes;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::retrying::{RetryingClient, WRITE_RETRY_PERIOD, WriteFailure};
use crate::{
    batch::{Batch, ProducerId, sequence_after},
    error::{Code, Error},
    types::TopicPartition,
    wire::{BrokerConnection, Brokers, ConnectionRole, CoordinatorKey, CoordinatorType},
};

/// A coordinator answers CONCURRENT_TRANSACTIONS until the last transaction's markers are written, which is usually this soon.
const FIRST_RETRY: Duration = Duration::from_millis(4);

/// A transactional producer. Clones are the same producer.
#[derive(Clone)]
pub struct Transactions(Arc<ProducerState>);

struct ProducerState {
    coordinator: Coordinator,
    producer: ProducerId,
    /// A partition that is added to every transaction with its first partitions, which saves a round trip before the commit.
    always_added: TopicPartition,
    /// The partitions of the open transaction.
    added: Mutex<BTreeSet<TopicPartition>>,
    /// The next sequence numbers of [`Transactions::append`], which holds this lock while it writes.
    sequences: tokio::sync::Mutex<HashMap<TopicPartition, i32>>,
    /// The first error that has poisoned the producer.
    poison: watch::Sender<Option<Error>>,
}

impl Transactions {
    /// Fences every earlier producer of this `id`, and aborts what it left open. A transaction may last for `timeout`.
    /// `always_added` is a partition that every transaction will write to.
    pub async fn open(
        client: &RetryingClient,
        id: &str,
        timeout: Duration,
        always_added: TopicPartition,
    ) -> Result<Self, Error> {
        let coordinator = Coordinator::new(client, id);
        let reply =
            coordinator.ask(|connection| connection.init_transactions(coordinator.key.id.clone(), timeout)).await?;
        Ok(Self(Arc::new(ProducerState {
            coordinator,
            producer: reply.answer,
            always_added,
            added: Mutex::default(),
            sequences: Default::default(),
            poison: watch::Sender::new(None),
        })))
    }

    /// The transactional ID, as the cluster knows it.
    pub fn id(&self) -> &str {
        &self.0.coordinator.key.id
    }

    pub fn producer(&self) -> ProducerId {
        self.0.producer
    }

    /// Makes sure that this producer commits nothing more. Returns the first cause that it was given.
    pub fn poison(&self, cause: Error) -> Error {
        self.0.poison.send_modify(|first| {
            first.get_or_insert_with(|| cause.clone());
        });
        self.check().err().unwrap_or(cause)
    }

    /// Fails if the producer is poisoned.
    pub fn check(&self) -> Result<(), Error> {
        self.0.poison.borrow().clone().map_or(Ok(()), Err)
    }

    /// Waits until the producer is poisoned.
    pub async fn poisoned(&self) -> Error {
        let mut changes = self.0.poison.subscribe();
        loop {
            if let Err(cause) = self.check() {
                return cause;
            }
            changes.changed().await.ok();
        }
    }

    /// Adds partitions to the transaction, which opens it. Returns those that the coordinator refuses.
    pub async fn add(&self, mut partitions: BTreeSet<TopicPartition>) -> Result<Vec<(TopicPartition, Error)>, Error> {
        self.check()?;
        partitions.insert(self.0.always_added.clone());
        partitions.retain(|partition| !self.0.added.lock().contains(partition));
        let mut all_refused = Vec::new();
        // One partition that is refused keeps all the others out, so the request is repeated without it.
        while !partitions.is_empty() {
            let refused = self.try_add(&partitions).await.map_err(|error| self.poison(error))?;
            if refused.is_empty() {
                self.0.added.lock().append(&mut partitions);
            }
            for (partition, error) in refused {
                if partition == self.0.always_added {
                    return Err(self.poison(error));
                }
                partitions.remove(&partition);
                all_refused.push((partition, error));
            }
        }
        Ok(all_refused)
    }

    async fn try_add(&self, partitions: &BTreeSet<TopicPartition>) -> Result<Vec<(TopicPartition, Error)>, Error> {
        let ProducerState { coordinator, producer, .. } = &*self.0;
        let send = |connection: BrokerConnection| {
            connection.add_partitions_to_txn(coordinator.key.id.clone(), *producer, partitions)
        };
        Ok(coordinator.ask(send).await?.answer)
    }

    /// Appends a batch in the transaction, and gives its offset. Nothing else may write to that partition with this producer.
    pub async fn append(&self, to: &TopicPartition, mut batch: Batch) -> Result<i64, Error> {
        let client = &self.0.coordinator.client;
        let mut sequences = self.0.sequences.lock().await;
        // A partition without a leader cannot take its marker, and would keep the transaction from ending.
        if *to != self.0.always_added && !self.0.added.lock().contains(to) {
            client.check_leader(to).await?;
        }
        if let Some((_, error)) = self.add([to.clone()].into()).await?.pop() {
            return Err(error);
        }
        let sequence = sequences.entry(to.clone()).or_default();
        let records = batch.count().into();
        batch.stamp_in_transaction(self.0.producer, *sequence);
        match client.produce(to, batch, Some(self.id())).await {
            Ok(offset) => {
                *sequence = sequence_after(*sequence, records);
                Ok(offset)
            }
            Err(WriteFailure { error, maybe_written, .. }) if maybe_written || error.has_lost_sequence() => {
                Err(self.poison(error))
            }
            Err(WriteFailure { error, .. }) => Err(error),
        }
    }

    /// Commits the transaction, if one is open. Every write must have been answered.
    pub async fn commit(&self) -> Result<(), Error> {
        let ProducerState { coordinator, producer, added, .. } = &*self.0;
        self.check()?;
        if added.lock().is_empty() {
            return Ok(());
        }
        let reply =
            coordinator.ask(|connection| connection.commit_transaction(coordinator.key.id.clone(), *producer)).await;
        let reply = reply.map_err(|error| self.poison(error))?;
        added.lock().clear();
        // An earlier EndTxn may yet arrive, and would commit the next transaction before its end.
        if let Some(error) = reply.attempt_in_doubt {
            self.poison(error);
        }
        Ok(())
    }

    /// Whether the coordinator says that the ID has a higher epoch: a later producer's, or its own after a timeout.
    pub async fn is_fenced(&self) -> bool {
        let outcome = self.try_add(&[self.0.always_added.clone()].into()).await;
        outcome.is_err_and(|error| matches!(error.code, Code::ProducerFenced | Code::InvalidProducerEpoch))
    }
}

/// The coordinator of one transactional ID, wherever that has moved.
pub(super) struct Coordinator {
    client: RetryingClient,
    key: CoordinatorKey,
}

pub(super) struct Reply<T> {
    pub answer: T,
    /// The error of an earlier attempt that was sent and not answered, and so may yet arrive.
    attempt_in_doubt: Option<Error>,
}

impl<T> Reply<T> {
    /// The answer, unless an earlier attempt may yet arrive.
    pub fn without_doubt(self) -> Result<T, Error> {
        self.attempt_in_doubt.map_or(Ok(self.answer), Err)
    }
}

impl Coordinator {
    pub fn new(client: &RetryingClient, transactional_id: &str) -> Self {
        Self { client: client.clone(), key: client.coordinator_key(CoordinatorType::Transaction, transactional_id) }
    }

    /// The transactional ID, as the cluster knows it.
    pub fn id(&self) -> StrBytes {
        self.key.id.clone()
    }

    /// Sends a request until it succeeds, its error is not retriable, or [`WRITE_RETRY_PERIOD`] is over.
    pub async fn ask<T, F>(&self, send: impl Fn(BrokerConnection) -> F) -> Result<Reply<T>, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let mut retries = self.client.retries(WRITE_RETRY_PERIOD);
        retries.backoff.first = FIRST_RETRY;
        let mut attempt_in_doubt = None;
        loop {
            let error = match self.client.coordinator(&self.key).await {
                Err(error) => error,
                Ok(address) => {
                    let role = ConnectionRole::Coordinator(0);
                    match send(self.client.with_brokers(|brokers| brokers.connection_at(address, role))).await {
                        Ok(answer) => return Ok(Reply { answer, attempt_in_doubt }),
                        Err(error) => {
                            if error.is_in_doubt() {
                                attempt_in_doubt = Some(error.clone());
                            }
                            error
                        }
                    }
                }
            };
            if !error.is_retriable() {
                return Err(error);
            }
            if error.code != Code::ConcurrentTransactions {
                self.client.forget_coordinator(&self.key);
                self.client.with_brokers(Brokers::shuffle);
            }
            if !retries.back_off().await {
                return Err(error);
            }
        }
    }
}
