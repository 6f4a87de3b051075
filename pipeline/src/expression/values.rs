//! Converts the parts of a record into the values of CEL variables. It reads the partition's schema cache, and does no
//! I/O.

use std::{collections::HashMap, sync::Arc};

use cel::{
    Value,
    objects::{Key, Map},
};
use kampa_kafka::batch::Message;
use serde_json::Value as Json;

use super::environment::Variable;
use crate::{
    error::ProcessError,
    lookup::RecordPart,
    route::PartitionRoute,
    schemas::{SchemaCache, decode_json_fields},
};

/// What is known about a record besides its content.
#[derive(Clone, Copy)]
pub struct RecordContext<'a> {
    pub route: &'a PartitionRoute,
    /// The record's offset in the source partition.
    pub offset: i64,
    pub schemas: &'a SchemaCache,
    /// Milliseconds since the Unix epoch.
    pub now: i64,
}

impl RecordContext<'_> {
    /// A variable's value. If `names` are given, the other entries of a map may be left out.
    ///
    /// The inner error says why this record has no such value, which matters only if the expression reaches the
    /// variable. The outer error stops the evaluation.
    pub(super) fn value(
        &self,
        variable: Variable,
        message: &Message<'_>,
        names: Option<&[String]>,
    ) -> Result<Result<Value, String>, ProcessError> {
        let key = message.key.as_deref();
        let value = message.value.as_deref();
        Ok(Ok(match variable {
            Variable::Topic => Value::String(Arc::new(self.route.source.topic.to_string())),
            Variable::Partition => Value::Int(self.route.source.partition.into()),
            Variable::Partitions => Value::Int(self.route.partitions.into()),
            Variable::Offset => Value::Int(self.offset),
            Variable::Timestamp => Value::Int(message.timestamp),
            Variable::Key => text(key),
            Variable::Value => text(value),
            Variable::KeyBytes => bytes(key),
            Variable::ValueBytes => bytes(value),
            Variable::KeyJson => return self.fields(RecordPart::Key, key, names),
            Variable::ValueJson => return self.fields(RecordPart::Value, value, names),
            Variable::Headers => {
                let wanted = |name: &str| names.is_none_or(|names| names.iter().any(|wanted| wanted == name));
                let named =
                    message.headers.iter().filter_map(|(name, value)| Some((str::from_utf8(name).ok()?, value)));
                map(named.filter(|(name, _)| wanted(name)).map(|(name, value)| (name.into(), text(value.as_deref()))))
            }
        }))
    }

    /// The value of `keyJson` or `valueJson`. A payload is decoded with its schema if it has one, and otherwise as
    /// JSON.
    fn fields(
        &self,
        part: RecordPart,
        bytes: Option<&[u8]>,
        names: Option<&[String]>,
    ) -> Result<Result<Value, String>, ProcessError> {
        let Some(bytes) = bytes else { return Ok(Ok(Value::Null)) };
        let decoded = self.schemas.decode(part, bytes, self.now)?;
        let mut fields = decoded.unwrap_or_else(|| decode_json_fields(bytes, names));
        if let (Ok(Json::Object(fields)), Some(names)) = (&mut fields, names) {
            fields.retain(|name, _| names.contains(name));
        }
        Ok(fields.map(from_json))
    }
}

/// A string if the bytes are UTF-8, and otherwise bytes. In CEL bytes never equal a string, so with bytes alone
/// `key == 'a'` would always be false, without any error.
fn text(field: Option<&[u8]>) -> Value {
    match field.map(str::from_utf8) {
        Some(Ok(text)) => Value::String(Arc::new(text.into())),
        _ => bytes(field),
    }
}

fn bytes(field: Option<&[u8]>) -> Value {
    field.map_or(Value::Null, |bytes| Value::Bytes(Arc::new(bytes.into())))
}

/// A CEL map. Kafka allows a header to be repeated, and of two entries with one name the last is kept.
fn map(entries: impl Iterator<Item = (String, Value)>) -> Value {
    let entries: HashMap<Key, Value> = entries.map(|(name, value)| (Key::String(Arc::new(name)), value)).collect();
    Value::Map(Map { map: Arc::new(entries) })
}

fn from_json(json: Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(flag) => Value::Bool(flag),
        Json::Number(number) => match (number.as_i64(), number.as_u64()) {
            (Some(signed), _) => Value::Int(signed),
            (None, Some(unsigned)) => Value::UInt(unsigned),
            (None, None) => Value::Float(number.as_f64().unwrap_or(f64::NAN)),
        },
        Json::String(text) => Value::String(Arc::new(text)),
        Json::Array(items) => Value::List(Arc::new(items.into_iter().map(from_json).collect())),
        Json::Object(fields) => map(fields.into_iter().map(|(name, value)| (name, from_json(value)))),
    }
}
