//! Writes the target, so that each batch is stored once and in order. No I/O: requests are returned, and their responses
//! are handed in.
//!
//! For one copy:
//! - A [`CopyWriter`] takes the copy's encoded batches, and adds up what the target has acknowledged.
//! - It has a [`PartitionSender`] for each target partition that it is writing to. That has the partition's leader, its
//!   in-flight `window` and, with `ExactlyOnce`, its `txn_partition`.
//! - Where several copies write to the same target partitions, each has one `fan_out` at a time.
//!
//! For all copies:
//! - The [`Sender`] gathers their batches into Produce requests, as the class of that name does in Java's producer.
//!   `producer_ids` gives each window a producer ID, and `round_trip` times each connection.
//! - [`ShardTransactions`] adds their partitions to their shards' transactions, and pauses them for a commit.
//! - [`DeadLetters`] makes the record for the dead letter topic out of one that cannot be copied.

mod dead_letters;
mod fan_out;
mod partition_sender;
mod producer_ids;
mod round_trip;
mod sender;
#[cfg(test)]
mod tests;
mod transactions;
mod txn_partition;
mod window;
mod writer;

pub use dead_letters::DeadLetters;
pub use fan_out::FanOutFailure;
pub use partition_sender::PartitionSender;
pub use sender::Sender;
pub use transactions::ShardTransactions;
pub use txn_partition::TxnPartition;
pub use window::{Obstacle, SendFailure};
pub use writer::CopyWriter;
