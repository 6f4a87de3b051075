//! `kampa plan`: shows what each bridge would copy and change, and what is in its way. Writes nothing to Kafka.

use std::time::Duration;

use console::style;
use indicatif::{HumanBytes, HumanCount, HumanDuration};
use kampa_relay::commands::plan::{MissingRight, PaddingPlan, Plan, TopicPlan, plan};
use serde_json::json;

use crate::{
    bridge_args::BridgeArgs,
    failure::Failure,
    output::{self, OutputArgs, count, section},
};

/// How many names one line of the text lists. The JSON result has them all.
const MAX_LISTED_NAMES: usize = 30;
const DIFFERING_OFFSETS_ADVICE: &str = "Consumer groups are translated, but an offset in a Kafka Streams state folder, a Flink \
    savepoint or a Spark checkpoint would mean another record on the target. For such topics, set spec.offsets.mode to \
    Identical.";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    bridge: BridgeArgs,
    #[command(flatten)]
    output: OutputArgs,
}

pub async fn run(args: &Args) -> Result<(), Failure> {
    let mut plans = Vec::new();
    for config in args.bridge.load_all().await? {
        plans.push(plan(&config).await?);
    }
    let text = Vec::from_iter(plans.iter().map(describe)).join("\n");
    let clear = plans.iter().all(Plan::is_clear);
    args.output.print(&text, &json!({"clear": clear, "bridges": plans}))?;
    if clear {
        Ok(())
    } else {
        Err(Failure::failed("not everything would be copied; remove the obstacles and grant the missing rights"))
    }
}

fn describe(plan: &Plan) -> String {
    let row = |topic: &TopicPlan| {
        let mut row = json!(topic);
        row["size"] = json!(topic.bytes.map(|bytes| HumanBytes(bytes).to_string()));
        row
    };
    let rows = Vec::from_iter(plan.topics.iter().map(row));

    let right = |MissingRight { side, resource, name, operation }: &MissingRight| {
        format!("on the {side}: {operation} on {resource} {name}").trim_end().to_owned()
    };
    let topics = count(plan.topics.len(), "topic");
    let groups = count(plan.groups.len(), "group");
    let from = if plan.resumes { ", from its checkpoints" } else { "" };
    [
        format!("{} would copy {topics} and {groups}{from}.\n\n", style(&plan.name).bold()),
        output::table(&["topic", "target", "partitions", "offsets", "size", "lane"], &rows),
        section(style("Lane"), Some(plan.lane_reason.clone()).filter(|reason| !reason.is_empty())),
        section(style("Groups"), list_names(&plan.groups)),
        section(style("Left out"), left_out(plan)),
        section(style("Changes on the target").green(), plan.changes.clone()),
        section(style("Identical offsets"), identical_offsets(plan)),
        section(style("Offsets that will differ").yellow(), differing_offsets(plan)),
        section(style("Warnings").yellow(), plan.warnings.iter().map(output::problem)),
        section(style("Missing rights").red(), plan.missing_rights.iter().map(right)),
        section(style("Obstacles").red(), plan.obstacles.iter().map(output::problem)),
        section(style("Not checked"), plan.unchecked.clone()),
    ]
    .concat()
}

fn identical_offsets(plan: &Plan) -> Vec<String> {
    let (padded, unpadded): (Vec<_>, Vec<_>) = plan.padding.iter().partition(|padding| padding.offsets > 0);
    let line = |PaddingPlan { topic, offsets, is_upper_bound, seconds }: &PaddingPlan| {
        let bound = if *is_upper_bound { "at most " } else { "" };
        let time = HumanDuration(Duration::from_secs(*seconds));
        format!("{topic}: {bound}{} offsets of padding, in about {time}", HumanCount(*offsets as u64))
    };
    let mut lines: Vec<String> = padded.into_iter().map(line).collect();
    let unpadded = Vec::from_iter(unpadded.into_iter().map(|padding| padding.topic.clone()));
    lines.extend(list_names(&unpadded).map(|names| format!("{names}: no padding")));
    lines.extend(plan.gaps_filled_by.as_ref().map(|method| format!("Gaps in the offsets are filled by {method}.")));
    lines
}

fn differing_offsets(plan: &Plan) -> Vec<String> {
    let (listed, rest) = plan.differing_offsets.split_at(plan.differing_offsets.len().min(MAX_LISTED_NAMES));
    let mut lines = Vec::from_iter(listed.iter().map(|differing| format!("{}: {}", differing.topic, differing.why)));
    if !rest.is_empty() {
        lines.push(format!("and {} more, which -o json lists", rest.len()));
    }
    if !lines.is_empty() {
        lines.push(DIFFERING_OFFSETS_ADVICE.into());
    }
    lines
}

/// The lines on the topics that would not be copied. Internal topics have a line of their own, at the end, so that they
/// never crowd the other names out.
fn left_out(plan: &Plan) -> Vec<String> {
    let mut lines = Vec::new();
    let mut unselected = Vec::new();
    let mut internal = Vec::new();
    for entry in &plan.left_out {
        match &entry.why {
            Some(why) => lines.push(format!("{}: {why}", entry.topic)),
            None if entry.internal => internal.push(entry.topic.clone()),
            None => unselected.push(entry.topic.clone()),
        }
    }
    if let Some(names) = list_names(&unselected) {
        lines.push(format!("{names}: no name or pattern in spec.topics matches"));
    }
    if let Some(names) = list_names(&internal) {
        lines.push(format!("{names}: internal"));
    }
    lines
}

/// The first names as one line, or `None` if there are none.
fn list_names(names: &[String]) -> Option<String> {
    if names.is_empty() {
        return None;
    }
    let (listed, rest) = names.split_at(names.len().min(MAX_LISTED_NAMES));
    let mut line = listed.join(", ");
    if !rest.is_empty() {
        line += &format!(" and {} more, which -o json lists", rest.len());
    }
    Some(line)
}
