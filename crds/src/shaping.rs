//! The parts of a bridge that change records: headers, transforms, plug-ins and schemas.

use std::{borrow::Cow, collections::BTreeMap};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{
    limits::EXPRESSION_LENGTH,
    security::{SecretRef, key_schema},
    selector::Pattern,
    units::{Scalar, Size},
};

pub(crate) const FIELD_PATH_PATTERN: &str = r"^[^.]+(\.[^.]+)*$";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Headers {
    /// Whether a record keeps its own headers.
    pub keep: bool,
    /// Headers for every record. They come before its own, in the order of their names.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub add: BTreeMap<String, Scalar>,
    /// The exact names of a record's own headers to leave out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256), inner(length(max = 1024)))]
    pub remove: Vec<String>,
    /// `Hash` adds a stable hash of where the record came from, by which a reader can drop repeats. `Full` also adds
    /// the cluster, the topic, the partition and the offset.
    pub origin: Origin,
    /// The names of those headers. An empty name leaves one out.
    pub origin_names: OriginNames,
    /// `Text` writes numbers in decimal and the hash in hexadecimal. `Binary` writes them as bifrost does.
    pub origin_encoding: Encoding,
    /// What the source cluster is called in them and in the hash. The default is its cluster ID.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub origin_cluster: Option<String>,
    /// Notes in a header where each record has been, and never copies it back there. Every bridge of a two-way pair
    /// or a ring needs it.
    pub loop_guard: bool,
}

impl Default for Headers {
    fn default() -> Self {
        Self {
            keep: true,
            add: BTreeMap::new(),
            remove: Vec::new(),
            origin: Origin::None,
            origin_names: OriginNames::default(),
            origin_encoding: Encoding::Text,
            origin_cluster: None,
            loop_guard: false,
        }
    }
}

impl Headers {
    pub fn change_nothing(&self) -> bool {
        self.keep && self.add.is_empty() && self.remove.is_empty() && self.origin == Origin::None && !self.loop_guard
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Origin {
    None,
    Hash,
    Full,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Encoding {
    Text,
    Binary,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct OriginNames {
    /// The header with the hash.
    #[schemars(length(max = 1024))]
    pub hash: String,
    /// The header with the source cluster.
    #[schemars(length(max = 1024))]
    pub cluster: String,
    /// The header with the source topic.
    #[schemars(length(max = 1024))]
    pub topic: String,
    /// The header with the source partition.
    #[schemars(length(max = 1024))]
    pub partition: String,
    /// The header with the source offset.
    #[schemars(length(max = 1024))]
    pub offset: String,
}

impl Default for OriginNames {
    fn default() -> Self {
        let [hash, cluster, topic, partition, offset] =
            ["hash", "cluster", "topic", "partition", "offset"].map(|part| format!("kampa.origin.{part}"));
        Self { hash, cluster, topic, partition, offset }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Transform {
    /// CEL that gives the new key: text, bytes or null, or anything else as JSON.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = EXPRESSION_LENGTH))]
    pub key: Option<String>,
    /// CEL that gives the new value, in the same way. A tombstone stays one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = EXPRESSION_LENGTH))]
    pub value: Option<String>,
    /// `Source` keeps each record's timestamp. `Now` gives it the time of its copy.
    pub timestamp: Stamp,
    /// A plug-in, which turns each record into none, one or many.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wasm: Option<Wasm>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Stamp {
    #[default]
    Source,
    Now,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Wasm {
    /// The WebAssembly module. Without Kubernetes it may also be `{file: PATH}`.
    pub module: ModuleRef,
    /// Anything. Each partition's instance is given it as JSON.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    #[schemars(schema_with = "anything")]
    pub config: Value,
    /// About how many instructions it may run for one record.
    #[serde(default = "default_fuel")]
    #[schemars(range(min = 1000, max = 200_000_000))]
    pub fuel: i32,
    /// The most memory that one partition's instance may have.
    #[serde(default = "default_memory")]
    #[schemars(extend("x-kubernetes-validations" = Size::between("64Ki", "1Gi")))]
    pub memory: Size,
    /// The most that all instances in one relay may have together.
    #[serde(default = "default_total_memory")]
    #[schemars(extend("x-kubernetes-validations" = Size::between("64Ki", "64Gi")))]
    pub total_memory: Size,
}

fn anything(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"x-kubernetes-preserve-unknown-fields": true})
}

fn default_fuel() -> i32 {
    50_000_000
}

fn default_memory() -> Size {
    Size::from_mebibytes(16)
}

fn default_total_memory() -> Size {
    Size::from_mebibytes(256)
}

/// Where a module is kept. The CRDs offer only the first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, rename_all_fields = "camelCase")]
pub enum ModuleRef {
    Key { config_map: String, key: String },
    File { file: String },
}

impl JsonSchema for ModuleRef {
    fn schema_name() -> Cow<'static, str> {
        "ModuleRef".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        key_schema("configMap", "The name of a ConfigMap in this namespace.", "A key of its `binaryData`.")
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.hashKey) == (has(self.mask) && self.mask.exists(mask, mask.with == 'Hash'))",
    "message": "a mask with Hash and hashKey go together; give both or neither",
}]))]
pub struct Schemas {
    /// `Translate` registers the schemas that records use with the target's registry, and rewrites their IDs.
    /// `PreserveIds` imports them under the same IDs, which needs that registry's `IMPORT` mode.
    pub mode: SchemaMode,
    /// Whether keys have schemas.
    pub keys: bool,
    /// Whether values have schemas.
    pub values: bool,
    /// The first that matches a source topic overrides `keys` and `values` for it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub topics: Vec<SchemaTopic>,
    /// For bytes that begin like a record with a schema, whose ID the source's registry does not know. `Refuse` leaves
    /// the record to `onError.refusedRecord`, and `Copy` copies the bytes as they are.
    pub unknown_id: UnknownId,
    /// Fields of values to obfuscate. Every entry that matches a topic applies.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub mask: Vec<Mask>,
    /// The key of the masks' HMAC-SHA-256, of at least 16 characters.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hash_key: Option<SecretRef>,
}

impl Default for Schemas {
    fn default() -> Self {
        Self {
            mode: SchemaMode::Translate,
            keys: false,
            values: true,
            topics: Vec::new(),
            unknown_id: UnknownId::Refuse,
            mask: Vec::new(),
            hash_key: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum SchemaMode {
    Translate,
    PreserveIds,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum UnknownId {
    Refuse,
    Copy,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SchemaTopic {
    /// A regular expression over the whole name.
    pub pattern: Pattern,
    /// Whether these topics' keys have schemas.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub keys: Option<bool>,
    /// Whether their values have.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub values: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Mask {
    /// A regular expression over the whole name of a source topic.
    pub topics: Pattern,
    /// Paths such as `address.street`. A path goes through every item of a list, and covers all that is under its end.
    #[schemars(length(min = 1, max = 256), inner(length(max = 1024), pattern(FIELD_PATH_PATTERN)))]
    pub fields: Vec<String>,
    /// `Hash` makes equal values equal, `Redact` makes all the same, and `Null` removes them.
    pub with: Disguise,
    /// Lets a schema lack these fields. Otherwise its records are refused, so that a misspelt name hides no leak.
    #[serde(default)]
    pub optional: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Disguise {
    Hash,
    Redact,
    Null,
}
