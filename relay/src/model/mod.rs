//! The plain data that the other modules share. Nothing here does I/O or imports another module of the relay.
//!
//! - Offsets: `offsets` has a type for each side, `offset_map` translates between them, and `epochs` remembers the
//!   source's leader epochs.
//! - What is stored: a `checkpoint` for each source partition, which includes its `target_log`, and the `cutovers` of
//!   each `shard`.
//! - What is observed: the `topology` with each target's `topic_limits`, the `watermarks` of each `side`, and `lag`.
//! - `problem` is how anything wrong is reported, `clock` is the time as a value, `rotation` spreads
//!   a check of many topics over time, and `rate_limiter` enforces `rateLimit`.

pub mod alignment;
pub mod checkpoint;
pub mod clock;
pub mod cutovers;
pub mod epochs;
pub mod history;
pub mod lag;
pub mod offset_map;
pub mod offsets;
pub mod problem;
pub mod producer;
mod ranges;
pub mod rate_limiter;
pub mod reset_offset;
pub mod rotation;
pub mod shard;
pub mod side;
pub mod target_log;
pub mod topic_limits;
pub mod topology;
pub mod watermarks;
