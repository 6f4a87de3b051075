//! The most that Kampa takes of each thing.

/// How large one record may be once it is expanded, unless `tuning.buffer` is larger.
pub const RECORD_BYTES: usize = 64 << 20;
