//! Finds the programs that the test bed runs: those that Cargo built with it, and those that `kampa_setup` fetches.

use std::{env, path::PathBuf};

pub use kampa_setup::{
    GoModule, Kind, example_plugin, flink, java, prepare, prometheus, registry, repository, require,
};

/// The `kampa` binary: `KAMPA_BIN`, or the one that was built with this program.
pub fn kampa() -> PathBuf {
    let given = env::var_os("KAMPA_BIN").map(PathBuf::from);
    given.or_else(|| built("kampa")).expect("kampa is not built; run `cargo build --bin kampa`")
}

/// A program that was built with this one.
pub fn built(name: &str) -> Option<PathBuf> {
    env::current_exe().ok()?.ancestors().skip(1).take(2).map(|folder| folder.join(name)).find(|file| file.is_file())
}
