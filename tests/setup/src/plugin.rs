//! Builds the example WebAssembly plug-in into the cache, and finds or fetches a Rust compiler that has the target.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Result, bail};

use crate::{
    cache::{announce, cached, repository, with_work_folder},
    command::{is_installed, on_path, output},
    packages::Packages,
};

const TARGET: &str = "wasm32-unknown-unknown";
/// A standard library works only with the compiler that built it, so both are fetched.
const COMPILER: Packages = Packages::CondaForge(&["rust=1.96.0", "rust-std-wasm32-unknown-unknown=1.96.0"]);

/// The compiled example plug-in.
pub fn example_plugin() -> Result<PathBuf> {
    let source = repository().join("examples/plugin/split.rs");
    let folder = cached("plugin", fs::read(&source)?, |folder| {
        with_work_folder(folder, |work| {
            let mut rustc = Command::new(compiler(work)?);
            let flags =
                "--edition 2021 --crate-type cdylib -O -C strip=symbols -C link-arg=-zstack-size=65536 -D warnings";
            rustc.args(flags.split(' ')).args(["--target", TARGET, "--out-dir"]).arg(folder).arg(&source);
            output(&mut rustc).map(drop)
        })
    })?;
    Ok(folder.join("split.wasm"))
}

/// A `rustc` that has the target. If none is installed, one is unpacked in `work`, and only failing that is the user's
/// toolchain changed.
fn compiler(work: &Path) -> Result<PathBuf> {
    if let Some(rustc) = installed_compiler() {
        return Ok(rustc);
    }
    announce(format!("No rustc here has the target {TARGET}, which the example plug-in needs."));
    if COMPILER.has_manager() {
        match COMPILER.unpack(work).map(|programs| programs.join("rustc")) {
            Ok(rustc) if has_target(&rustc) => return Ok(rustc),
            Ok(_) => announce("That compiler does not run here."),
            Err(error) => announce(format!("That did not work: {error:#}")),
        }
    }
    if is_installed("rustup") {
        announce(format!("Running `rustup target add {TARGET}`."));
        if let Err(error) = output(Command::new("rustup").args(["target", "add", TARGET])) {
            announce(format!("That did not work: {error:#}"));
        }
    }
    match installed_compiler() {
        Some(rustc) => Ok(rustc),
        None => bail!(
            "Rust's target {TARGET} is not installed, and could not be fetched; run `rustup target add {TARGET}`, or on \
             Debian 12 `apt install rustc libstd-rust-dev-wasm32 lld-14`"
        ),
    }
}

fn installed_compiler() -> Option<PathBuf> {
    on_path("rustc").into_iter().find(|rustc| has_target(rustc))
}

fn has_target(rustc: &Path) -> bool {
    let libraries = output(Command::new(rustc).args(["--print", "target-libdir", "--target", TARGET]));
    libraries.is_ok_and(|folder| Path::new(folder.trim_end()).is_dir())
}
