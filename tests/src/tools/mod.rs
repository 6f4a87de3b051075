//! Finds the programs that the bed runs, and fetches or builds them the first time.

mod go;
mod kafka;

use std::{
    env,
    fs::{self, File},
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, bail};
pub use go::{GoModule, prometheus, registry};
pub use kafka::{Kind, java};
use sha2::{Digest, Sha256};

use crate::process::output;

/// The root of the repository.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("this crate is in a workspace")
}

/// The `kampa` binary: `KAMPA_BIN`, or the one that was built with this program.
pub fn kampa() -> PathBuf {
    let given = env::var_os("KAMPA_BIN").map(PathBuf::from);
    given.or_else(|| built("kampa")).expect("kampa is not built; run `cargo build --bin kampa`")
}

/// A program that was built with this one.
pub fn built(name: &str) -> Option<PathBuf> {
    env::current_exe().ok()?.ancestors().skip(1).take(2).map(|folder| folder.join(name)).find(|file| file.is_file())
}

/// Fails, with how to install it, unless `program` is on the PATH.
pub fn require(program: &str, install: &str) -> Result<()> {
    if !env::split_paths(&env::var_os("PATH").unwrap_or_default()).any(|folder| folder.join(program).is_file()) {
        bail!("{program} is not installed; {install}");
    }
    Ok(())
}

/// Fetches or builds now all that the tests on Kafka would otherwise stop for.
pub fn prepare() -> Result<()> {
    example_plugin()?;
    for kind in [Kind::Quick, Kind::KAFKA_3_6, Kind::KAFKA_2_3, Kind::KAFKA_2_1] {
        kafka::jars(kind)?;
    }
    registry()?;
    prometheus("prometheus")?;
    prometheus("promtool").map(drop)
}

/// A folder that `fill` fills once for each content of the files in `recipe`. It is in `KAMPA_CACHE`, or else in `target/`.
fn cached(name: &str, recipe: &[impl AsRef<Path>], fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    let cache = env::var_os("KAMPA_CACHE").map_or_else(|| repository().join("target/bed"), PathBuf::from);
    let recipe = recipe.iter().map(fs::read).collect::<Result<Vec<_>, _>>()?.concat();
    let hash: String = Sha256::digest(recipe)[..4].iter().map(|byte| format!("{byte:02x}")).collect();
    fs::create_dir_all(&cache).with_context(|| format!("cannot create {}", cache.display()))?;
    let folder = cache.canonicalize()?.join(format!("{name}-{hash}"));
    let lock = File::create(folder.with_extension("lock"))?;
    lock.lock()?;
    if !folder.exists() {
        let partial = folder.with_extension("partial");
        fs::remove_dir_all(&partial).ok();
        fs::create_dir(&partial)?;
        fill(&partial)?;
        fs::rename(&partial, &folder)?;
    }
    Ok(folder)
}

/// The example plug-in, built by the first `rustc` on the PATH that has WebAssembly's standard library.
pub fn example_plugin() -> Result<PathBuf> {
    let source = repository().join("examples/plugin/split.rs");
    let folder = cached("plugin", &[&source], |folder| {
        let mut failures = String::new();
        let compilers =
            env::split_paths(&env::var_os("PATH").unwrap_or_default()).map(|it| it.join("rustc")).collect::<Vec<_>>();
        for rustc in compilers.into_iter().filter(|program| program.is_file()) {
            let flags = "--edition 2021 --target wasm32-unknown-unknown --crate-type cdylib -O -C strip=symbols \
                -C link-arg=-zstack-size=65536 -D warnings --out-dir";
            match output(Command::new(rustc).args(flags.split_whitespace()).arg(folder).arg(&source)) {
                Ok(_) => return Ok(()),
                Err(failure) => failures += &failure.to_string(),
            }
        }
        bail!(
            "{failures}\nrun `rustup target add wasm32-unknown-unknown`, or `apt install rustc libstd-rust-dev-wasm32 lld-14`"
        )
    })?;
    Ok(folder.join("split.wasm"))
}
