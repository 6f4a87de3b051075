//! Owns one shard: claims it, copies its partitions, checkpoints them, and lets it go.
//!
//! This file only moves messages. `owner` decides for the shard and `partition` for each partition, with `resume` to
//! judge a checkpoint, `pace` to measure lag and `tombstones` to tell if that was too long.
//! `requests` asks the target what they need to know. Other tasks reach the owners through `visit`.

pub mod command;
pub mod context;
pub mod counters;
pub mod driver;
pub mod handle;
pub mod inputs;
pub mod membership;
pub mod owner;
pub mod partition;
mod requests;
mod resume;
pub mod table;
mod tombstones;
pub mod view;
