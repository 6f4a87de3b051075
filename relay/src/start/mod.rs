//! Finds where a partition's copy begins when it has no checkpoint yet. These modules may read both clusters and state
//! topics, and write nothing.
//!
//! - `positions` turns `spec.startFrom` into an offset for each partition, at a bridge's first start.
//! - `takeover` checks that another tool has stopped, and reads its group's commits. `mirror_maker` reads MirrorMaker
//!   2's offsets.
//! - `rollback` derives checkpoints from those of the opposite bridge.
//! - `identical` checks that a target partition can get the source's offsets.

pub mod identical;
mod mirror_maker;
pub mod positions;
pub mod rollback;
pub mod takeover;
