//! One partition's way through the engine. No I/O.
//!
//! A [`PartitionCopy`] has the partition's reader, encoder and writer. `advance` moves batches from one to the next, with
//! what the engine lends it as a `context`, and the `reporter` tells the shard. A `tail_check` keeps the writer from sending
//! records that the target has already, and with identical offsets `gaps` moves the log's end to where the next record belongs.
//!
//! A copy is in one of these states:
//!
//! | State | Entered when | What it does |
//! |---|---|---|
//! | Running | It starts | Fetches, encodes and writes |
//! | Idle | It has caught up, and has reported that | Nothing. Its partition waits in a fetch session, and it runs again once a response names that. |
//! | Stuck | Its target has acknowledged nothing for a while | Drops what it has fetched, and retries its writes. It runs again once one is acknowledged. |
//! | Halted | The shard stops it, or it meets an error that a retry would not cure (see `Halt`) | Sends nothing new, and waits for its writes as its `StopMode` says |
//! | Ended | It has halted, and has no writes left | Sends its last report, with the `Ending`, and is removed |
//!
//! Whether the partition is then started again, or *held* until someone acts, is the shard's decision.

mod advance;
mod context;
mod gap_filler;
mod gaps;
mod partition_copy;
mod reporter;
mod tail_check;

pub use context::{AdvanceContext, EngineLoad};
pub use partition_copy::PartitionCopy;
