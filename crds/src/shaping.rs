//! The parts of a bridge's spec that change records: headers, transforms, plug-ins and schemas. No I/O.

use std::{borrow::Cow, collections::BTreeMap};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{
    formats::FIELD_PATH_PATTERN,
    limits::EXPRESSION_LENGTH,
    security::{SecretRef, key_schema},
    selector::Pattern,
    units::{Scalar, Size},
};

/// Which headers each copied record has.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Headers {
    /// Whether each record keeps its own headers.
    pub keep: bool,
    /// Headers to add to every record. They come before the record's own headers, sorted by name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub add: BTreeMap<String, Scalar>,
    /// The exact names of headers to remove from each record's own headers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256), inner(length(max = 1024)))]
    pub remove: Vec<String>,
    /// Which origin headers to add. `Hash` adds a stable hash of where the record came from, which a consumer can use
    /// to drop duplicates. `Full` also adds the source cluster, topic, partition and offset.
    pub origin: Origin,
    /// The names of the origin headers. A header with an empty name is not added.
    pub origin_names: OriginNames,
    /// The encoding of the origin headers. `Text` writes numbers in decimal and the hash in hexadecimal. `Binary`
    /// writes big-endian numbers and the raw hash, as bifrost does.
    pub origin_encoding: Encoding,
    /// The name of the source cluster in the origin headers and in their hash. The default is its cluster ID.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub origin_cluster: Option<String>,
    /// Records in a header where each record has been, and never copies a record back to such a place. Every bridge of
    /// a two-way pair or a ring needs this.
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
    /// Whether every copy has exactly the headers of its source record.
    pub fn change_nothing(&self) -> bool {
        self.keep && self.add.is_empty() && self.remove.is_empty() && self.origin == Origin::None && !self.loop_guard
    }
}

/// The values of [`Headers::origin`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Origin {
    None,
    Hash,
    Full,
}

/// The values of [`Headers::origin_encoding`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Encoding {
    Text,
    Binary,
}

/// The names of the headers that say where a record came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct OriginNames {
    /// The name of the header that holds the hash.
    #[schemars(length(max = 1024))]
    pub hash: String,
    /// The name of the header that holds the source cluster.
    #[schemars(length(max = 1024))]
    pub cluster: String,
    /// The name of the header that holds the source topic.
    #[schemars(length(max = 1024))]
    pub topic: String,
    /// The name of the header that holds the source partition.
    #[schemars(length(max = 1024))]
    pub partition: String,
    /// The name of the header that holds the source offset.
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

/// Changes to each record's key, value and timestamp.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Transform {
    /// A CEL expression that gives the new key. A string, bytes or null is written as it is, and any other result is
    /// written as JSON.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = EXPRESSION_LENGTH))]
    pub key: Option<String>,
    /// A CEL expression that gives the new value. Its result is written in the same way as that of `key`. It is not
    /// applied to tombstones.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = EXPRESSION_LENGTH))]
    pub value: Option<String>,
    /// `Source` keeps each record's timestamp. `Now` replaces it with the time at which the record is copied.
    pub timestamp: Stamp,
    /// A WebAssembly plug-in, which turns each record into zero, one or many records.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wasm: Option<Wasm>,
}

/// Which timestamp a copied record gets: the values of [`Transform::timestamp`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Stamp {
    #[default]
    Source,
    Now,
}

/// A WebAssembly plug-in and its resource limits.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Wasm {
    /// The ConfigMap key that holds the WebAssembly module. Without Kubernetes, this can also be `{file: PATH}`.
    pub module: ModuleRef,
    /// The plug-in's own configuration, in any form. Each partition's instance of the plug-in receives it as JSON.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    #[schemars(schema_with = "anything")]
    pub config: Value,
    /// The approximate number of instructions that the plug-in may run for one record.
    #[serde(default = "default_fuel")]
    #[schemars(range(min = 1000, max = 200_000_000))]
    pub fuel: i32,
    /// The most memory that one partition's instance of the plug-in may use.
    #[serde(default = "default_memory")]
    #[schemars(extend("x-kubernetes-validations" = Size::between("64Ki", "1Gi")))]
    pub memory: Size,
    /// The most memory that all instances of the plug-in in one relay may use together.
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

/// Where a WebAssembly module is stored. The CRDs allow only `Key`. `File` is for use without Kubernetes.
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
        key_schema(
            "configMap",
            "The name of a ConfigMap in this namespace.",
            "A key in the `binaryData` of that ConfigMap.",
        )
    }
}

/// How a bridge copies schemas between registries, and which fields it masks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.hashKey) == (has(self.mask) && self.mask.exists(mask, mask.with == 'Hash'))",
    "message": "a mask with Hash and hashKey go together; give both or neither",
}]))]
pub struct Schemas {
    /// `Translate` registers the schemas that records use in the target's registry, and rewrites the schema IDs in the
    /// records. `PreserveIds` imports the schemas under the same IDs, which needs the target's registry to be in
    /// `IMPORT` mode.
    pub mode: SchemaMode,
    /// Whether record keys have schemas.
    pub keys: bool,
    /// Whether record values have schemas.
    pub values: bool,
    /// Exceptions to `keys` and `values` for some topics. The first entry that matches a source topic applies.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub topics: Vec<SchemaTopic>,
    /// What to do with data that begins with a schema ID which the source's registry does not know. `Refuse` refuses
    /// the record, so that `onError.refusedRecord` applies. `Copy` copies the data unchanged.
    pub unknown_id: UnknownId,
    /// The fields to mask in record values. Every entry that matches a topic applies to it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub mask: Vec<Mask>,
    /// A secret that holds the HMAC-SHA-256 key for `Hash` masks. It must have at least 16 characters.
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

/// The values of [`Schemas::mode`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum SchemaMode {
    Translate,
    PreserveIds,
}

/// The values of [`Schemas::unknown_id`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum UnknownId {
    Refuse,
    Copy,
}

/// Says whether the keys and values of some topics have schemas.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SchemaTopic {
    /// A regular expression that must match the whole name of a source topic.
    pub pattern: Pattern,
    /// Whether the keys in these topics have schemas.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub keys: Option<bool>,
    /// Whether the values in these topics have schemas.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub values: Option<bool>,
}

/// The fields to mask in the record values of some topics.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Mask {
    /// A regular expression that must match the whole name of a source topic.
    pub topics: Pattern,
    /// The paths of the fields to mask, such as `address.street`. A path passes through every item of a list, and
    /// everything below its end is masked.
    #[schemars(length(min = 1, max = 256), inner(length(max = 1024), pattern(FIELD_PATH_PATTERN)))]
    pub fields: Vec<String>,
    /// How the fields are masked. `Hash` replaces each value with a keyed hash, so equal values stay equal. `Redact`
    /// replaces every value with the same constant. `Null` removes the values.
    pub with: Disguise,
    /// Allows a schema to lack these fields. Otherwise the records of such a schema are refused, so that a misspelt
    /// path cannot let data through unmasked.
    #[serde(default)]
    pub optional: bool,
}

/// How a masked field is replaced: the values of [`Mask::with`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Disguise {
    Hash,
    Redact,
    Null,
}
