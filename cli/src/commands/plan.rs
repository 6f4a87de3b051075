//! `kampa plan`: shows what each bridge would copy and change, and what is in its way. Writes nothing to Kafka.

use console::style;
use indicatif::HumanBytes;
use kampa_relay::commands::plan::{MissingRight, Plan, TopicPlan, plan};
use serde_json::json;

use crate::{
    bridge_args::BridgeArgs,
    failure::Failure,
    output::{self, OutputArgs, count, section},
};

/// How many names one line of the text lists. The JSON result has them all.
const MAX_LISTED_NAMES: usize = 30;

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
        section(style("Warnings").yellow(), plan.warnings.iter().map(output::problem)),
        section(style("Missing rights").red(), plan.missing_rights.iter().map(right)),
        section(style("Obstacles").red(), plan.obstacles.iter().map(output::problem)),
        section(style("Not checked"), plan.unchecked.clone()),
    ]
    .concat()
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
