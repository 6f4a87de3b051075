//! Finds programs on the PATH, and runs them. Uses no other module of this crate.

use std::{
    env,
    path::PathBuf,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};

/// Every program of this name on the PATH, in the PATH's order.
pub fn on_path(program: &str) -> Vec<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path).map(|folder| folder.join(program)).filter(|file| file.is_file()).collect()
}

pub fn is_installed(program: &str) -> bool {
    !on_path(program).is_empty()
}

/// Fails, with how to install it, unless `program` is on the PATH.
pub fn require(program: &str, install: &str) -> Result<()> {
    ensure!(is_installed(program), "{program} is not installed; {install}");
    Ok(())
}

/// Runs a command to its end. Returns its standard output.
pub fn output(command: &mut Command) -> Result<String> {
    let output =
        command.stdin(Stdio::null()).output().with_context(|| format!("cannot run {:?}", command.get_program()))?;
    let stdout = String::from_utf8_lossy(&output.stdout);
    let stderr = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{:?} failed ({}):\n{stdout}{stderr}", command.get_program(), output.status);
    Ok(stdout.into_owned())
}
