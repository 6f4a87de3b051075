//! The fuzz targets: properties that must hold for any input to Kampa's parsers. `make test` runs each on mutations of
//! its seeds, and `make fuzz` runs them under libFuzzer. No target connects to anything or reads a file.

mod batches;
mod files;
mod import;
mod messages;
mod records;
mod secrets;
mod state;
mod values;

/// One parser, with the checks on its result.
pub struct Target {
    /// The name that `fuzz/run` takes.
    pub name: &'static str,
    /// Panics if a property is violated. Returns whether the parser accepted the input.
    pub run: fn(&[u8]) -> bool,
    /// Valid inputs for the fuzzer to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: &[Target] = &[
    Target { name: "batches", run: batches::run, seeds: batches::seeds },
    Target { name: "expressions", run: records::run_expression, seeds: records::expression_seeds },
    Target { name: "files", run: files::run, seeds: files::seeds },
    Target { name: "foreign", run: files::run, seeds: import::seeds },
    Target { name: "messages", run: messages::run, seeds: messages::seeds },
    Target { name: "records", run: records::run, seeds: records::seeds },
    Target { name: "secrets", run: secrets::run, seeds: secrets::seeds },
    Target { name: "state", run: state::run, seeds: state::seeds },
    Target { name: "stores", run: import::run_store, seeds: import::store_seeds },
    Target { name: "words", run: values::run, seeds: values::seeds },
];

/// The target of this name. Panics if there is none.
pub fn target(name: &str) -> &'static Target {
    TARGETS.iter().find(|target| target.name == name).unwrap_or_else(|| panic!("there is no target {name}"))
}
