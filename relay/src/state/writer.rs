//! Writes a shard's state records: plainly, or in the transaction that holds the records which they cover.

use std::time::Duration;

use futures::{FutureExt, future::BoxFuture};
use kampa_crds::{Reason, bridge::Delivery};
use kampa_kafka::{
    Error, TopicPartition,
    batch::{Batch, Builder, Codec, Record, body},
    wire::{Courier, Transactions},
};

use super::{log::StateLog, ownership_lost::OwnershipLost, record::Write};
use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem},
};

/// How long a transaction may last beyond the checkpoint interval. Then the broker aborts it, and readers go on.
const GRACE: Duration = Duration::from_secs(120);
/// Half of what a topic takes by default.
const BATCH_BYTES: usize = 512 << 10;

pub struct StateWriter<'a> {
    log: &'a StateLog,
    partition: TopicPartition,
    codec: Codec,
    transactions: Option<Transactions>,
}

impl<'a> StateWriter<'a> {
    /// With `ExactlyOnce`, this fences every earlier owner at the broker, and aborts what it left open.
    pub async fn open(
        config: &BridgeConfig,
        log: &'a StateLog,
        courier: &Courier,
        shard: i32,
    ) -> Result<Self, OwnershipLost> {
        let partition = TopicPartition::new(config.state_topic.as_str(), shard);
        let mut writer = Self { log, partition, codec: config.codec().unwrap_or(Codec::Lz4), transactions: None };
        if config.spec.delivery == Delivery::ExactlyOnce {
            writer.transactions = Some(fence(config, courier, shard).await?);
        }
        Ok(writer)
    }

    pub fn log(&self) -> &StateLog {
        self.log
    }

    pub fn partition(&self) -> &TopicPartition {
        &self.partition
    }

    pub fn transactions(&self) -> Option<&Transactions> {
        self.transactions.as_ref()
    }

    /// Appends records in order, and commits the transaction if there is one. Yields the offset of the last record.
    pub fn write(&self, writes: Vec<Write>) -> BoxFuture<'static, Result<Option<i64>, Error>> {
        let Some(transactions) = self.transactions.clone() else {
            return self.log.write(self.partition.partition, writes).map(|offset| offset.map(Some)).boxed();
        };
        let (to, batches) = (self.partition.clone(), batches(&writes, self.codec, Now::read()));
        let commit = async move {
            let mut last = None;
            for batch in batches {
                let others = i64::from(batch.count()) - 1;
                // Records must never be committed without the checkpoint that covers them.
                last = Some(transactions.append(&to, batch).await.map_err(|error| transactions.spoil(error))? + others);
            }
            transactions.commit().await.map(|()| last)
        };
        commit.boxed()
    }

    /// Waits until nothing more can be committed.
    pub async fn spoiled(&self) -> Error {
        match &self.transactions {
            Some(transactions) => transactions.spoiled().await,
            None => std::future::pending().await,
        }
    }

    /// What a failed write means for the owner.
    pub async fn disown(&self, error: &Error) -> OwnershipLost {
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
    /// Whatever else still has the transactions, such as the lane, must not go on with them.
    fn drop(&mut self) {
        self.transactions.take().map(|it| it.spoil(Error::new(kampa_kafka::Code::Fail, "the shard was let go")));
    }
}

/// Begins the shard's transactions anew.
pub async fn fence(config: &BridgeConfig, courier: &Courier, shard: i32) -> Result<Transactions, OwnershipLost> {
    let (id, timeout) = (format!("{}.{shard}", config.state_group), GRACE + config.spec.tuning.checkpoint_interval.0);
    let home = TopicPartition::new(config.state_topic.as_str(), shard);
    Transactions::open(courier, &id, timeout, home).await.map_err(|error| {
        let fix = "the target needs a transaction coordinator: see its transaction.state.log.replication.factor and \
                   transaction.max.timeout.ms";
        let problem = Problem::failed(Reason::TransactionFailed, &format!("begin a transaction as {id}"), &error);
        OwnershipLost::Interrupted(if problem.reason == Reason::TransactionFailed {
            problem.advise(fix)
        } else {
            problem
        })
    })
}

fn batches(writes: &[Write], codec: Codec, now: Now) -> Vec<Batch> {
    let (mut builder, mut batches) = (Builder::default(), Vec::new());
    for write in writes {
        let body = body(Some(write.key.to_string().as_bytes()), write.value.as_deref());
        if builder.count() > 0 && builder.size() + body.len() > BATCH_BYTES {
            batches.push(builder.finish(codec));
        }
        builder.push(Record { offset: 0, timestamp: now.millis, body: &body });
    }
    batches.extend((builder.count() > 0).then(|| builder.finish(codec)));
    batches
}
