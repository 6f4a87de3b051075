//! Kampa's API, `kampa.dev/v1`: the two resources, their validation, and the reports of a relay. This crate does no I/O,
//! and depends on no other crate of Kampa.
//!
//! - [`cluster`] and [`bridge`] are the resources that users write. [`security`], [`selector`], [`start`], [`routing`],
//!   [`shaping`], [`migration`], [`offsets`], [`pod`], [`topic_sync`], [`tuning`] and [`properties`] are the parts of their specs,
//!   and [`units`] has the durations and sizes in them.
//! - [`status`], [`condition`] and [`reason`] are what users read.
//! - [`definition`] generates the CRDs, and [`reference`](mod@reference) generates the API reference from them.
//! - [`validation`] applies the CRDs' rules offline. [`coherence`] has the checks that a CRD cannot express, and
//!   [`limits`] has the size limits.
//!
//! The doc comment of each field of a resource becomes that field's description in the CRD and in the API reference, so
//! write it for users. Only its first paragraph is used. Run `make generate` after you change one.

#![expect(clippy::duplicated_attributes, reason = "each printer column has its own `type_`")]

pub mod bridge;
pub mod cluster;
pub mod coherence;
pub mod condition;
pub mod definition;
mod formats;
pub mod limits;
pub mod migration;
pub mod offsets;
pub mod pod;
pub mod properties;
pub mod reason;
pub mod reference;
pub mod routing;
pub mod security;
pub mod selector;
pub mod shaping;
pub mod start;
pub mod status;
#[doc(hidden)]
pub mod timers;
pub mod topic_sync;
pub mod tuning;
pub mod units;
pub mod validation;
mod violation;

pub use bridge::KafkaBridge;
pub use cluster::KafkaCluster;
pub use reason::Reason;
