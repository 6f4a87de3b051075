//! The list of commands with their help, and the other spellings of the command line that Kampa accepts. Reads the
//! process's arguments and environment.

use std::ffi::OsString;

use clap::{CommandFactory, Parser, Subcommand, error::ContextKind};
use clap_complete::Shell;
use kampa::input::args::file_from_environment;

use crate::{
    commands::{convert, discover, offsets, operator, plan, run, status, validate, verify},
    help::examples,
    logging::LoggingArgs,
};

/// Replicates Kafka topics between clusters.
#[derive(Parser)]
#[command(name = "kampa", version)]
#[command(after_help = concat!(
    examples!("plan -f bridge.yaml", "run -f bridge.yaml", "status orders -n shop"),
    "\n\nExit codes: 0 success, 1 failure, 2 invalid input."
))]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub logging: LoggingArgs,
}

#[derive(Subcommand)]
pub enum Command {
    /// Find Kafka clusters, topics and the workloads that use them, in manifests or a namespace, and draft the
    /// resources to migrate them
    #[command(after_help = examples!("discover -n shop", "discover -f manifests --in-cluster -o json"))]
    Discover(discover::Args),
    /// Convert a configuration file of bifrost, brucke, K2K or MirrorMaker 2 into Kampa's resources
    #[command(after_help = examples!("convert -f mm2.properties", "convert -f bifrost.yaml --without-secrets"))]
    Convert(convert::Args),
    /// Check files offline, with the rules that the Kubernetes API server would apply
    #[command(after_help = examples!("validate -f bridge.yaml", "validate -f manifests -o json"))]
    Validate(validate::Args),
    /// Show what a bridge would copy and create, without writing anything; exit with 1 if a right is missing or there
    /// is another obstacle
    #[command(after_help = examples!("plan -f bridge.yaml", "plan orders -n shop -o json"))]
    Plan(plan::Args),
    /// Run the bridges in the given files, without Kubernetes
    #[command(alias = "start")]
    #[command(after_help = examples!("run -f bridge.yaml --listen 127.0.0.1:8080", "run -f bridge.yaml --until-caught-up"))]
    Run(run::Args),
    /// Show the lag, rate and time to catch up of each topic and partition, any problem that holds one up, and the
    /// consumer groups
    #[command(after_help = examples!("status orders -n shop --watch", "status --relay 127.0.0.1:8080", "status -f bridge.yaml"))]
    Status(status::Args),
    /// Compare the source and the target record by record; exit with 1 if they differ
    #[command(after_help = examples!("verify orders -n shop", "verify -f bridge.yaml --topic orders"))]
    Verify(verify::Args),
    /// Translate, list and reset a bridge's offsets
    #[command(subcommand, after_help = examples!("offsets list orders", "offsets reset orders --topic orders --to latest"))]
    Offsets(offsets::Command),
    /// Print the CustomResourceDefinitions
    #[command(after_help = examples!("crds | kubectl apply --server-side -f -"))]
    Crds,
    /// Print the completion script for a shell
    #[command(after_help = examples!("completions bash > /etc/bash_completion.d/kampa", "completions zsh > ~/.zfunc/_kampa"))]
    Completions { shell: Shell },
    /// Run the Kubernetes controllers
    #[command(after_help = examples!("operator --relay-image registry.example/kampa:0.1.0 --namespace shop --lease kampa"))]
    Operator(operator::Args),
}

/// Parses the process's arguments and environment, or exits with the error.
pub fn parse() -> Cli {
    Cli::try_parse_from(arguments()).unwrap_or_else(|error| without_value_of_variable(&error).unwrap_or(error).exit())
}

/// Rewrites an error about the value of an environment variable so that it does not quote the value, which may have come
/// from a Secret.
fn without_value_of_variable(error: &clap::Error) -> Option<clap::Error> {
    let text_of = |kind| error.get(kind).map(ToString::to_string);
    let (flag, value) = text_of(ContextKind::InvalidArg).zip(text_of(ContextKind::InvalidValue))?;
    let root = Cli::command();
    let mut all = root.get_subcommands().chain([&root]).flat_map(clap::Command::get_arguments);
    let argument =
        all.find(|argument| flag.split(' ').next().and_then(|flag| flag.strip_prefix("--")) == argument.get_long())?;
    let variable = argument.get_env()?;
    let is_from_variable = std::env::var_os(variable)?.to_string_lossy().contains(&value)
        && !std::env::args_os().any(|given| flag.starts_with(&format!("{} ", flag_name(&given.to_string_lossy()))));
    let message = format!("the variable {} has an invalid value; see {flag} in --help\n", variable.display());
    is_from_variable.then(|| clap::Error::raw(error.kind(), message))
}

/// The process's arguments, rewritten so that clap accepts two more spellings:
///
/// - As with kubectl, `-n` and `--context` may come before the command. They are moved to the end.
/// - bifrost and brucke are started without a command, with `--config` or only an environment variable. That means
///   `run`.
fn arguments() -> Vec<OsString> {
    let mut arguments = Vec::from_iter(std::env::args_os());
    let mut kubectl_flags = Vec::new();
    while let Some(first) = arguments.get(1).map(|first| first.to_string_lossy()) {
        if !["-n", "--namespace", "--context"].contains(&flag_name(&first)) {
            break;
        }
        let length = if first.contains('=') { 1 } else { 2 };
        kubectl_flags.extend(arguments.drain(1..arguments.len().min(1 + length)));
    }
    let implies_run = match arguments.get(1) {
        Some(first) => ["-c", "--config"].contains(&flag_name(&first.to_string_lossy())),
        None => file_from_environment().is_some(),
    };
    if implies_run && !arguments.is_empty() {
        arguments.insert(1, "run".into());
    }
    [arguments, kubectl_flags].concat()
}

/// An argument without any `=VALUE`.
fn flag_name(argument: &str) -> &str {
    argument.split_once('=').map_or(argument, |(name, _)| name)
}

#[cfg(test)]
mod tests {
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
