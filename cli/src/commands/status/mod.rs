//! `kampa status`: takes a `sample` of the bridges two or more times, computes `rows` from the change between samples,
//! and prints a `report`. Only `sample` talks to Kubernetes, relays or Kafka.

mod report;
mod rows;
mod sample;

use std::{collections::VecDeque, net::SocketAddr, time::Duration};

use console::{Term, style};
use kampa::text::escape_controls;
use sample::{Sample, StatusSource};
use serde_json::json;

use crate::{
    bridge_args::BridgeArgs,
    failure::Failure,
    listen,
    output::{self, OutputArgs, section},
};

/// The time between two samples, which is how often a relay measures the source's end offsets.
const SAMPLE_INTERVAL: Duration = Duration::from_secs(2);
/// With `--watch`, rates are averaged over this many samples.
const RATE_WINDOW: usize = 15;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    bridge: BridgeArgs,
    /// Ask the `kampa run` that listens at this address; may be repeated. Unlike -f, this shows the problem that holds
    /// a partition up
    #[arg(long, value_name = "ADDR", value_parser = listen::parse_address, conflicts_with_all = ["files", "namespace", "context"])]
    relay: Vec<SocketAddr>,
    /// Show only this topic; may be repeated
    #[arg(long)]
    topic: Vec<String>,
    /// Refresh every 2 seconds, until Ctrl-C. With -o json, print one line for each refresh
    #[arg(short, long)]
    watch: bool,
    #[command(flatten)]
    output: OutputArgs,
}

pub async fn run(args: &Args) -> Result<(), Failure> {
    let source = StatusSource::choose(&args.bridge, &args.relay).await?;
    let mut samples = VecDeque::from([source.sample().await?]);
    check_topics(&samples[0], &args.topic)?;
    loop {
        // A rate takes a second sample, which is not worth waiting for if there is no partition.
        let has_no_partitions = samples[0].bridges.iter().all(|bridge| bridge.partitions.is_empty());
        if args.watch || !has_no_partitions {
            tokio::time::sleep(SAMPLE_INTERVAL).await;
            samples.push_back(match source.sample().await {
                Err(Failure::Failed(lines)) if args.watch => Sample::unanswered(lines),
                sample => sample?,
            });
        }
        samples.drain(..samples.len().saturating_sub(RATE_WINDOW));
        let latest = &samples[samples.len() - 1];
        let mut texts = Vec::new();
        let mut bridges = Vec::new();
        for bridge in &latest.bridges {
            let rows = rows::for_bridge(bridge, &samples, &args.topic);
            texts.push(report::text(bridge, &rows, latest));
            bridges.push(report::json(bridge, &rows, latest));
        }
        let text = texts.join("\n");
        let json = json!({"bridges": bridges, "unanswered": latest.unanswered});
        if !args.watch {
            args.output.print(&text, &json)?;
            return if latest.unanswered.is_empty() { Ok(()) } else { Err(Failure::Failed(latest.unanswered.clone())) };
        }
        let frame = if args.output.is_json() {
            format!("{json}\n")
        } else {
            text + &section(style("Unanswered").red(), latest.unanswered.clone()) + "\n"
        };
        if Term::stdout().is_term() && !args.output.is_json() {
            Term::stdout().clear_screen().ok();
        }
        if !output::print_if_open(&frame)? {
            return Ok(());
        }
    }
}

/// Refuses a `--topic` that no bridge copies. Only a sample that has every partition can show that.
fn check_topics(sample: &Sample, topics: &[String]) -> Result<(), Failure> {
    let has_all_partitions =
        sample.bridges.iter().all(|bridge| !bridge.partitions.is_empty() && rows::unreported_partitions(bridge) == 0);
    if !has_all_partitions || !sample.unanswered.is_empty() {
        return Ok(());
    }
    let is_copied = |topic: &String| {
        sample.bridges.iter().flat_map(|bridge| &bridge.partitions).any(|report| report.topic == *topic)
    };
    match topics.iter().find(|topic| !is_copied(topic)) {
        Some(topic) => Err(Failure::bad_input(format!(
            "no topic {} is copied; leave --topic out to see all topics",
            escape_controls(topic)
        ))),
        None => Ok(()),
    }
}
