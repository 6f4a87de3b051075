//! Reads the values of an Avro payload, within limits on their number and their depth. No I/O.

use base64::{Engine, prelude::BASE64_STANDARD};
use kampa_crds::limits::{RECORD_DEPTH, RECORD_VALUES};
use kampa_kafka::batch::varint;
use serde_json::{Map, Value};

use super::schema::Node;
use crate::schemas::limits::{too_deep, too_many_values};

fn schema_mismatch() -> String {
    "its bytes do not fit its schema".into()
}

pub struct Reader<'a> {
    nodes: &'a [Node],
    /// The bytes that have not been read yet.
    rest: &'a [u8],
    /// How many more values may be visited. A null takes no bytes, so the payload's length alone does not bound an
    /// array of them.
    visits_left: usize,
    /// How many values [`Reader::decode`] has built.
    values_decoded: usize,
}

impl<'a> Reader<'a> {
    pub fn new(nodes: &'a [Node], payload: &'a [u8]) -> Self {
        Self { nodes, rest: payload, visits_left: 65_536 + 4 * payload.len(), values_decoded: 0 }
    }

    /// Fails if bytes are left over.
    pub fn finish(self) -> Result<(), String> {
        if self.rest.is_empty() { Ok(()) } else { Err(schema_mismatch()) }
    }

    /// Counts a value against the limits, and returns its type.
    pub fn visit(&mut self, node: usize, depth: usize) -> Result<&'a Node, String> {
        self.visits_left = self.visits_left.checked_sub(1).ok_or_else(schema_mismatch)?;
        if depth > RECORD_DEPTH {
            return Err(too_deep());
        }
        Ok(&self.nodes[node])
    }

    /// Reads an `int` or a `long`. Avro encodes them as zig-zag varints, as Kafka's records do.
    pub fn long(&mut self) -> Result<i64, String> {
        varint(&mut self.rest).map_err(|_| schema_mismatch())
    }

    pub fn take(&mut self, length: usize) -> Result<&'a [u8], String> {
        self.rest.split_off(..length).ok_or_else(schema_mismatch)
    }

    pub fn take_array<const N: usize>(&mut self) -> Result<[u8; N], String> {
        self.take(N)?.try_into().map_err(|_| schema_mismatch())
    }

    /// Reads a `string` or `bytes`: a length, and that many bytes.
    pub fn bytes(&mut self) -> Result<&'a [u8], String> {
        let length = self.long()?;
        self.take(usize::try_from(length).map_err(|_| schema_mismatch())?)
    }

    /// Reads the index of a union's branch or an enum's symbol. Returns the index, and that item of `choices`.
    pub fn choice<'b, T>(&mut self, choices: &'b [T]) -> Result<(usize, &'b T), String> {
        let index = usize::try_from(self.long()?).map_err(|_| schema_mismatch())?;
        Ok((index, choices.get(index).ok_or_else(schema_mismatch)?))
    }

    /// Reads how many items the next block of an array or a map has. Returns `None` after the last block.
    pub fn next_block(&mut self) -> Result<Option<i64>, String> {
        match self.long()? {
            0 => Ok(None),
            count @ 1.. => Ok(Some(count)),
            // A negated count is followed by the block's size in bytes, which is not needed.
            negated => {
                self.long()?;
                negated.checked_neg().map(Some).ok_or_else(schema_mismatch)
            }
        }
    }

    /// Reads a value as JSON. Bytes become Base64, and a union becomes the value of its branch.
    pub fn decode(&mut self, node: usize, depth: usize) -> Result<Value, String> {
        self.values_decoded += 1;
        if self.values_decoded > RECORD_VALUES {
            return Err(too_many_values());
        }
        Ok(match self.visit(node, depth)? {
            Node::Null => Value::Null,
            Node::Boolean => (self.take_array()? != [0]).into(),
            Node::Integer(..) => self.long()?.into(),
            Node::Float => f32::from_le_bytes(self.take_array()?).into(),
            Node::Double => f64::from_le_bytes(self.take_array()?).into(),
            Node::String(_) => String::from_utf8_lossy(self.bytes()?).into(),
            Node::Bytes(_) => BASE64_STANDARD.encode(self.bytes()?).into(),
            Node::Fixed(size, _) => BASE64_STANDARD.encode(self.take(*size)?).into(),
            Node::Enum(symbols) => {
                let (_, symbol) = self.choice(symbols)?;
                symbol.as_str().into()
            }
            Node::Union(branches) => {
                let (_, branch) = self.choice(branches)?;
                self.decode(*branch, depth + 1)?
            }
            Node::Record(fields) => {
                let mut object = Map::new();
                for (name, field) in fields {
                    object.insert(name.clone(), self.decode(*field, depth + 1)?);
                }
                object.into()
            }
            Node::Array(item) => {
                let mut items = Vec::new();
                while let Some(count) = self.next_block()? {
                    for _ in 0..count {
                        items.push(self.decode(*item, depth + 1)?);
                    }
                }
                items.into()
            }
            Node::Map(value) => {
                let mut entries = Map::new();
                while let Some(count) = self.next_block()? {
                    for _ in 0..count {
                        let key = String::from_utf8_lossy(self.bytes()?).into();
                        entries.insert(key, self.decode(*value, depth + 1)?);
                    }
                }
                entries.into()
            }
        })
    }

    /// Reads past a value, and returns its bytes.
    pub fn skip(&mut self, node: usize, depth: usize) -> Result<&'a [u8], String> {
        let start = self.rest;
        match self.visit(node, depth)? {
            Node::Null => {}
            // A boolean is the byte 0 or 1, which reads as a varint too.
            Node::Boolean | Node::Integer(..) | Node::Enum(_) => _ = self.long()?,
            Node::Float => _ = self.take(4)?,
            Node::Double => _ = self.take(8)?,
            Node::String(_) | Node::Bytes(_) => _ = self.bytes()?,
            Node::Fixed(size, _) => _ = self.take(*size)?,
            Node::Union(branches) => {
                let (_, branch) = self.choice(branches)?;
                self.skip(*branch, depth + 1)?;
            }
            Node::Record(fields) => {
                for (_, field) in fields {
                    self.skip(*field, depth + 1)?;
                }
            }
            container @ (Node::Array(item) | Node::Map(item)) => {
                while let Some(count) = self.next_block()? {
                    for _ in 0..count {
                        if let Node::Map(_) = container {
                            let _key = self.bytes()?;
                        }
                        self.skip(*item, depth + 1)?;
                    }
                }
            }
        }
        Ok(&start[..start.len() - self.rest.len()])
    }
}
