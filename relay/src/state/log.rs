//! Reads and writes the partitions of a state topic, through `kampa_kafka`'s reader and writer.
//!
//! This is all the I/O on the state topic, except for the writes of a shard that uses transactions.

use std::{borrow::Cow, sync::Arc};

use bytes::Bytes;
use kampa_kafka::{
    ClusterConfig, Code, Error, TopicPartition,
    batch::Codec,
    client::{LogEvent, LogReader, LogRecord, LogWriter, NewRecord, PartitionStream, ReadFrom},
};

use super::record::{Entry, Write};
use crate::config::BridgeConfig;

/// The codec of state records, unless the bridge names one.
const DEFAULT_CODEC: Codec = Codec::Lz4;

/// What reading a shard's partition yields.
pub enum Read {
    Entry(Entry),
    /// All records before this offset have been yielded, and for now the partition ends there.
    End(i64),
    /// The partition cannot be read on. The code is `AutoOffsetReset` if the topic has lost records that were read.
    Failed(Error),
}

/// A shard's committed records, from the first and then as they come. Reading stops when this is dropped.
pub struct Tail(PartitionStream);

impl Tail {
    /// Waits for as long as the partition is idle or the target is away. Cancelling the call loses no record.
    pub async fn next(&mut self) -> Read {
        match self.0.next().await {
            LogEvent::Record(LogRecord { offset, message, .. }) => {
                let bytes = |field: Cow<'_, [u8]>| Bytes::from(field.into_owned());
                Read::Entry(Entry { offset, key: message.key.map(bytes), value: message.value.map(bytes) })
            }
            LogEvent::End(offset) => Read::End(offset),
            LogEvent::Failed(error) => Read::Failed(error),
        }
    }
}

/// The clients of one state topic. Their tasks run on the runtime on which this was made.
pub struct StateLog {
    topic: Arc<str>,
    reader: LogReader,
    /// Each shard has at most one write in flight, which bounds this writer's queue.
    writer: LogWriter,
}

impl StateLog {
    /// A bridge's own state topic. It is written in the bridge's codec, since some services take only certain codecs.
    pub fn of(config: &BridgeConfig) -> Result<Self, Error> {
        Self::new(&config.target, &config.state_topic, config.codec().unwrap_or(DEFAULT_CODEC))
    }

    /// Any topic on a cluster, such as another bridge's state topic.
    pub fn open(cluster: &ClusterConfig, topic: &str) -> Result<Self, Error> {
        Self::new(cluster, topic, DEFAULT_CODEC)
    }

    fn new(cluster: &ClusterConfig, topic: &str, codec: Codec) -> Result<Self, Error> {
        // A checkpoint of an open or aborted transaction must not be seen.
        let committed_only = true;
        let reader = LogReader::new(cluster, committed_only)?;
        Ok(Self { topic: topic.into(), reader, writer: LogWriter::new(cluster, codec)? })
    }

    pub fn tail(&self, shard: i32) -> Tail {
        Tail(self.reader.read(&self.partition(shard), ReadFrom::default()))
    }

    /// Appends records in order, and yields the offset of the last. They are queued at once, and the future waits for as
    /// long as the target is away.
    pub fn write(&self, shard: i32, writes: Vec<Write>) -> impl Future<Output = Result<i64, Error>> + use<> {
        let record = |write: &Write| NewRecord {
            key: write.key.to_string().into_bytes(),
            value: write.value.as_deref().map(Vec::from),
        };
        let offsets = self.writer.append(&self.partition(shard), writes.iter().map(record).collect());
        async { offsets.await?.pop().ok_or_else(|| Error::new(Code::InvalidArgument, "there is no record to write")) }
    }

    fn partition(&self, shard: i32) -> TopicPartition {
        TopicPartition::new(self.topic.clone(), shard)
    }
}
