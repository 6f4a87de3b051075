//! Decides which configs a target topic needs to be like its source. No I/O.
//!
//! - `desired` says which configs are copied, and what to alter when they change.
//! - `capacity` covers what the target needs to take and keep every record: timestamp bounds, size, retention and
//!   tiering.
//! - `padding` has the configs that let a compacted topic be padded for identical offsets.
//! - `vendors` maps the values of other brokers to Apache Kafka's.

mod capacity;
mod desired;
mod padding;
mod vendors;

pub use capacity::{follows_size_limit, lifted_timestamp_bounds, retains_less, tiering, tiering_warning};
pub use desired::{Configs, changes, copied, desired, retention_warning};
pub use padding::{has_padding_configs, needs_padding_configs, with_padding_configs};
pub use vendors::portable;

/// In a large bridge, each topic's configs are read once in at most this many rounds of `tuning.discoveryInterval`.
pub const MAX_CHECK_ROUNDS: u32 = 30;
/// How many topics' configs are read and held at a time. Those of one topic take several kilobytes.
pub const TOPICS_PER_READ: usize = 200;
