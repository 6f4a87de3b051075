//! `make soak`: the long run of the fault suite. docs/internals/proof.md has the method and the variables.

use std::process::ExitCode;

use anyhow::Result;
use kampa_tests::faults::{self, Options};

fn main() -> Result<ExitCode> {
    let report = faults::run(&Options::soak()?)?;
    print!("{report}");
    Ok(if report.failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
