//! The sync tasks, which keep everything but the records in step. Each works in rounds. A round that fails is reported
//! in status, and never stops the copying of records.
//!
//! | Module | Job |
//! |---|---|
//! | `scheduler` | Runs each task's rounds at its interval |
//! | `groups` | Commits the consumer groups' translated offsets on the target |
//! | `acls` | Copies ACLs |
//! | `configs` | Passes changes of topic configs on to the target |
//! | `heartbeats` | Writes heartbeats to the target |
//! | `progress` | Commits the checkpoints to `spec.progressGroup` on the source |
//! | `mirror_maker` | Encodes and writes MirrorMaker 2's heartbeats and group checkpoints |
//! | `padded_topics` | Tells `acls` and `configs` which topics must wait for their padding |
//! | `context`, `round` | The handles that the tasks use, and the results that they report |

mod acls;
mod configs;
pub mod context;
pub mod groups;
mod heartbeats;
pub mod mirror_maker;
pub mod padded_topics;
pub mod progress;
pub mod round;
mod scheduler;

pub use scheduler::run;
