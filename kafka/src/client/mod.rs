//! Clients that find the right broker for a request, and retry it. Their I/O goes through `wire`.
//!
//! | Client | Job |
//! |---|---|
//! | [`RetryingClient`] | What the others share: connections, metadata, leaders, coordinators and the controller. It also appends single batches, and bare transaction markers. |
//! | [`Admin`] | Topics, configs, offsets, groups and ACLs |
//! | [`Transactions`] | One transactional producer's transactions |
//! | [`LogReader`] | Reads partitions record by record, and follows them as they grow |
//! | [`LogWriter`] | Appends records to partitions, in order |
//!
//! The exception is [`Authenticated`], which gives a cluster's credentials to a consumer of rdkafka's.

mod admin;
mod capabilities;
mod controller;
mod coordinator;
mod librdkafka;
mod markers;
mod reader;
mod retrying;
#[cfg(test)]
mod tests;
mod transactions;
mod writer;

pub use admin::{Admin, GroupList, Scan, Written};
pub use capabilities::{has_idempotence, has_transactions};
pub use librdkafka::{Authenticated, copy_message};
pub use reader::{LogEvent, LogReader, LogRecord, PartitionStream, ReadFrom};
pub use retrying::RetryingClient;
pub use transactions::Transactions;
pub use writer::{LogWriter, NewRecord};
