//! Reads and masks Protocol Buffers. A payload begins with the indexes of its message type in the schema's file.

use std::collections::HashMap;

use kampa_crds::{
    limits::{PROTOBUF_BYTES, RECORD_DEPTH, RECORD_VALUES},
    shaping::Disguise,
};
use kampa_kafka::batch::varint;
use prost::Message;
use prost_reflect::{
    Cardinality, DynamicMessage, FieldDescriptor, FileDescriptor, Kind, MapKey, MessageDescriptor, ReflectMessage,
    SerializeOptions, Value,
};
use protox::{
    Compiler,
    file::{ChainFileResolver, File, FileResolver, GoogleFileResolver},
};

use super::{
    mask::{Masks, Paths},
    too_many,
};

const MAIN: &str = "kampa-schema.proto";

/// The files that a registry has built in beside Google's own, as far as records depend on them.
const BUILT_IN: [(&str, &str); 7] = [
    (
        "confluent/meta.proto",
        r#"syntax = "proto3"; package confluent; import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }"#,
    ),
    (
        "confluent/type/decimal.proto",
        r#"syntax = "proto3"; package confluent.type; message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }"#,
    ),
    (
        "google/type/date.proto",
        r#"syntax = "proto3"; package google.type; message Date { int32 year = 1; int32 month = 2; int32 day = 3; }"#,
    ),
    (
        "google/type/timeofday.proto",
        r#"syntax = "proto3"; package google.type;
        message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }"#,
    ),
    (
        "google/type/money.proto",
        r#"syntax = "proto3"; package google.type; message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }"#,
    ),
    (
        "google/type/latlng.proto",
        r#"syntax = "proto3"; package google.type; message LatLng { double latitude = 1; double longitude = 2; }"#,
    ),
    ("google/type/decimal.proto", r#"syntax = "proto3"; package google.type; message Decimal { string value = 1; }"#),
];

pub struct Shape(FileDescriptor);

struct Texts(HashMap<String, String>);

impl FileResolver for Texts {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        let text = self.0.get(name).ok_or_else(|| protox::Error::file_not_found(name))?;
        // The parser recurses for each brace.
        let depths = text.bytes().scan(0, |depth: &mut usize, byte| {
            *depth = (*depth + usize::from(byte == b'{')).saturating_sub(usize::from(byte == b'}'));
            Some(*depth)
        });
        if depths.max() > Some(RECORD_DEPTH) {
            return Err(protox::Error::new(format!("it nests more than {RECORD_DEPTH} deep")));
        }
        // Some clients register a file's descriptor in Base64, and some registries give that back.
        match base64::Engine::decode(&base64::prelude::BASE64_STANDARD, text) {
            Ok(bytes) => {
                let file =
                    prost_reflect::prost_types::FileDescriptorProto::decode(&bytes[..]).map_err(protox::Error::new)?;
                Ok(File::from_file_descriptor_proto(prost_reflect::prost_types::FileDescriptorProto {
                    name: Some(name.into()),
                    ..file
                }))
            }
            Err(_) => File::from_source(name, text),
        }
    }
}

impl Shape {
    pub fn parse(text: &str, references: &[(&str, &str)]) -> Result<Self, String> {
        let texts = BUILT_IN.iter().chain(references).copied().chain([(MAIN, text)]);
        let mut files = ChainFileResolver::new();
        files.add(GoogleFileResolver::new());
        files.add(Texts(texts.map(|(name, text)| (name.into(), text.into())).collect()));
        let mut compiler = Compiler::with_file_resolver(files);
        compiler.open_file(MAIN).map_err(|error| error.to_string())?;
        compiler.descriptor_pool().get_file_by_name(MAIN).map(Self).ok_or_else(|| "it is empty".into())
    }

    /// Returns the message, and the bytes that name its type.
    fn open<'a>(&self, payload: &'a [u8]) -> Result<(DynamicMessage, &'a [u8]), String> {
        if payload.len() > PROTOBUF_BYTES {
            return Err(format!("it has more than {} MiB", PROTOBUF_BYTES >> 20));
        }
        let mut rest = payload;
        let mut next = || usize::try_from(varint(&mut rest).ok()?).ok();
        let kind = next().and_then(|count| {
            // No indexes stand for the first message.
            let outer = self.0.messages().nth(if count == 0 { 0 } else { next()? })?;
            (1..count).try_fold(outer, |outer, _| outer.child_messages().nth(next()?))
        });
        let message = kind.and_then(|kind| DynamicMessage::decode(kind, rest).ok());
        Ok((message.ok_or("its bytes do not fit its schema")?, &payload[..payload.len() - rest.len()]))
    }

    pub fn decode(&self, payload: &[u8]) -> Result<serde_json::Value, String> {
        let options = SerializeOptions::new()
            .use_proto_field_name(true)
            .stringify_64_bit_integers(false)
            .skip_default_fields(false);
        let message = Value::Message(self.open(payload)?.0);
        let message = message.as_message().filter(|_| count(&message) <= RECORD_VALUES).ok_or_else(too_many)?;
        let fields = message.serialize_with_options(serde_json::value::Serializer, &options);
        fields.map_err(|_| "a field has no form in JSON".into())
    }

    pub fn mask(&self, payload: &[u8], masks: &Masks) -> Result<Vec<u8>, String> {
        let (mut message, indexes) = self.open(payload)?;
        masks.require(|path| has(&message.descriptor(), path))?;
        search(&mut message, &masks.paths, masks)?;
        Ok([indexes, &message.encode_to_vec()].concat())
    }
}

/// How many values its JSON has at most, with the defaults filled in.
fn count(value: &Value) -> usize {
    1 + match value {
        Value::Message(it) => {
            it.descriptor().fields().len() + it.fields().map(|(_, field)| count(field) - 1).sum::<usize>()
        }
        Value::List(items) => items.iter().map(count).sum(),
        Value::Map(entries) => entries.values().map(count).sum(),
        _ => 0,
    }
}

/// The type of a field, or of a map's values.
fn content(field: &FieldDescriptor) -> Kind {
    match field.kind() {
        Kind::Message(entry) if field.is_map() => entry.map_entry_value_field().kind(),
        kind => kind,
    }
}

fn has(message: &MessageDescriptor, path: &[&str]) -> bool {
    let Some(field) = path.first().and_then(|name| message.get_field_by_name(name)) else { return false };
    let rest = path.get(1 + usize::from(field.is_map())..).unwrap_or_default();
    rest.is_empty() || content(&field).as_message().is_some_and(|inner| has(inner, rest))
}

fn search(message: &mut DynamicMessage, paths: &Paths, masks: &Masks) -> Result<(), String> {
    for (name, paths) in &paths.under {
        let Some(field) = message.descriptor().get_field_by_name(name).filter(|it| message.has_field(it)) else {
            continue;
        };
        match paths.disguise {
            Some(Disguise::Null) if field.cardinality() == Cardinality::Required => {
                return Err("its schema does not let a masked field be absent; use Redact".into());
            }
            Some(Disguise::Null) => message.clear_field(&field),
            _ => descend(message.get_field_mut(&field), &content(&field), paths, masks)?,
        }
    }
    Ok(())
}

fn descend(value: &mut Value, kind: &Kind, paths: &Paths, masks: &Masks) -> Result<(), String> {
    match (paths.disguise, value) {
        (Some(disguise), value) => replace(value, kind, disguise, masks),
        (None, Value::Message(inner)) => search(inner, paths, masks)?,
        (None, Value::List(items)) => items.iter_mut().try_for_each(|item| descend(item, kind, paths, masks))?,
        (None, Value::Map(entries)) => {
            let at = |key: &MapKey| paths.under.get(&key_text(key));
            entries.retain(|key, _| at(key).is_none_or(|paths| paths.disguise != Some(Disguise::Null)));
            for (key, value) in entries {
                at(key).map_or(Ok(()), |paths| descend(value, kind, paths, masks))?;
            }
        }
        (None, _) => {}
    }
    Ok(())
}

fn key_text(key: &MapKey) -> String {
    match key {
        MapKey::Bool(it) => it.to_string(),
        MapKey::I32(it) => it.to_string(),
        MapKey::I64(it) => it.to_string(),
        MapKey::U32(it) => it.to_string(),
        MapKey::U64(it) => it.to_string(),
        MapKey::String(it) => it.clone(),
    }
}

fn replace(value: &mut Value, kind: &Kind, disguise: Disguise, masks: &Masks) {
    match value {
        Value::I32(it) => *it = masks.number(disguise, *it, 31) as i32,
        Value::U32(it) => *it = masks.number(disguise, *it, 31) as u32,
        Value::I64(it) => *it = masks.number(disguise, *it, 63),
        Value::U64(it) => *it = masks.number(disguise, *it, 63) as u64,
        Value::F32(it) => *it = masks.number(disguise, *it, 24) as f32,
        Value::F64(it) => *it = masks.number(disguise, *it, 53) as f64,
        Value::String(it) => *it = masks.text(disguise, it.as_bytes()),
        Value::Bytes(it) => *it = masks.bytes(disguise, it).into(),
        Value::List(items) => items.iter_mut().for_each(|item| replace(item, kind, disguise, masks)),
        Value::Map(entries) => entries.values_mut().for_each(|item| replace(item, kind, disguise, masks)),
        Value::Message(inner) if !is_ranged(&inner.descriptor()) => {
            // What the schema does not tell of could be anything.
            inner.take_unknown_fields().for_each(drop);
            inner.take_extensions().for_each(drop);
            inner.fields_mut().for_each(|(field, value)| replace(value, &content(&field), disguise, masks));
        }
        Value::Message(_) | Value::Bool(_) | Value::EnumNumber(_) => *value = kind.default_value(),
    }
}

/// Whether it is a well-known type, such as a time, that not every value of its fields is valid for.
fn is_ranged(message: &MessageDescriptor) -> bool {
    ["google.protobuf", "google.type", "confluent.type"].contains(&message.package_name())
        && !(message.name().ends_with("Value") || message.name() == "Struct")
}
