//! Writes a shard's records to the state topic: by themselves or, with `ExactlyOnce`, in the transaction that holds the
//! copies which they cover.

use std::time::Duration;

use futures::{FutureExt, future::BoxFuture};
use kampa_crds::{Reason, bridge::Delivery};
use kampa_kafka::{
    Code, Error, TopicPartition,
    batch::{Batch, Builder, Codec, Record, body},
    client::{RetryingClient, Transactions},
};

use super::{log::StateLog, ownership_lost::OwnershipLost, record::Write};
use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem},
};

/// How long a transaction may last beyond the checkpoint interval. Then the broker aborts it, and readers go on.
const TRANSACTION_TIMEOUT_MARGIN: Duration = Duration::from_secs(120);
/// About half of Kafka's default `max.message.bytes`.
const MAX_BATCH_BYTES: usize = 512 << 10;

/// Writes to one shard's partition of the state topic.
pub struct StateWriter<'a> {
    log: &'a StateLog,
    partition: TopicPartition,
    codec: Codec,
    transactions: Option<Transactions>,
}

impl<'a> StateWriter<'a> {
    /// Creates a shard's writer. With `ExactlyOnce`, that fences every earlier owner at the broker, and aborts any
    /// transaction that one left open.
    pub async fn open(
        config: &BridgeConfig,
        log: &'a StateLog,
        client: &RetryingClient,
        shard: i32,
    ) -> Result<Self, OwnershipLost> {
        let partition = TopicPartition::new(config.state_topic.as_str(), shard);
        let mut writer = Self { log, partition, codec: config.codec().unwrap_or(Codec::Lz4), transactions: None };
        if config.spec.delivery == Delivery::ExactlyOnce {
            writer.transactions = Some(fence(config, client, shard).await?);
        }
        Ok(writer)
    }

    pub fn log(&self) -> &StateLog {
        self.log
    }

    pub fn partition(&self) -> &TopicPartition {
        &self.partition
    }

    /// The shard's transactional producer, with `ExactlyOnce`.
    pub fn transactions(&self) -> Option<&Transactions> {
        self.transactions.as_ref()
    }

    /// Appends records in order, and commits the transaction if there is one. Yields the offset of the last record.
    pub fn write(&self, writes: Vec<Write>) -> BoxFuture<'static, Result<Option<i64>, Error>> {
        let Some(transactions) = self.transactions.clone() else {
            return self.log.write(self.partition.partition, writes).map(|offset| offset.map(Some)).boxed();
        };
        let partition = self.partition.clone();
        let batches = batches(&writes, self.codec, Now::read());
        let commit = async move {
            let mut last = None;
            for batch in batches {
                let last_offset_delta = i64::from(batch.count()) - 1;
                // A failure rules out the commit: copies must never be committed without the checkpoint that covers
                // them.
                let base_offset =
                    transactions.append(&partition, batch).await.map_err(|error| transactions.poison(error))?;
                last = Some(base_offset + last_offset_delta);
            }
            transactions.commit().await.map(|()| last)
        };
        commit.boxed()
    }

    /// Waits until the transaction has failed, so that nothing more can be committed. Without transactions it never
    /// returns.
    pub async fn transaction_failed(&self) -> Error {
        match &self.transactions {
            Some(transactions) => transactions.poisoned().await,
            None => std::future::pending().await,
        }
    }

    /// Finds out what a failed write means for the owner. With transactions, that includes asking whether the broker
    /// has fenced it.
    pub async fn classify_failure(&self, error: &Error) -> OwnershipLost {
        match &self.transactions {
            None => OwnershipLost::from_error(&self.partition.topic, "write", error),
            Some(transactions) if transactions.is_fenced().await => OwnershipLost::Fenced,
            Some(transactions) => {
                let doing = format!("go on with the transaction of {}", transactions.id());
                OwnershipLost::Interrupted(Problem::failed(Reason::TransactionFailed, &doing, error))
            }
        }
    }
}

impl Drop for StateWriter<'_> {
    /// Ends the shard's transactions, so that whatever still holds them, such as the engine, cannot go on writing.
    fn drop(&mut self) {
        if let Some(transactions) = self.transactions.take() {
            transactions.poison(Error::new(Code::Fail, "the relay has released the shard"));
        }
    }
}

/// Initialises the shard's transactional ID (InitProducerId). That raises its producer epoch, which fences earlier
/// owners and aborts their open transaction.
pub async fn fence(config: &BridgeConfig, client: &RetryingClient, shard: i32) -> Result<Transactions, OwnershipLost> {
    let id = format!("{}.{shard}", config.state_group);
    let timeout = TRANSACTION_TIMEOUT_MARGIN + config.spec.tuning.checkpoint_interval.0;
    let state_partition = TopicPartition::new(config.state_topic.as_str(), shard);
    Transactions::open(client, &id, timeout, state_partition).await.map_err(|error| {
        let advice = "the target needs a transaction coordinator: see its transaction.state.log.replication.factor and \
                   transaction.max.timeout.ms";
        let problem = Problem::failed(Reason::TransactionFailed, &format!("begin a transaction as {id}"), &error);
        OwnershipLost::Interrupted(if problem.reason == Reason::TransactionFailed {
            problem.with_advice(advice)
        } else {
            problem
        })
    })
}

/// Packs records into batches of at most [`MAX_BATCH_BYTES`]. A larger record gets a batch of its own.
fn batches(writes: &[Write], codec: Codec, now: Now) -> Vec<Batch> {
    let mut builder = Builder::default();
    let mut batches = Vec::new();
    for write in writes {
        let body = body(Some(write.key.to_string().as_bytes()), write.value.as_deref());
        if builder.count() > 0 && builder.size() + body.len() > MAX_BATCH_BYTES {
            batches.push(builder.finish(codec));
        }
        builder.push(Record { offset: 0, timestamp: now.millis, body: &body });
    }
    if builder.count() > 0 {
        batches.push(builder.finish(codec));
    }
    batches
}
