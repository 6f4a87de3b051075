//! Reads and masks JSON that has a JSON Schema. What is not masked keeps its text, so no number is rounded.

use std::{collections::HashSet, fmt};

use jsonschema::{Retrieve, Uri, Validator};
use kampa_crds::{limits::RECORD_VALUES, shaping::Disguise};
use serde::{
    Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::{Value, value::RawValue};

use super::{
    mask::{Masks, Paths},
    too_many,
};

pub struct Shape {
    validator: Validator,
    schema: Value,
    references: References,
}

/// The only schemas that a `$ref` can lead to.
#[derive(Clone)]
struct References(Vec<(String, Value)>);

impl References {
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

/// Parses JSON, unless it has too many values to hold.
pub fn decode(text: &[u8]) -> Result<Value, String> {
    // Each value but the first follows one of three signs.
    let (mut quoted, mut escaped) = (false, false);
    let begins_value = |byte: &&u8| {
        quoted ^= **byte == b'"' && !escaped;
        escaped = **byte == b'\\' && !escaped;
        !quoted && b",[{".contains(byte)
    };
    if text.len() > RECORD_VALUES && text.iter().filter(begins_value).count() > RECORD_VALUES {
        return Err(too_many());
    }
    serde_json::from_slice(text).map_err(|_| "it is not JSON".into())
}

/// The same, but of an object it builds only the entries with these names, if any are given.
pub fn pick(text: &[u8], names: Option<&[String]>) -> Result<Value, String> {
    let Some(names) = names.filter(|_| text.starts_with(b"{") && text.len() <= RECORD_VALUES) else {
        return decode(text);
    };
    let mut reader = serde_json::Deserializer::from_slice(text);
    let entries = reader.deserialize_map(Entries).and_then(|entries| reader.end().map(|()| entries));
    let named = entries.map_err(|_| "it is not JSON")?.into_iter().filter(|(name, _)| names.contains(name));
    named.map(|(name, value)| Ok((name, decode(value.get().as_bytes())?))).collect::<Result<_, _>>().map(Value::Object)
}

impl Shape {
    pub fn parse(text: &str, references: &[(&str, &str)]) -> Result<Self, String> {
        let parse = |text: &str| serde_json::from_str::<Value>(text).map_err(|error| error.to_string());
        let references = references.iter().map(|(name, text)| Ok((name.to_string(), parse(text)?)));
        let (schema, references) = (parse(text)?, References(references.collect::<Result<_, String>>()?));
        let options = jsonschema::options().with_retriever(references.clone()).should_validate_formats(true);
        Ok(Self { validator: options.build(&schema).map_err(|error| error.to_string())?, schema, references })
    }

    pub fn mask(&self, payload: &[u8], masks: &Masks) -> Result<Vec<u8>, String> {
        let original = decode(payload)?;
        // What is to be masked could then be anywhere in it.
        if !self.validator.is_valid(&original) {
            return Err("it does not fit its schema".into());
        }
        // A schema can allow properties that it does not name.
        masks.require(|path| holds(&original, path) || self.has(path))?;
        drop(original);
        let raw: &RawValue = serde_json::from_slice(payload).map_err(|_| "it is not JSON")?;
        for (alike, omits) in [(false, false), (false, true), (true, false), (true, true)] {
            let mut out = String::with_capacity(payload.len());
            Rewrite { masks, alike, omits }.copy(raw, &masks.paths, &mut out).map_err(|_| "it is not JSON")?;
            if self.validator.is_valid(&decode(out.as_bytes())?) {
                return Ok(out.into_bytes());
            }
        }
        Err("it would no longer fit its schema; mask the field in another way".into())
    }

    /// Whether the schema describes a property at this path.
    fn has(&self, path: &[&str]) -> bool {
        // Each is a schema's document, a part of that, and how much of the path has led there.
        let (mut open, mut seen) = (vec![(&self.schema, &self.schema, 0)], HashSet::new());
        while let Some((document, part, done)) = open.pop() {
            let Some(name) = path.get(done) else { return true };
            if !seen.insert((std::ptr::from_ref(part), done)) {
                continue;
            }
            let entries =
                part.get("additionalProperties").filter(|values| values.is_object() && part["properties"].is_null());
            open.extend(part["properties"].get(name).or(entries).map(|inner| (document, inner, done + 1)));
            for inner in
                ["items", "prefixItems", "allOf", "anyOf", "oneOf", "then", "else"].iter().filter_map(|it| part.get(it))
            {
                open.extend(
                    inner
                        .as_array()
                        .map_or(std::slice::from_ref(inner), Vec::as_slice)
                        .iter()
                        .map(|it| (document, it, done)),
                );
            }
            open.extend(part["$ref"].as_str().and_then(|link| {
                let (uri, pointer) = link.split_once('#').unwrap_or((link, ""));
                let document = if uri.is_empty() { document } else { self.references.find(uri)? };
                Some((document, document.pointer(pointer)?, done))
            }));
        }
        false
    }
}

fn holds(value: &Value, path: &[&str]) -> bool {
    match (value, path.split_first()) {
        (_, None) => true,
        (Value::Array(items), _) => items.iter().any(|item| holds(item, path)),
        (_, Some((name, rest))) => value.get(name).is_some_and(|inner| holds(inner, rest)),
    }
}

struct Rewrite<'a> {
    masks: &'a Masks,
    /// Whether a replacement has the length and the punctuation of its original, for a schema that asks for a form.
    alike: bool,
    /// Whether `Null` leaves a property out, for a schema that does not let it be null.
    omits: bool,
}

impl Rewrite<'_> {
    fn copy(&self, raw: &RawValue, paths: &Paths, out: &mut String) -> serde_json::Result<()> {
        let text = raw.get();
        if let Some(disguise) = paths.disguise {
            let mut value = serde_json::from_str(text)?;
            self.replace(&mut value, disguise);
            *out += &value.to_string();
        } else if text.starts_with('[') {
            out.push('[');
            for (index, item) in serde_json::from_str::<Vec<&RawValue>>(text)?.into_iter().enumerate() {
                out.extend((index > 0).then_some(','));
                self.copy(item, paths, out)?;
            }
            out.push(']');
        } else if text.starts_with('{') {
            let mut entries = serde_json::Deserializer::from_str(text).deserialize_map(Entries)?;
            let is_null = |name: &String| paths.under.get(name).is_some_and(|it| it.disguise == Some(Disguise::Null));
            entries.retain(|(name, _)| !(self.omits && is_null(name)));
            out.push('{');
            for (index, (name, value)) in entries.into_iter().enumerate() {
                out.extend((index > 0).then_some(','));
                *out += &(serde_json::to_string(&name)? + ":");
                match paths.under.get(&name) {
                    Some(paths) => self.copy(value, paths, out)?,
                    None => *out += value.get(),
                }
            }
            out.push('}');
        } else {
            *out += text;
        }
        Ok(())
    }

    fn replace(&self, value: &mut Value, disguise: Disguise) {
        match value {
            _ if disguise == Disguise::Null => *value = Value::Null,
            Value::Null => {}
            Value::Bool(truth) => *truth = false,
            Value::Number(number) if self.alike => {
                let digits = number.to_string().bytes().take_while(|byte| *byte != b'.').count().min(15);
                *value = (self.masks.number(disguise, &*number, 53) % 10i64.pow(digits as u32)).into();
            }
            // Every reader of JSON holds 53 bits exactly.
            Value::Number(number) => *value = self.masks.number(disguise, &*number, 53).into(),
            Value::String(text) if self.alike => *text = self.masks.lookalike(disguise, text),
            Value::String(text) => *text = self.masks.text(disguise, text.as_bytes()),
            Value::Array(items) => items.iter_mut().for_each(|item| self.replace(item, disguise)),
            Value::Object(fields) => fields.values_mut().for_each(|field| self.replace(field, disguise)),
        }
    }
}

/// Reads an object's entries in order, a repeated name included.
struct Entries;

impl<'a> Visitor<'a> for Entries {
    type Value = Vec<(String, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}
