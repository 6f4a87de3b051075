//! Compiles a bridge's spec into the stages that all of its partitions share. No I/O.

use std::sync::Arc;

use kampa_crds::{
    bridge::KafkaBridgeSpec,
    routing::Partitioner,
    shaping::{Headers, Stamp},
    validation::Violation,
};
use kampa_kafka::{Attachments, batch::Message};

use crate::{
    expression::{Expression, ExpressionKind},
    headers,
    plugin::Plugin,
    schemas::SchemaSettings,
};

/// A bridge's stages, compiled. [`Pipeline::open`] adds the state that one partition needs to run them.
#[derive(Debug)]
pub struct Pipeline {
    pub(crate) filter: Option<Expression>,
    /// True if the filter is the only stage, so that no record is ever changed.
    pub(crate) filter_is_only_stage: bool,
    pub(crate) schemas: Option<SchemaSettings>,
    pub(crate) key_transform: Option<Expression>,
    pub(crate) value_transform: Option<Expression>,
    pub(crate) timestamp: Stamp,
    pub(crate) plugin: Option<Plugin>,
    pub(crate) headers: Headers,
    pub(crate) partitioner: Partitioner,
    pub(crate) partition_expression: Option<Expression>,
}

impl Pipeline {
    /// Checks a spec's expressions, patterns and WebAssembly module. A module that is not in `attachments` is not
    /// checked.
    pub fn check(spec: &KafkaBridgeSpec, attachments: &Attachments) -> Result<(), Violation> {
        Self::build(spec, attachments).map(drop)
    }

    /// Compiles a spec, whose module and hash key must be in `attachments`. Returns `None` for a bridge that copies its
    /// records unchanged.
    pub fn compile(spec: &KafkaBridgeSpec, attachments: &Attachments) -> Result<Option<Arc<Self>>, Violation> {
        let not_loaded =
            |field: &str| Violation { field: field.into(), message: "what it refers to has not been read".into() };
        if spec.transform.wasm.is_some() && attachments.module.is_none() {
            return Err(not_loaded("spec.transform.wasm.module"));
        }
        let needs_hash_key = spec.schemas.as_ref().is_some_and(|schemas| schemas.hash_key.is_some());
        if needs_hash_key && attachments.hash_key.is_none() {
            return Err(not_loaded("spec.schemas.hashKey"));
        }
        if Self::needed_by(spec).is_none() {
            return Ok(None);
        }
        Ok(Some(Arc::new(Self::build(spec, attachments)?)))
    }

    /// The first field of the spec that needs each record to be decoded, and so rules out copying whole batches.
    pub fn needed_by(spec: &KafkaBridgeSpec) -> Option<&'static str> {
        Self::fields_in_use(spec).next()
    }

    /// The fields of the spec that turn a stage on.
    fn fields_in_use(spec: &KafkaBridgeSpec) -> impl Iterator<Item = &'static str> {
        let fields = [
            ("spec.filter", spec.filter.is_some()),
            ("spec.transform", spec.transform != Default::default()),
            ("spec.schemas", spec.schemas.is_some()),
            ("spec.headers", !spec.headers.change_nothing()),
            ("spec.partitioning", spec.partitioning.kind.scatters()),
        ];
        fields.into_iter().filter(|(_, in_use)| *in_use).map(|(field, _)| field)
    }

    fn build(spec: &KafkaBridgeSpec, attachments: &Attachments) -> Result<Self, Violation> {
        let compile =
            |kind, text: &Option<String>| text.as_ref().map(|text| Expression::compile(kind, text)).transpose();
        let plugin = spec.transform.wasm.as_ref().zip(attachments.module.as_ref());
        let schemas = spec.schemas.as_ref().map(|schemas| SchemaSettings::compile(schemas, attachments)).transpose()?;
        if let Some(schemas) = &schemas {
            schemas.check_masks(&spec.topics)?;
        }
        Ok(Self {
            filter: compile(ExpressionKind::Filter, &spec.filter)?,
            filter_is_only_stage: Self::fields_in_use(spec).eq(["spec.filter"]),
            schemas,
            key_transform: compile(ExpressionKind::Key, &spec.transform.key)?,
            value_transform: compile(ExpressionKind::Value, &spec.transform.value)?,
            timestamp: spec.transform.timestamp,
            plugin: plugin.map(|(wasm, module)| Plugin::compile(wasm, module)).transpose()?,
            headers: spec.headers.clone(),
            partitioner: spec.partitioning.kind,
            partition_expression: compile(ExpressionKind::Partition, &spec.partitioning.expression)?,
        })
    }

    /// Whether records with the same key could go to different partitions. Compaction works within a partition, so a
    /// compacted target would then keep a key's old values.
    pub fn splits_keys_across_partitions(&self) -> bool {
        matches!(self.partitioner, Partitioner::RoundRobin | Partitioner::Random)
            || self.partition_expression.as_ref().is_some_and(|expression| !expression.depends_only_on_key())
    }

    /// Whether the key transform could give records with the same key different keys, or gives every record the same
    /// key. A compacted target would then keep or delete the wrong records.
    pub fn breaks_key_identity(&self) -> bool {
        self.key_transform.as_ref().is_some_and(|transform| !transform.depends_only_on_key() || !transform.reads_key())
    }

    /// The indexes in `spec.schemas.mask` of the masks that match none of these topics.
    pub fn unused_masks<'a>(&self, topics: impl Iterator<Item = &'a str>) -> Vec<usize> {
        self.schemas.as_ref().map(|schemas| schemas.unused_masks(topics)).unwrap_or_default()
    }

    /// Removes from a source record what the spec keeps from the target, so that it can be produced as a dead letter.
    ///
    /// A record of a masked topic loses its whole value, which has not been masked. It loses its key as well if the
    /// spec transforms keys.
    pub fn redact_dead_letter(&self, topic: &str, record: &mut Message<'_>) {
        record.headers.retain(|(name, _)| headers::is_kept(&self.headers, name));
        if self.schemas.as_ref().is_some_and(|schemas| schemas.is_masked(topic)) {
            record.value = None;
            if self.key_transform.is_some() {
                record.key = None;
            }
            record.headers.push((b"kampa.value.withheld".into(), Some(b"true".into())));
        }
    }
}
