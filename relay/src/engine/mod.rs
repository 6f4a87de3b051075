//! Copies partitions: an [`Assignment`] goes in, and [`Report`]s of what the target has acknowledged come out. The task
//! that copies one partition is called a *copy*. The engine knows nothing of checkpoints or status. It may import `model`
//! and `config`.
//!
//! [`Engine`] makes every decision and does no I/O. It is handed commands, responses and the time, and returns its
//! requests as values. `driver` sends those from one of the `threads`, and [`EngineHandle`] is how the shards reach
//! it. The simulation and the unit tests answer the same requests from memory.
//!
//! A record passes through these parts. Each has state for one partition, and state that all partitions share:
//!
//! | Part | For one partition | For all | Job |
//! |---|---|---|---|
//! | `fetch` | `PartitionReader` | `Fetcher` | Fetches batches from the source, and queues those that are to be copied |
//! | `encode` | `PartitionEncoder` | `Reencoder` | Forwards a batch as it is, or builds new ones from its records |
//! | `tail` | `TailReader`, `Matcher` | `TailFetcher` | At the start and after a failed write, finds the records that the target has already |
//! | `produce` | `CopyWriter` | `Sender`, `ShardTransactions` | Has the target store each batch once and in order |
//!
//! The parts do not call each other. A `PartitionCopy`, in `copy`, holds one partition's state of each, moves batches
//! from one to the next as the `budget` of memory allows, and reports.

mod assignment;
mod budget;
mod copy;
mod copy_map;
mod core;
mod driver;
mod encode;
mod fetch;
mod halt;
mod handle;
mod marker_client;
mod metadata;
mod produce;
mod report;
mod request;
mod settings;
mod tail;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod threads;

pub use assignment::{Assignment, CopyId, IdenticalOffsets, Resumption, StopMode};
pub use handle::EngineHandle;
pub use report::{Ending, Failures, Progress, Report, UnackedWrite};

// The simulation takes the place of `driver`.
#[cfg(test)]
pub use self::{
    core::Engine,
    request::{Action, MarkerMethod, Request, RequestId, Response, TransactionalProducer},
};
