//! What a bridge does to its records between reading and writing them.
//!
//! A [`Pipeline`] is a spec, compiled. It opens a [`PartitionPipeline`] for each source partition, which takes one record at a time
//! through these stages: the loop guard, the filter, masks, the transform, schema IDs, the `plugin`, `headers` and the
//! `partitioner`. Filter, transform and partitioner can be an `expression`.
//!
//! Only the [`SchemaResolver`] does I/O. A line that lacks a schema says so, and is given the record again once it has it.

mod deprecated;
mod expression;
mod headers;
mod panics;
mod partition;
pub mod partitioner;
mod plugin;
mod schemas;

use std::sync::Arc;

pub use deprecated::*;
use expression::{Expression, Purpose};
use kampa_crds::{
    Reason,
    bridge::KafkaBridgeSpec,
    routing::Partitioner,
    shaping::{Headers, Stamp},
    validation::Violation,
};
use kampa_kafka::{Attachments, TopicPartition, batch::Message};
pub use panics::is_panic_caught;
pub use partition::{Output, Outputs, PartitionPipeline};
use plugin::Plugin;
pub use schemas::{ResolvedSchema, SchemaLookup, SchemaResolver};

/// Where one source partition's records come from and go to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PartitionRoute {
    /// The source's and the target's cluster ID.
    pub clusters: [Arc<str>; 2],
    pub source: TopicPartition,
    /// Its partition counts only if the partitioner does not scatter.
    pub target: TopicPartition,
    /// How many partitions the target topic has.
    pub partitions: i32,
}

/// What went wrong, in words that have nothing of a record's content.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub reason: Reason,
    pub message: String,
}

/// Why a line has made nothing of a record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ProcessError {
    /// For the record's own sake, so it follows `onError.refusedRecord`.
    Refused(Failure),
    /// Any record would fail, so none may be skipped.
    Held(Failure),
    Wants(SchemaLookup),
}

impl ProcessError {
    fn refused(reason: Reason, message: impl Into<String>) -> Self {
        Self::Refused(Failure { reason, message: message.into() })
    }
}

#[derive(Debug)]
pub struct Pipeline {
    filter: Option<Expression>,
    /// Whether it has no other stage.
    only_filters: bool,
    schemas: Option<schemas::Plan>,
    key: Option<Expression>,
    value: Option<Expression>,
    stamp: Stamp,
    plugin: Option<Plugin>,
    headers: Headers,
    partitioner: Partitioner,
    placement: Option<Expression>,
}

impl Pipeline {
    /// Finds what is wrong with a spec's expressions, patterns and module. One that is not attached is passed over.
    pub fn check(spec: &KafkaBridgeSpec, attachments: &Attachments) -> Result<(), Violation> {
        Self::build(spec, attachments).map(drop)
    }

    /// There is none for a bridge that leaves its records as they are.
    pub fn compile(spec: &KafkaBridgeSpec, attachments: &Attachments) -> Result<Option<Arc<Self>>, Violation> {
        let wants_key = spec.schemas.as_ref().is_some_and(|schemas| schemas.hash_key.is_some());
        let absent = [
            ("spec.transform.wasm.module", spec.transform.wasm.is_some() && attachments.module.is_none()),
            ("spec.schemas.hashKey", wants_key && attachments.hash_key.is_none()),
        ];
        if let Some((field, _)) = absent.into_iter().find(|(_, absent)| *absent) {
            return Err(Violation { field: field.into(), message: "it has not been read".into() });
        }
        Self::needed_by(spec).map(|_| Self::build(spec, attachments).map(Arc::new)).transpose()
    }

    /// The first field for which each record must be opened.
    pub fn needed_by(spec: &KafkaBridgeSpec) -> Option<&'static str> {
        Self::stages(spec).next()
    }

    fn stages(spec: &KafkaBridgeSpec) -> impl Iterator<Item = &'static str> {
        let fields = [
            ("spec.filter", spec.filter.is_some()),
            ("spec.transform", spec.transform != Default::default()),
            ("spec.schemas", spec.schemas.is_some()),
            ("spec.headers", !spec.headers.change_nothing()),
            ("spec.partitioning", spec.partitioning.kind.scatters()),
        ];
        fields.into_iter().filter(|(_, needs)| *needs).map(|(field, _)| field)
    }

    fn build(spec: &KafkaBridgeSpec, attachments: &Attachments) -> Result<Self, Violation> {
        let compile =
            |purpose, text: &Option<String>| text.as_ref().map(|it| Expression::compile(purpose, it)).transpose();
        let plugin = spec.transform.wasm.as_ref().zip(attachments.module.as_ref());
        let schemas = spec.schemas.as_ref().map(|it| schemas::Plan::compile(it, attachments)).transpose()?;
        schemas.iter().try_for_each(|plan| plan.check(&spec.topics))?;
        Ok(Self {
            filter: compile(Purpose::Filter, &spec.filter)?,
            only_filters: Self::stages(spec).eq(["spec.filter"]),
            schemas,
            key: compile(Purpose::Key, &spec.transform.key)?,
            value: compile(Purpose::Value, &spec.transform.value)?,
            stamp: spec.transform.timestamp,
            plugin: plugin.map(|(wasm, module)| Plugin::compile(wasm, module)).transpose()?,
            headers: spec.headers.clone(),
            partitioner: spec.partitioning.kind,
            placement: compile(Purpose::Partition, &spec.partitioning.expression)?,
        })
    }

    /// Whether records with one key could go to different partitions.
    pub fn splits_keys_across_partitions(&self) -> bool {
        matches!(self.partitioner, Partitioner::RoundRobin | Partitioner::Random)
            || self.placement.as_ref().is_some_and(|placement| !placement.follows_key())
    }

    /// Whether records of one key can get different keys, or those of all keys the same.
    pub fn breaks_key_identity(&self) -> bool {
        self.key.as_ref().is_some_and(|key| !key.follows_key() || !key.reads_key())
    }

    /// The indexes of the masks that match none of these topics.
    pub fn unused_masks<'a>(&self, topics: impl Iterator<Item = &'a str>) -> Vec<usize> {
        self.schemas.as_ref().map(|plan| plan.unused_masks(topics)).unwrap_or_default()
    }

    /// Takes out of a source record what the spec keeps from the target, for a dead letter.
    pub fn redact_dead_letter(&self, topic: &str, record: &mut Message<'_>) {
        record.headers.retain(|(name, _)| headers::keeps(&self.headers, name));
        if self.schemas.as_ref().is_some_and(|plan| plan.masks(topic)) {
            (record.value, record.key) = (None, record.key.take().filter(|_| self.key.is_none()));
            record.headers.push((b"kampa.value.withheld".into(), Some(b"true".into())));
        }
    }
}
