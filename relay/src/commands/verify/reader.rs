//! Reads one partition after another, each from an offset up to an end.
//!
//! This file uses librdkafka's consumer and not Kampa's own client, so that a fault in the code which copied the records
//! cannot hide itself. The consumer is assigned its partitions: it joins no group and commits nothing.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use kampa_crds::properties::Scope;
use kampa_kafka::{Authenticated, ClusterConfig, Code, Error, TopicPartition, batch::Message, client::copy_message};
use rdkafka::{
    ClientContext, Message as _, Offset, TopicPartitionList,
    config::RDKafkaLogLevel,
    consumer::{BaseConsumer, Consumer, ConsumerContext},
    error::KafkaError,
};

/// How long the cluster may give nothing while records are still expected.
const READ_TIMEOUT: Duration = Duration::from_secs(30);
const POLL_TIMEOUT: Duration = Duration::from_millis(100);
/// librdkafka assigns partitions only to a consumer with a group ID. The principal needs no right to this group.
const UNUSED_GROUP: &str = "kampa-verify";

const SETTINGS: [(&str, &str); 11] = [
    ("auto.offset.reset", "error"),
    ("check.crcs", "true"),
    ("enable.auto.commit", "false"),
    ("enable.auto.offset.store", "false"),
    ("enable.partition.eof", "true"),
    ("fetch.max.bytes", "1048576"),
    // The default pauses for a second whenever the queue is full.
    ("fetch.queue.backoff.ms", "5"),
    ("fetch.wait.max.ms", "10"),
    // A fetch may not be smaller than this, which otherwise only concerns producers.
    ("message.max.bytes", "1000"),
    ("queued.max.messages.kbytes", "16384"),
    ("receive.message.max.bytes", "2147483647"),
];

pub struct ConsumedRecord {
    offset: i64,
    message: Option<Message<'static>>,
}

impl ConsumedRecord {
    pub fn offset(&self) -> i64 {
        self.offset
    }

    /// `None` if the record's headers cannot be read.
    pub fn message(&self) -> Option<&Message<'static>> {
        self.message.as_ref()
    }
}

/// A blocking reader of one cluster.
pub struct Reader {
    cluster: ClusterConfig,
    consumer: Authenticated<BaseConsumer<LogToTracing>>,
    /// The partition that is being read, until its end is reached.
    partition: Option<TopicPartition>,
    /// The offset after the last record that was read.
    position: i64,
    end: i64,
    /// Whether the log start offset has passed `position`, and the reader has yet to see the new first record.
    is_overtaken: bool,
    /// The offsets of the open partition that were deleted before they could be read.
    pub deleted: Option<Range<i64>>,
    /// A record that has been read ahead.
    next: Option<ConsumedRecord>,
}

impl Reader {
    /// `isolation` is a value of `isolation.level`.
    pub fn new(cluster: &ClusterConfig, isolation: &str) -> Result<Self, Error> {
        let mut config = cluster.librdkafka_config(Scope::Fetcher, &SETTINGS);
        config.set("isolation.level", isolation).set("group.id", cluster.full_name(UNUSED_GROUP));
        config.set_log_level(RDKafkaLogLevel::Info);
        Ok(Self {
            cluster: cluster.clone(),
            consumer: Authenticated::consumer(config.create_with_context(LogToTracing)?, cluster)?,
            partition: None,
            position: 0,
            end: 0,
            is_overtaken: false,
            deleted: None,
            next: None,
        })
    }

    pub fn open(&mut self, partition: &TopicPartition, offsets: Range<i64>) -> Result<(), Error> {
        self.close()?;
        self.position = offsets.start;
        self.end = offsets.end;
        self.next = None;
        self.is_overtaken = false;
        self.deleted = None;
        if !offsets.is_empty() {
            self.assign(partition, Offset::Offset(offsets.start))?;
            self.partition = Some(partition.clone());
        }
        Ok(())
    }

    /// librdkafka discards what it had fetched for the previous assignment.
    fn assign(&self, partition: &TopicPartition, from: Offset) -> Result<(), KafkaError> {
        let mut assignment = TopicPartitionList::new();
        assignment.add_partition_offset(&self.cluster.full_name(&partition.topic), partition.partition, from)?;
        self.consumer.assign(&assignment)
    }

    fn close(&mut self) -> Result<(), KafkaError> {
        if self.partition.take().is_some() {
            self.consumer.unassign()?;
        }
        Ok(())
    }

    /// The next record, if there is one before the end.
    pub fn read(&mut self) -> Result<Option<ConsumedRecord>, Error> {
        let mut waiting_since = None;
        while self.next.is_none() && self.partition.is_some() {
            match self.poll() {
                Some(Ok(record)) if record.offset < self.position => self.is_overtaken = false,
                Some(Ok(record)) if record.offset < self.end => {
                    self.advance_to(record.offset);
                    self.position += 1;
                    self.next = Some(record);
                }
                Some(Ok(_) | Err(KafkaError::PartitionEOF(_))) => {
                    self.advance_to(self.end);
                    self.close()?;
                }
                // Retention or DeleteRecords has overtaken the reader, which goes on from the log's new start.
                Some(Err(KafkaError::MessageConsumption(Code::AutoOffsetReset))) => {
                    self.is_overtaken = true;
                    if let Some(partition) = &self.partition {
                        self.assign(partition, Offset::Beginning)?;
                    }
                }
                Some(Err(error)) if !is_informational(&error) => return Err(error.into()),
                Some(Err(_)) | None => {
                    if waiting_since.get_or_insert_with(Instant::now).elapsed() > READ_TIMEOUT {
                        return Err(Error::in_doubt(Code::OperationTimedOut, "no answer"));
                    }
                }
            }
        }
        Ok(self.next.take())
    }

    fn poll(&self) -> Option<Result<ConsumedRecord, KafkaError>> {
        let polled = self.consumer.poll(POLL_TIMEOUT)?;
        Some(polled.map(|record| ConsumedRecord { offset: record.offset(), message: copy_message(&record) }))
    }

    /// Moves the position, and notes the offsets in between as deleted if the reader was overtaken.
    fn advance_to(&mut self, offset: i64) {
        if self.is_overtaken && offset > self.position {
            let first_deleted = self.deleted.as_ref().map_or(self.position, |earlier| earlier.start);
            self.deleted = Some(first_deleted..offset);
        }
        self.is_overtaken = false;
        self.position = offset;
    }

    /// The record at `offset`, if there is one. Offsets must be asked for in order.
    pub fn read_at(&mut self, offset: i64) -> Result<Option<ConsumedRecord>, Error> {
        while let Some(record) = self.read()? {
            if record.offset >= offset {
                self.next = Some(record);
                break;
            }
        }
        Ok(self.next.take_if(|record| record.offset == offset))
    }
}

/// Whether an error is about a connection, which librdkafka opens again by itself, or about the unused group.
fn is_informational(error: &KafkaError) -> bool {
    use Code::*;
    matches!(
        error,
        KafkaError::MessageConsumption(
            AllBrokersDown
                | Authentication
                | BrokerTransportFailure
                | OperationTimedOut
                | Resolve
                | SSL
                | CoordinatorLoadInProgress
                | CoordinatorNotAvailable
                | GroupAuthorizationFailed
                | InvalidGroupId
                | NotCoordinator
        )
    )
}

/// Logs librdkafka's lines and errors at the debug level.
struct LogToTracing;

impl ConsumerContext for LogToTracing {}

impl ClientContext for LogToTracing {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, line: &str) {
        tracing::debug!(target: "librdkafka", facility, "{line}");
    }

    fn error(&self, _: KafkaError, reason: &str) {
        tracing::debug!(target: "librdkafka", "{reason}");
    }
}
