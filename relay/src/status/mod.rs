//! Decides what a relay reports about its bridge, and serves it as conditions, log lines, metrics and HTTP responses.
//! Status only reads what the other tasks publish, and sends no request to Kafka.
//!
//! | Module | Job |
//! |---|---|
//! | `observations` | Copies what the tasks have published, at one moment |
//! | `problems` | Collects the problems from the observations, the most severe first |
//! | `memory` | Warns if the relay may need more memory than its limit |
//! | `conditions` | Decides the bridge's health, its lag, `CaughtUp` and `DataLost` |
//! | `sync_conditions` | Decides `GroupsSynced`, `AclsSynced` and `ConfigsSynced` |
//! | `cutover_conditions` | Decides `CutoverComplete` and `SourceWritten` |
//! | `snapshot` | Puts all of those together in a [`Snapshot`] |
//! | `groups` | Sums up the consumer groups' positions from checkpoints |
//! | `reporter` | The task that takes snapshots, logs their changes and sets the gauges |
//! | `viewer` | Lets another task ask for a fresh snapshot |
//! | [`metrics`], `http` | The Prometheus metrics and the HTTP endpoints |

mod conditions;
pub mod cutover_conditions;
pub mod groups;
pub mod http;
mod memory;
pub mod metrics;
pub mod observations;
mod offsets_condition;
mod problems;
pub mod reporter;
pub mod snapshot;
mod sync_conditions;
pub mod viewer;

pub use snapshot::Snapshot;
