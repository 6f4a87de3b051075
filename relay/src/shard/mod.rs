//! Owns one shard: claims it, copies its partitions, writes their checkpoints, and releases it.
//!
//! | Module | Job |
//! |---|---|
//! | `driver` | Does all I/O of one shard, with the handles in `context`, `target_requests` for scans and size limits, and `padding_requests` for identical offsets |
//! | `owner` | Decides for the shard: from `inputs` and the engine's reports to `command`s, without I/O |
//! | `partitions` | Keeps the shard's partitions, and knows which of them have something to do |
//! | `partition` | Decides for one partition, and keeps its checkpoint |
//! | `resume` | Decides whether a copy may go on from its checkpoint |
//! | `tombstones` | Decides whether a copy was behind for long enough to miss a tombstone |
//! | `membership` | The consumer group through which the relays share the shards |
//! | `handle` | Lets other tasks run a function on each owner |
//! | `view`, `table`, `counters` | What the owners publish for other tasks, for status and for metrics |

pub mod command;
pub mod context;
pub mod counters;
pub mod driver;
pub mod handle;
pub mod inputs;
pub mod membership;
pub mod owner;
mod padding_requests;
pub mod partition;
mod partitions;
mod resume;
pub mod table;
mod target_requests;
mod tombstones;
pub mod view;
