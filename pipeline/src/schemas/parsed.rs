//! A parsed schema of any format. No I/O.
//!
//! An error, here and in the formats' modules, is a clause that continues a message such as "the record cannot be
//! masked, as ...". It never contains a record's content.

use kampa_kafka::registry::{Format, Schema};
use serde_json::Value;

use super::{
    avro::AvroSchema,
    json::{self, JsonSchema},
    mask::Masks,
    protobuf::ProtobufSchema,
};
use crate::panics::catch_panic;

pub enum ParsedSchema {
    Avro(AvroSchema),
    Protobuf(ProtobufSchema),
    Json(JsonSchema),
}

impl ParsedSchema {
    /// `references` has the name and the text of each schema that this one refers to, directly or not. Each comes after
    /// those that it refers to itself.
    pub fn parse(schema: &Schema, references: &[(&str, &str)]) -> Result<Self, String> {
        let parsed = catch_panic(|| match schema.schema_type {
            Format::Avro => AvroSchema::parse(&schema.schema, references).map(Self::Avro),
            Format::Protobuf => ProtobufSchema::parse(&schema.schema, references).map(Self::Protobuf),
            Format::Json => JsonSchema::parse(&schema.schema, references).map(Self::Json),
        });
        parsed.unwrap_or_else(|| Err("its parser has panicked".into()))
    }

    /// The payload's fields, as JSON.
    pub fn decode(&self, payload: &[u8]) -> Result<Value, String> {
        match self {
            Self::Avro(schema) => schema.decode(payload),
            Self::Protobuf(schema) => schema.decode(payload),
            Self::Json(_) => json::decode(payload),
        }
    }

    /// The payload with its masked fields replaced. It still conforms to the schema.
    pub fn mask(&self, payload: &[u8], masks: &Masks) -> Result<Vec<u8>, String> {
        match self {
            Self::Avro(schema) => schema.mask(payload, masks),
            Self::Protobuf(schema) => schema.mask(payload, masks),
            Self::Json(schema) => schema.mask(payload, masks),
        }
    }
}
