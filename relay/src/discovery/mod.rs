//! Keeps finding the source topics that the bridge selects, and creates and grows their target topics to match.
//!
//! | Module | Job |
//! |---|---|
//! | `driver` | Runs a survey at intervals, changes the target, and publishes the topology |
//! | `survey` | Reads both clusters once, and works out what the target lacks |
//! | `routes` | Decides which target topic each source topic goes to |
//! | `size_limit` | Decides what is copied when the bridge selects too many topics or partitions |
//!
//! Only `driver` changes anything, so the `plan` command can run a survey too.

pub mod driver;
mod routes;
mod size_limit;
pub mod survey;

pub use driver::CreatedTopics;
