//! The stages, one record at a time.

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

fn spec(changes: Value) -> KafkaBridgeSpec {
    let mut spec = json!({"source": {"cluster": "a"}, "target": {"cluster": "b"}, "topics": {"names": ["orders"]}});
    spec.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    serde_json::from_value(spec).unwrap()
}

fn course(topic: &str, partition: i32) -> PartitionRoute {
    let name = TopicPartition::new(topic, partition);
    PartitionRoute { clusters: ["a".into(), "b".into()], source: name.clone(), target: name, partitions: 4 }
}

fn line(changes: Value) -> PartitionPipeline {
    Pipeline::compile(&spec(changes), &Attachments::default()).unwrap().unwrap().open(course("orders", 2))
}

fn message(
    key: &'static [u8],
    value: &'static [u8],
    headers: &[(&'static str, Option<&'static str>)],
) -> Message<'static> {
    let headers = headers.iter().map(|(name, value)| (name.as_bytes().into(), value.map(|it| it.as_bytes().into())));
    Message { timestamp: 1000, key: Some(key.into()), value: Some(value.into()), headers: headers.collect() }
}

/// What `look` sees in each record that is made of this one.
fn process<T>(
    line: &mut PartitionPipeline,
    offset: i64,
    message: &Message<'_>,
    look: impl Fn(Message<'_>) -> T,
) -> Result<Vec<T>, ProcessError> {
    let (mut body, mut outputs) = (Vec::new(), Outputs::default());
    message.write(&mut body);
    let record = Record { offset, timestamp: message.timestamp, body: &body };
    let sifted = line.filter_only(record, 5000);
    let processed = line.process(record, 5000, &mut outputs).map(|()| outputs.iter().len() > 0);
    assert!(sifted.is_none_or(|sifted| sifted == processed));
    processed?;
    Ok(outputs.iter().map(|output| look(Message::of(output.record).unwrap())).collect())
}

fn refusal<T: std::fmt::Debug>(outcome: Result<T, ProcessError>) -> String {
    match outcome {
        Err(ProcessError::Refused(failure)) => failure.message,
        other => panic!("{other:?}"),
    }
}
