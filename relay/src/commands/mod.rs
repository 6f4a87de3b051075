//! Commands that work on a bridge from outside. They connect to its clusters themselves, and need no running relay.
//!
//! | Module | Job |
//! |---|---|
//! | [`plan`] | Shows what a bridge would do if it started |
//! | [`status`] | Shows how far a bridge has come, from its checkpoints |
//! | [`verify`] | Compares the source and the target record by record |
//! | [`reset`] | Edits a stopped bridge's state, and is the only one that writes anything |
//! | `clusters` | The admin clients and the questions that the commands share |

mod clusters;
pub mod plan;
pub mod reset;
pub mod status;
pub mod verify;
