//! The Kafka test bed: real brokers on loopback, for the tests and the demos alike.
//!
//! A test usually takes the two [`shared`] clusters, writes records through a cluster's [`Client`], describes a
//! [`Bridge`] between the clusters, starts a [`Relay`] of that bridge, and waits for an outcome with [`until`] or an
//! `await_` method. A [`Load`] writes numbered records in the background, and its [`Audit`] counts those that the copy
//! lost, repeated or reordered.
//!
//! To cause a failure, a test can put a [`Link`] (a TCP proxy) in front of a broker, change a broker's responses with a
//! [`Service`], read from a [`ScriptedCluster`], or kill one broker of a [`ReplicatedCluster`]. [`Secured`] is a
//! cluster with TLS, SASL and ACLs, and [`faults`] is the fault suite, which injects random faults under load.
//!
//! Everything that the test bed starts is stopped when this process ends, however it ends. Outside [`tools`] and
//! [`Cluster::start`], a failure is a panic, as suits a test.

mod applications;
mod bridge;
mod client;
mod cluster;
mod deprecated;
pub mod faults;
pub mod files;
pub mod foreign;
mod groups;
mod http_proxy;
mod issuer;
mod link;
mod load;
pub mod pki;
mod ports;
pub mod process;
mod registry;
mod relay;
mod requests;
mod scripted;
pub mod secured;
mod service;
mod state;
pub mod tools;
mod wait;

pub use bridge::{Bridge, LANES, TIMER_DIVISOR, lane};
pub use client::{Client, Record};
pub use cluster::{Cluster, Listener, ReplicatedCluster, shared};
#[allow(deprecated)]
pub use deprecated::Trio;
pub use groups::Member;
pub use http_proxy::HttpProxy;
pub use issuer::Issuer;
pub use link::Link;
pub use load::{Audit, Load};
pub use ports::host;
pub use registry::Registry;
pub use relay::{Relay, get, http};
pub use scripted::{Partition, Script, ScriptedCluster};
pub use secured::Secured;
pub use service::{Service, rewrite};
pub use tools::Kind;
pub use wait::{block_on, eventually, runtime, until};

/// Returns `prefix` with a random suffix, so that tests on a shared cluster never use the same topic or group.
pub fn unique(prefix: &str) -> String {
    format!("{prefix}-{}", &uuid::Uuid::new_v4().simple().to_string()[..8])
}
