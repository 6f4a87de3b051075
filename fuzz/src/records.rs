//! Fuzzes the record pipeline: the target `records` with schemas and payloads, and `expressions` with CEL.

use std::sync::{Arc, LazyLock};

use kampa_kafka::{
    Attachments, HashKey, TopicPartition,
    batch::{Message, Record, body},
    registry::{Format, Schema},
};
use kampa_pipeline::{Outputs, PartitionRoute, Pipeline, ProcessError, ResolvedSchema};
use serde_json::{Value, json};

/// The schema registry's framing of a payload: a zero byte, and schema ID 1.
const SCHEMA_HEADER: [u8; 5] = [0, 0, 0, 0, 1];

/// The pipeline of a minimal bridge with `changes` added to its spec, or `None` if that is invalid.
fn compile(changes: Value) -> Option<Arc<Pipeline>> {
    let mut spec = json!({"source": {"cluster": "a"}, "target": {"cluster": "b"}, "topics": {"names": ["t"]}});
    spec.as_object_mut()?.extend(changes.as_object()?.clone());
    let attachments = Attachments { hash_key: Some(HashKey("key".into())), ..Attachments::default() };
    Pipeline::compile(&serde_json::from_value(spec).ok()?, &attachments).ok()?
}

/// Runs one record with this value through the pipeline, and answers each schema lookup with `schema`. Returns the
/// resulting value, or `None` if the record is refused or dropped.
fn process(pipeline: &Arc<Pipeline>, schema: &Schema, value: &[u8]) -> Option<Vec<u8>> {
    let name = TopicPartition::new("t", 0);
    let route = PartitionRoute { clusters: Default::default(), source: name.clone(), target: name, partitions: 1 };
    let mut partition_pipeline = pipeline.open(route);
    let mut outputs = Outputs::default();
    let body = body(Some(b"7"), Some(value));
    while let Err(stop) = partition_pipeline.process(Record { offset: 3, timestamp: 1, body: &body }, 1, &mut outputs) {
        let ProcessError::Wants(want) = stop else { return None };
        partition_pipeline.add_schema(ResolvedSchema::from_schema(want, schema), 1);
    }
    Some(Message::of(outputs.iter().next()?.record).unwrap().value.unwrap_or_default().into())
}

/// An input is one byte that chooses the format, a schema, a zero byte, and a payload. A payload that can be decoded
/// must still be decodable after its fields are masked.
pub fn run(input: &[u8]) -> bool {
    static PIPELINES: LazyLock<[Arc<Pipeline>; 2]> = LazyLock::new(|| {
        let mask = |field, with| json!({"topics": "t", "fields": [field], "with": with, "optional": true});
        let masks = json!({"schemas": {"mask": [mask("a", "Hash"), mask("b.c", "Redact"), mask("d", "Null")]}});
        [masks, json!({"schemas": {}, "transform": {"value": "[valueJson]"}})].map(|changes| compile(changes).unwrap())
    });
    let [masks, reads] = &*PIPELINES;
    let Some((format, rest)) = input.split_first() else { return false };
    let (text, payload) = rest.split_at(rest.iter().position(|byte| *byte == 0).unwrap_or(rest.len()));
    let schema = Schema {
        schema_type: [Format::Avro, Format::Protobuf, Format::Json][usize::from(*format) % 3],
        schema: String::from_utf8_lossy(text).into(),
        ..Schema::default()
    };
    let value = [&SCHEMA_HEADER, payload.get(1..).unwrap_or_default()].concat();
    let readable = process(reads, &schema, &value).is_some();
    let masked = process(masks, &schema, &value);
    if readable && let Some(masked) = &masked {
        assert!(process(reads, &schema, masked).is_some(), "the masked payload no longer fits its schema");
    }
    readable && masked.is_some()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let avro = json!({"type": "record", "name": "R", "fields": [
        {"name": "a", "type": {"type": "map", "values": ["string", "long", "double", {"type": "fixed", "name": "F", "size": 2}]}},
        {"name": "b", "type": {"type": "array", "items": {"type": "record", "name": "I", "fields": [{"name": "c", "type": "bytes"}]}}},
        {"name": "d", "type": ["null", "R"]},
    ]});
    let protobuf = r#"syntax = "proto3"; message R { message I { bytes c = 1; } map<string, int64> a = 1; repeated I b = 2; R d = 3; }"#;
    let json = json!({"properties": {"a": {"type": "string", "maxLength": 5}, "d": {"type": "integer"}}});
    vec![
        [b"\0", avro.to_string().as_bytes(), b"\0\x04\x02x\0\x02y\x02z\x06ab\0\x01\x04\x02c\0\x02\0\0\0"].concat(),
        [b"\x01", protobuf.as_bytes(), b"\0\x02\0\x0a\x05\x0a\x01x\x10\x05\x12\x03\x0a\x01c\x1a\0"].concat(),
        [b"\x02", json.to_string().as_bytes(), b"\0", br#"{"a": "x-1", "b": [{"c": 1.50}, 2], "d": 4, "e": 1e30}"#]
            .concat(),
    ]
}

/// An input is the text of a CEL expression, which is compiled and evaluated on one record.
pub fn run_expression(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(&input[..input.len().min(kampa_crds::limits::EXPRESSION_LENGTH)]);
    let pipeline = compile(json!({"transform": {"value": text}}));
    pipeline.is_some_and(|pipeline| process(&pipeline, &Schema::default(), br#"{"a": [1, "x"]}"#).is_some())
}

pub fn expression_seeds() -> Vec<Vec<u8>> {
    let seeds = [
        r#"{"k": int(key) * -offset % 2, "h": "t" in headers ? headers["t"] : null}"#,
        r"valueJson.a.map(it, string(it)).join('-').substring(1) + base64.encode(b'\x00')",
        "timestamp('2026-01-01T00:00:00Z') + duration('1h') > timestamp('2020-01-01T00:00:00Z') && topic.matches('t+')",
    ];
    seeds.map(Vec::from).into()
}
