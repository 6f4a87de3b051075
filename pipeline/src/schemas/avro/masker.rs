//! Copies an Avro payload, and replaces its masked values on the way. No I/O.

use kampa_crds::shaping::Disguise;
use kampa_kafka::batch::put_varint;

use super::{
    reader::Reader,
    schema::{AvroSchema, LogicalType, Node},
};
use crate::{
    hex::hex,
    schemas::mask::{MaskTree, Masks},
};

/// What to do with a value.
#[derive(Clone, Copy)]
enum Action<'a> {
    /// No mask is at or inside the value, so its bytes are copied.
    Keep,
    /// Masks lead to fields inside the value.
    Descend(&'a MaskTree),
    /// The value and everything inside it is masked.
    Replace(Disguise),
}

impl<'a> Action<'a> {
    fn of(tree: &'a MaskTree) -> Self {
        tree.method.map_or(Self::Descend(tree), Self::Replace)
    }

    /// The action for the value's field or map entry of this name.
    fn for_child(self, name: &str) -> Self {
        match self {
            Self::Descend(tree) => tree.children.get(name).map_or(Self::Keep, Self::of),
            Self::Keep | Self::Replace(_) => self,
        }
    }
}

pub struct Masker<'a> {
    nodes: &'a [Node],
    masks: &'a Masks,
    reader: Reader<'a>,
    out: Vec<u8>,
}

impl<'a> Masker<'a> {
    pub fn mask(schema: &'a AvroSchema, payload: &'a [u8], masks: &'a Masks) -> Result<Vec<u8>, String> {
        let reader = Reader::new(&schema.nodes, payload);
        let mut masker = Self { nodes: &schema.nodes, masks, reader, out: Vec::with_capacity(payload.len()) };
        masker.copy(schema.root, Action::of(&masks.tree), 0)?;
        masker.reader.finish()?;
        Ok(masker.out)
    }

    fn copy(&mut self, node: usize, action: Action<'_>, depth: usize) -> Result<(), String> {
        match (action, self.reader.visit(node, depth)?) {
            (Action::Keep, _) | (_, Node::Null) => self.out.extend_from_slice(self.reader.skip(node, depth)?),
            (Action::Replace(Disguise::Null), found) => {
                let null =
                    self.null_branch(found).ok_or("its schema does not let a masked field be null; use Redact")?;
                put_varint(&mut self.out, null as i64);
                self.reader.skip(node, depth)?;
            }
            (_, Node::Union(branches)) => {
                let (index, branch) = self.reader.choice(branches)?;
                put_varint(&mut self.out, index as i64);
                self.copy(*branch, action, depth + 1)?;
            }
            (_, Node::Record(fields)) => {
                for (name, field) in fields {
                    self.copy(*field, action.for_child(name), depth + 1)?;
                }
            }
            (_, container @ (Node::Array(item) | Node::Map(item))) => {
                // Blocks are written without their optional size in bytes, which masking would change.
                while let Some(count) = self.reader.next_block()? {
                    put_varint(&mut self.out, count);
                    for _ in 0..count {
                        let item_action = if let Node::Map(_) = container {
                            let key = self.reader.bytes()?;
                            put_bytes(&mut self.out, key);
                            action.for_child(&String::from_utf8_lossy(key))
                        } else {
                            action
                        };
                        self.copy(*item, item_action, depth + 1)?;
                    }
                }
                self.out.push(0);
            }
            (Action::Descend(_), _) => self.out.extend_from_slice(self.reader.skip(node, depth)?),
            (Action::Replace(method), leaf) => self.replace(leaf, method)?,
        }
        Ok(())
    }

    /// The index of a union's branch `null`. No other type can be null.
    fn null_branch(&self, node: &Node) -> Option<usize> {
        let Node::Union(branches) = node else { return None };
        branches.iter().position(|branch| matches!(self.nodes[*branch], Node::Null))
    }

    /// Reads a value that has none inside it, and writes its replacement. A date, a decimal and the like become zero,
    /// since a hash would be out of their range.
    fn replace(&mut self, leaf: &Node, method: Disguise) -> Result<(), String> {
        let Self { reader, masks, out, .. } = self;
        let method_for =
            |logical: &LogicalType| if *logical == LogicalType::LimitedRange { Disguise::Redact } else { method };
        match leaf {
            Node::Integer(bits, logical) => put_varint(out, masks.number(method_for(logical), reader.long()?, *bits)),
            // A float holds integers of 24 bits exactly, and a double those of 53.
            Node::Float => {
                let original = f32::from_le_bytes(reader.take_array()?);
                out.extend((masks.number(method, original, 24) as f32).to_le_bytes());
            }
            Node::Double => {
                let original = f64::from_le_bytes(reader.take_array()?);
                out.extend((masks.number(method, original, 53) as f64).to_le_bytes());
            }
            Node::String(LogicalType::Uuid) => {
                let digits = hex(&masks.digest(method, reader.bytes()?));
                put_bytes(out, [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-").as_bytes());
            }
            Node::String(_) => put_bytes(out, masks.text(method, reader.bytes()?).as_bytes()),
            Node::Bytes(LogicalType::LimitedRange) => {
                reader.bytes()?;
                put_bytes(out, &[0]);
            }
            Node::Bytes(_) => put_bytes(out, &masks.bytes(method, reader.bytes()?)),
            Node::Fixed(size, logical) => {
                let digest = masks.digest(method_for(logical), reader.take(*size)?);
                out.extend(digest.iter().cycle().take(*size));
            }
            // A boolean becomes false, and an enum its first symbol.
            _ => {
                reader.long()?;
                out.push(0);
            }
        }
        Ok(())
    }
}

fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as i64);
    out.extend_from_slice(bytes);
}
