//! `kampa run`: runs a relay for each bridge in the input files, and serves their HTTP routes, until a signal stops it
//! or the bridges have caught up. A relay's pod runs this command too.

use std::net::SocketAddr;

use futures::future::{join_all, pending};
use kampa::{import::options::ReadMode, input::args::InputArgs};
use kampa_relay::{Relay, catch_up, http};
use tokio::net::TcpListener;

use crate::{
    compat::Compat,
    failure::Failure,
    listen, log_queue,
    logging::LoggingArgs,
    name_value,
    output::{self, count},
    signals::ShutdownSignals,
};

#[derive(clap::Args)]
pub struct Args {
    /// Where to serve /metrics, /healthz, /readyz and /status [default: 0.0.0.0:8080; for a file of bifrost or brucke,
    /// that tool's address; with --until-caught-up, nowhere]
    #[arg(long, value_name = "ADDR", value_parser = listen::parse_address)]
    listen: Option<SocketAddr>,
    /// Exit once everything that the source held is copied, the groups are synced and any cutover is complete; exit
    /// with 1 if that is not possible
    #[arg(long)]
    until_caught_up: bool,
    /// A label to add to every metric; may be repeated
    #[arg(long, env = "KAMPA_METRIC_LABELS", value_name = "NAME=VALUE", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| name_value::parse(text, &["bridge", "le", "topic"]))]
    metric_label: Vec<(String, String)>,
    /// How many topics of each bridge get their own metric series. The rest share the topic label "(other)"
    #[arg(long, env = "KAMPA_METRIC_TOPICS", value_name = "COUNT", default_value_t = 10_000)]
    metric_topics: usize,
    #[command(flatten)]
    input: InputArgs,
}

pub async fn run(args: Args, logging: &LoggingArgs) -> Result<(), Failure> {
    let resources = args.input.read_to(ReadMode::Run)?;
    let mut configs = resources.runnable()?;
    let lacks_a_source = configs.iter().any(|config| config.source.is_unresolved());
    let unusable_sources = if lacks_a_source { resources.unusable_sources() } else { Vec::new() };
    let compat = Compat::new(resources.manners)?;
    logging.install(compat.bifrost_settings());
    for note in &resources.notes {
        logging.note(note);
    }
    for cause in unusable_sources {
        tracing::warn!("failing over without the source: {cause}");
    }
    let labels = args.metric_label.iter().cloned().collect();
    let metrics = compat.prepare(&mut configs).with_labels(labels).with_topic_limit(args.metric_topics);
    let (suspended, configs): (Vec<_>, Vec<_>) = configs.into_iter().partition(|config| config.spec.suspend);
    for config in &suspended {
        let message = format!("KafkaBridge {} is not run, since spec.suspend is true", config.name);
        if args.until_caught_up {
            return Err(Failure::failed(message));
        }
        tracing::warn!("{message}");
    }
    let mut signals = ShutdownSignals::catch()?;
    let listener = listener(&args, &compat).await?;
    let identity = listener.as_ref().and_then(listen::identity);
    let relays: Vec<Relay> = configs
        .into_iter()
        .map(|config| Relay::start(config.with_relay_identity(identity.clone()), &metrics))
        .collect();
    let routes = compat.start(&relays, &metrics).merge(http::routes(&relays, metrics));
    let server = listener.map(|listener| tokio::spawn(http::serve_routes(listener, routes)));

    let all_caught_up =
        async { if args.until_caught_up { join_all(relays.iter().map(catch_up)).await } else { pending().await } };
    let mut results = String::new();
    let mut failures = Vec::new();
    tokio::select! {
        outcomes = all_caught_up => {
            for outcome in outcomes {
                match outcome {
                    Ok(line) => results += &line,
                    Err(line) => failures.push(line),
                }
            }
        }
        () = signals.next() => {
            tracing::info!("stopping");
            if args.until_caught_up {
                failures.push("interrupted before the copy was complete; run the command again to continue".into());
            }
        }
    }
    // A second signal ends the process without waiting for the relays' last checkpoints.
    tokio::select! {
        errors = stop_all(relays) => failures.extend(errors),
        () = signals.next() => return Err(Failure::failed("stopped at once, so the next start may repeat some records")),
    }
    if let Some(server) = server {
        server.abort();
    }
    // Touch stdout only if there is a result. bifrost's logs go there, and if nobody reads them, their writer holds its
    // lock.
    if !results.is_empty() {
        log_queue::flush();
        output::print(&results)?;
    }
    if failures.is_empty() { Ok(()) } else { Err(Failure::Failed(failures)) }
}

/// Binds the HTTP port. With `--until-caught-up` there is none, unless `--listen` asks for one.
async fn listener(args: &Args, compat: &Compat) -> Result<Option<TcpListener>, Failure> {
    let default_address = compat.default_address()?;
    let address = if args.until_caught_up { args.listen } else { args.listen.or(default_address) };
    match address {
        Some(address) => listen::bind(address).await.map(Some),
        None => Ok(None),
    }
}

/// Stops the relays at the same time, and returns a line for each that did not stop cleanly.
async fn stop_all(relays: Vec<Relay>) -> Vec<String> {
    let stop = async |relay: Relay| {
        let name = relay.config().name.clone();
        relay.stop().await.err().map(|error| format!("{name}: {error}"))
    };
    join_all(relays.into_iter().map(stop)).await.into_iter().flatten().collect()
}

/// Waits until one bridge has caught up, with a progress bar. Returns the bridge's line of the result, or why it
/// failed.
async fn catch_up(relay: &Relay) -> Result<String, String> {
    let name = &relay.config().name;
    let bar = output::progress_bar(name);
    let outcome = catch_up::wait(relay, |progress| {
        bar.set_length(progress.total);
        bar.set_position(progress.done);
    });
    let outcome = outcome.await.map_err(|blocked| format!("{name}: {blocked}"));
    bar.finish_and_clear();
    if relay.config().spec.cutover.is_some() {
        return outcome.map(|_| format!("{name}: the cutover is complete\n"));
    }
    outcome.map(|done| {
        format!("{name}: caught up with {} in {}\n", count(done.total as usize, "offset"), count(done.topics, "topic"))
    })
}
