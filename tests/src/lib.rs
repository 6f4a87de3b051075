//! The Kafka test bed: real brokers on loopback, for the tests and the demos alike.
//!
//! All that it starts is stopped when this process ends, however it ends. Outside [`tools`] and [`Cluster::start`],
//! what goes wrong is a panic, as suits a test.

mod applications;
mod bridge;
mod client;
mod cluster;
pub mod faults;
pub mod files;
pub mod foreign;
mod groups;
mod issuer;
mod link;
mod load;
pub mod pki;
pub mod process;
mod raw;
mod registry;
mod scripted;
pub mod secured;
mod service;
mod state;
pub mod tools;
mod wait;

pub use bridge::{Bridge, LANES, Relay, TIMER_DIVISOR, get, http, lane};
pub use client::{Client, Record};
pub use cluster::{Cluster, Listener, Trio, shared};
pub use groups::Member;
pub use issuer::Issuer;
pub use link::Link;
pub use load::{Audit, Load};
pub use registry::Registry;
pub use scripted::{Partition, Script, ScriptedCluster};
pub use secured::Secured;
pub use service::{Service, rewrite};
pub use tools::Kind;
pub use wait::{block_on, eventually, runtime, until};

/// A name that no other test uses.
pub fn unique(prefix: &str) -> String {
    format!("{prefix}-{}", &uuid::Uuid::new_v4().simple().to_string()[..8])
}
