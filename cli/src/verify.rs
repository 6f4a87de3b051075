//! `kampa verify`.

use kampa_relay::commands::verify::{Difference, Verification, verify};
use serde_json::json;

use crate::{
    Failure,
    output::{self, count},
    subject,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    subject: subject::Args,
    /// Compare only this topic; may be repeated
    #[arg(long)]
    topic: Vec<String>,
    #[command(flatten)]
    output: output::Args,
}

pub async fn run(args: Args) -> Result<(), Failure> {
    let (mut text, mut bridges, mut equal) = (String::new(), Vec::new(), true);
    for config in args.subject.all().await? {
        let (name, bar) = (&config.name, output::bar(&config.name));
        let shown = bar.clone();
        let found = verify(&config, &args.topic, move |done, total| {
            if shown.length().is_none() {
                shown.set_length(total);
            }
            shown.set_position(done);
        });
        let found = found.await;
        bar.finish_and_clear();
        let found = found?;
        text += &describe(name, &found);
        equal &= found.differences.is_empty() && found.unchecked == 0;
        let mut bridge = json!(found);
        bridge["name"] = json!(name);
        bridges.push(bridge);
    }
    args.output.print(&text, &json!({"equal": equal, "bridges": bridges}))?;
    if equal { Ok(()) } else { Err(Failure::failed("the two sides are not known to be equal")) }
}

fn describe(name: &str, found: &Verification) -> String {
    let line = |Difference { topic, partition, offset, message, records }: &Difference| {
        format!(
            "{name}: topic {topic}, partition {partition}, offset {offset}: {message} ({} in all)\n",
            count(*records as usize, "record")
        )
    };
    let mut text: String = found.differences.iter().map(line).collect();
    text +=
        &format!("{name}: {} equal in {}", count(found.equal as usize, "record"), count(found.partitions, "partition"));
    for (records, why) in [
        (found.filtered, "left out by the spec"),
        (found.compacted, "compacted on the target"),
        (found.unchecked, "too old for the offset map, and not checked"),
    ] {
        if records > 0 {
            text += &format!("; {} {why}", count(records as usize, "record"));
        }
    }
    found.not_compared.iter().for_each(|what| text += &format!("\n{name}: not compared: {what}"));
    text + "\n"
}
