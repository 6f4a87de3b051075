//! Decodes JSON, and masks JSON that has a JSON Schema. No I/O: a `$ref` is never fetched.
//!
//! What is not masked keeps its text, so no number is rounded.

use std::{collections::HashSet, fmt};

use jsonschema::{Retrieve, Uri, Validator};
use kampa_crds::{limits::RECORD_VALUES, shaping::Disguise};
use serde::{
    Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::{Value, value::RawValue};

use super::{
    limits::too_many_values,
    mask::{MaskTree, Masks},
};

const NOT_JSON: &str = "it is not JSON";

pub struct JsonSchema {
    validator: Validator,
    schema: Value,
    references: References,
}

/// The name and the content of each of a schema's references, which are all that a `$ref` can lead to.
#[derive(Clone)]
struct References(Vec<(String, Value)>);

impl References {
    /// The reference with the longest name that `uri` ends with. The validator makes a relative name into an absolute
    /// URI.
    fn find(&self, uri: &str) -> Option<&Value> {
        let named = self.0.iter().filter(|(name, _)| uri.ends_with(name.trim_start_matches(['.', '/'])));
        named.max_by_key(|(name, _)| name.len()).map(|(_, schema)| schema)
    }
}

impl Retrieve for References {
    fn retrieve(&self, uri: &Uri<String>) -> Result<Value, Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.find(uri.as_str()).ok_or("it is not among the schema's references")?.clone())
    }
}

/// Parses JSON, unless it has too many values to hold in memory.
pub fn decode(text: &[u8]) -> Result<Value, String> {
    // A value takes at least a byte, so a short text needs no count.
    if text.len() > RECORD_VALUES && count_inner_values(text) > RECORD_VALUES {
        return Err(too_many_values());
    }
    serde_json::from_slice(text).map_err(|_| NOT_JSON.into())
}

/// Counts the values inside a JSON text without parsing it: each follows a `,`, a `[` or a `{` outside a string.
fn count_inner_values(text: &[u8]) -> usize {
    let mut count = 0;
    let mut in_string = false;
    let mut escaped = false;
    for byte in text {
        match byte {
            b'"' if !escaped => in_string = !in_string,
            b',' | b'[' | b'{' if !in_string => count += 1,
            _ => {}
        }
        escaped = *byte == b'\\' && !escaped;
    }
    count
}

/// Like [`decode`], but if `names` are given it may leave out an object's other entries, which is faster.
pub fn decode_fields(text: &[u8], names: Option<&[String]>) -> Result<Value, String> {
    let Some(names) = names.filter(|_| text.starts_with(b"{") && text.len() <= RECORD_VALUES) else {
        return decode(text);
    };
    let mut reader = serde_json::Deserializer::from_slice(text);
    let entries = reader.deserialize_map(RawEntries).map_err(|_| NOT_JSON)?;
    reader.end().map_err(|_| NOT_JSON)?;
    let mut object = serde_json::Map::new();
    for (name, value) in entries {
        if names.contains(&name) {
            object.insert(name, decode(value.get().as_bytes())?);
        }
    }
    Ok(Value::Object(object))
}

impl JsonSchema {
    pub fn parse(text: &str, references: &[(&str, &str)]) -> Result<Self, String> {
        let parse = |text: &str| serde_json::from_str::<Value>(text).map_err(|error| error.to_string());
        let schema = parse(text)?;
        let references = references.iter().map(|(name, text)| Ok((name.to_string(), parse(text)?)));
        let references = References(references.collect::<Result<_, String>>()?);
        let options = jsonschema::options().with_retriever(references.clone()).should_validate_formats(true);
        Ok(Self { validator: options.build(&schema).map_err(|error| error.to_string())?, schema, references })
    }

    pub fn mask(&self, payload: &[u8], masks: &Masks) -> Result<Vec<u8>, String> {
        let original = decode(payload)?;
        // In a payload that does not conform to its schema, the data to be masked could be anywhere.
        if !self.validator.is_valid(&original) {
            return Err("it does not fit its schema".into());
        }
        // A schema can allow properties that it does not name.
        masks.check_required_paths(|path| value_has_path(&original, path) || self.has_path(path))?;
        drop(original);
        let raw: &RawValue = serde_json::from_slice(payload).map_err(|_| NOT_JSON)?;
        // Try each style of replacement, the plainest first, until the schema accepts the result.
        for (keeps_format, omits_nulls) in [(false, false), (false, true), (true, false), (true, true)] {
            let mut out = String::with_capacity(payload.len());
            Rewriter { masks, keeps_format, omits_nulls }.copy(raw, &masks.tree, &mut out).map_err(|_| NOT_JSON)?;
            if self.validator.is_valid(&decode(out.as_bytes())?) {
                return Ok(out.into_bytes());
            }
        }
        Err("it would no longer fit its schema; mask the field in another way".into())
    }

    /// Whether the schema describes a property at this path.
    fn has_path(&self, path: &[&str]) -> bool {
        let mut pending = vec![Subschema { document: &self.schema, schema: &self.schema, matched: 0 }];
        // A `$ref` can lead in a circle.
        let mut visited = HashSet::new();
        while let Some(Subschema { document, schema, matched }) = pending.pop() {
            let Some(name) = path.get(matched) else { return true };
            if !visited.insert((std::ptr::from_ref(schema), matched)) {
                continue;
            }
            // An object with `additionalProperties` and no `properties` is a map, in which any name matches.
            let map_values = schema
                .get("additionalProperties")
                .filter(|values| values.is_object() && schema["properties"].is_null());
            if let Some(property) = schema["properties"].get(name).or(map_values) {
                pending.push(Subschema { document, schema: property, matched: matched + 1 });
            }
            // These keywords lead to other schemas without using up a name of the path.
            for keyword in ["items", "prefixItems", "allOf", "anyOf", "oneOf", "then", "else"] {
                let inner = match schema.get(keyword) {
                    Some(Value::Array(schemas)) => schemas.as_slice(),
                    Some(schema) => std::slice::from_ref(schema),
                    None => continue,
                };
                pending.extend(inner.iter().map(|schema| Subschema { document, schema, matched }));
            }
            if let Some(link) = schema["$ref"].as_str() {
                let (uri, pointer) = link.split_once('#').unwrap_or((link, ""));
                let document = if uri.is_empty() { Some(document) } else { self.references.find(uri) };
                if let Some(document) = document
                    && let Some(schema) = document.pointer(pointer)
                {
                    pending.push(Subschema { document, schema, matched });
                }
            }
        }
        false
    }
}

/// A part of a schema that the search for a path has reached.
struct Subschema<'a> {
    /// The whole schema or reference that it is part of, against which its `$ref`s are resolved.
    document: &'a Value,
    schema: &'a Value,
    /// How many names of the path have led here.
    matched: usize,
}

fn value_has_path(value: &Value, path: &[&str]) -> bool {
    match (value, path.split_first()) {
        (_, None) => true,
        (Value::Array(items), _) => items.iter().any(|item| value_has_path(item, path)),
        (_, Some((name, rest))) => value.get(name).is_some_and(|inner| value_has_path(inner, rest)),
    }
}

/// Copies JSON text, and replaces its masked values on the way.
struct Rewriter<'a> {
    masks: &'a Masks,
    /// If true, a replacement has the length and the punctuation of its original, for a schema that asks for a format.
    keeps_format: bool,
    /// If true, `Null` leaves a property out, for a schema that does not let it be null.
    omits_nulls: bool,
}

impl Rewriter<'_> {
    fn copy(&self, raw: &RawValue, tree: &MaskTree, out: &mut String) -> serde_json::Result<()> {
        let text = raw.get();
        if let Some(method) = tree.method {
            let mut value = serde_json::from_str(text)?;
            self.replace(&mut value, method);
            *out += &value.to_string();
        } else if text.starts_with('[') {
            out.push('[');
            for (index, item) in serde_json::from_str::<Vec<&RawValue>>(text)?.into_iter().enumerate() {
                if index > 0 {
                    out.push(',');
                }
                self.copy(item, tree, out)?;
            }
            out.push(']');
        } else if text.starts_with('{') {
            let mut entries = serde_json::Deserializer::from_str(text).deserialize_map(RawEntries)?;
            if self.omits_nulls {
                entries.retain(|(name, _)| {
                    tree.children.get(name).is_none_or(|child| child.method != Some(Disguise::Null))
                });
            }
            out.push('{');
            for (index, (name, value)) in entries.into_iter().enumerate() {
                if index > 0 {
                    out.push(',');
                }
                *out += &serde_json::to_string(&name)?;
                out.push(':');
                match tree.children.get(&name) {
                    Some(subtree) => self.copy(value, subtree, out)?,
                    None => *out += value.get(),
                }
            }
            out.push('}');
        } else {
            *out += text;
        }
        Ok(())
    }

    /// Replaces a value and everything inside it.
    fn replace(&self, value: &mut Value, method: Disguise) {
        match value {
            _ if method == Disguise::Null => *value = Value::Null,
            Value::Null => {}
            Value::Bool(flag) => *flag = false,
            Value::Number(number) if self.keeps_format => {
                let digits = number.to_string().bytes().take_while(|byte| *byte != b'.').count().min(15);
                *value = (self.masks.number(method, &*number, 53) % 10i64.pow(digits as u32)).into();
            }
            // Every reader of JSON holds 53 bits exactly.
            Value::Number(number) => *value = self.masks.number(method, &*number, 53).into(),
            Value::String(text) if self.keeps_format => *text = self.masks.text_in_same_format(method, text),
            Value::String(text) => *text = self.masks.text(method, text.as_bytes()),
            Value::Array(items) => items.iter_mut().for_each(|item| self.replace(item, method)),
            Value::Object(fields) => fields.values_mut().for_each(|field| self.replace(field, method)),
        }
    }
}

/// Reads an object's entries in order, with their values left as text. A repeated name is kept, so that each of its
/// values is masked.
struct RawEntries;

impl<'a> Visitor<'a> for RawEntries {
    type Value = Vec<(String, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}
