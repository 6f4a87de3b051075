//! The `kampa` command. Results go to stdout and logs to stderr.

mod convert;
mod discover;
mod failure;
mod log_queue;
mod logging;
mod offsets;
mod operator;
mod output;
mod plan;
mod run;
mod serving;
mod stand_in;
mod status;
mod subject;
mod usage;
mod validate;
mod verify;

use std::backtrace::{Backtrace, BacktraceStatus};

use clap::{CommandFactory, Parser};
use clap_complete::Shell;
use failure::Failure;
use kampa::files;
use kampa_crds::timers;
use usage::{Cli, Command};

#[tokio::main]
async fn main() {
    exit_on_panic();
    if cfg!(debug_assertions) {
        shorten_timers_for_a_test();
    }
    let cli = Cli::parse_from(usage::arguments());
    if matches!(cli.command, Command::Run(_) | Command::Operator(_)) {
        log_queue::start();
    }
    // What `run` is given may have a say in the logs.
    if !matches!(cli.command, Command::Run(_)) {
        cli.logging.install(None);
    }
    let outcome = match cli.command {
        Command::Run(args) => run::run(args, &cli.logging).await,
        Command::Convert(args) => convert::run(&args, &cli.logging),
        Command::Validate(args) => validate::run(&args, &cli.logging),
        Command::Discover(args) => discover::run(&args).await,
        Command::Plan(args) => plan::run(&args).await,
        Command::Status(args) => status::run(&args).await,
        Command::Completions { shell } => completions(shell),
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
    log_queue::flush();
    // Returning would wait for calls to a cluster that does not answer.
    std::process::exit(code);
}

fn completions(shell: Shell) -> Result<(), Failure> {
    // The generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "kampa", &mut script);
    output::print(&String::from_utf8_lossy(&script))
}

fn shorten_timers_for_a_test() {
    if let Some(divisor) = std::env::var(timers::DIVISOR_VARIABLE).ok().and_then(|text| text.parse().ok()) {
        timers::divide_all_by(divisor);
    }
}

/// A task or a thread that dies takes the process with it, rather than leave a relay that only seems to run.
fn exit_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        if !kampa_pipeline::is_contained() {
            let backtrace = Some(Backtrace::capture()).filter(|it| it.status() == BacktraceStatus::Captured);
            let backtrace = backtrace.map(|backtrace| backtrace.to_string()).unwrap_or_default();
            log_queue::write(log_queue::Stream::Stderr, format!("{panic}\n{backtrace}").into());
            log_queue::flush();
            std::process::exit(1);
        }
    }));
}
