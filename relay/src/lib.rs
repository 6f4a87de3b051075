//! The replication engine. A [`Relay`] runs one bridge, and [`http`] serves what relays report.
//!
//! - `fitness` refuses clusters that will not do. `contact`, `discovery` and `watermarks` watch them;
//!   `topic_sync` decides what to create.
//! - `membership` shares the shards among relays, `shards` runs this one's, and `shard` decides for each partition.
//! - `starts` fixes where the copy begins, `takeover` finds where another tool left it, and `rate` shares its limit among relays.
//! - A `lane` moves the records; [`state`] records how far, with the [`offset_map`], and `state_watch` checks that the
//!   state topic keeps that. `own_topics` are the topics that the bridge keeps beside its copies.
//! - `chores` has groups, configs and ACLs follow. `cutover` ends the copy, and `rollback` starts the opposite one.
//! - `status` and [`metrics`] tell the user, allowing for any `quota`, and [`catch_up`] tells when a one-off copy is done.
//! - [`commands`] plan, look at, verify and reset a bridge from outside.
//!
//! Decisions are plain functions of what was observed and of the time. The code around them only moves bytes.

mod board;
pub mod catch_up;
mod chores;
mod clock;
pub mod commands;
mod config;
mod contact;
mod cutover;
mod discovery;
mod fitness;
pub mod http;
mod lane;
mod membership;
pub mod metrics;
pub mod offset_map;
pub mod offsets;
mod own_topics;
mod problem;
mod quota;
mod rate;
mod relay;
mod rollback;
mod session;
mod shard;
mod shards;
#[cfg(test)]
mod simulation;
mod starts;
pub mod state;
mod state_watch;
mod status;
mod takeover;
mod topic_sync;
mod topology;
mod watermarks;

pub use config::BridgeConfig;
pub use problem::Problem;
pub use rate::Valve;
pub use relay::{Relay, Unfinished, Viewer};
pub use status::Snapshot;
