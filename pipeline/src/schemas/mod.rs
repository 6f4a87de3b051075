//! Applies `spec.schemas` to records in the schema registry's wire format: a zero byte, the schema's ID in four bytes,
//! and the payload.
//!
//! - `mask` says which fields are masked, and computes their replacements.
//! - `avro`, `protobuf` and `json` decode and mask the payloads of one format each, and `parsed` chooses among them.
//! - `cache` holds the schemas that one partition has met, and masks and translates its records.
//! - `settings` is `spec.schemas`, compiled. It creates each partition's cache.
//! - `transfer` copies a schema from the source's registry to the target's, and `resolver` does that once for all
//!   partitions. Only these two do I/O.

mod avro;
mod cache;
mod json;
mod limits;
mod mask;
mod parsed;
mod protobuf;
mod resolver;
mod settings;
mod transfer;

pub use cache::{ResolvedSchema, SchemaCache};
pub use json::decode_fields as decode_json_fields;
pub use resolver::SchemaResolver;
pub use settings::SchemaSettings;
