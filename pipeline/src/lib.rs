//! What a bridge does to its records between fetching and producing them.
//!
//! A [`Pipeline`] is a bridge's spec, compiled once. It opens a [`PartitionPipeline`] for each source partition, which
//! takes one record at a time through these stages, in order:
//!
//! | Stage | Set by | Module |
//! |---|---|---|
//! | Loop guard | `spec.headers.loopGuard` | `headers` |
//! | Filter | `spec.filter` | `expression` |
//! | Masks | `spec.schemas.mask` | `schemas` |
//! | New key, value and timestamp | `spec.transform` | `expression` |
//! | Schema IDs | `spec.schemas` | `schemas` |
//! | WebAssembly plug-in | `spec.transform.wasm` | `plugin` |
//! | Headers | `spec.headers` | `headers` |
//! | Target partition | `spec.partitioning` | [`partitioner`] or `expression` |
//!
//! Only the [`SchemaResolver`] does I/O. When a record needs a schema that is not cached, processing returns
//! [`ProcessError::Wants`] with a [`SchemaLookup`]. The caller has the resolver answer it, passes the result to
//! [`PartitionPipeline::add_schema`], and processes the same record again.
//!
//! A module imports only from those before it in this list: `hex`, `panics`, `route`, `lookup`, `error`, `partitioner`,
//! `headers`, `plugin`, `schemas`, `expression`, `pipeline`, `partition`, `deprecated`.

mod deprecated;
mod error;
mod expression;
mod headers;
mod hex;
mod lookup;
mod panics;
mod partition;
pub mod partitioner;
mod pipeline;
mod plugin;
mod route;
mod schemas;

pub use deprecated::*;
pub use error::{Failure, ProcessError};
pub use lookup::SchemaLookup;
pub use panics::is_panic_caught;
pub use partition::{Output, Outputs, PartitionPipeline};
pub use pipeline::Pipeline;
pub use route::PartitionRoute;
pub use schemas::{ResolvedSchema, SchemaResolver};
