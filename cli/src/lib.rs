//! The part of the `kampa` command that reads its input files. It is a library so that the fuzz targets can call it.
//!
//! A module imports only from those before it in this list:
//!
//! 1. [`text`] checks and escapes text that comes from outside.
//! 2. [`document`] reads a file into a tree that remembers its line numbers.
//! 3. [`import`] converts the configuration files of other replication tools into Kampa's resources.
//! 4. [`input`] turns the files given with `-f` into validated resources.
//!
//! The library reads files and environment variables. It never connects to Kafka or Kubernetes.

mod deprecated;
pub mod document;
pub mod import;
pub mod input;
pub mod text;

#[allow(deprecated)]
pub use deprecated::{files, foreign, is_label, plain};
