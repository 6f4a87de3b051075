//! A bridge's state: one compacted topic on the target, with a partition for each shard.
//!
//! - `record` and `stored` are the format. It holds a [`Checkpoint`] for each source partition, and [`Cutovers`].
//! - `ledger` reads a shard's records, and `journal` decides what its owner writes. Together they do the fencing.
//! - `log` moves the bytes, `writer` writes them in a transaction or without, and `claim` makes an owner.
//!   `topic` creates the topic and checks whose it is. `reader` reads all of it once, and `follower` keeps reading.

pub(crate) mod claim;
pub(crate) mod follower;
pub(crate) mod log;
pub(crate) mod ownership_lost;
mod problems;
mod reader;
pub(crate) mod record;
pub(crate) mod replay;
mod stored;
pub(crate) mod topic;
pub(crate) mod write_plan;
pub(crate) mod writer;

pub(crate) use problems::{earlier_records_warning, list_first_offsets, list_offsets};
pub use reader::State;
pub use record::{Entry, Unreadable};
pub use replay::{Corrupt, replay};

#[allow(deprecated)]
pub use crate::deprecated::Mark;
pub use crate::model::{
    checkpoint::{Checkpoint, GroupPosition, Loss, LossKind, Placement},
    cutovers::{Cutovers, Scope},
    epochs::Epochs,
    target_log::TargetLog,
};

#[cfg(test)]
mod tests;
