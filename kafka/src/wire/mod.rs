//! Kafka's protocol on tokio. This module does the crate's socket I/O to brokers, with the settings from `config`.
//!
//! [`Brokers`] holds the connections to one cluster, and each of its calls is one request. What to ask of which broker,
//! and whether to retry, is up to the caller: the relay's engine, or a client in `client`.
//!
//! From the bottom up: `counts` and `frame` turn messages into bytes and back; `socket`, `tls`, `sasl` and `connect` open
//! a connection; `call` and `connection` pipeline requests on it; `brokers` keeps the connections; and `requests` has
//! one file for each Kafka request.

mod brokers;
mod call;
mod connect;
mod connection;
mod counts;
mod frame;
mod options;
mod race;
mod requests;
mod sasl;
mod socket;
mod tls;

pub use brokers::Brokers;
pub(crate) use brokers::ConnectionRole;
pub(crate) use call::{Answered, encoded_whole, versions_of};
pub(crate) use connect::{find_refusal, open_first};
pub(crate) use connection::BrokerConnection;
pub(crate) use counts::decode_checked;
pub use options::Options;
pub(crate) use requests::{CoordinatorKey, CoordinatorType, OffsetQuery, PartitionOffsets};
pub use requests::{
    EpochEnd, FetchLimits, FetchPartition, FetchedPartition, Leader, Metadata, SessionFetch, SessionFetched,
};

pub use crate::{
    config::{ConnectStage, Observers, Traffic},
    types::Backoff,
};
