//! A bridge's state: one compacted topic on the target, with a partition for each shard. It holds a [`Checkpoint`] for
//! each source partition, and the [`Cutovers`]. This module may import `model`, `config` and `cluster`.
//!
//! # Fencing
//!
//! Two relays can both believe that they own a shard, for example after one was frozen. The order of the records in the
//! shard's partition decides between them:
//!
//! - A relay becomes the owner by writing a *claim*. The claim's offset is its *ownership*, and is part of the key of
//!   every checkpoint that it writes.
//! - Readers ignore a checkpoint that was written after a later claim than its owner's.
//! - An owner writes in *rounds*, and reads each round back before it begins the next. If it meets a later claim on the
//!   way, it stops. So a former owner can write at most one round too late.
//! - An owner writes a partition's checkpoint under two keys in turn, its *slots*. So the late round never replaces the
//!   last valid checkpoint, even after compaction.
//!
//! With `ExactlyOnce`, each shard also has a transactional ID, by which the broker fences a former owner's records.
//!
//! # Modules
//!
//! - The format: `record` has the keys and the small values, `stored` and `stored_target` the checkpoint, and
//!   `group_pages` the groups of format 2.
//! - Decisions, without I/O: `replay` turns a shard's records into its state, and `write_plan` decides what its owner
//!   writes. `ownership_lost` says why an owner stops, and `problems` what a checkpoint has to report.
//! - I/O for an owner: `log` fetches and produces, `writer` adds transactions, and `claim` makes a relay the owner.
//! - I/O for the whole topic: `topic` creates it and checks whose it is, `reader` reads it once, and `follower` keeps
//!   reading it.

pub(crate) mod claim;
pub(crate) mod follower;
mod group_pages;
pub(crate) mod log;
pub(crate) mod ownership_lost;
mod problems;
mod reader;
pub(crate) mod record;
pub(crate) mod replay;
mod stored;
mod stored_target;
pub(crate) mod topic;
pub(crate) mod write_plan;
pub(crate) mod writer;

pub(crate) use problems::{earlier_records_warning, list_offsets};
pub use reader::State;
pub use record::{Entry, Unreadable};
pub use replay::{Corrupt, replay};

#[allow(deprecated)]
pub use crate::deprecated::Mark;
pub use crate::model::{
    alignment::{Alignment, MarkerWriter, Padding},
    checkpoint::{Checkpoint, GroupPosition, Loss, LossKind, Placement},
    cutovers::{Cutovers, Scope},
    epochs::Epochs,
    producer::{LastProducer, ProducerSequence},
    target_log::TargetLog,
};

#[cfg(test)]
mod tests;
