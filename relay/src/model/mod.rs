//! The plain data that the other modules share. Nothing here does I/O or imports another module of the relay.

pub mod checkpoint;
pub mod clock;
pub mod cutovers;
pub mod epochs;
pub mod lag;
pub mod offset_map;
pub mod offsets;
pub mod problem;
pub mod rate_limiter;
pub mod shard;
pub mod side;
pub mod target_log;
pub mod topic_limits;
pub mod topology;
pub mod watermarks;
