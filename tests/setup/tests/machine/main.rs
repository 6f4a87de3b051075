//! Tests of the set-up and of `tests/run`, on a fake PATH whose compilers and package managers are shell scripts.

mod programs;
mod runner;

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

/// A PATH that has only a few of the shell's own tools, and an empty cache.
struct Machine(TempDir);

impl Machine {
    fn new() -> Self {
        let machine = Self(TempDir::new().unwrap());
        fs::create_dir(machine.programs()).unwrap();
        let link = r#"for name in awk basename bash chmod dirname mkdir mktemp rm sed tee tr; do
            ln -s "$(command -v $name)" .; done"#;
        kampa_setup::output(Command::new("sh").args(["-ec", link]).current_dir(machine.programs())).unwrap();
        machine
    }

    fn programs(&self) -> PathBuf {
        self.0.path().join("bin")
    }

    /// Adds a program. A child shell writes the file, since executing one that this process had open can fail with
    /// ETXTBSY.
    fn with(self, name: &str, script: &str) -> Self {
        let write = r#"printf '#!/bin/sh\n%s\n' "$1" >"$0" && chmod +x "$0""#;
        kampa_setup::output(Command::new("sh").args(["-c", write]).arg(self.programs().join(name)).arg(script))
            .unwrap();
        self
    }

    /// Returns the exit code, and stdout followed by stderr.
    fn run(&self, program: impl AsRef<Path>, arguments: &str) -> (i32, String) {
        let mut command = Command::new(kampa_setup::repository().join(program));
        command.args(arguments.split(' ')).env_clear().env("PATH", self.programs()).env("HOME", self.0.path());
        let output = command.env("KAMPA_CACHE", self.0.path().join("cache")).output().unwrap();
        (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    }
}
