//! One transaction after another, under one transactional ID and one epoch.
//!
//! This is the first version of Kafka's transaction protocol, which every broker with transactions has. A transaction is
//! never aborted from here: a write that is still on its way would then open one on the partition that nothing ends.
//! Whatever goes wrong spoils the session instead, and the next session's higher epoch aborts it and fences such writes.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use kafka_protocol::messages::{
    AddPartitionsToTxnRequest, AddPartitionsToTxnResponse, EndTxnRequest, InitProducerIdRequest,
    add_partitions_to_txn_request::AddPartitionsToTxnTopic,
};
use tokio::sync::watch;

use super::{
    coordinator::{Coordinator, Kind},
    retrying::{PATIENCE, Unwritten},
};
use crate::{
    batch::{Batch, ProducerId, sequence_after},
    client::RetryingClient,
    error::{Code, Error},
    types::TopicPartition,
    wire::{check, connection::calls},
};

calls! {
    AddPartitionsToTxnRequest: 0 to 3,
    EndTxnRequest: 0 to 3,
}

/// Clones are the same session.
#[derive(Clone)]
pub struct Transactions(Arc<Session>);

struct Session {
    coordinator: Coordinator,
    producer: ProducerId,
    /// It is in every transaction, which saves a round trip before the commit.
    home: TopicPartition,
    /// The partitions of the open transaction.
    added: Mutex<BTreeSet<TopicPartition>>,
    /// The next sequence numbers of [`Transactions::append`], which holds this while it writes.
    sequences: tokio::sync::Mutex<HashMap<TopicPartition, i32>>,
    poisoned: watch::Sender<Option<Error>>,
}

impl Transactions {
    /// Fences every earlier session of this `id`, and aborts what it left open. A transaction may last for `timeout`.
    pub async fn open(
        courier: &RetryingClient,
        id: &str,
        timeout: Duration,
        home: TopicPartition,
    ) -> Result<Self, Error> {
        let coordinator = Coordinator::new(courier, Kind::Transaction, id, PATIENCE);
        let request = InitProducerIdRequest::default()
            .with_transactional_id(Some(coordinator.key.1.clone().into()))
            .with_transaction_timeout_ms(timeout.as_millis() as i32);
        let (answer, _) = coordinator.ask(request, |answer| check(answer.error_code, None)).await?;
        Ok(Self(Arc::new(Session {
            coordinator,
            producer: ProducerId { id: answer.producer_id.0, epoch: answer.producer_epoch },
            home,
            added: Mutex::default(),
            sequences: Default::default(),
            poisoned: watch::Sender::new(None),
        })))
    }

    /// The transactional ID, as the cluster knows it.
    pub fn id(&self) -> &str {
        &self.0.coordinator.key.1
    }

    pub fn producer(&self) -> ProducerId {
        self.0.producer
    }

    /// Makes sure that nothing more is committed. Returns the first cause.
    pub fn poison(&self, cause: Error) -> Error {
        self.0.poisoned.send_modify(|poisoned| *poisoned = poisoned.take().or(Some(cause.clone())));
        self.check().err().unwrap_or(cause)
    }

    pub fn check(&self) -> Result<(), Error> {
        self.0.poisoned.borrow().clone().map_or(Ok(()), Err)
    }

    /// Waits until the session is poisoned.
    pub async fn poisoned(&self) -> Error {
        let mut changes = self.0.poisoned.subscribe();
        loop {
            if let Err(cause) = self.check() {
                return cause;
            }
            changes.changed().await.ok();
        }
    }

    /// Adds partitions to the transaction, which opens it. Returns those that the coordinator does not take.
    pub async fn add(&self, mut partitions: BTreeSet<TopicPartition>) -> Result<Vec<(TopicPartition, Error)>, Error> {
        self.check()?;
        partitions.insert(self.0.home.clone());
        partitions.retain(|partition| !self.added().contains(partition));
        let mut refused = Vec::new();
        // One that is refused keeps all the others out.
        while !partitions.is_empty() {
            let found = self.try_add(&partitions).await.map_err(|error| self.poison(error))?;
            if found.is_empty() {
                self.added().append(&mut partitions);
            }
            for (partition, error) in found {
                if partition == self.0.home {
                    return Err(self.poison(error));
                }
                partitions.remove(&partition);
                refused.push((partition, error));
            }
        }
        Ok(refused)
    }

    async fn try_add(&self, partitions: &BTreeSet<TopicPartition>) -> Result<Vec<(TopicPartition, Error)>, Error> {
        let Session { coordinator, producer, .. } = &*self.0;
        let (options, all) = (coordinator.courier.options(), Vec::from_iter(partitions));
        let topics = all.chunk_by(|a, b| a.topic == b.topic).map(|same| {
            let topic = AddPartitionsToTxnTopic::default().with_name(options.full_name(&same[0].topic));
            topic.with_partitions(same.iter().map(|it| it.partition).collect())
        });
        let request = AddPartitionsToTxnRequest::default()
            .with_v3_and_below_transactional_id(coordinator.key.1.clone().into())
            .with_v3_and_below_producer_id(producer.id.into())
            .with_v3_and_below_producer_epoch(producer.epoch)
            .with_v3_and_below_topics(topics.collect());
        let mut refused = Vec::new();
        let judge = |answer: &AddPartitionsToTxnResponse| {
            let mut left_out = None;
            refused.clear();
            for topic in &answer.results_by_topic_v3_and_below {
                for result in &topic.results_by_partition {
                    let Err(error) = check(result.partition_error_code, None) else { continue };
                    let name = options.prefix.strip(&topic.name).unwrap_or_default();
                    let partition = TopicPartition::new(name, result.partition_index);
                    match error.code {
                        Code::OperationNotAttempted => left_out = Some(error),
                        Code::TopicAuthorizationFailed | Code::UnknownTopicOrPartition
                            if partitions.contains(&partition) =>
                        {
                            refused.push((partition, error));
                        }
                        _ => return Err(error),
                    }
                }
            }
            left_out.filter(|_| refused.is_empty()).map_or(Ok(()), Err)
        };
        coordinator.ask(request, judge).await?;
        Ok(refused)
    }

    /// Appends a batch in the transaction, and gives its offset. Nothing else may write to that partition in this session.
    pub async fn append(&self, to: &TopicPartition, mut batch: Batch) -> Result<i64, Error> {
        let mut sequences = self.0.sequences.lock().await;
        // One without a leader would keep the transaction from ending.
        if *to != self.0.home && !self.added().contains(to) {
            self.0.coordinator.courier.check_leader(to).await?;
        }
        if let Some((_, error)) = self.add([to.clone()].into()).await?.pop() {
            return Err(error);
        }
        let (sequence, records) = (sequences.entry(to.clone()).or_default(), batch.count().into());
        batch.stamp_in_transaction(self.0.producer, *sequence);
        match self.0.coordinator.courier.deliver(to, batch, Some(self.id())).await {
            Ok(offset) => {
                *sequence = sequence_after(*sequence, records);
                Ok(offset)
            }
            Err(Unwritten { error, in_doubt }) if in_doubt || error.has_lost_sequence() => Err(self.poison(error)),
            Err(Unwritten { error, .. }) => Err(error),
        }
    }

    /// Commits the transaction, if one is open. Every write must have been answered.
    pub async fn commit(&self) -> Result<(), Error> {
        let Session { coordinator, producer, .. } = &*self.0;
        self.check()?;
        if self.added().is_empty() {
            return Ok(());
        }
        let request = EndTxnRequest::default()
            .with_transactional_id(coordinator.key.1.clone().into())
            .with_producer_id(producer.id.into())
            .with_producer_epoch(producer.epoch)
            .with_committed(true);
        let asked = coordinator.ask(request, |answer| check(answer.error_code, None)).await;
        let (_, unanswered) = asked.map_err(|error| self.poison(error))?;
        self.added().clear();
        // That request may yet arrive, and would commit the next transaction before its end.
        unanswered.map(|error| self.poison(error));
        Ok(())
    }

    /// Whether the coordinator says that the ID has a higher epoch: a later session's, or its own after a timeout.
    pub async fn is_fenced(&self) -> bool {
        let asked = self.try_add(&[self.0.home.clone()].into()).await;
        asked.is_err_and(|error| matches!(error.code, Code::ProducerFenced | Code::InvalidProducerEpoch))
    }

    fn added(&self) -> MutexGuard<'_, BTreeSet<TopicPartition>> {
        self.0.added.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
