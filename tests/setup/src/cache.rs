//! The project's cache: `KAMPA_CACHE`, or else `target/bed`.

use std::{
    env,
    fmt::Display,
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};

/// The root of the repository.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("this crate is tests/setup")
}

/// Says what a wait is for. Unlike `eprintln!`, this is not captured by a test.
pub fn say(line: impl Display) {
    io::stderr().write_all(format!("{line}\n").as_bytes()).ok();
}

/// A folder of the cache that `fill` fills once for each `recipe`, which is all that its content depends on.
///
/// `fill` is given a folder of another name, so an attempt that fails or is interrupted is never taken for a whole one.
pub fn cached(name: &str, recipe: impl AsRef<[u8]>, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    let cache = env::var_os("KAMPA_CACHE").map_or_else(|| "target/bed".into(), PathBuf::from);
    // Cargo runs each crate's tests in that crate's folder, and they must all find the same cache.
    let cache = repository().join(cache);
    let hash: String = Sha256::digest(recipe)[..4].iter().map(|byte| format!("{byte:02x}")).collect();
    let unusable = || format!("cannot write to {}; set KAMPA_CACHE to another folder", cache.display());
    fs::create_dir_all(&cache).with_context(unusable)?;
    let folder = cache.canonicalize()?.join(format!("{name}-{hash}"));
    let lock = File::create(folder.with_extension("lock")).with_context(unusable)?;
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

/// Calls `work` with a new folder inside `folder`, and removes that afterwards.
pub fn with_work_folder<T>(folder: &Path, work: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
    let temporary = folder.join("work");
    fs::create_dir(&temporary)?;
    let outcome = work(&temporary);
    fs::remove_dir_all(&temporary)?;
    outcome
}
