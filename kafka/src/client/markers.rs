//! Appends transaction markers that end no transaction. Each takes one offset, and no consumer sees it.
//!
//! A marker has no sequence number, so one that is sent again can land twice. Nothing here is therefore repeated after an
//! attempt that is in doubt. The caller must find out where the log ends before it asks for more.

use std::time::Duration;

use super::{retrying::RetryingClient, transactions::Coordinator};
use crate::{
    batch::ProducerId,
    error::{Code, Error},
    types::TopicPartition,
    wire::{BrokerConnection, ConnectionRole},
};

/// An empty transaction that a crash leaves open is aborted after this long, unless its ID is initialised before.
const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(60);

impl RetryingClient {
    /// Succeeds if the cluster takes WriteTxnMarkers from this client. It asks for a partition that cannot exist, and so
    /// writes nothing.
    #[doc(hidden)]
    pub async fn check_markers_allowed(&self, topic: &str) -> Result<(), Error> {
        let nowhere = TopicPartition::new(topic, -1);
        match self.any_connection().await?.write_txn_markers(&nowhere, 0, 0, 1).await {
            Err(error) if matches!(error.code, Code::UnknownTopicOrPartition | Code::NotLeaderForPartition) => Ok(()),
            outcome => outcome,
        }
    }

    /// Succeeds if this client may write with a transactional ID. It commits for a producer that cannot exist, and so
    /// changes nothing.
    #[doc(hidden)]
    pub async fn check_transactions_allowed(&self, transactional_id: &str) -> Result<(), Error> {
        let id = Coordinator::new(self, transactional_id).id();
        match self.any_connection().await?.commit_transaction(id, ProducerId { id: i64::MAX, epoch: 0 }).await {
            Err(error) if error.is_denied() || error.is_unsupported() || error.is_unanswered() => Err(error),
            _ => Ok(()),
        }
    }

    /// Appends markers through WriteTxnMarkers. A success shows only that the last of them is stored.
    #[doc(hidden)]
    pub async fn write_markers(
        &self,
        to: &TopicPartition,
        producer_id: i64,
        coordinator_epoch: i32,
        count: usize,
    ) -> Result<(), Error> {
        self.call_leader(to, |leader| leader.write_txn_markers(to, producer_id, coordinator_epoch, count)).await
    }

    /// Fences the earlier producers of a transactional ID. Once this returns, all of their markers are in the logs.
    #[doc(hidden)]
    pub async fn init_empty_transactions(&self, transactional_id: &str) -> Result<ProducerId, Error> {
        let coordinator = Coordinator::new(self, transactional_id);
        let reply =
            coordinator.ask(|connection| connection.init_transactions(coordinator.id(), TRANSACTION_TIMEOUT)).await?;
        Ok(reply.answer)
    }

    /// Appends markers by committing transactions that have the partition and no record. After an error, the transactional ID
    /// must be initialised again.
    #[doc(hidden)]
    pub async fn write_empty_transactions(
        &self,
        to: &TopicPartition,
        transactional_id: &str,
        producer: ProducerId,
        count: usize,
    ) -> Result<(), Error> {
        let coordinator = Coordinator::new(self, transactional_id);
        let partitions = [to.clone()].into();
        let add =
            |connection: BrokerConnection| connection.add_partitions_to_txn(coordinator.id(), producer, &partitions);
        let commit = |connection: BrokerConnection| connection.commit_transaction(coordinator.id(), producer);
        for _ in 0..count {
            if let Some((_, error)) = coordinator.ask(add).await?.without_doubt()?.pop() {
                return Err(error);
            }
            coordinator.ask(commit).await?.without_doubt()?;
        }
        // The coordinator writes a marker after it has answered. It answers the same EndTxn again once that is done.
        coordinator.ask(commit).await?.without_doubt()
    }

    async fn any_connection(&self) -> Result<BrokerConnection, Error> {
        let metadata = self.metadata(Some(Vec::new())).await?;
        let broker = metadata.responding_broker().or(metadata.addresses().keys().next().copied());
        let broker = broker.ok_or_else(|| Error::not_sent("the metadata names no broker"))?;
        Ok(self.with_brokers(|brokers| brokers.connection(broker, ConnectionRole::Coordinator(0))))
    }
}
