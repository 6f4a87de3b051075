//! The relay: it copies one bridge's topics, and has its groups, configs and ACLs follow. A [`Relay`] runs a bridge,
//! [`http`] serves what relays report, and [`commands`] work on a bridge from outside.
//!
//! The modules are layers. Each imports only from those above it in this list, which a test enforces.
//!
//! | Module | Job |
//! |---|---|
//! | `model` | Plain data without I/O: offsets, the offset map, checkpoints, problems, the topology |
//! | `config` | The bridge's spec, parsed once, and the rules that follow from it |
//! | `cluster` | Questions to a cluster: reachability, preflight checks, watermarks |
//! | `engine` | Copies partitions. It is given assignments, and reports what the target has acknowledged. |
//! | [`state`] | The state topic: its format, fencing, and reading and writing it |
//! | `start` | Where a copy begins: `startFrom`, a takeover or a rollback |
//! | `shard` | Owns one shard: starts and stops its partitions, and writes their checkpoints |
//! | `discovery` | Finds the selected topics, and creates their targets |
//! | `sync` | Has groups, ACLs and topic configs follow, and writes heartbeats |
//! | `cutover` | Decides when a cutover is safe, and records it |
//! | `status` | Conditions, metrics and the HTTP endpoints |
//! | `runtime` | Starts and supervises a bridge's tasks |
//! | [`commands`] | `plan`, `verify`, `offsets` and `status` |
//!
//! Decisions are plain functions of what was observed and of the time. Thin drivers around them do the I/O.

mod cluster;
pub mod commands;
mod config;
mod cutover;
mod deprecated;
mod discovery;
mod engine;
mod model;
mod runtime;
mod shard;
#[cfg(test)]
mod simulation;
mod start;
pub mod state;
mod status;
mod sync;

pub use config::{BridgeConfig, SharedRateLimit};
#[allow(deprecated)]
pub use deprecated::Valve;
pub use model::{offset_map, offsets, problem::Problem};
pub use runtime::{catch_up, http, relay::Relay, session::Unfinished};
pub use status::{Snapshot, metrics, viewer::Viewer};
