//! One module for each command. Each has the command's flags and a function `run`, and none imports another.
//!
//! The work on Kafka is done by `kampa_relay`, and that on Kubernetes by `kampa_operator`. These modules load the
//! input, call those crates and print the result.

pub mod convert;
pub mod discover;
pub mod offsets;
pub mod operator;
pub mod plan;
pub mod run;
pub mod status;
pub mod validate;
pub mod verify;
