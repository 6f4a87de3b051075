//! A bridge's spec, parsed once, and the rules that follow from it. Nothing here does I/O, and only `model` is
//! imported.
//!
//! - `bridge` has [`BridgeConfig`], which every task reads. It uses `lane` to choose the lane, and may hold a
//!   `rate_limit` that several bridges share. `repeats` says whether a crash can make the bridge repeat records.
//! - `internal_topics` describes the topics that a bridge keeps for itself, and `topic_configs` decides the configs of
//!   the topics that it copies to.

mod bridge;
pub mod internal_topics;
pub mod lane;
mod rate_limit;
pub mod repeats;
pub mod topic_configs;

pub use bridge::BridgeConfig;
pub use rate_limit::SharedRateLimit;
