//! The names that release 0.1.0 gave to items of this crate. Each one forwards to the current name, and nothing inside
//! the crate uses them.

use kampa_crds::shaping::SchemaMode;
use kampa_kafka::{
    batch::{Message, Record},
    registry::{Registry, Schema},
};

// A re-export, since the variants of an enum cannot be imported through a type alias.
#[deprecated(note = "use `ProcessError`")]
pub use crate::error::ProcessError as Stop;
use crate::{
    error::{Failure, ProcessError},
    lookup::SchemaLookup,
    partition::PartitionPipeline,
    pipeline::Pipeline,
    route::PartitionRoute,
    schemas::{ResolvedSchema, SchemaResolver},
};

#[deprecated(note = "use `SchemaResolver`")]
pub type Catalog = SchemaResolver;

#[deprecated(note = "use `PartitionRoute`")]
pub type Course = PartitionRoute;

#[deprecated(note = "use `ResolvedSchema`")]
pub type Lesson = ResolvedSchema;

#[deprecated(note = "use `PartitionPipeline`")]
pub type Line = PartitionPipeline;

#[deprecated(note = "use `SchemaLookup`")]
pub type Want = SchemaLookup;

#[deprecated(note = "use `is_panic_caught`")]
pub fn is_contained() -> bool {
    crate::panics::is_panic_caught()
}

impl Pipeline {
    #[deprecated(note = "use `splits_keys_across_partitions`")]
    pub fn scatters_keys(&self) -> bool {
        self.splits_keys_across_partitions()
    }

    #[deprecated(note = "use `breaks_key_identity`")]
    pub fn mixes_keys(&self) -> bool {
        self.breaks_key_identity()
    }

    #[deprecated(note = "use `redact_dead_letter`")]
    pub fn censor(&self, topic: &str, record: &mut Message<'_>) {
        self.redact_dead_letter(topic, record);
    }
}

impl PartitionPipeline {
    #[deprecated(note = "use `add_schema`")]
    pub fn learn(&mut self, resolved: ResolvedSchema, now: i64) {
        self.add_schema(resolved, now);
    }

    #[deprecated(note = "use `filter_only`")]
    pub fn sift(&mut self, record: Record<'_>, now: i64) -> Option<Result<bool, ProcessError>> {
        self.filter_only(record, now)
    }
}

impl ResolvedSchema {
    #[deprecated(note = "use `from_schema`")]
    pub fn given(lookup: SchemaLookup, schema: &Schema) -> Self {
        Self::from_schema(lookup, schema)
    }
}

impl SchemaResolver {
    #[deprecated(note = "use `read_only`")]
    pub fn reading(registries: [Registry; 2], mode: SchemaMode) -> Self {
        Self::read_only(registries, mode)
    }

    #[deprecated(note = "use `resolve`")]
    pub async fn answer(self, lookup: SchemaLookup) -> Result<ResolvedSchema, Failure> {
        self.resolve(lookup).await
    }
}
