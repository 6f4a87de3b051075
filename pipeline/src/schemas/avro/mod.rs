//! Decodes and masks Avro's binary encoding. No I/O.
//!
//! `schema` parses a schema, `reader` reads a payload, and `masker` copies a payload with its masked fields replaced.
//!
//! They walk the bytes themselves, where a library would build the whole value and encode it again. That way what is
//! not masked keeps its bytes, and neither deep nesting nor a huge count in a payload can exhaust the process.

mod masker;
mod reader;
mod schema;

use masker::Masker;
use reader::Reader;
pub use schema::AvroSchema;
use schema::Node;
use serde_json::Value;

use super::mask::Masks;

impl AvroSchema {
    pub fn decode(&self, payload: &[u8]) -> Result<Value, String> {
        let mut reader = Reader::new(&self.nodes, payload);
        let value = reader.decode(self.root, 0)?;
        reader.finish()?;
        Ok(value)
    }

    pub fn mask(&self, payload: &[u8], masks: &Masks) -> Result<Vec<u8>, String> {
        masks.check_required_paths(|path| self.has_path(self.root, path))?;
        Masker::mask(self, payload, masks)
    }

    /// Whether `path` leads to a value inside the type `node`. Any name matches a map's key.
    fn has_path(&self, node: usize, path: &[&str]) -> bool {
        let Some((name, rest)) = path.split_first() else { return true };
        match &self.nodes[node] {
            Node::Record(fields) => fields.iter().any(|(field, inner)| field == name && self.has_path(*inner, rest)),
            Node::Map(values) => self.has_path(*values, rest),
            Node::Array(items) => self.has_path(*items, path),
            Node::Union(branches) => branches.iter().any(|branch| self.has_path(*branch, path)),
            _ => false,
        }
    }
}
