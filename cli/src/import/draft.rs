//! A resource's spec while a reader builds it, with the setting that each field came from. No I/O.

use std::{collections::BTreeMap, ops::RangeInclusive};

use kampa_crds::units::{Period, Size};
use serde::Serialize;
use serde_json::{Value, json};

use super::setting::Setting;
use crate::document::origin::FieldLocation;

/// Stands for the cluster's name in the names of its Secrets, until the cluster has been named.
const NAME_PLACEHOLDER: char = '@';

/// The path of a numeric field, and the values that the field accepts.
pub type BoundedField<'a> = (&'a str, RangeInclusive<i64>);

// The fields of `spec.tuning` that several tools set. The first three are in milliseconds, and the rest in bytes.
pub const CHECKPOINT_INTERVAL: BoundedField = ("tuning.checkpointInterval", 50..=300_000);
pub const FETCH_WAIT: BoundedField = ("tuning.fetch.maxWait", 1..=5000);
pub const LINGER: BoundedField = ("tuning.produce.linger", 0..=5000);
pub const FETCH_BYTES: BoundedField = ("tuning.fetch.maxBytes", 1 << 10..=512 << 20);
pub const BATCH_BYTES: BoundedField = ("tuning.produce.batchBytes", 1 << 10..=64 << 20);

/// The unfinished spec of a KafkaCluster or a KafkaBridge.
///
/// [`Self::set`] writes a field. The `carry` methods carry a setting of the file over to a field, and also record the
/// setting's position, so that a validation error in that field points to the user's own file.
#[derive(Clone, Debug, Default)]
pub struct Draft {
    pub spec: Value,
    pub field_locations: Vec<FieldLocation>,
    /// The Secrets to create with a cluster, by the suffix of their name and then by key. A value is `None` if its
    /// file could not be read.
    pub secrets: BTreeMap<String, BTreeMap<String, Option<String>>>,
}

/// A client's certificate chain and private key, in PEM. Each is `None` if it could not be read.
#[derive(Default)]
pub struct ClientIdentity {
    pub certificate: Option<String>,
    pub key: Option<String>,
}

impl Draft {
    /// `field` is a path such as `tuning.buffer`. The part after a `/` is a single key that may contain dots, as in
    /// `config/client.id`.
    pub fn set(&mut self, field: &str, value: impl Serialize) {
        let (path, last_key) = match field.split_once('/') {
            Some((path, key)) => (path, Some(key)),
            None => (field, None),
        };
        let mut slot = &mut self.spec;
        for key in path.split('.').chain(last_key) {
            slot = &mut slot[key];
        }
        *slot = json!(value);
    }

    /// Sets `field` to `value`, which was read from the setting `from`. Does nothing for `None`.
    pub fn carry(&mut self, field: &str, from: &Setting<'_>, value: Option<impl Serialize>) {
        if let Some(value) = value {
            self.set(field, value);
            let field = format!("spec.{}", field.replace('/', "."));
            self.field_locations.push(FieldLocation { field, location: from.location() });
        }
    }

    pub fn carry_text(&mut self, field: &str, from: &Setting<'_>) {
        self.carry(field, from, from.trimmed());
    }

    pub fn carry_choice(&mut self, field: &str, from: &Setting<'_>, choices: &[(&str, &str)]) {
        self.carry(field, from, from.choice(choices));
    }

    /// Carries over a tuning value. One outside the field's bounds is clamped with a note, and is not an error. `unit`
    /// turns the number into the field's type.
    pub fn carry_clamped<T: Serialize>(
        &mut self,
        (field, bounds): BoundedField<'_>,
        from: &Setting<'_>,
        number: Option<i64>,
        unit: fn(i64) -> T,
    ) {
        let Some(number) = number else { return };
        let clamped = number.clamp(*bounds.start(), *bounds.end());
        if clamped != number {
            let nearest = json!(unit(clamped));
            from.note(&format!(
                "it becomes {nearest}, the nearest value that spec.{} accepts",
                field.replace('/', ".")
            ));
        }
        self.carry(field, from, Some(unit(clamped)));
    }

    /// Carries over a producer's `acks`. The default is all replicas, and `acks=0` is raised to the leader.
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

    /// Makes the bridge copy the one topic `from` into the topic `to`.
    pub fn copy_topic(&mut self, from: &str, to: &str) {
        self.set("topics.names", [from]);
        if from != to {
            self.set("naming.rules", json!([{"pattern": from.replace('.', r"\."), "to": to}]));
        }
    }

    /// Stores `content` under `key` in the cluster's Secret whose name ends in `suffix`, and returns a reference to it.
    fn add_secret(&mut self, suffix: &str, key: &str, content: Option<String>) -> Value {
        self.secrets.entry(suffix.into()).or_default().insert(key.into(), content);
        json!({"secret": format!("{NAME_PLACEHOLDER}-{suffix}"), "key": key})
    }

    /// Moves a password into a Secret, and sets `field` to the reference.
    pub fn carry_secret(&mut self, field: &str, from: &Setting<'_>, suffix: &str, key: &str, content: Option<&str>) {
        let reference = content.map(|content| self.add_secret(suffix, key, Some(content.into())));
        self.carry(field, from, reference);
    }

    /// Sets the trusted CAs of the TLS settings at `field`. `pem` is `None` if their file could not be read.
    pub fn carry_trust(&mut self, field: &str, from: &Setting<'_>, pem: Option<String>) {
        let reference = self.add_secret(&format!("{}-ca", tls_peer(field)), "ca.crt", pem);
        self.carry(&format!("{field}.trust"), from, Some([reference]));
    }

    /// Sets the client's certificate and key in the TLS settings at `field`.
    pub fn carry_identity(&mut self, field: &str, from: &Setting<'_>, identity: ClientIdentity) {
        for (name, key, pem) in [("certificate", "tls.crt", identity.certificate), ("key", "tls.key", identity.key)] {
            let reference = self.add_secret(&format!("{}-client", tls_peer(field)), key, pem);
            self.carry(&format!("{field}.{name}"), from, Some(reference));
        }
    }

    /// Adds everything from `other`, which wins where both drafts have a value.
    pub fn merge(&mut self, other: &Self) {
        fn merge(into: &mut Value, from: &Value) {
            match from {
                Value::Null => {}
                Value::Object(fields) if into.is_object() => {
                    for (name, value) in fields {
                        merge(&mut into[name], value);
                    }
                }
                _ => *into = from.clone(),
            }
        }
        merge(&mut self.spec, &other.spec);
        self.field_locations.extend_from_slice(&other.field_locations);
        self.secrets.extend(other.secrets.clone());
    }

    /// The spec for a cluster called `name`, with that name filled into the references to its Secrets.
    pub fn spec_for(&self, name: &str) -> Value {
        fn rename(value: &mut Value, name: &str) {
            if let Some(suffix) = value["secret"].as_str().and_then(|secret| secret.strip_prefix(NAME_PLACEHOLDER)) {
                value["secret"] = format!("{name}{suffix}").into();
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

/// Whom the TLS settings at `field` are for, as the names of their Secrets say it.
fn tls_peer(field: &str) -> &'static str {
    if field.starts_with("schemaRegistry") { "registry" } else { "kafka" }
}

pub fn period(millis: i64) -> Period {
    Period::from_millis(millis as u64)
}

pub fn size(bytes: i64) -> Size {
    Size(bytes as usize)
}
