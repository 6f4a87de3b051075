//! The `kampa` command. Results go to stdout and logs to stderr.

mod convert;
mod logging;
mod offsets;
mod operator;
mod output;
mod run;
mod serving;
mod stand_in;
mod subject;
mod validate;
mod verify;

use std::ffi::OsString;

use clap::{Parser, Subcommand};
use kampa::files::{self, Mistake};
use kampa_crds::Reason;
use kampa_relay::Problem;

/// Replicates Kafka topics between clusters.
#[derive(Parser)]
#[command(name = "kampa", version, after_help = "Exit codes: 0 done, 1 failed, 2 bad input.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logging: logging::Args,
}

#[derive(Subcommand)]
enum Command {
    /// Run the bridges in the given files, without Kubernetes
    #[command(alias = "start")]
    Run(run::Args),
    /// Check files offline, with the API server's rules
    Validate(validate::Args),
    /// Print the file of bifrost, brucke, K2K or MirrorMaker 2 as Kampa's resources
    Convert(convert::Args),
    /// Compare the two sides record by record; exit 1 on a difference
    Verify(verify::Args),
    /// Translate, list and reset a bridge's offsets
    #[command(subcommand)]
    Offsets(offsets::Command),
    /// Print the CustomResourceDefinitions
    Crds,
    /// Run the Kubernetes controllers
    Operator(operator::Args),
}

/// Why a command did not succeed. Each line is one thing that is wrong.
pub enum Failure {
    Failed(Vec<String>),
    BadInput(Vec<String>),
}

impl Failure {
    pub fn failed(error: impl ToString) -> Self {
        Self::Failed(vec![error.to_string()])
    }

    pub fn bad(error: impl ToString) -> Self {
        Self::BadInput(vec![error.to_string()])
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        match problem.reason {
            Reason::InvalidSpec | Reason::TopicNotFound => Self::BadInput(vec![problem.to_string()]),
            _ => Self::failed(problem),
        }
    }
}

impl From<Vec<Mistake>> for Failure {
    fn from(mistakes: Vec<Mistake>) -> Self {
        Self::BadInput(mistakes.iter().map(Mistake::to_string).collect())
    }
}

#[tokio::main]
async fn main() {
    exit_on_panic();
    let cli = Cli::parse_from(arguments());
    // What `run` is given may have a say in the logs.
    if !matches!(cli.command, Command::Run(_)) {
        cli.logging.install(None);
    }
    let outcome = match cli.command {
        Command::Run(args) => run::run(args, &cli.logging).await,
        Command::Convert(args) => convert::run(&args, &cli.logging),
        Command::Validate(args) => validate::run(&args, &cli.logging),
        Command::Verify(args) => verify::run(args).await,
        Command::Offsets(command) => offsets::run(command).await,
        Command::Crds => output::print(&kampa_crds::definition::yaml()),
        Command::Operator(args) => operator::run(args, cli.logging.format()).await,
    };
    let (code, lines) = match outcome {
        Ok(()) => (0, Vec::new()),
        Err(Failure::Failed(lines)) => (1, lines),
        Err(Failure::BadInput(lines)) => (2, lines),
    };
    lines.iter().for_each(|line| cli.logging.last_words(line));
    // Returning would wait for calls to a cluster that does not answer.
    std::process::exit(code);
}

/// Started as bifrost or brucke would be, without a command, it runs.
fn arguments() -> Vec<OsString> {
    let mut arguments = Vec::from_iter(std::env::args_os());
    let implied = match arguments.get(1).map(|first| first.to_string_lossy()) {
        Some(first) => ["-c", "--config"].contains(&first.split('=').next().unwrap_or_default()),
        None => files::from_environment().is_some(),
    };
    if implied && !arguments.is_empty() {
        arguments.insert(1, "run".into());
    }
    arguments
}

/// A task or a thread that dies takes the process with it, rather than leave a relay that only seems to run.
fn exit_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !kampa_pipeline::is_contained() {
            report(panic);
            std::process::exit(1);
        }
    }));
}
