//! Decodes and masks Protocol Buffers. No I/O: a schema can import only its references and the built-in files.
//!
//! A payload begins with the message indexes, which say which of the schema's message types it has.

use std::collections::HashMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use kampa_crds::{
    limits::{PROTOBUF_BYTES, RECORD_DEPTH, RECORD_VALUES},
    shaping::Disguise,
};
use kampa_kafka::batch::varint;
use prost::Message;
use prost_reflect::{
    Cardinality, DynamicMessage, FieldDescriptor, FileDescriptor, Kind, MapKey, MessageDescriptor, ReflectMessage,
    SerializeOptions, Value, prost_types::FileDescriptorProto,
};
use protox::{
    Compiler,
    file::{ChainFileResolver, File, FileResolver, GoogleFileResolver},
};

use super::{
    limits::{too_deep, too_many_values},
    mask::{MaskTree, Masks},
};

/// The compiler needs a file name for the schema itself.
const MAIN_FILE: &str = "kampa-schema.proto";

/// The files that a schema registry has built in besides `google/protobuf`, so that schemas import them without a
/// reference. Only the parts that records depend on are here.
const BUILT_IN_FILES: [(&str, &str); 7] = [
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

pub struct ProtobufSchema(FileDescriptor);

/// The text of each file that can be imported, by its name.
struct InMemoryFiles(HashMap<String, String>);

impl FileResolver for InMemoryFiles {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        let text = self.0.get(name).ok_or_else(|| protox::Error::file_not_found(name))?;
        // The parser recurses for each brace, and a stack overflow cannot be caught.
        if max_brace_depth(text) > RECORD_DEPTH {
            return Err(protox::Error::new(too_deep()));
        }
        // Some clients register a file's descriptor in Base64, and some registries give that back.
        match BASE64_STANDARD.decode(text) {
            Ok(bytes) => {
                let file = FileDescriptorProto::decode(&bytes[..]).map_err(protox::Error::new)?;
                Ok(File::from_file_descriptor_proto(FileDescriptorProto { name: Some(name.into()), ..file }))
            }
            Err(_) => File::from_source(name, text),
        }
    }
}

fn max_brace_depth(text: &str) -> usize {
    let mut depth: usize = 0;
    let mut deepest = 0;
    for byte in text.bytes() {
        match byte {
            b'{' => depth += 1,
            b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

impl ProtobufSchema {
    pub fn parse(text: &str, references: &[(&str, &str)]) -> Result<Self, String> {
        let texts = BUILT_IN_FILES.iter().chain(references).copied().chain([(MAIN_FILE, text)]);
        let mut files = ChainFileResolver::new();
        files.add(GoogleFileResolver::new());
        files.add(InMemoryFiles(texts.map(|(name, text)| (name.into(), text.into())).collect()));
        let mut compiler = Compiler::with_file_resolver(files);
        compiler.open_file(MAIN_FILE).map_err(|error| error.to_string())?;
        compiler.descriptor_pool().get_file_by_name(MAIN_FILE).map(Self).ok_or_else(|| "it is empty".into())
    }

    /// Returns the message, and the bytes of its message indexes.
    fn decode_message<'a>(&self, payload: &'a [u8]) -> Result<(DynamicMessage, &'a [u8]), String> {
        if payload.len() > PROTOBUF_BYTES {
            return Err(format!("it has more than {} MiB", PROTOBUF_BYTES >> 20));
        }
        let mut rest = payload;
        let descriptor = self.read_message_type(&mut rest);
        let message = descriptor.and_then(|descriptor| DynamicMessage::decode(descriptor, rest).ok());
        Ok((message.ok_or("its bytes do not fit its schema")?, &payload[..payload.len() - rest.len()]))
    }

    /// Reads the message indexes: their count, the index of a top-level type, and that of each type nested in it.
    fn read_message_type(&self, bytes: &mut &[u8]) -> Option<MessageDescriptor> {
        let mut next = || usize::try_from(varint(bytes).ok()?).ok();
        let count = next()?;
        // A count of 0 is short for the first top-level type.
        let top_level = self.0.messages().nth(if count == 0 { 0 } else { next()? })?;
        (1..count).try_fold(top_level, |outer, _| outer.child_messages().nth(next()?))
    }

    pub fn decode(&self, payload: &[u8]) -> Result<serde_json::Value, String> {
        let options = SerializeOptions::new()
            .use_proto_field_name(true)
            .stringify_64_bit_integers(false)
            .skip_default_fields(false);
        let (message, _) = self.decode_message(payload)?;
        if 1 + count_inner_values(&message) > RECORD_VALUES {
            return Err(too_many_values());
        }
        let fields = message.serialize_with_options(serde_json::value::Serializer, &options);
        fields.map_err(|_| "a field cannot be converted to JSON".into())
    }

    pub fn mask(&self, payload: &[u8], masks: &Masks) -> Result<Vec<u8>, String> {
        let (mut message, indexes) = self.decode_message(payload)?;
        masks.check_required_paths(|path| has_path(&message.descriptor(), path))?;
        mask_message(&mut message, &masks.tree, masks)?;
        Ok([indexes, &message.encode_to_vec()].concat())
    }
}

/// The most values that there can be inside a message's JSON. Every field counts, since defaults are filled in.
fn count_inner_values(message: &DynamicMessage) -> usize {
    message.descriptor().fields().len() + message.fields().map(|(_, value)| count_values(value) - 1).sum::<usize>()
}

/// The most values that there can be in a value's JSON, itself included.
fn count_values(value: &Value) -> usize {
    1 + match value {
        Value::Message(message) => count_inner_values(message),
        Value::List(items) => items.iter().map(count_values).sum(),
        Value::Map(entries) => entries.values().map(count_values).sum(),
        _ => 0,
    }
}

/// The type of a field, or of a map's values.
fn value_kind(field: &FieldDescriptor) -> Kind {
    match field.kind() {
        Kind::Message(entry) if field.is_map() => entry.map_entry_value_field().kind(),
        kind => kind,
    }
}

fn has_path(message: &MessageDescriptor, path: &[&str]) -> bool {
    let Some(field) = path.first().and_then(|name| message.get_field_by_name(name)) else { return false };
    // The name after a map's is a key, which the schema does not list.
    let names_used = if field.is_map() { 2 } else { 1 };
    let rest = path.get(names_used..).unwrap_or_default();
    rest.is_empty() || value_kind(&field).as_message().is_some_and(|inner| has_path(inner, rest))
}

/// Masks those of a message's fields that are set and that `tree` leads to.
fn mask_message(message: &mut DynamicMessage, tree: &MaskTree, masks: &Masks) -> Result<(), String> {
    for (name, subtree) in &tree.children {
        let Some(field) = message.descriptor().get_field_by_name(name).filter(|field| message.has_field(field)) else {
            continue;
        };
        match subtree.method {
            Some(Disguise::Null) if field.cardinality() == Cardinality::Required => {
                return Err("its schema does not let a masked field be absent; use Redact".into());
            }
            Some(Disguise::Null) => message.clear_field(&field),
            _ => mask_value(message.get_field_mut(&field), &value_kind(&field), subtree, masks)?,
        }
    }
    Ok(())
}

/// Replaces a value if a mask ends at it, and otherwise looks for masked fields inside it.
fn mask_value(value: &mut Value, kind: &Kind, tree: &MaskTree, masks: &Masks) -> Result<(), String> {
    if let Some(method) = tree.method {
        replace(value, kind, method, masks);
        return Ok(());
    }
    match value {
        Value::Message(inner) => mask_message(inner, tree, masks)?,
        Value::List(items) => items.iter_mut().try_for_each(|item| mask_value(item, kind, tree, masks))?,
        Value::Map(entries) => {
            let subtree_of = |key: &MapKey| tree.children.get(&key_text(key));
            // A map's value cannot be null, so `Null` removes the entry.
            entries.retain(|key, _| subtree_of(key).is_none_or(|subtree| subtree.method != Some(Disguise::Null)));
            for (key, value) in entries {
                if let Some(subtree) = subtree_of(key) {
                    mask_value(value, kind, subtree, masks)?;
                }
            }
        }
        _ => {}
    }
    Ok(())
}

fn key_text(key: &MapKey) -> String {
    match key {
        MapKey::Bool(key) => key.to_string(),
        MapKey::I32(key) => key.to_string(),
        MapKey::I64(key) => key.to_string(),
        MapKey::U32(key) => key.to_string(),
        MapKey::U64(key) => key.to_string(),
        MapKey::String(key) => key.clone(),
    }
}

/// Replaces a value and everything inside it. A number stays within what the signed form of its type holds exactly.
fn replace(value: &mut Value, kind: &Kind, method: Disguise, masks: &Masks) {
    match value {
        Value::I32(number) => *number = masks.number(method, *number, 31) as i32,
        Value::U32(number) => *number = masks.number(method, *number, 31) as u32,
        Value::I64(number) => *number = masks.number(method, *number, 63),
        Value::U64(number) => *number = masks.number(method, *number, 63) as u64,
        Value::F32(number) => *number = masks.number(method, *number, 24) as f32,
        Value::F64(number) => *number = masks.number(method, *number, 53) as f64,
        Value::String(text) => *text = masks.text(method, text.as_bytes()),
        Value::Bytes(bytes) => *bytes = masks.bytes(method, bytes).into(),
        Value::List(items) => items.iter_mut().for_each(|item| replace(item, kind, method, masks)),
        Value::Map(entries) => entries.values_mut().for_each(|item| replace(item, kind, method, masks)),
        Value::Message(inner) if !has_limited_range(&inner.descriptor()) => {
            // Unknown fields and extensions could hold anything, so they are dropped.
            inner.take_unknown_fields().for_each(drop);
            inner.take_extensions().for_each(drop);
            for (field, value) in inner.fields_mut() {
                replace(value, &value_kind(&field), method, masks);
            }
        }
        Value::Message(_) | Value::Bool(_) | Value::EnumNumber(_) => *value = kind.default_value(),
    }
}

/// Whether a message is a well-known type, such as a Timestamp, whose fields have a limited range that a hash would be
/// outside of. Wrappers such as StringValue, and Struct, take any value.
fn has_limited_range(message: &MessageDescriptor) -> bool {
    ["google.protobuf", "google.type", "confluent.type"].contains(&message.package_name())
        && !(message.name().ends_with("Value") || message.name() == "Struct")
}
