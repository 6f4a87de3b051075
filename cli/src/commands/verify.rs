//! `kampa verify`: compares the records of the source and the target, and prints the differences. Only reads from
//! Kafka.

use kampa_relay::commands::verify::{Difference, Verification, verify};
use serde_json::json;

use crate::{
    bridge_args::BridgeArgs,
    failure::Failure,
    output::{self, OutputArgs, count},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    bridge: BridgeArgs,
    /// Compare only this topic; may be repeated
    #[arg(long)]
    topic: Vec<String>,
    #[command(flatten)]
    output: OutputArgs,
}

pub async fn run(args: Args) -> Result<(), Failure> {
    let mut text = String::new();
    let mut bridges = Vec::new();
    let mut equal = true;
    for config in args.bridge.load_all().await? {
        let name = &config.name;
        let bar = output::progress_bar(name);
        let progress = bar.clone();
        let on_progress = move |done, total| {
            if progress.length().is_none() {
                progress.set_length(total);
            }
            progress.set_position(done);
        };
        let outcome = verify(&config, &args.topic, on_progress).await;
        bar.finish_and_clear();
        let verification = outcome?;
        text += &describe(name, &verification);
        equal &= verification.differences.is_empty() && verification.unchecked == 0;
        let mut bridge = json!(verification);
        bridge["name"] = json!(name);
        bridges.push(bridge);
    }
    args.output.print(&text, &json!({"equal": equal, "bridges": bridges}))?;
    if equal { Ok(()) } else { Err(Failure::failed("the two sides are not known to be equal")) }
}

fn describe(name: &str, verification: &Verification) -> String {
    let line = |Difference { topic, partition, offset, message, records }: &Difference| {
        let total =
            if *records > 0 { format!(" ({} in all)", count(*records as usize, "record")) } else { String::new() };
        format!("{name}: topic {topic}, partition {partition}, offset {offset}: {message}{total}\n")
    };
    let mut text: String = verification.differences.iter().map(line).collect();
    text += &format!(
        "{name}: {} equal in {}",
        count(verification.equal as usize, "record"),
        count(verification.partitions, "partition")
    );
    for (records, why) in [
        (verification.at_own_offset, "at the source's offsets"),
        (verification.in_history, "of a compacted history at higher offsets"),
        (verification.filtered, "left out by the spec"),
        (verification.compacted, "compacted on the target"),
        (verification.unchecked, "too old for the offset map, and not checked"),
    ] {
        if records > 0 {
            text += &format!("; {} {why}", count(records as usize, "record"));
        }
    }
    for what in &verification.not_compared {
        text += &format!("\n{name}: not compared: {what}");
    }
    text + "\n"
}
