//! Tests of the pipeline's stages, one record at a time, with no broker and no registry. This file has their helpers.

mod expressions;
mod masks;
mod plugins;
mod vectors;

use kampa_crds::bridge::KafkaBridgeSpec;
use kampa_kafka::{
    Attachments, TopicPartition,
    batch::{Message, Record},
};
use kampa_pipeline::{Outputs, PartitionPipeline, PartitionRoute, Pipeline, ProcessError};
use serde_json::{Value, json};

/// A minimal spec, with `changes` merged into its top level.
fn spec(changes: Value) -> KafkaBridgeSpec {
    let mut spec = json!({"source": {"cluster": "a"}, "target": {"cluster": "b"}, "topics": {"names": ["orders"]}});
    spec.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    serde_json::from_value(spec).unwrap()
}

/// From cluster `a` to a topic of the same name, with four partitions, on cluster `b`.
fn route(topic: &str, partition: i32) -> PartitionRoute {
    let name = TopicPartition::new(topic, partition);
    PartitionRoute { clusters: ["a".into(), "b".into()], source: name.clone(), target: name, partitions: 4 }
}

/// The pipeline of partition 2 of `orders`.
fn open(changes: Value) -> PartitionPipeline {
    Pipeline::compile(&spec(changes), &Attachments::default()).unwrap().unwrap().open(route("orders", 2))
}

fn message(
    key: &'static [u8],
    value: &'static [u8],
    headers: &[(&'static str, Option<&'static str>)],
) -> Message<'static> {
    let headers =
        headers.iter().map(|(name, value)| (name.as_bytes().into(), value.map(|value| value.as_bytes().into())));
    Message { timestamp: 1000, key: Some(key.into()), value: Some(value.into()), headers: headers.collect() }
}

/// Processes one record, and returns what `inspect` gives for each resulting record. It also checks that `filter_only`,
/// where it applies, agrees with `process`.
fn process<T>(
    pipeline: &mut PartitionPipeline,
    offset: i64,
    message: &Message<'_>,
    inspect: impl Fn(Message<'_>) -> T,
) -> Result<Vec<T>, ProcessError> {
    let mut body = Vec::new();
    message.write(&mut body);
    let record = Record { offset, timestamp: message.timestamp, body: &body };
    let mut outputs = Outputs::default();
    let filtered = pipeline.filter_only(record, 5000);
    let processed = pipeline.process(record, 5000, &mut outputs).map(|()| outputs.iter().len() > 0);
    assert!(filtered.is_none_or(|filtered| filtered == processed));
    processed?;
    Ok(outputs.iter().map(|output| inspect(Message::of(output.record).unwrap())).collect())
}

/// The message with which a record was refused. Any other outcome is a panic.
fn refusal<T: std::fmt::Debug>(outcome: Result<T, ProcessError>) -> String {
    match outcome {
        Err(ProcessError::Refused(failure)) => failure.message,
        other => panic!("{other:?}"),
    }
}
