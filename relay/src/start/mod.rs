//! Finds where a partition's copy begins when it has no checkpoint yet.

pub mod positions;
pub mod rollback;
pub mod takeover;
