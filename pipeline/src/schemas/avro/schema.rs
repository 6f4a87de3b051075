//! Parses as much of an Avro schema as it takes to find the values in a payload. No I/O.

use std::collections::HashMap;

use serde_json::Value;

/// What a logical type means for a mask.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogicalType {
    None,
    Uuid,
    /// Any other, such as a date or a decimal. Not every value of the underlying type is valid for it.
    LimitedRange,
}

/// An Avro type. It refers to the types inside it by their index in [`AvroSchema::nodes`], so it can be recursive.
#[derive(Debug)]
pub enum Node {
    Null,
    Boolean,
    /// An `int` or a `long`, with the number of bits in its largest value.
    Integer(u32, LogicalType),
    Float,
    Double,
    String(LogicalType),
    Bytes(LogicalType),
    /// With its size in bytes.
    Fixed(usize, LogicalType),
    Enum(Vec<String>),
    Array(usize),
    Map(usize),
    Union(Vec<usize>),
    Record(Vec<(String, usize)>),
}

#[derive(Debug, Default)]
pub struct AvroSchema {
    pub(super) nodes: Vec<Node>,
    /// The type of a whole payload.
    pub(super) root: usize,
    /// The index of each record, enum and fixed type, by its full name.
    named_types: HashMap<String, usize>,
}

impl AvroSchema {
    pub fn parse(text: &str, references: &[(&str, &str)]) -> Result<Self, String> {
        let mut parsed = Self::default();
        // The references only declare named types. The schema itself comes last, and so sets the root.
        for text in references.iter().map(|(_, text)| *text).chain([text]) {
            parsed.root = parsed.add(&serde_json::from_str(text).map_err(|error| error.to_string())?, "")?;
        }
        Ok(parsed)
    }

    /// Adds a type and those inside it, and returns its index.
    fn add(&mut self, schema: &Value, namespace: &str) -> Result<usize, String> {
        let list = |field: &str| schema[field].as_array().ok_or_else(|| format!("a type has no {field}"));
        let logical = match schema["logicalType"].as_str() {
            None => LogicalType::None,
            Some("uuid") => LogicalType::Uuid,
            Some(_) => LogicalType::LimitedRange,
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
            "int" => Node::Integer(31, logical),
            "long" => Node::Integer(63, logical),
            "float" => Node::Float,
            "double" => Node::Double,
            "string" => Node::String(logical),
            "bytes" => Node::Bytes(logical),
            "array" if schema.is_object() => Node::Array(self.add(&schema["items"], namespace)?),
            "map" if schema.is_object() => Node::Map(self.add(&schema["values"], namespace)?),
            "record" | "error" | "enum" | "fixed" if schema.is_object() => {
                // A record's fields can name the record itself.
                let (index, namespace) = self.declare(schema, namespace)?;
                let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
                self.nodes[index] = match kind.as_str() {
                    "enum" => Node::Enum(list("symbols")?.iter().map(text).collect()),
                    "fixed" => {
                        Node::Fixed(schema["size"].as_u64().ok_or("a fixed type has no size")? as usize, logical)
                    }
                    _ => {
                        let field = |field: &Value| Ok((text(&field["name"]), self.add(&field["type"], &namespace)?));
                        Node::Record(list("fields")?.iter().map(field).collect::<Result<_, String>>()?)
                    }
                };
                return Ok(index);
            }
            name => {
                let found = self.named_types.get(&full_name(name, namespace)).or(self.named_types.get(name));
                return found.copied().ok_or_else(|| format!("it names the type {name:?}, which it does not define"));
            }
        };
        Ok(self.push(node))
    }

    /// Reserves an index for a named type. Returns that, and the namespace of the types inside it.
    fn declare(&mut self, schema: &Value, outer: &str) -> Result<(usize, String), String> {
        let name = full_name(
            schema["name"].as_str().ok_or("a type has no name")?,
            schema["namespace"].as_str().unwrap_or(outer),
        );
        let index = self.push(Node::Null);
        let namespace = name.rsplit_once('.').map_or("", |(namespace, _)| namespace).to_owned();
        self.named_types.insert(name, index);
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
