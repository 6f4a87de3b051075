//! Reads the source. No I/O: requests are returned, and their responses are handed in.
//!
//! - A [`PartitionReader`] has one partition's state: its `position` in the log, its leader and retries, and the `queue`
//!   of batches that it has taken from responses with `decode`, and that wait to be encoded.
//! - The [`Fetcher`] gathers the readers into requests, as many and as large as `sizes` allows, and hands each reader its
//!   part of a response. A partition that has caught up waits in a `session`, and any other goes in a `sessionless` fetch.
//!   `buffers` decides whether batches may stay in their response's memory.

mod buffers;
mod decode;
mod fetcher;
mod position;
mod queue;
mod reader;
mod session;
mod sessionless;
mod sizes;
#[cfg(test)]
mod tests;

pub use fetcher::{Fetcher, ResponseContext};
pub use queue::{BATCH_OVERHEAD, FetchQueue, QueuedBatch};
pub use reader::PartitionReader;
pub use sessionless::FetchCandidate;
