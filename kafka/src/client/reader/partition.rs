//! The task that reads one partition: it finds the leader, checks its position against that leader's log, and fetches.

use std::{convert::Infallible, sync::Arc, time::Duration};

use tokio::{
    sync::mpsc,
    time::{Instant, sleep},
};

use super::{
    records::{BatchDecoder, LogRecord},
    shared::{FETCH_BYTES, SharedRequests},
};
use crate::{
    error::{Code, Error, ErrorKind},
    types::{OffsetSpec, TopicIdPartition, TopicPartition},
    wire::{Brokers, ConnectionRole, EpochEnd, FetchPartition, FetchedPartition, Leader, OffsetQuery},
};

/// For how long after the reader's start metadata may lack the partition. Brokers take a while to learn of a new topic.
const NEW_TOPIC_GRACE: Duration = Duration::from_secs(30);
/// For how long metadata may lack the partition later on. Several brokers are asked in that time, so one that lags behind
/// does not make the topic count as deleted.
const MAX_MISSING: Duration = Duration::from_secs(2);

/// Where a reader begins. The default is the log's start.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
pub struct ReadFrom {
    pub offset: Option<i64>,
    /// The leader epoch of the record before `offset`. With it, the reader checks that the log still has that record.
    pub last_epoch: Option<i32>,
}

#[doc(hidden)]
#[derive(Debug)]
pub enum LogEvent {
    Record(LogRecord),
    /// All records before this offset have been given, and a later fetch has found that the log ends there. With
    /// `read_committed` that end is the last stable offset. Markers and compacted records count towards the offset.
    End(i64),
    /// The partition cannot be read on. The code is `AutoOffsetReset` if the log no longer has the reader's position,
    /// because it was deleted, truncated or replaced.
    Failed(Error),
}

pub struct PartitionTask {
    shared: Arc<SharedRequests>,
    /// Its topic ID is nil until metadata has given one.
    partition: TopicIdPartition,
    /// The next offset to read, and the leader epoch of the batch before it.
    position: ReadFrom,
    events: mpsc::Sender<LogEvent>,
    /// The offset of the last [`LogEvent::End`].
    reported_end: Option<i64>,
    /// How many attempts have failed since the last successful fetch.
    failures: u32,
    started_at: Instant,
    /// Since when every Metadata response has lacked the partition.
    missing_since: Option<Instant>,
    /// Metadata that was requested before this time is of no use: the task had not begun, or has failed since.
    metadata_not_before: Instant,
}

/// Why a task has stopped reading from a leader.
enum Interruption {
    Retry(Error),
    Fail(Error),
}

impl From<Error> for Interruption {
    fn from(error: Error) -> Self {
        if error.code == Code::OffsetOutOfRange {
            position_lost(&error.message)
        } else if error.is_fatal() {
            Self::Fail(error)
        } else {
            Self::Retry(error)
        }
    }
}

impl Interruption {
    /// A leader's error code fails the reader, unless the code says that the partition is unavailable for now.
    fn of_fetch(error: Error) -> Self {
        let may_pass = error.kind != ErrorKind::Broker
            || error.is_partition_unavailable()
            || error.code == Code::OffsetNotAvailable;
        match Self::from(error) {
            Self::Retry(error) if !may_pass => Self::Fail(error),
            interruption => interruption,
        }
    }
}

fn position_lost(why: &str) -> Interruption {
    Interruption::Fail(Error::new(Code::AutoOffsetReset, format!("the log no longer has the reader's position: {why}")))
}

impl PartitionTask {
    pub fn new(
        shared: Arc<SharedRequests>,
        name: &TopicPartition,
        from: ReadFrom,
        events: mpsc::Sender<LogEvent>,
    ) -> Self {
        Self {
            shared,
            partition: TopicIdPartition::without_id(name),
            position: from,
            events,
            reported_end: None,
            failures: 0,
            started_at: Instant::now(),
            missing_since: None,
            metadata_not_before: Instant::now(),
        }
    }

    pub async fn run(mut self) {
        let events = self.events.clone();
        tokio::select! {
            () = events.closed() => {}
            error = self.read_until_failure() => {
                events.send(LogEvent::Failed(error)).await.ok();
            }
        }
    }

    async fn read_until_failure(&mut self) -> Error {
        loop {
            let Err(interruption) = self.read_from_leader().await;
            match interruption {
                Interruption::Fail(error) => return error,
                Interruption::Retry(error) => tracing::debug!("cannot read {} just now: {error}", self.partition.name),
            }
            self.failures += 1;
            self.metadata_not_before = Instant::now();
            self.shared.client.with_brokers(Brokers::shuffle);
            sleep(self.shared.client.options().retry.after(self.failures)).await;
        }
    }

    async fn read_from_leader(&mut self) -> Result<Infallible, Interruption> {
        let leader = self.find_leader().await?;
        let leader_change = leader_change(self.shared.clone(), self.partition.clone(), leader);
        tokio::select! {
            interruption = self.fetch_forever(leader) => interruption,
            () = leader_change => Err(Error::new(Code::NotLeaderForPartition, "the leader has changed").into()),
        }
    }

    async fn find_leader(&mut self) -> Result<Leader, Interruption> {
        let name = &self.partition.name;
        let metadata = self.shared.metadata(&name.topic, self.metadata_not_before).await?;
        if !metadata.lacks(name) {
            self.missing_since = None;
        } else if self.missing_since.get_or_insert_with(Instant::now).elapsed() > MAX_MISSING
            && self.started_at.elapsed() > NEW_TOPIC_GRACE
        {
            return Err(Interruption::Fail(Error::new(
                Code::UnknownTopicOrPartition,
                format!("{name} does not exist"),
            )));
        }
        let topic_id = metadata.topic_id(&name.topic);
        if topic_id.differs_from(self.partition.topic) {
            return Err(position_lost("the topic was deleted and created again"));
        }
        let leader = metadata.leader(&self.partition)?;
        self.partition.topic = topic_id;
        Ok(leader)
    }

    /// This future can be dropped at any point, since the position moves only once an event is queued.
    async fn fetch_forever(&mut self, leader: Leader) -> Result<Infallible, Interruption> {
        let mut offset = match self.position.offset {
            Some(offset) => offset,
            None => self.log_start(leader).await?,
        };
        self.check_truncation(leader, offset).await?;
        loop {
            let fetched = self.shared.fetch(leader.broker, self.request_entry(leader, offset)).await;
            offset = self.deliver(fetched.map_err(Interruption::of_fetch)?, offset).await?;
            self.failures = 0;
        }
    }

    async fn log_start(&self, leader: Leader) -> Result<i64, Error> {
        let queries = [OffsetQuery { partition: self.partition.clone(), leader_epoch: leader.epoch }];
        let connection =
            self.shared.client.with_brokers(|brokers| brokers.connection(leader.broker, ConnectionRole::Queries));
        let offsets = connection.list_offsets(&queries, &[OffsetSpec::Start]).await?.remove(0)?;
        Ok(offsets[0])
    }

    /// After an unclean election, a new leader can have other records at offsets that were already read (KIP-320).
    async fn check_truncation(&self, leader: Leader, offset: i64) -> Result<(), Interruption> {
        let Some(last_epoch) = self.position.last_epoch else { return Ok(()) };
        if leader.epoch < 0 || last_epoch == leader.epoch {
            return Ok(());
        }
        let entries = vec![self.request_entry(leader, offset)];
        match self.shared.client.with_brokers(|brokers| brokers.epoch_ends(leader.broker, entries)).await.remove(0) {
            Ok(EpochEnd { end, .. }) if (0..offset).contains(&end) => {
                Err(position_lost(&format!("it was truncated to offset {end}")))
            }
            // The leader has never had that epoch, as when a topic without an ID is deleted and created again.
            Ok(EpochEnd { end: ..0, .. }) if last_epoch > leader.epoch => {
                Err(position_lost(&format!("it has no leader epoch {last_epoch}")))
            }
            Err(error) if !error.is_unsupported() => Err(error.into()),
            _ => Ok(()),
        }
    }

    fn request_entry(&self, leader: Leader, offset: i64) -> FetchPartition {
        FetchPartition {
            place: self.partition.clone(),
            leader_epoch: leader.epoch,
            offset,
            last_epoch: self.position.last_epoch,
            max_bytes: self.shared.client.options().partition_fetch_bytes.unwrap_or(FETCH_BYTES),
        }
    }

    /// Queues the records of a fetch from `fetch_offset`, or else the log's end. Returns the next offset to fetch.
    async fn deliver(&mut self, fetched: FetchedPartition, fetch_offset: i64) -> Result<i64, Interruption> {
        let end = fetched.end;
        let must_have_whole_batch = fetched.first && !fetched.log.is_empty();
        let mut offset = fetch_offset;
        let unreadable =
            |error| Interruption::Fail(Error::new(Code::BadMessage, format!("a batch cannot be read, as {error}")));
        let mut decoder = BatchDecoder::new(fetched);
        while let Some(batch) = decoder.next_batch().map_err(unreadable)? {
            for record in batch.records {
                // The first batch can begin before the offset that was asked for.
                if record.offset >= offset {
                    offset = record.offset + 1;
                    self.events.send(LogEvent::Record(record)).await.ok();
                    self.position = ReadFrom { offset: Some(offset), last_epoch: batch.leader_epoch };
                }
            }
            offset = offset.max(batch.next_offset);
            self.position = ReadFrom { offset: Some(offset), last_epoch: batch.leader_epoch };
        }
        self.position.offset = Some(offset);
        if must_have_whole_batch && offset == fetch_offset {
            // The broker would give the same bytes again at once, so the next fetch must wait for the backoff.
            return Err(Interruption::Retry(Error::new(Code::BadMessage, "the fetch has no whole batch")));
        }
        // A broker notes the log's end before it reads the records. So only the end in a later response proves that no
        // newer record had replaced, by compaction, one that this reader has missed. An end below the position is that of
        // a new leader whose high watermark still lags.
        let is_at_end = offset == fetch_offset && offset == end;
        if is_at_end && self.reported_end != Some(offset) {
            self.events.send(LogEvent::End(offset)).await.ok();
            self.reported_end = Some(offset);
        }
        Ok(offset)
    }
}

/// Waits until metadata names another leader or another topic. A leader that is cut off from its controller goes on
/// answering fetches without an error, so only the other brokers can tell that it has been replaced.
async fn leader_change(shared: Arc<SharedRequests>, partition: TopicIdPartition, leader: Leader) {
    let half_interval = shared.client.options().metadata_interval / 2;
    loop {
        // Metadata that another partition has requested in the second half of the interval is recent enough.
        sleep(half_interval).await;
        let not_before = Instant::now();
        sleep(half_interval).await;
        let Ok(metadata) = shared.metadata(&partition.name.topic, not_before).await else { continue };
        let is_replaced = metadata.topic_id(&partition.name.topic).differs_from(partition.topic);
        if is_replaced || metadata.leader(&partition).is_ok_and(|current| current != leader) {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use kampa_crds::properties::Scope;

    use super::*;
    use crate::{
        batch::{Builder, Codec, Record, body},
        client::RetryingClient,
        config::ClusterConfig,
        wire::{FetchLimits, Options},
    };

    /// A task that is not run, and so connects to nothing.
    fn task() -> (PartitionTask, mpsc::Receiver<LogEvent>) {
        let client = RetryingClient::new(Options::new(&ClusterConfig::plaintext(&[]), Scope::Fetcher).unwrap());
        let limits = FetchLimits { min_bytes: 1, max_bytes: 1, max_wait: Duration::ZERO, committed_only: true };
        let shared = Arc::new(SharedRequests::new(client, limits));
        let (sender, events) = mpsc::channel(8);
        (PartitionTask::new(shared, &TopicPartition::new("state", 0), ReadFrom::default(), sender), events)
    }

    /// A batch of one record, at offset 0.
    fn batch() -> Bytes {
        let mut builder = Builder::default();
        builder.push(Record { offset: 0, timestamp: 1, body: &body(Some(b"key"), None) });
        builder.finish(Codec::None).to_bytes()
    }

    fn fetched(log: Bytes, end: i64) -> FetchedPartition {
        FetchedPartition { log, end, first: true, ..FetchedPartition::default() }
    }

    #[tokio::test]
    async fn the_end_is_reported_once_and_only_by_a_fetch_that_began_at_it() {
        let (mut task, mut events) = task();

        assert_eq!(task.deliver(fetched(batch(), 1), 0).await.ok(), Some(1));
        assert!(matches!(events.try_recv(), Ok(LogEvent::Record(_))));
        assert!(events.is_empty(), "the response with the record must not end the log");

        task.deliver(fetched(Bytes::new(), 0), 1).await.ok();
        assert!(events.is_empty(), "a leader that lags must not end the log");

        task.deliver(fetched(Bytes::new(), 1), 1).await.ok();
        task.deliver(fetched(Bytes::new(), 1), 1).await.ok();
        assert!(matches!(events.try_recv(), Ok(LogEvent::End(1))));
        assert!(events.is_empty());
    }

    #[tokio::test]
    async fn a_first_batch_that_is_cut_off_is_fetched_again_only_after_a_backoff() {
        let (mut task, _events) = task();

        let outcome = task.deliver(fetched(batch().slice(..30), 1), 0).await;

        assert!(matches!(outcome, Err(Interruption::Retry(_))));
    }
}
