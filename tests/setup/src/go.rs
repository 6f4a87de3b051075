//! Builds programs from the Go modules of the repository into the cache, with `go build`.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::Result;

use crate::{
    cache::{announce, cached, repository},
    command::{output, require},
};

/// A Go module of the repository, and how to build its programs.
pub struct GoModule {
    /// The name of the module's folder in the cache.
    pub name: &'static str,
    /// The module's path from the root of the repository.
    pub path: &'static str,
    /// What `go build` is given: flags, and then what to build.
    pub arguments: &'static [&'static str],
    /// The line that is printed before the build.
    pub notice: &'static str,
}

impl GoModule {
    /// A command for one of the module's programs, which are built first if the cache lacks them.
    pub fn program(&self, name: &str) -> Result<Command> {
        let folder = cached(self.name, self.recipe()?, |folder| self.build(folder))?;
        Ok(Command::new(folder.join(name)))
    }

    /// The content of `go.mod` and of the source files.
    pub(crate) fn recipe(&self) -> Result<Vec<u8>> {
        let module = repository().join(self.path);
        let mut files: Vec<PathBuf> = fs::read_dir(module)?.flatten().map(|file| file.path()).collect();
        files.retain(|file| file.extension().is_some_and(|kind| kind == "mod" || kind == "go"));
        files.sort();
        Ok(files.iter().map(fs::read).collect::<Result<Vec<_>, _>>()?.concat())
    }

    /// The folder of one of the module's dependencies, which is downloaded first if Go's cache lacks it.
    pub(crate) fn source_of(&self, dependency: &str) -> Result<PathBuf> {
        let go = |arguments: &[&str]| {
            output(Command::new("go").args(arguments).arg(dependency).current_dir(repository().join(self.path)))
        };
        go(&["mod", "download"])?;
        Ok(go(&["list", "-m", "-f", "{{.Dir}}"])?.trim().into())
    }

    pub(crate) fn build(&self, folder: &Path) -> Result<()> {
        require("go", "install Go 1.26.7 or later from https://go.dev/dl")?;
        announce(self.notice);
        let mut go = Command::new("go");
        go.args(["build", "-o"]).arg(folder).args(self.arguments).current_dir(repository().join(self.path));
        output(&mut go).map(drop)
    }
}

/// The schema registry, which also runs Confluent's serializers.
pub fn registry() -> Result<Command> {
    let notice = "Building a schema registry with Go, once.";
    GoModule { name: "registry", path: "tests/registry", arguments: &[], notice }.program("registry")
}

/// A program that judges an object as Flux's health checks do.
pub fn flux_health() -> Result<Command> {
    let notice = "Building Flux's status library with Go, once.";
    GoModule { name: "flux", path: "e2e/flux", arguments: &[], notice }.program("flux")
}

/// The Lua interpreter that ArgoCD embeds.
pub fn lua() -> Result<Command> {
    GoModule { name: "lua", path: "e2e/lua", arguments: &["tool"], notice: "Building Lua with Go, once." }
        .program("glua")
}
