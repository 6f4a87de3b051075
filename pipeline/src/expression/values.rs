//! A record's parts as CEL values.

use std::{collections::HashMap, sync::Arc};

use cel::{
    Value,
    objects::{Key, Map},
};
use kampa_kafka::batch::Message;
use serde_json::Value as Json;

use super::reading::Variable;
use crate::{
    PartitionRoute, ProcessError,
    schemas::{Part, Shelf, pick_json},
};

/// What is known of a record beside its content.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub course: &'a PartitionRoute,
    pub offset: i64,
    pub shelf: &'a Shelf,
    pub now: i64,
}

impl Scene<'_> {
    /// A variable's value, or why the record has none. If `names` are given, other entries of a map are not needed.
    pub(super) fn value(
        &self,
        variable: Variable,
        message: &Message<'_>,
        names: Option<&[String]>,
    ) -> Result<Result<Value, String>, ProcessError> {
        let (key, value) = (message.key.as_deref(), message.value.as_deref());
        Ok(Ok(match variable {
            Variable::Topic => Value::String(Arc::new(self.course.source.topic.to_string())),
            Variable::Partition => Value::Int(self.course.source.partition.into()),
            Variable::Partitions => Value::Int(self.course.partitions.into()),
            Variable::Offset => Value::Int(self.offset),
            Variable::Timestamp => Value::Int(message.timestamp),
            Variable::Key => text(key),
            Variable::Value => text(value),
            Variable::KeyBytes => bytes(key),
            Variable::ValueBytes => bytes(value),
            Variable::KeyJson => return self.fields(Part::Key, key, names),
            Variable::ValueJson => return self.fields(Part::Value, value, names),
            Variable::Headers => {
                let wanted = |name: &str| names.is_none_or(|names| names.iter().any(|wanted| wanted == name));
                let named =
                    message.headers.iter().filter_map(|(name, value)| Some((str::from_utf8(name).ok()?, value)));
                map(named.filter(|(name, _)| wanted(name)).map(|(name, value)| (name.into(), text(value.as_deref()))))
            }
        }))
    }

    fn fields(
        &self,
        part: Part,
        bytes: Option<&[u8]>,
        names: Option<&[String]>,
    ) -> Result<Result<Value, String>, ProcessError> {
        let Some(bytes) = bytes else { return Ok(Ok(Value::Null)) };
        let plain = || pick_json(bytes, names);
        let mut fields = self.shelf.decode(part, bytes, self.now)?.unwrap_or_else(plain);
        if let (Ok(Json::Object(fields)), Some(names)) = (&mut fields, names) {
            fields.retain(|name, _| names.contains(name));
        }
        Ok(fields.map(from_json))
    }
}

/// Text where the bytes are UTF-8. CEL would find bytes unequal to any text, and say nothing.
fn text(field: Option<&[u8]>) -> Value {
    match field.map(str::from_utf8) {
        Some(Ok(text)) => Value::String(Arc::new(text.into())),
        _ => bytes(field),
    }
}

fn bytes(field: Option<&[u8]>) -> Value {
    field.map_or(Value::Null, |bytes| Value::Bytes(Arc::new(bytes.into())))
}

/// Of two entries with one name, the last counts.
fn map(entries: impl Iterator<Item = (String, Value)>) -> Value {
    let entries: HashMap<Key, Value> = entries.map(|(name, value)| (Key::String(Arc::new(name)), value)).collect();
    Value::Map(Map { map: Arc::new(entries) })
}

fn from_json(json: Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(truth) => Value::Bool(truth),
        Json::Number(number) => (number.as_i64().map(Value::Int))
            .or(number.as_u64().map(Value::UInt))
            .unwrap_or(Value::Float(number.as_f64().unwrap_or(f64::NAN))),
        Json::String(text) => Value::String(Arc::new(text)),
        Json::Array(items) => Value::List(Arc::new(items.into_iter().map(from_json).collect())),
        Json::Object(fields) => map(fields.into_iter().map(|(name, value)| (name, from_json(value)))),
    }
}
