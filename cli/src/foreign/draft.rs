//! The spec of a resource in the making, which knows the setting that each of its fields came from.

use std::{collections::BTreeMap, ops::RangeInclusive};

use kampa_crds::units::{Period, Size};
use serde::Serialize;
use serde_json::{Value, json};

use super::Setting;
use crate::files::Mistake;

/// Stands for the cluster's name in those of its Secrets, until it has one.
const OWN: char = '@';

/// The bounds of `spec.tuning`, in milliseconds and in bytes.
pub const CHECKPOINT_INTERVAL: (&str, RangeInclusive<i64>) = ("tuning.checkpointInterval", 50..=300_000);
pub const FETCH_WAIT: (&str, RangeInclusive<i64>) = ("tuning.fetch.maxWait", 1..=5000);
pub const LINGER: (&str, RangeInclusive<i64>) = ("tuning.produce.linger", 0..=5000);
pub const FETCH_BYTES: (&str, RangeInclusive<i64>) = ("tuning.fetch.maxBytes", 1 << 10..=512 << 20);
pub const BATCH_BYTES: (&str, RangeInclusive<i64>) = ("tuning.produce.batchBytes", 1 << 10..=64 << 20);

#[derive(Clone, Debug, Default)]
pub struct Draft {
    pub spec: Value,
    pub spots: Vec<(String, Mistake)>,
    /// The Secrets that it brings along, by the ends of their names. A key has no content if its file is not here.
    pub secrets: BTreeMap<String, BTreeMap<String, Option<String>>>,
}

impl Draft {
    /// `field` is a path such as `tuning.buffer`. What follows a `/` in it is one name, dots and all.
    pub fn set(&mut self, field: &str, value: impl Serialize) {
        let (path, last) = field.split_once('/').map_or((field, None), |(path, last)| (path, Some(last)));
        *path.split('.').chain(last).fold(&mut self.spec, |inner, name| &mut inner[name]) = json!(value);
    }

    /// Sets a field to what was read of a setting, if anything was.
    pub fn carry(&mut self, field: &str, from: &Setting<'_>, value: Option<impl Serialize>) {
        if let Some(value) = value {
            self.set(field, value);
            self.spots.push((format!("spec.{}", field.replace('/', ".")), from.spot("")));
        }
    }

    pub fn carry_word(&mut self, field: &str, from: &Setting<'_>) {
        self.carry(field, from, from.word());
    }

    pub fn carry_choice(&mut self, field: &str, from: &Setting<'_>, choices: &[(&str, &str)]) {
        self.carry(field, from, from.choice(choices));
    }

    /// A number that is only tuning is brought within the field's bounds, and not refused.
    pub fn carry_within<T: Serialize>(
        &mut self,
        (field, bounds): (&str, RangeInclusive<i64>),
        from: &Setting<'_>,
        number: Option<i64>,
        unit: fn(i64) -> T,
    ) {
        let within = number.map(|number| number.clamp(*bounds.start(), *bounds.end()));
        if let Some(nearest) = within.filter(|_| within != number).map(|within| json!(unit(within))) {
            from.note(&format!("it becomes {nearest}, the nearest that spec.{} takes", field.replace('/', ".")));
        }
        self.carry(field, from, within.map(unit));
    }

    /// Kampa waits for all replicas unless the file says otherwise, and never for less than the leader.
    pub fn carry_acks(&mut self, from: &Setting<'_>) {
        let acks = from.choice(&[("all", -1), ("-1", -1), ("leader", 1), ("1", 1), ("none", 0), ("0", 0)]);
        if acks == Some(0) {
            from.note("it becomes Leader, as Kampa checkpoints only what the target has acknowledged");
        }
        self.carry("target.acks", from, acks.map(|acks| if acks == -1 { "All" } else { "Leader" }));
    }

    pub fn carry_compression(&mut self, from: &Setting<'_>) {
        let codecs = [("none", "None"), ("gzip", "Gzip"), ("snappy", "Snappy"), ("lz4", "Lz4"), ("zstd", "Zstd")];
        self.carry_choice("target.compression", from, &codecs);
    }

    pub fn carry_isolation(&mut self, from: &Setting<'_>) {
        let levels = [("read_uncommitted", "ReadUncommitted"), ("read_committed", "ReadCommitted")];
        self.carry_choice("source.isolation", from, &levels);
    }

    /// Has the bridge copy one topic into another.
    pub fn route(&mut self, from: &str, to: &str) {
        self.set("topics.names", [from]);
        if from != to {
            self.set("naming.rules", json!([{"pattern": from.replace('.', r"\."), "to": to}]));
        }
    }

    /// Puts `content` in one of its own Secrets, and returns the reference to it.
    pub fn secret(&mut self, part: &str, key: &str, content: Option<String>) -> Value {
        self.secrets.entry(part.into()).or_default().insert(key.into(), content);
        json!({"secret": format!("{OWN}-{part}"), "key": key})
    }

    pub fn carry_secret(&mut self, field: &str, from: &Setting<'_>, [part, key]: [&str; 2], content: Option<&str>) {
        let reference = content.map(|content| self.secret(part, key, Some(content.into())));
        self.carry(field, from, reference);
    }

    /// Sets the CAs of the TLS settings at `field`. They are absent if their file is.
    pub fn carry_trust(&mut self, field: &str, from: &Setting<'_>, pem: Option<String>) {
        let reference = self.secret(&format!("{}-ca", part_of(field)), "ca.crt", pem);
        self.carry(&format!("{field}.trust"), from, Some([reference]));
    }

    /// The same for the client's certificate and its key.
    pub fn carry_identity(&mut self, field: &str, from: &Setting<'_>, [certificate, key]: [Option<String>; 2]) {
        for (name, key, pem) in [("certificate", "tls.crt", certificate), ("key", "tls.key", key)] {
            let reference = self.secret(&format!("{}-client", part_of(field)), key, pem);
            self.carry(&format!("{field}.{name}"), from, Some(reference));
        }
    }

    /// Adds all of another, which wins where both have a value.
    pub fn merge(&mut self, other: &Self) {
        fn merge(into: &mut Value, from: &Value) {
            match from {
                Value::Null => {}
                Value::Object(fields) if into.is_object() => {
                    fields.iter().for_each(|(name, it)| merge(&mut into[name], it))
                }
                _ => *into = from.clone(),
            }
        }
        merge(&mut self.spec, &other.spec);
        self.spots.extend_from_slice(&other.spots);
        self.secrets.extend(other.secrets.clone());
    }

    /// The spec of a resource of this name.
    pub fn named(&self, name: &str) -> Value {
        fn rename(value: &mut Value, name: &str) {
            if let Some(part) = value["secret"].as_str().and_then(|secret| secret.strip_prefix(OWN)) {
                value["secret"] = format!("{name}{part}").into();
            }
            match value {
                Value::Array(items) => items.iter_mut().for_each(|item| rename(item, name)),
                Value::Object(fields) => fields.values_mut().for_each(|field| rename(field, name)),
                _ => {}
            }
        }
        let mut spec = self.spec.clone();
        if !self.secrets.is_empty() {
            rename(&mut spec, name);
        }
        spec
    }
}

fn part_of(field: &str) -> &'static str {
    if field.starts_with("schemaRegistry") { "registry" } else { "kafka" }
}

pub fn period(millis: i64) -> Period {
    Period::from_millis(millis as u64)
}

pub fn size(bytes: i64) -> Size {
    Size(bytes as usize)
}
