//! Kampa's API, `kampa.dev/v1`: the resources, their rules, and what a relay reports. No I/O.
//!
//! - [`cluster`], [`security`], [`bridge`], [`start`], [`routing`], [`shaping`], [`migration`], [`pod`],
//!   [`topic_sync`] and [`tuning`] are what users write, in the [`units`] and [`properties`] given.
//! - [`definition`] makes the CRDs, [`validation`] applies them offline and [`reference`] documents them.
//!   [`coherence`] checks what they cannot.
//! - [`status`], [`condition`] and [`reason`] are what users read.

#![expect(clippy::duplicated_attributes, reason = "each printer column has its own `type_`")]

pub mod bridge;
pub mod cluster;
pub mod coherence;
pub mod condition;
pub mod definition;
pub mod limits;
pub mod migration;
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

pub use bridge::KafkaBridge;
pub use cluster::KafkaCluster;
pub use reason::Reason;
