//! Programs that are built from a Go module of the repository.

use std::{fs, path::PathBuf, process::Command};

use anyhow::Result;

use super::{cached, repository, require};
use crate::process::output;

pub struct GoModule {
    /// Of its folder in the cache.
    pub name: &'static str,
    /// From the root of the repository.
    pub path: &'static str,
    /// What `go build` is given: flags, and then what to build.
    pub arguments: &'static [&'static str],
    /// What is said before it is built.
    pub notice: &'static str,
}

impl GoModule {
    /// One of its programs.
    pub fn program(&self, name: &str) -> Result<Command> {
        let module = repository().join(self.path);
        let mut recipe: Vec<PathBuf> = fs::read_dir(&module)?.flatten().map(|file| file.path()).collect();
        recipe.retain(|file| file.extension().is_some_and(|kind| kind == "mod" || kind == "go"));
        recipe.sort();
        let folder = cached(self.name, &recipe, |folder| {
            require("go", "install Go 1.26.7 or later from https://go.dev/dl")?;
            eprintln!("{}", self.notice);
            output(Command::new("go").args(["build", "-o"]).arg(folder).args(self.arguments).current_dir(&module))
                .map(drop)
        })?;
        Ok(Command::new(folder.join(name)))
    }
}

/// The schema registry, which also runs Confluent's serializers.
pub fn registry() -> Result<Command> {
    let notice = "Building a schema registry with Go, once.";
    GoModule { name: "registry", path: "tests/registry", arguments: &[], notice }.program("registry")
}

/// `prometheus` or `promtool`: the one on the PATH, if there is one.
pub fn prometheus(name: &str) -> Result<Command> {
    const MODULE: GoModule = GoModule {
        name: "prometheus",
        path: "tests/prometheus",
        // For a shorter build, it is not optimised and has no cloud's service discovery.
        arguments: &["-tags=remove_all_sd", "-gcflags=all=-N -l", "-ldflags=-s -w", "tool"],
        notice: "Building Prometheus with Go, once. This takes a few minutes.",
    };
    require(name, "").map(|()| Command::new(name)).or_else(|_| MODULE.program(name))
}
