//! The folder in which fetched and built programs are kept between runs: `KAMPA_CACHE`, or else `target/bed`.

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

/// Tells the user what a long wait is for. Unlike `eprintln!`, the line is not captured by the test harness.
pub fn announce(line: impl Display) {
    io::stderr().write_all(format!("{line}\n").as_bytes()).ok();
}

/// Returns a folder of the cache, and calls `fill` first if it is missing. `recipe` must cover all that the content
/// depends on, since its hash is part of the folder's name.
///
/// `fill` is given a temporary folder that is renamed afterwards, so a failed or interrupted attempt is never taken for
/// a complete one.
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

/// Where the temporary folder that [`cached`] gives to `fill` is afterwards.
pub fn path_when_filled(partial: &Path) -> PathBuf {
    partial.with_extension("")
}

/// Calls `work` with a new folder inside `folder`, and removes that afterwards.
pub fn with_work_folder<T>(folder: &Path, work: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
    let temporary = folder.join("work");
    fs::create_dir(&temporary)?;
    let outcome = work(&temporary);
    fs::remove_dir_all(&temporary)?;
    outcome
}
