//! Reads the source. No I/O: requests are returned, and their responses are handed in.
//!
//! - A [`PartitionReader`] has one partition's state: its `position` in the log, its leader and retries, and the `queue`
//!   of batches that it has taken from responses with `decode`, and that wait to be encoded.
//! - The [`Fetcher`] gathers all readers into one Fetch request for each broker, as large as `sizes` allows, and hands
//!   each reader its part of the response. `buffers` decides whether batches may stay in that response's memory.

mod buffers;
mod decode;
mod fetcher;
mod position;
mod queue;
mod reader;
mod sizes;
#[cfg(test)]
mod tests;

pub use fetcher::{FetchCandidate, Fetcher};
pub use queue::{BATCH_OVERHEAD, FetchQueue, QueuedBatch};
pub use reader::PartitionReader;
