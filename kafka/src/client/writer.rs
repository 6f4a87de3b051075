//! Appends records to partitions, in order, for as long as it takes. The writer is meant for topics with little traffic.
//!
//! Each partition has a task with one Produce request in flight. Where the cluster's config allows idempotence, that task
//! has a producer ID of its own, so a retry stores nothing twice.

use std::{
    collections::HashMap,
    convert::Infallible,
    time::{Instant, SystemTime},
};

use kampa_crds::properties::Scope;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot, watch};

use super::retrying::{RetryingClient, WriteFailure};
use crate::{
    batch::{Batch, Builder, Codec, ProducerId, Record, body, sequence_after},
    config::ClusterConfig,
    error::{Code, Error},
    types::TopicPartition,
    wire::{Brokers, Options},
};

/// The most bytes of records in a batch, unless one record alone has more. This is half of what a topic takes by default.
const BATCH_BYTES: usize = 512 << 10;
/// The default of `batch.num.messages`.
const BATCH_RECORDS: usize = 10_000;

/// A record to be written, without headers. Its timestamp is the time when it is queued.
#[doc(hidden)]
pub struct NewRecord {
    pub key: Vec<u8>,
    pub value: Option<Vec<u8>>,
}

/// Writes with `acks=all`. The caller bounds how much it queues. Dropping the writer gives up all unfinished appends.
#[doc(hidden)]
pub struct LogWriter {
    client: RetryingClient,
    codec: Codec,
    is_idempotent: bool,
    /// Whether a partition refuses all appends after its first failure.
    stops_at_failure: bool,
    queues: Mutex<HashMap<TopicPartition, mpsc::UnboundedSender<Append>>>,
    /// Nothing is sent on this. The tasks end when it is dropped.
    alive: watch::Sender<()>,
}

struct Append {
    records: Vec<NewRecord>,
    timestamp: i64,
    reply: oneshot::Sender<Result<Vec<i64>, Error>>,
}

impl LogWriter {
    /// The writer's tasks and connections live on the current runtime.
    pub fn new(cluster: &ClusterConfig, codec: Codec) -> Result<Self, Error> {
        Ok(Self::with_options(Options::new(cluster, Scope::Producer)?, codec, cluster.idempotent))
    }

    pub(crate) fn with_options(options: Options, codec: Codec, is_idempotent: bool) -> Self {
        Self {
            client: RetryingClient::new(options.unobserved()),
            codec,
            is_idempotent,
            stops_at_failure: false,
            queues: Mutex::default(),
            alive: watch::Sender::new(()),
        }
    }

    /// For a caller that goes on appending before it has seen the results of its earlier appends.
    pub(crate) fn stopping_at_failure(self) -> Self {
        Self { stops_at_failure: true, ..self }
    }

    /// Queues records at once, behind the partition's earlier ones, and gives the offset of each.
    ///
    /// An outage is waited out. After an error some of the records may be stored, and the appends that were queued behind
    /// them fail too, so that none is stored after a gap.
    pub fn append(
        &self,
        to: &TopicPartition,
        records: Vec<NewRecord>,
    ) -> impl Future<Output = Result<Vec<i64>, Error>> + use<> {
        let timestamp = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as i64;
        let (reply, offsets) = oneshot::channel();
        let mut queues = self.queues.lock();
        let queue = queues.entry(to.clone()).or_insert_with(|| self.start_partition(to));
        queue.send(Append { records, timestamp, reply }).ok();
        async { offsets.await.unwrap_or_else(|_| Err(Error::new(Code::Fail, "the writer was closed"))) }
    }

    fn start_partition(&self, partition: &TopicPartition) -> mpsc::UnboundedSender<Append> {
        let (sender, queue) = mpsc::unbounded_channel();
        let writer = PartitionWriter {
            client: self.client.clone(),
            partition: partition.clone(),
            codec: self.codec,
            is_idempotent: self.is_idempotent,
            stops_at_failure: self.stops_at_failure,
            sequence: None,
            last_written_at: Instant::now(),
        };
        let mut alive = self.alive.subscribe();
        self.client.spawn(async move {
            tokio::select! {
                biased;
                _ = alive.changed() => {}
                () = writer.run(queue) => {}
            }
        });
        sender
    }
}

struct PartitionWriter {
    client: RetryingClient,
    partition: TopicPartition,
    codec: Codec,
    is_idempotent: bool,
    stops_at_failure: bool,
    /// The producer and its next sequence number. Both are dropped after a failure, which leaves that number unknown.
    sequence: Option<(ProducerId, i32)>,
    last_written_at: Instant,
}

impl PartitionWriter {
    async fn run(mut self, mut queue: mpsc::UnboundedReceiver<Append>) {
        let mut appends = Vec::new();
        while queue.recv_many(&mut appends, BATCH_RECORDS).await > 0 {
            let mut offsets = Vec::new();
            let outcome = self.write_all(&appends, &mut offsets).await;
            let mut offsets = offsets.into_iter();
            for Append { records, reply, .. } in appends.drain(..) {
                let own: Vec<i64> = offsets.by_ref().take(records.len()).collect();
                let result = match &outcome {
                    Err(error) if own.len() < records.len() => Err(error.clone()),
                    _ => Ok(own),
                };
                reply.send(result).ok();
            }
            if let Err(error) = outcome {
                while let Ok(append) = queue.try_recv() {
                    append.reply.send(Err(error.clone())).ok();
                }
                while self.stops_at_failure
                    && let Some(append) = queue.recv().await
                {
                    append.reply.send(Err(error.clone())).ok();
                }
            }
        }
    }

    /// Adds the offset of each record that is acknowledged to `offsets`.
    async fn write_all(&mut self, appends: &[Append], offsets: &mut Vec<i64>) -> Result<(), Error> {
        for batch in batches(appends, self.codec, self.client.options()) {
            let count = i64::from(batch.count());
            let first = self.write(batch).await?;
            offsets.extend(first..first + count);
        }
        Ok(())
    }

    async fn write(&mut self, mut batch: Batch) -> Result<i64, Error> {
        // The leader may have been lost while the partition was idle. A write to it would have to time out first.
        if self.last_written_at.elapsed() >= self.client.options().metadata_interval {
            self.client.forget_leader(&self.partition);
        }
        let mut sequence = match self.sequence.take() {
            None if self.is_idempotent => Some((self.new_producer().await?, 0)),
            sequence => sequence,
        };
        let mut maybe_written = false;
        let mut was_missing = false;
        loop {
            batch.stamp(sequence);
            let failure = match self.produce(batch.clone()).await {
                Ok(offset) => {
                    self.last_written_at = Instant::now();
                    self.sequence =
                        sequence.map(|(producer, next)| (producer, sequence_after(next, batch.count().into())));
                    return Ok(offset);
                }
                Err(failure) => failure,
            };
            // A broker forgets a producer that has been idle, or whose records are all deleted (UNKNOWN_PRODUCER_ID). The
            // broker has then stored nothing of this attempt. Unless an earlier attempt is in doubt, a new producer can
            // send the batch.
            let is_forgotten =
                failure.error.code == Code::UnknownProducerId && sequence.is_some_and(|(_, next)| next > 0);
            if is_forgotten && !maybe_written && !failure.maybe_written_earlier {
                sequence = Some((self.new_producer().await?, 0));
                continue;
            }
            if !failure.error.is_partition_unavailable() {
                return Err(failure.error);
            }
            maybe_written |= failure.maybe_written;
            // Brokers take a while to learn of a new topic, so it must be missing after two periods of retries in a row.
            let is_missing = self.is_missing().await;
            if is_missing && was_missing {
                return Err(Error::new(Code::UnknownTopicOrPartition, format!("{} does not exist", self.partition)));
            }
            was_missing = is_missing;
        }
    }

    /// One period of retries.
    async fn produce(&self, batch: Batch) -> Result<i64, WriteFailure> {
        let written = self.client.produce_retrying_if(Error::is_partition_unavailable, &self.partition, batch, None);
        tokio::select! {
            written = written => written,
            never = self.keep_refreshing_brokers() => match never {},
        }
    }

    /// A Produce to a silent broker takes `request.timeout.ms` to fail. If the cluster drops that broker sooner, new
    /// metadata closes its connection, and the write moves on to the new leader.
    async fn keep_refreshing_brokers(&self) -> Infallible {
        loop {
            tokio::time::sleep(self.client.options().metadata_interval).await;
            self.client.refresh_brokers().await.ok();
        }
    }

    async fn new_producer(&self) -> Result<ProducerId, Error> {
        let mut failures = 0;
        loop {
            match self.client.with_brokers(Brokers::producer_id).await {
                Err(error) if !error.is_fatal() => failures += 1,
                outcome => return outcome,
            }
            tokio::time::sleep(self.client.options().retry.after(failures)).await;
        }
    }

    async fn is_missing(&self) -> bool {
        let metadata = self.client.metadata(Some(vec![self.partition.topic.clone()])).await;
        metadata.is_ok_and(|metadata| metadata.lacks(&self.partition))
    }
}

fn batches(appends: &[Append], codec: Codec, options: &Options) -> Vec<Batch> {
    let max_records = options.batch_records.unwrap_or(BATCH_RECORDS);
    let mut builder = Builder::at_level(options.compression_level);
    let mut batches = Vec::new();
    for append in appends {
        for record in &append.records {
            let body = body(Some(&record.key), record.value.as_deref());
            let is_full = builder.count() >= max_records || builder.size() + body.len() > BATCH_BYTES;
            if is_full && builder.count() > 0 {
                batches.push(builder.finish(codec));
            }
            builder.push(Record { offset: 0, timestamp: append.timestamp, body: &body });
        }
    }
    if builder.count() > 0 {
        batches.push(builder.finish(codec));
    }
    batches
}
