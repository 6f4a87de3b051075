//! Runs the target that `KAMPA_FUZZ` names, under libFuzzer. `fuzz/run` builds and starts it.

#![no_main]

use std::{env, fs, path::Path, sync::LazyLock};

use kampa_fuzz::Target;

static TARGET: LazyLock<&Target> = LazyLock::new(|| kampa_fuzz::target(&env::var("KAMPA_FUZZ").unwrap_or_default()));

/// Writes the target's seeds into the corpus folder that `KAMPA_CORPUS` names.
fn write_seeds() {
    let Some(corpus) = env::var_os("KAMPA_CORPUS") else { return };
    for (index, seed) in (TARGET.seeds)().iter().enumerate() {
        fs::write(Path::new(&corpus).join(format!("seed-{index}")), seed).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    (TARGET.run)(input);
});
