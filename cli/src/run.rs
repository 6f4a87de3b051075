//! `kampa run`.

use std::net::SocketAddr;

use futures::future::{join_all, pending};
use kampa::foreign::Purpose;
use kampa_relay::{Relay, catch_up, http};
use tokio::net::TcpListener;

use crate::{
    Failure, files, log_queue, logging,
    output::{self, count, print},
    serving::{self, Signals},
    stand_in::StandIn,
    usage,
};

#[derive(clap::Args)]
pub struct Args {
    /// Where to serve /metrics, /healthz, /readyz and /status [default: 0.0.0.0:8080, where the file's own tool would, or nowhere with --until-caught-up]
    #[arg(long, value_name = "ADDR", value_parser = serving::address)]
    listen: Option<SocketAddr>,
    /// Exit once all that the source held is copied, the groups are synced and any cutover is complete; with 1 if some of it cannot be
    #[arg(long)]
    until_caught_up: bool,
    /// A label for every metric; may be repeated
    #[arg(long, env = "KAMPA_METRIC_LABELS", value_name = "NAME=VALUE", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| usage::pair(text, &["bridge", "le", "topic"]))]
    metric_label: Vec<(String, String)>,
    /// How many of a bridge's topics get metrics of their own. The rest share the topic "(other)"
    #[arg(long, env = "KAMPA_METRIC_TOPICS", value_name = "COUNT", default_value_t = 10_000)]
    metric_topics: usize,
    #[command(flatten)]
    files: files::Args,
}

pub async fn run(args: Args, logging: &logging::Args) -> Result<(), Failure> {
    let resources = args.files.read_to(Purpose::Run)?;
    let (mut configs, stand_in) = (resources.runnable()?, StandIn::of(resources.manners)?);
    logging.install(if let StandIn::Bifrost(manner) = &stand_in { Some(manner) } else { None });
    resources.notes.iter().for_each(|note| logging.note(note));
    let labels = args.metric_label.iter().cloned().collect();
    let metrics = stand_in.prepare(&mut configs).with_labels(labels).with_topic_limit(args.metric_topics);
    let (suspended, configs): (Vec<_>, Vec<_>) = configs.into_iter().partition(|it| it.spec.suspend);
    for config in &suspended {
        let complaint = format!("KafkaBridge {} is not run, since spec.suspend is true", config.name);
        if args.until_caught_up {
            return Err(Failure::failed(complaint));
        }
        tracing::warn!("{complaint}");
    }
    let mut signals = Signals::catch()?;
    let listener = listener(&args, &stand_in).await?;
    let relays: Vec<Relay> = configs.into_iter().map(|config| Relay::start(config, &metrics)).collect();
    let routes = stand_in.start(&relays, &metrics).merge(http::routes(&relays, metrics));
    let server = listener.map(|listener| tokio::spawn(http::serve_routes(listener, routes)));

    let work =
        async { if args.until_caught_up { join_all(relays.iter().map(catch_up)).await } else { pending().await } };
    let mut outcomes = tokio::select! {
        outcomes = work => outcomes,
        () = signals.next() => {
            tracing::info!("stopping");
            args.until_caught_up.then(|| Err("interrupted before the copy was whole; run it again to go on".into())).into_iter().collect()
        }
    };
    let stop = async |relay: Relay| {
        let name = relay.config().name.clone();
        relay.stop().await.err().map(|error| Err(format!("{name}: {error}")))
    };
    tokio::select! {
        unfinished = join_all(relays.into_iter().map(stop)) => outcomes.extend(unfinished.into_iter().flatten()),
        () = signals.next() => return Err(Failure::failed("stopped at once, so the next start may repeat some records")),
    }
    server.inspect(|server| server.abort());
    let results: String = outcomes.iter().flatten().cloned().collect();
    // A log on stdout that nobody reads holds its lock.
    if !results.is_empty() {
        log_queue::flush();
        print(&results)?;
    }
    let failures: Vec<String> = outcomes.into_iter().filter_map(Result::err).collect();
    if failures.is_empty() { Ok(()) } else { Err(Failure::Failed(failures)) }
}

async fn listener(args: &Args, stand_in: &StandIn) -> Result<Option<TcpListener>, Failure> {
    match args.listen.or(stand_in.address()?.filter(|_| !args.until_caught_up)) {
        Some(address) => serving::listen(address).await.map(Some),
        None => Ok(None),
    }
}

/// Waits for one bridge, with a progress bar. Returns its line of the result, or why it failed.
async fn catch_up(relay: &Relay) -> Result<String, String> {
    let name = &relay.config().name;
    let bar = output::bar(name);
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
