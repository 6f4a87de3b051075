//! Heartbeats and group checkpoints in MirrorMaker 2's formats, for the monitors and clients that read those.
//!
//! [`Publisher`] creates such a topic on the target and writes to it. The rest of this file only encodes.

use std::time::Duration;

use bytes::BufMut;
use kampa_kafka::{
    Code, Commit, Error, TopicPartition,
    batch::Codec,
    client::{LogWriter, NewRecord},
};
use tokio::sync::Mutex;

use super::context::SyncContext;
use crate::{cluster::topics, config::internal_topics::InternalTopic};

/// The version with which the value of a heartbeat or a checkpoint begins.
const FORMAT_VERSION: i16 = 0;
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// The time-out is for this many records, so that the checkpoints of very many groups can cross a slow link.
const MESSAGES_PER_WRITE: usize = 10_000;

/// A key and a value.
pub type Message = (Vec<u8>, Vec<u8>);

pub fn heartbeat(source: &str, target: &str, millis: i64) -> Message {
    let mut key = Vec::new();
    let mut value = Vec::new();
    put_text(&mut key, source);
    put_text(&mut key, target);
    value.put_i16(FORMAT_VERSION);
    value.put_i64(millis);
    (key, value)
}

pub fn checkpoint(group: &str, partition: &TopicPartition, source_offset: i64, target: &Commit) -> Message {
    let mut key = Vec::new();
    let mut value = Vec::new();
    put_text(&mut key, group);
    put_text(&mut key, &partition.topic);
    key.put_i32(partition.partition);
    value.put_i16(FORMAT_VERSION);
    value.put_i64(source_offset);
    value.put_i64(target.offset);
    put_text(&mut value, &target.metadata);
    (key, value)
}

/// Writes a STRING of Kafka's protocol, cut to the longest that its length can express.
fn put_text(bytes: &mut Vec<u8>, text: &str) {
    let text = &text[..text.floor_char_boundary(i16::MAX as usize)];
    bytes.put_i16(text.len() as i16);
    bytes.put_slice(text.as_bytes());
}

/// Writes to one of the bridge's internal topics, which it creates if need be.
#[derive(Default)]
pub struct Publisher(Mutex<Option<LogWriter>>);

impl Publisher {
    /// Whether the last call of [`Self::publish`] succeeded.
    pub async fn is_warm(&self) -> bool {
        self.0.lock().await.is_some()
    }

    pub async fn publish(
        &self,
        context: &SyncContext,
        topic: InternalTopic<'_>,
        messages: &[Message],
    ) -> Result<(), Error> {
        let mut kept = self.0.lock().await;
        // The writer is put back only after a success. Dropping it gives up its records, so none pile up during an outage.
        let writer = match kept.take() {
            Some(writer) => writer,
            None => open(context, topic).await?,
        };
        for chunk in messages.chunks(MESSAGES_PER_WRITE) {
            let records = chunk.iter().map(|(key, value)| NewRecord { key: key.clone(), value: Some(value.clone()) });
            let written = writer.append(&TopicPartition::new(topic.name, 0), records.collect());
            match tokio::time::timeout(WRITE_TIMEOUT, written).await {
                Ok(offsets) => offsets?,
                Err(_) => return Err(Error::in_doubt(Code::OperationTimedOut, "the target does not acknowledge them")),
            };
        }
        *kept = Some(writer);
        Ok(())
    }
}

async fn open(SyncContext { config, target, .. }: &SyncContext, topic: InternalTopic<'_>) -> Result<LogWriter, Error> {
    if target.topic(topic.name).await?.is_none() {
        topics::create_internal(topic, target).await?;
    }
    LogWriter::new(&config.target, Codec::None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_records_are_mirror_makers_byte_for_byte() {
        assert_eq!(heartbeat("a", "bc", 258), (b"\0\x01a\0\x02bc".into(), b"\0\0\0\0\0\0\0\0\x01\x02".into()));
        let (key, value) =
            checkpoint("g", &TopicPartition::new("t", 3), 7, &Commit { offset: 5, metadata: "m".into() });
        assert_eq!(key, b"\0\x01g\0\x01t\0\0\0\x03");
        assert_eq!(value, b"\0\0\0\0\0\0\0\0\0\x07\0\0\0\0\0\0\0\x05\0\x01m");
    }
}
