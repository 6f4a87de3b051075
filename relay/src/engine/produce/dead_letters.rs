//! Makes the record for the dead letter topic out of one that cannot be copied. It has the same key, value and headers,
//! with its origin and the error in further headers.

use std::sync::Arc;

use kampa_kafka::{
    TopicPartition,
    batch::{Batch, BatchError, Builder, Codec, Message, Record},
};
use kampa_pipeline::Pipeline;

use crate::{
    engine::{encode::Refusal, settings::EngineSettings},
    model::clock::Now,
};

pub struct DeadLetters {
    /// One partition keeps them in order.
    partition: TopicPartition,
    source_cluster: Arc<str>,
    /// It removes what the bridge's masks would have hidden.
    pipeline: Option<Arc<Pipeline>>,
    codec: Codec,
}

impl DeadLetters {
    /// There are none unless the spec names a dead letter topic.
    pub fn new(settings: &EngineSettings) -> Option<Self> {
        Some(Self {
            partition: TopicPartition::new(settings.dead_letter_topic.as_deref()?, 0),
            source_cluster: settings.cluster_ids.source.clone(),
            pipeline: settings.encode.pipeline.clone(),
            // The record may well have been refused for its size, and every client reads gzip.
            codec: settings.encode.codec.unwrap_or(Codec::Gzip),
        })
    }

    pub fn partition(&self) -> &TopicPartition {
        &self.partition
    }

    /// A batch of one record. That has the time now, since its own timestamp may be what was refused.
    pub fn batch(&self, refusal: &Refusal, origin: &TopicPartition, now: Now) -> Result<Batch, BatchError> {
        let partition = origin.partition.to_string();
        let offset = refusal.offset.to_string();
        let timestamp = refusal.timestamp.to_string();
        let headers = [
            ("kampa.source.cluster", &*self.source_cluster),
            ("kampa.source.topic", &origin.topic),
            ("kampa.source.partition", &partition),
            ("kampa.source.offset", &offset),
            ("kampa.source.timestamp", &timestamp),
            ("kampa.error.reason", refusal.problem.reason.as_str()),
            ("kampa.error.message", &refusal.problem.message),
        ];
        let original = Record { offset: 0, timestamp: now.millis, body: &refusal.body };
        let mut message = Message::of(original)?;
        if let Some(pipeline) = &self.pipeline {
            pipeline.redact_dead_letter(&origin.topic, &mut message);
        }
        message.headers.extend(headers.map(|(name, value)| (name.as_bytes().into(), Some(value.as_bytes().into()))));
        let mut body = Vec::new();
        message.write(&mut body);
        let mut builder = Builder::default();
        builder.push(Record { body: &body, ..original });
        Ok(builder.finish(self.codec))
    }
}
