//! As much of an Avro schema as it takes to find a record's values.

use std::collections::HashMap;

use serde_json::Value;

/// What a logical type means for a mask.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sense {
    Plain,
    Uuid,
    /// Not every value of the type beneath is valid.
    Ranged,
}

/// A type. It names others by their index.
#[derive(Debug)]
pub enum Node {
    Null,
    Boolean,
    /// With how many bits its largest value has.
    Whole(u32, Sense),
    Float,
    Double,
    Text(Sense),
    Bytes(Sense),
    Fixed(usize, Sense),
    Enum(Vec<String>),
    Array(usize),
    Map(usize),
    Union(Vec<usize>),
    Record(Vec<(String, usize)>),
}

#[derive(Debug, Default)]
pub struct Shape {
    pub(super) nodes: Vec<Node>,
    pub(super) root: usize,
    names: HashMap<String, usize>,
}

impl Shape {
    pub fn parse(text: &str, references: &[(&str, &str)]) -> Result<Self, String> {
        let mut shape = Self::default();
        for text in references.iter().map(|(_, text)| *text).chain([text]) {
            shape.root = shape.add(&serde_json::from_str(text).map_err(|error| error.to_string())?, "")?;
        }
        Ok(shape)
    }

    fn add(&mut self, schema: &Value, namespace: &str) -> Result<usize, String> {
        let list = |field: &str| schema[field].as_array().ok_or_else(|| format!("a type has no {field}"));
        let sense = match schema["logicalType"].as_str() {
            None => Sense::Plain,
            Some("uuid") => Sense::Uuid,
            Some(_) => Sense::Ranged,
        };
        let kind = match schema {
            Value::String(kind) => kind,
            Value::Array(branches) => {
                let branches = branches.iter().map(|branch| self.add(branch, namespace)).collect::<Result<_, _>>()?;
                return Ok(self.push(Node::Union(branches)));
            }
            _ => match schema.get("type").ok_or("a type is missing")? {
                Value::String(kind) => kind,
                inner => return self.add(inner, namespace),
            },
        };
        let node = match kind.as_str() {
            "null" => Node::Null,
            "boolean" => Node::Boolean,
            "int" => Node::Whole(31, sense),
            "long" => Node::Whole(63, sense),
            "float" => Node::Float,
            "double" => Node::Double,
            "string" => Node::Text(sense),
            "bytes" => Node::Bytes(sense),
            "array" if schema.is_object() => Node::Array(self.add(&schema["items"], namespace)?),
            "map" if schema.is_object() => Node::Map(self.add(&schema["values"], namespace)?),
            "record" | "error" | "enum" | "fixed" if schema.is_object() => {
                // A record's fields can name the record itself.
                let (index, namespace) = self.declare(schema, namespace)?;
                let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
                self.nodes[index] = match kind.as_str() {
                    "enum" => Node::Enum(list("symbols")?.iter().map(text).collect()),
                    "fixed" => Node::Fixed(schema["size"].as_u64().ok_or("a fixed type has no size")? as usize, sense),
                    _ => {
                        let field = |field: &Value| Ok((text(&field["name"]), self.add(&field["type"], &namespace)?));
                        Node::Record(list("fields")?.iter().map(field).collect::<Result<_, String>>()?)
                    }
                };
                return Ok(index);
            }
            name => {
                let found = self.names.get(&full_name(name, namespace)).or(self.names.get(name));
                return found.copied().ok_or_else(|| format!("it names the type {name:?}, which it does not have"));
            }
        };
        Ok(self.push(node))
    }

    /// Returns a named type's index, and the namespace of what is inside it.
    fn declare(&mut self, schema: &Value, outer: &str) -> Result<(usize, String), String> {
        let name = full_name(
            schema["name"].as_str().ok_or("a type has no name")?,
            schema["namespace"].as_str().unwrap_or(outer),
        );
        let (index, namespace) = (self.push(Node::Null), name.rsplit_once('.').unwrap_or_default().0.to_owned());
        self.names.insert(name, index);
        Ok((index, namespace))
    }

    fn push(&mut self, node: Node) -> usize {
        self.nodes.push(node);
        self.nodes.len() - 1
    }
}

fn full_name(name: &str, namespace: &str) -> String {
    if name.contains('.') || namespace.is_empty() { name.into() } else { format!("{namespace}.{name}") }
}
