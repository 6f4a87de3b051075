//! Group sync: commits on the target the translation of each consumer group's commits on the source. Each relay does so
//! for the partitions that it owns.
//!
//! | Module | Job |
//! |---|---|
//! | `task` | Runs rounds against the real clusters, one at a time |
//! | `round` | The stages of one round. It does its I/O through `handles`, so the simulation runs it too. |
//! | `listing` | Finds the selected groups and their members |
//! | `format` | Has groups stored in state format 2 once every relay reads it |
//! | `plan` | Decides what to commit for all groups in one shard |
//! | `size_limit` | Decides which groups fit in a partition's checkpoint |
//! | `position` | Decides what to commit for one group in one partition |
//! | `handles` | The traits through which a round reaches the clusters, the shards' owners and the time |

mod format;
pub mod handles;
pub mod listing;
mod plan;
mod position;
pub mod round;
mod size_limit;
pub mod task;

pub use listing::{gap, list, unmovable, with_commits};
