//! Reads and masks JSON that has a JSON Schema. What is not masked keeps its text, so no number is rounded.

use std::{collections::BTreeSet, fmt};

use jsonschema::{Retrieve, Uri, Validator};
use kampa_crds::shaping::Disguise;
use serde::{
    Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::{Value, value::RawValue};

use super::mask::{Masks, Paths};

pub struct Shape {
    validator: Validator,
    /// The name of every property that the schema or its references describe, at any depth.
    properties: BTreeSet<String>,
}

/// The only schemas that a `$ref` can lead to.
struct References(Vec<(String, Value)>);

impl Retrieve for References {
    fn retrieve(&self, uri: &Uri<String>) -> Result<Value, Box<dyn std::error::Error + Send + Sync>> {
        let named = self.0.iter().filter(|(name, _)| uri.as_str().ends_with(name.trim_start_matches(['.', '/'])));
        Ok(named.max_by_key(|(name, _)| name.len()).ok_or("it is not among the schema's references")?.1.clone())
    }
}

pub fn decode(payload: &[u8]) -> Result<Value, String> {
    serde_json::from_slice(payload).map_err(|_| "its payload is not JSON".into())
}

impl Shape {
    pub fn parse(text: &str, references: &[(&str, &str)]) -> Result<Self, String> {
        let mut properties = BTreeSet::new();
        let mut parse = |text: &str| {
            serde_json::from_str(text)
                .inspect(|schema| collect(schema, &mut properties))
                .map_err(|error| error.to_string())
        };
        let references = references.iter().map(|(name, text)| Ok((name.to_string(), parse(text)?)));
        let references = References(references.collect::<Result<_, String>>()?);
        let options = jsonschema::options().with_retriever(references).should_validate_formats(true);
        let validator = options.build(&parse(text)?).map_err(|error| error.to_string())?;
        Ok(Self { validator, properties })
    }

    pub fn mask(&self, payload: &[u8], masks: &Masks) -> Result<Vec<u8>, String> {
        let original = decode(payload)?;
        // A schema can allow properties that it does not name.
        masks.require(|path| path.iter().all(|name| self.properties.contains(*name)) || holds(&original, path))?;
        let raw: &RawValue = serde_json::from_slice(payload).map_err(|_| "its payload is not JSON")?;
        let attempt = |alike, omits| {
            let mut out = String::with_capacity(payload.len());
            let rewritten = Rewrite { masks, alike, omits }.copy(raw, &masks.paths, &mut out);
            rewritten.map(|()| out.into_bytes()).map_err(|_| "its payload is not JSON".to_owned())
        };
        for (alike, omits) in [(false, false), (false, true), (true, false), (true, true)] {
            let masked = attempt(alike, omits)?;
            if self.validator.is_valid(&decode(&masked)?) {
                return Ok(masked);
            }
        }
        match self.validator.is_valid(&original) {
            true => Err("it would no longer fit its schema; mask the field in another way".into()),
            false => attempt(false, false),
        }
    }
}

fn collect(schema: &Value, names: &mut BTreeSet<String>) {
    names.extend(schema["properties"].as_object().into_iter().flatten().map(|(name, _)| name.clone()));
    let parts =
        schema.as_object().into_iter().flat_map(|it| it.values()).chain(schema.as_array().into_iter().flatten());
    parts.for_each(|part| collect(part, names));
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
