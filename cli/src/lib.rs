//! The part of the `kampa` command that reads [`files`]. It is a library so that it can be fuzzed.

pub mod files;
