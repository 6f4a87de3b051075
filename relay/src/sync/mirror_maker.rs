//! Heartbeats and group checkpoints in MirrorMaker 2's formats, for the monitors and clients that read those.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::BufMut;
use kampa_kafka::{Code, Commit, Error, Producer, TopicPartition};
use tokio::sync::Mutex;

use super::context::SyncContext;
use crate::{cluster::topics, config::internal_topics::InternalTopic};

const VERSION: i16 = 0;
const PATIENCE: Duration = Duration::from_secs(10);

/// A key and a value.
pub type Message = (Vec<u8>, Vec<u8>);

pub fn heartbeat(source: &str, target: &str, millis: i64) -> Message {
    let (mut key, mut value) = (Vec::new(), Vec::new());
    put_text(&mut key, source);
    put_text(&mut key, target);
    value.put_i16(VERSION);
    value.put_i64(millis);
    (key, value)
}

pub fn checkpoint(group: &str, partition: &TopicPartition, source_offset: i64, target: &Commit) -> Message {
    let (mut key, mut value) = (Vec::new(), Vec::new());
    put_text(&mut key, group);
    put_text(&mut key, &partition.topic);
    key.put_i32(partition.partition);
    value.put_i16(VERSION);
    value.put_i64(source_offset);
    value.put_i64(target.offset);
    put_text(&mut value, &target.metadata);
    (key, value)
}

fn put_text(bytes: &mut Vec<u8>, text: &str) {
    let text = &text[..text.floor_char_boundary(i16::MAX as usize)];
    bytes.put_i16(text.len() as i16);
    bytes.put_slice(text.as_bytes());
}

/// Writes to a topic of the bridge's own, which it creates if need be.
#[derive(Default)]
pub struct Publisher(Mutex<Option<Producer>>);

impl Publisher {
    /// Whether the last call succeeded.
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
        // It is put back only if all goes well, so nothing piles up in it.
        let producer = match kept.take() {
            Some(producer) => producer,
            None => open(context, topic).await?,
        };
        let mut unanswered = messages.len();
        producer.destination(&TopicPartition::new(topic.name, 0)).and_then(|destination| {
            messages.iter().try_for_each(|(key, value)| destination.send(key, Some(value), 0))
        })?;
        let (start, mut outcome) = (Instant::now(), Ok(()));
        while unanswered > 0 {
            if start.elapsed() > PATIENCE {
                return Err(Error::new(Code::OperationTimedOut, "the target does not acknowledge them"));
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
            producer.poll(|delivery| {
                unanswered -= 1;
                outcome = outcome.clone().and(delivery.offset.map(drop));
            });
        }
        *kept = outcome.is_ok().then_some(producer);
        outcome
    }
}

async fn open(SyncContext { config, target, .. }: &SyncContext, topic: InternalTopic<'_>) -> Result<Producer, Error> {
    if target.topic(topic.name).await?.is_none() {
        topics::create_internal(topic, target).await?;
    }
    Producer::new(&config.target, &[], Arc::new(|| {}))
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
