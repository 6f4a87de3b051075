//! The `kampa` command: parses the command line, runs one command, and exits with its code. Results go to stdout, and
//! logs to stderr.
//!
//! A module imports only from the library (`lib.rs`) and from those before it in this list:
//!
//! 1. Shared by the commands: `failure`, `help`, `name_value`, `log_queue`, `logfmt`, `output`, `listen`, `signals`,
//!    `bridge_args`.
//! 2. `compat`, which serves and logs what bifrost or brucke would, and `logging`.
//! 3. `commands`, with one module for each command.
//! 4. `command_line`, which lists the commands.

mod bridge_args;
mod command_line;
mod commands;
mod compat;
mod failure;
mod help;
mod listen;
mod log_queue;
mod logfmt;
mod logging;
mod name_value;
mod output;
mod signals;

use std::backtrace::{Backtrace, BacktraceStatus};

use clap::CommandFactory;
use clap_complete::Shell;
use command_line::{Cli, Command};
use commands::{convert, discover, offsets, operator, plan, run, status, validate, verify};
use failure::Failure;
use kampa_crds::timers;

#[tokio::main]
async fn main() {
    exit_on_panic();
    if cfg!(debug_assertions) {
        shorten_timers_for_a_test();
    }
    let cli = command_line::parse();
    if matches!(cli.command, Command::Run(_) | Command::Operator(_)) {
        log_queue::start();
    }
    // `kampa run` sets up logging itself, because a bifrost file can configure it.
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
    for line in &lines {
        cli.logging.report_failure(line);
    }
    log_queue::flush();
    // Returning from `main` would wait for blocking calls to a cluster that does not answer.
    std::process::exit(code);
}

fn completions(shell: Shell) -> Result<(), Failure> {
    // The generator would panic if stdout were a closed pipe, so it writes to a buffer.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "kampa", &mut script);
    output::print(&String::from_utf8_lossy(&script))
}

/// Lets the tests speed up the relay's timers. Only a debug build calls this.
fn shorten_timers_for_a_test() {
    if let Some(divisor) = std::env::var(timers::DIVISOR_VARIABLE).ok().and_then(|text| text.parse().ok()) {
        timers::divide_all_by(divisor);
    }
}

/// Makes a panic in any task or thread end the process, which could otherwise look healthy while it copies nothing. The
/// exception is a panic that the record pipeline catches and reports itself.
fn exit_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        if !kampa_pipeline::is_panic_caught() {
            let captured = Backtrace::capture();
            let backtrace =
                if captured.status() == BacktraceStatus::Captured { captured.to_string() } else { String::new() };
            log_queue::write(log_queue::Stream::Stderr, format!("{panic}\n{backtrace}").into());
            log_queue::flush();
            std::process::exit(1);
        }
    }));
}
