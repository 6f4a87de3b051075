//! The command line: its commands, their examples, and the other ways in which it may be spelled.

use std::ffi::OsString;

use clap::{Parser, Subcommand};
use clap_complete::Shell;

use crate::{convert, discover, files, logging, offsets, operator, plan, run, status, validate, verify};

/// The end of a command's help.
macro_rules! examples {
    ($($line:literal),+) => { concat!("Examples:", $("\n  kampa ", $line),+) };
}
pub(crate) use examples;

/// Replicates Kafka topics between clusters.
#[derive(Parser)]
#[command(name = "kampa", version)]
#[command(after_help = concat!(
    examples!("plan -f bridge.yaml", "run -f bridge.yaml", "status orders -n shop"),
    "\n\nExit codes: 0 done, 1 failed, 2 bad input."
))]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub logging: logging::Args,
}

#[derive(Subcommand)]
pub enum Command {
    /// Find Kafka clusters, topics and their users in manifests or a namespace, and draft their migration
    #[command(after_help = examples!("discover -n shop", "discover -f manifests --in-cluster -o json"))]
    Discover(discover::Args),
    /// Print the file of bifrost, brucke, K2K or MirrorMaker 2 as Kampa's resources
    #[command(after_help = examples!("convert -f mm2.properties", "convert -f bifrost.yaml --without-secrets"))]
    Convert(convert::Args),
    /// Check files offline, with the API server's rules
    #[command(after_help = examples!("validate -f bridge.yaml", "validate -f manifests -o json"))]
    Validate(validate::Args),
    /// Show what a bridge would copy, create and lack, and write nothing; exit 1 on a missing right or an obstacle
    #[command(after_help = examples!("plan -f bridge.yaml", "plan orders -n shop -o json"))]
    Plan(plan::Args),
    /// Run the bridges in the given files, without Kubernetes
    #[command(alias = "start")]
    #[command(after_help = examples!("run -f bridge.yaml --listen 127.0.0.1:8080", "run -f bridge.yaml --until-caught-up"))]
    Run(run::Args),
    /// Show each topic's and partition's lag, rate and time to catch up, what holds it, and the groups
    #[command(after_help = examples!("status orders -n shop --watch", "status --relay 127.0.0.1:8080", "status -f bridge.yaml"))]
    Status(status::Args),
    /// Compare the two sides record by record; exit 1 on a difference
    #[command(after_help = examples!("verify orders -n shop", "verify -f bridge.yaml --topic orders"))]
    Verify(verify::Args),
    /// Translate, list and reset a bridge's offsets
    #[command(subcommand, after_help = examples!("offsets list orders", "offsets reset orders --topic orders --to latest"))]
    Offsets(offsets::Command),
    /// Print the CustomResourceDefinitions
    #[command(after_help = examples!("crds | kubectl apply --server-side -f -"))]
    Crds,
    /// Print a shell's completions
    #[command(after_help = examples!("completions bash > /etc/bash_completion.d/kampa", "completions zsh > ~/.zfunc/_kampa"))]
    Completions { shell: Shell },
    /// Run the Kubernetes controllers
    #[command(after_help = examples!("operator --relay-image registry.example/kampa:0.1.0 --namespace shop --lease kampa"))]
    Operator(operator::Args),
}

/// Started as bifrost or brucke would be, without a command, it runs. As for kubectl, `-n` and `--context` may come first.
pub fn arguments() -> Vec<OsString> {
    let mut arguments = Vec::from_iter(std::env::args_os());
    let mut leading = Vec::new();
    while let Some(first) = arguments.get(1).map(|first| first.to_string_lossy()) {
        let words = match first.split('=').next() {
            Some("-n" | "--namespace" | "--context") => 2 - usize::from(first.contains('=')),
            _ => break,
        };
        leading.extend(arguments.drain(1..arguments.len().min(1 + words)));
    }
    let implied = match arguments.get(1).map(|first| first.to_string_lossy()) {
        Some(first) => ["-c", "--config"].contains(&first.split('=').next().unwrap_or_default()),
        None => files::from_environment().is_some(),
    };
    if implied && !arguments.is_empty() {
        arguments.insert(1, "run".into());
    }
    [arguments, leading].concat()
}

/// Reads `NAME=VALUE`, for a log field or a metric's label. The `taken` names are Kampa's own.
pub fn pair(text: &str, taken: &[&str]) -> Result<(String, String), String> {
    match text.split_once('=') {
        Some((name, _)) if taken.contains(&name) || name.starts_with("__") => {
            Err("that name is taken; give another".into())
        }
        Some((name, value)) if kampa::is_label(name) => Ok((name.into(), value.into())),
        _ => Err("give NAME=VALUE, with a name of letters, digits and _".into()),
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    fn check_examples(command: &clap::Command) {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        let examples: Vec<&str> = help.lines().filter(|line| line.starts_with("  kampa ")).collect();
        assert!(!examples.is_empty(), "{command} has no example");
        for example in examples {
            let words = example.split(['|', '>']).next().unwrap().split_whitespace();
            Cli::try_parse_from(words).unwrap_or_else(|error| panic!("{example}: {error}"));
        }
        command.get_subcommands().for_each(check_examples);
    }

    #[test]
    fn every_command_has_examples_that_it_takes() {
        check_examples(&Cli::command());
    }
}
