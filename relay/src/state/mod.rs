//! A bridge's state: one compacted topic on the target, with a partition for each shard.
//!
//! - `record` and `stored` are the format. It holds a [`Checkpoint`] for each source partition, and [`Cutovers`].
//! - `ledger` reads a shard's records, and `journal` decides what its owner writes. Together they do the fencing.
//! - `log` moves the bytes, `scribe` writes them in a transaction or without, and `claim` makes an owner.
//!   `topic` creates the topic and checks whose it is. `reader` reads all of it once, and `follower` keeps reading.

mod checkpoint;
pub(crate) mod claim;
mod cutovers;
mod epochs;
pub(crate) mod follower;
pub(crate) mod journal;
pub(crate) mod ledger;
pub(crate) mod log;
mod problems;
mod reader;
pub(crate) mod record;
pub(crate) mod scribe;
mod stored;
mod target_log;
pub(crate) mod topic;

pub use checkpoint::{Checkpoint, Loss, LossKind, Mark, Placement};
pub use cutovers::{Cutovers, Scope};
pub use epochs::Epochs;
pub use ledger::{Corrupt, replay};
pub(crate) use problems::{earlier_records_warning, list_first_offsets, list_offsets};
pub use reader::State;
pub use record::{Entry, Unreadable};
pub use target_log::TargetLog;

#[cfg(test)]
mod tests;
