//! Finds Prometheus and promtool on the PATH, or else fetches or builds them into the cache.

use std::process::Command;

use anyhow::Result;

use crate::{
    command::is_installed,
    go::GoModule,
    packages::{Packages, Programs, is_source_preferred},
};

const PROGRAMS: Programs = Programs {
    names: &["prometheus", "promtool"],
    // Debian 12 has promtool in the package prometheus. The pattern also covers a release that packages it apart.
    packages: Packages::Apt(&["^(prometheus|promtool)$"]),
    source: GoModule {
        name: "prometheus",
        path: "tests/prometheus",
        // For a shorter build, it is not optimised and has no cloud's service discovery.
        arguments: &["-tags=remove_all_sd", "-gcflags=all=-N -l", "-ldflags=-s -w", "tool"],
        notice: "Building Prometheus with Go, once. This takes a few minutes.",
    },
    renames: &[],
};

/// `prometheus` or `promtool`: the one on the PATH, if there is one.
pub fn prometheus(name: &str) -> Result<Command> {
    if is_installed(name) && !is_source_preferred() {
        return Ok(Command::new(name));
    }
    Ok(Command::new(PROGRAMS.folder()?.join(name)))
}
