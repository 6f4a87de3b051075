//! What must hold for any input to Kampa's parsers. `make test` tries seeded mutations, and `make fuzz` libFuzzer's.

mod batches;
mod files;
mod foreign;
mod messages;
mod records;
mod secrets;
mod state;
mod words;

/// One parser, and what is done with its result.
pub struct Target {
    pub name: &'static str,
    /// Panics on a fault. Returns whether the input was accepted.
    pub run: fn(&[u8]) -> bool,
    /// Inputs that are accepted, to begin from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: &[Target] = &[
    Target { name: "batches", run: batches::run, seeds: batches::seeds },
    Target { name: "expressions", run: records::run_expression, seeds: records::expression_seeds },
    Target { name: "files", run: files::run, seeds: files::seeds },
    Target { name: "foreign", run: files::run, seeds: foreign::seeds },
    Target { name: "messages", run: messages::run, seeds: messages::seeds },
    Target { name: "records", run: records::run, seeds: records::seeds },
    Target { name: "secrets", run: secrets::run, seeds: secrets::seeds },
    Target { name: "state", run: state::run, seeds: state::seeds },
    Target { name: "stores", run: foreign::run_store, seeds: foreign::store_seeds },
    Target { name: "words", run: words::run, seeds: words::seeds },
];

pub fn target(name: &str) -> &'static Target {
    TARGETS.iter().find(|target| target.name == name).unwrap_or_else(|| panic!("there is no target {name}"))
}
