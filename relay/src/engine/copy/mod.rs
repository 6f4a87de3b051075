//! One partition's way through the engine. No I/O.
//!
//! A [`PartitionCopy`] has the partition's reader, encoder and writer. `advance` moves batches from one to the next, with
//! what the engine lends it as a `context`, and the `reporter` tells the shard.

mod advance;
mod context;
mod partition_copy;
mod reporter;

pub use context::{AdvanceContext, EngineLoad};
pub use partition_copy::PartitionCopy;
