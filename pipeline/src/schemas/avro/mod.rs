//! Reads and masks Avro.
//!
//! It walks the bytes itself, where a library would build the whole value and encode it again: here what is not masked
//! keeps its bytes, and neither depth nor a count that a record claims can exhaust the process.

mod schema;

use base64::{Engine, prelude::BASE64_STANDARD};
use kampa_crds::{
    limits::{RECORD_DEPTH, RECORD_VALUES},
    shaping::Disguise,
};
use kampa_kafka::batch::{put_varint, varint};
pub use schema::Shape;
use schema::{Node, Sense};
use serde_json::{Map, Value};

use super::{
    mask::{Masks, Paths},
    too_many,
};
use crate::headers::hex;

fn misfit() -> String {
    "its bytes do not fit its schema".into()
}

impl Shape {
    pub fn decode(&self, payload: &[u8]) -> Result<Value, String> {
        self.walk(payload, |walk| walk.read(self.root, 0))
    }

    pub fn mask(&self, payload: &[u8], masks: &Masks) -> Result<Vec<u8>, String> {
        masks.require(|path| self.has(self.root, path))?;
        let mut out = Vec::with_capacity(payload.len());
        self.walk(payload, |walk| walk.copy(self.root, Order::at(Some(&masks.paths)), masks, &mut out, 0)).map(|()| out)
    }

    fn walk<'a, T>(
        &'a self,
        payload: &'a [u8],
        go: impl FnOnce(&mut Walk<'a>) -> Result<T, String>,
    ) -> Result<T, String> {
        let mut walk = Walk { nodes: &self.nodes, rest: payload, steps: 65_536 + 4 * payload.len(), built: 0 };
        go(&mut walk).and_then(|found| if walk.rest.is_empty() { Ok(found) } else { Err(misfit()) })
    }

    fn has(&self, node: usize, path: &[&str]) -> bool {
        let Some((name, rest)) = path.split_first() else { return true };
        match &self.nodes[node] {
            Node::Record(fields) => fields.iter().any(|(field, inner)| field == name && self.has(*inner, rest)),
            Node::Map(values) => self.has(*values, rest),
            Node::Array(items) => self.has(*items, path),
            Node::Union(branches) => branches.iter().any(|branch| self.has(*branch, path)),
            _ => false,
        }
    }
}

/// What is to become of a value.
#[derive(Clone, Copy)]
enum Order<'a> {
    Keep,
    Search(&'a Paths),
    Replace(Disguise),
}

impl<'a> Order<'a> {
    fn at(paths: Option<&'a Paths>) -> Self {
        paths.map_or(Self::Keep, |paths| paths.disguise.map_or(Self::Search(paths), Self::Replace))
    }

    fn under(self, name: &str) -> Self {
        if let Self::Search(paths) = self { Self::at(paths.under.get(name)) } else { self }
    }
}

struct Walk<'a> {
    nodes: &'a [Node],
    rest: &'a [u8],
    /// How many more values it may meet. A null takes no bytes, so the bytes do not bound them.
    steps: usize,
    /// How many values it has built.
    built: usize,
}

impl<'a> Walk<'a> {
    fn enter(&mut self, node: usize, depth: usize) -> Result<&'a Node, String> {
        self.steps = self.steps.checked_sub(1).ok_or_else(misfit)?;
        if depth > RECORD_DEPTH {
            Err(format!("it nests more than {RECORD_DEPTH} deep"))
        } else {
            Ok(&self.nodes[node])
        }
    }

    fn number(&mut self) -> Result<i64, String> {
        varint(&mut self.rest).map_err(|_| misfit())
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8], String> {
        self.rest.split_off(..length).ok_or_else(misfit)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], String> {
        self.take(N)?.try_into().map_err(|_| misfit())
    }

    fn bytes(&mut self) -> Result<&'a [u8], String> {
        let length = self.number()?;
        self.take(usize::try_from(length).map_err(|_| misfit())?)
    }

    fn choose<'b, T>(&mut self, among: &'b [T]) -> Result<(usize, &'b T), String> {
        let index = usize::try_from(self.number()?).map_err(|_| misfit())?;
        Ok((index, among.get(index).ok_or_else(misfit)?))
    }

    /// How many items the next block of an array or a map has. The last has none.
    fn block(&mut self) -> Result<i64, String> {
        match self.number()? {
            // Then its size in bytes follows.
            count @ ..0 => self.number().and(count.checked_neg().ok_or_else(misfit)),
            count => Ok(count),
        }
    }

    fn read(&mut self, node: usize, depth: usize) -> Result<Value, String> {
        self.built += 1;
        if self.built > RECORD_VALUES {
            return Err(too_many());
        }
        Ok(match self.enter(node, depth)? {
            Node::Null => Value::Null,
            Node::Boolean => (self.array()? != [0]).into(),
            Node::Whole(..) => self.number()?.into(),
            Node::Float => f32::from_le_bytes(self.array()?).into(),
            Node::Double => f64::from_le_bytes(self.array()?).into(),
            Node::Text(_) => String::from_utf8_lossy(self.bytes()?).into(),
            Node::Bytes(_) => BASE64_STANDARD.encode(self.bytes()?).into(),
            Node::Fixed(size, _) => BASE64_STANDARD.encode(self.take(*size)?).into(),
            Node::Enum(symbols) => self.choose(symbols)?.1.as_str().into(),
            Node::Union(branches) => {
                return self.choose(branches).and_then(|(_, branch)| self.read(*branch, depth + 1));
            }
            Node::Record(fields) => {
                let field = |(name, inner): &(String, usize)| Ok((name.clone(), self.read(*inner, depth + 1)?));
                fields.iter().map(field).collect::<Result<Map<_, _>, String>>()?.into()
            }
            Node::Array(inner) => {
                let mut items = Vec::new();
                while let count @ 1.. = self.block()? {
                    (0..count).try_for_each(|_| self.read(*inner, depth + 1).map(|item| items.push(item)))?;
                }
                items.into()
            }
            Node::Map(inner) => {
                let mut entries = Map::new();
                while let count @ 1.. = self.block()? {
                    for _ in 0..count {
                        entries.insert(String::from_utf8_lossy(self.bytes()?).into(), self.read(*inner, depth + 1)?);
                    }
                }
                entries.into()
            }
        })
    }

    /// Reads past a value, and returns its bytes.
    fn skip(&mut self, node: usize, depth: usize) -> Result<&'a [u8], String> {
        let start = self.rest;
        match self.enter(node, depth)? {
            Node::Null => {}
            Node::Boolean | Node::Whole(..) | Node::Enum(_) => _ = self.number()?,
            Node::Float => _ = self.take(4)?,
            Node::Double => _ = self.take(8)?,
            Node::Text(_) | Node::Bytes(_) => _ = self.bytes()?,
            Node::Fixed(size, _) => _ = self.take(*size)?,
            Node::Union(branches) => _ = self.choose(branches).and_then(|(_, branch)| self.skip(*branch, depth + 1))?,
            Node::Record(fields) => fields.iter().try_for_each(|(_, inner)| self.skip(*inner, depth + 1).map(drop))?,
            found @ (Node::Array(inner) | Node::Map(inner)) => {
                while let count @ 1.. = self.block()? {
                    for _ in 0..count {
                        matches!(found, Node::Map(_)).then(|| self.bytes()).transpose()?;
                        self.skip(*inner, depth + 1)?;
                    }
                }
            }
        }
        Ok(&start[..start.len() - self.rest.len()])
    }

    fn copy(
        &mut self,
        node: usize,
        order: Order<'_>,
        masks: &Masks,
        out: &mut Vec<u8>,
        depth: usize,
    ) -> Result<(), String> {
        match (order, self.enter(node, depth)?) {
            (Order::Keep, _) | (_, Node::Null) => out.extend_from_slice(self.skip(node, depth)?),
            (Order::Replace(Disguise::Null), found) => {
                let branches = if let Node::Union(branches) = found { &branches[..] } else { &[] };
                let null = branches.iter().position(|branch| matches!(self.nodes[*branch], Node::Null));
                put_varint(out, null.ok_or("its schema does not let a masked field be null; use Redact")? as i64);
                self.skip(node, depth)?;
            }
            (_, Node::Union(branches)) => {
                let (index, branch) = self.choose(branches)?;
                put_varint(out, index as i64);
                self.copy(*branch, order, masks, out, depth + 1)?;
            }
            (_, Node::Record(fields)) => {
                fields
                    .iter()
                    .try_for_each(|(name, inner)| self.copy(*inner, order.under(name), masks, out, depth + 1))?;
            }
            (_, found @ (Node::Array(inner) | Node::Map(inner))) => {
                while let count @ 1.. = self.block()? {
                    put_varint(out, count);
                    for _ in 0..count {
                        let name = matches!(found, Node::Map(_)).then(|| self.bytes()).transpose()?;
                        name.inspect(|name| put_bytes(out, name));
                        let order = name.map_or(order, |name| order.under(&String::from_utf8_lossy(name)));
                        self.copy(*inner, order, masks, out, depth + 1)?;
                    }
                }
                out.push(0);
            }
            (Order::Search(_), _) => out.extend_from_slice(self.skip(node, depth)?),
            (Order::Replace(disguise), leaf) => self.replace(leaf, disguise, masks, out)?,
        }
        Ok(())
    }

    /// A date, a decimal and the like become zero, since a hash would be out of their range.
    fn replace(&mut self, leaf: &Node, disguise: Disguise, masks: &Masks, out: &mut Vec<u8>) -> Result<(), String> {
        let within = |sense: &Sense| if *sense == Sense::Ranged { Disguise::Redact } else { disguise };
        match leaf {
            Node::Whole(bits, sense) => put_varint(out, masks.number(within(sense), self.number()?, *bits)),
            Node::Float => {
                out.extend((masks.number(disguise, f32::from_le_bytes(self.array()?), 24) as f32).to_le_bytes())
            }
            Node::Double => {
                out.extend((masks.number(disguise, f64::from_le_bytes(self.array()?), 53) as f64).to_le_bytes())
            }
            Node::Text(Sense::Uuid) => {
                let digits = hex(&masks.digest(disguise, self.bytes()?));
                put_bytes(out, [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-").as_bytes());
            }
            Node::Text(_) => put_bytes(out, masks.text(disguise, self.bytes()?).as_bytes()),
            Node::Bytes(Sense::Ranged) => self.bytes().map(|_| put_bytes(out, &[0]))?,
            Node::Bytes(_) => put_bytes(out, &masks.bytes(disguise, self.bytes()?)),
            Node::Fixed(size, sense) => {
                out.extend(masks.digest(within(sense), self.take(*size)?).iter().cycle().take(*size))
            }
            // False, or the first symbol.
            _ => self.number().map(|_| out.push(0))?,
        }
        Ok(())
    }
}

fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as i64);
    out.extend_from_slice(bytes);
}
