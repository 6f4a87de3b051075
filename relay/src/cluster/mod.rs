//! Questions to a cluster, and the handles through which their latest answers reach other tasks. Only `model` and
//! `config` are imported.
//!
//! - `probe` checks that a cluster answers, and `preflight` that the two can do what the spec asks.
//! - `topics` lists the selected topics and creates the internal ones. `watermarks` measures log ranges.
//! - `topology_feed`, `refresh` and `throttling` are handles that tasks share, and do no I/O.

pub mod preflight;
pub mod probe;
pub mod refresh;
pub mod throttling;
pub mod topics;
pub mod topology_feed;
pub mod watermarks;
