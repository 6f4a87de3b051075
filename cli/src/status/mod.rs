//! `kampa status`. It takes a `sample` twice or more, and `rows` are made of what changed between two.

mod rows;
mod sample;

use std::{collections::VecDeque, net::SocketAddr, time::Duration};

use console::{Term, style};
use kampa::plain;
use kampa_crds::{
    condition::{self, CUTOVER_COMPLETE, Health, Phase},
    status::{BridgeDetails, GroupReport},
};
use rows::Row;
use sample::{Informant, Sample};
use serde_json::{Value, json};

use crate::{
    Failure,
    output::{self, section},
    serving, subject,
};

/// A relay measures the source's end this often.
const INTERVAL: Duration = Duration::from_secs(2);
/// Under `--watch`, rates are over this many samples.
const WINDOW: usize = 15;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    subject: subject::Args,
    /// Ask the `kampa run` that listens here; may be repeated. Unlike -f, it tells what holds a partition
    #[arg(long, value_name = "ADDR", value_parser = serving::address, conflicts_with_all = ["files", "namespace", "context"])]
    relay: Vec<SocketAddr>,
    /// Show only this topic; may be repeated
    #[arg(long)]
    topic: Vec<String>,
    /// Show it again every 2 s, until Ctrl-C. With -o json, each time is one line
    #[arg(short, long)]
    watch: bool,
    #[command(flatten)]
    output: output::Args,
}

pub async fn run(args: &Args) -> Result<(), Failure> {
    let informant = Informant::of(&args.subject, &args.relay).await?;
    let mut samples = VecDeque::from([informant.sample().await?]);
    check_topics(&samples[0], &args.topic)?;
    loop {
        // Without a partition there is no rate to wait for.
        let is_bare = samples[0].bridges.iter().all(|bridge| bridge.partitions.is_empty());
        if args.watch || !is_bare {
            tokio::time::sleep(INTERVAL).await;
            samples.push_back(match informant.sample().await {
                Err(Failure::Failed(lines)) if args.watch => Sample::unanswered(lines),
                sample => sample?,
            });
        }
        samples.drain(..samples.len().saturating_sub(WINDOW));
        let now = &samples[samples.len() - 1];
        let (texts, bridges): (Vec<String>, Vec<Value>) =
            now.bridges.iter().map(|bridge| describe(bridge, &rows::of(bridge, &samples, &args.topic), now)).unzip();
        let (text, json) = (texts.join("\n"), json!({"bridges": bridges, "unanswered": now.unanswered}));
        if !args.watch {
            args.output.print(&text, &json)?;
            return if now.unanswered.is_empty() { Ok(()) } else { Err(Failure::Failed(now.unanswered.clone())) };
        }
        let frame = match args.output.is_json() {
            true => format!("{json}\n"),
            false => text + &section(style("Unanswered").red(), now.unanswered.clone()) + "\n",
        };
        if Term::stdout().is_term() && !args.output.is_json() {
            Term::stdout().clear_screen().ok();
        }
        if !output::offer(&frame)? {
            return Ok(());
        }
    }
}

/// Refuses a topic that is not copied, if the sample is whole enough to tell.
fn check_topics(sample: &Sample, topics: &[String]) -> Result<(), Failure> {
    let is_whole = sample.bridges.iter().all(|bridge| !bridge.partitions.is_empty() && rows::unseen(bridge) == 0);
    let is_copied = |topic: &&String| sample.bridges.iter().flat_map(|it| &it.partitions).any(|it| it.topic == **topic);
    match topics.iter().find(|topic| is_whole && sample.unanswered.is_empty() && !is_copied(topic)) {
        Some(topic) => Err(Failure::bad(format!("no topic {} is copied; leave --topic out to see all", plain(topic)))),
        None => Ok(()),
    }
}

/// A bridge as text, and as JSON.
fn describe(bridge: &BridgeDetails, rows: &[Row], sample: &Sample) -> (String, Value) {
    let (name, status) = (style(plain(&bridge.name)).bold(), &bridge.status);
    let mut text = match Health::of(&status.conditions) {
        Some(Health { phase, reason, message }) => {
            let state = match style(format!("{phase:?} ({})", plain(&reason))) {
                ready if phase == Phase::Ready => ready.green(),
                stalled if phase == Phase::Stalled => stalled.red(),
                other => other.yellow(),
            };
            format!("{name}: {state}: {}\n", plain(&message))
        }
        None if sample.of_relays => format!("{name}: no operator has reported on it yet\n"),
        None => {
            format!("{name}: by its checkpoints; only a relay tells what holds a partition, so give --relay for that\n")
        }
    };
    if let Some(cutover) = condition::find(&status.conditions, CUTOVER_COMPLETE) {
        text += &format!("Cutover: {}: {}\n", plain(&cutover.reason), plain(&cutover.message));
    }
    if sample.is_stale {
        text += "That is from before its last edit, which no operator has seen yet.\n";
    }
    let unseen = rows::unseen(bridge);
    if unseen > 0 {
        text += &format!("No relay tells of {unseen} of its partitions, so no topic has a total.\n");
    }
    let handover = sample.handovers.contains(&bridge.name);
    if handover {
        text += "Two relays tell of one partition, as they do in a handover, so no group has a total.\n";
    }
    if !rows.is_empty() {
        let columns = ["topic", "partition", "position", "lag", "age", "rate", "catchUp", "heldBy"];
        text += &format!("\n{}", output::table(&columns, &Vec::from_iter(rows.iter().map(Row::cells))));
    }
    let group = |report: &GroupReport| {
        let note = status.problems.iter().find(|problem| problem.group.as_ref() == Some(&report.group));
        let mut row = json!(report);
        let state = match report {
            GroupReport { moved: true, .. } => "Moved",
            GroupReport { partitions, cut_over, .. } if cut_over == partitions => "CutOver",
            _ => "Followed",
        };
        row["state"] = json!(note.map_or(state, |note| &note.reason));
        row
    };
    let groups = Vec::from_iter(bridge.groups.iter().map(group));
    if !groups.is_empty() {
        text += &format!("\n{}", output::table(&["group", "partitions", "lag", "ahead", "state"], &groups));
    }
    text += &section(style("Problems").yellow(), status.problems.iter().map(output::problem));
    let (topics, partitions): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row.partition.is_none());
    let json = json!({
        "name": bridge.name, "conditions": status.conditions, "problems": status.problems,
        "topics": topics, "partitions": partitions, "groups": groups, "unseenPartitions": unseen, "stale": sample.is_stale,
        "handover": handover,
    });
    (text, json)
}
