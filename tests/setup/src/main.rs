//! Sets up the parts that the arguments name, or all that `make test` needs. With `--node-folder`, it prints the folder
//! of the part `node`.

use std::{env, process::ExitCode};

use anyhow::{Context, Result};
use kampa_setup::{NODE_PARTS, PARTS};

fn main() -> ExitCode {
    let names: Vec<String> = env::args().skip(1).collect();
    let outcome = match names.as_slice() {
        [] => kampa_setup::prepare(),
        [flag] if flag == "--node-folder" => kampa_setup::node_folder().map(|folder| println!("{}", folder.display())),
        names => names.iter().try_for_each(|name| prepare(name)),
    };
    if let Err(error) = outcome {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn prepare(name: &str) -> Result<()> {
    let parts = || PARTS.into_iter().chain(NODE_PARTS);
    let names = Vec::from_iter(parts().map(|part| part.name)).join(", ");
    let part = parts().find(|part| part.name == name);
    (part.with_context(|| format!("there is no part {name}; the parts are {names}"))?.prepare)()
}
