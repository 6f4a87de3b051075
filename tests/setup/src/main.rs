//! Sets up the parts that the arguments name, or all of them.

use std::{env, process::ExitCode};

use anyhow::{Context, Result};
use kampa_setup::PARTS;

fn main() -> ExitCode {
    let names: Vec<String> = env::args().skip(1).collect();
    let outcome =
        if names.is_empty() { kampa_setup::prepare() } else { names.iter().try_for_each(|name| prepare(name)) };
    if let Err(error) = outcome {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn prepare(name: &str) -> Result<()> {
    let unknown = || format!("there is no part {name}; the parts are {}", PARTS.map(|part| part.name).join(", "));
    let part = PARTS.into_iter().find(|part| part.name == name).with_context(unknown)?;
    (part.prepare)()
}
