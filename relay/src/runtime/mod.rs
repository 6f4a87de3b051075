//! Starts and supervises a bridge's tasks, and hands each the handles that it uses. No other layer imports this one.

pub mod catch_up;
pub mod http;
mod rate_sharing;
pub mod relay;
pub mod session;
mod shard_tasks;
mod state_monitor;
