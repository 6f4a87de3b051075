//! `kampa plan`.

use console::style;
use indicatif::HumanBytes;
use kampa_relay::commands::plan::{MissingRight, Plan, TopicPlan, plan};
use serde_json::json;

use crate::{
    Failure,
    output::{self, count, section},
    subject,
};

/// How many names a line of text lists. JSON has them all.
const LISTED: usize = 30;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    subject: subject::Args,
    #[command(flatten)]
    output: output::Args,
}

pub async fn run(args: &Args) -> Result<(), Failure> {
    let mut plans = Vec::new();
    for config in args.subject.all().await? {
        plans.push(plan(&config).await?);
    }
    let (text, clear) = (Vec::from_iter(plans.iter().map(describe)).join("\n"), plans.iter().all(Plan::is_clear));
    args.output.print(&text, &json!({"clear": clear, "bridges": plans}))?;
    if clear {
        Ok(())
    } else {
        Err(Failure::failed("not all would be copied; mend the obstacles and the missing rights"))
    }
}

fn describe(plan: &Plan) -> String {
    let row = |topic: &TopicPlan| {
        let mut row = json!(topic);
        row["size"] = json!(topic.bytes.map(|bytes| HumanBytes(bytes).to_string()));
        row
    };
    let rows = Vec::from_iter(plan.topics.iter().map(row));
    // Internal topics come last, and never crowd the others out.
    let unasked = |internal: bool| {
        let names = plan.left_out.iter().filter(|it| it.why.is_none() && it.internal == internal);
        some(&Vec::from_iter(names.map(|it| it.topic.clone())))
    };
    let left_out = (plan.left_out.iter().filter_map(|it| Some(format!("{}: {}", it.topic, it.why.as_ref()?))))
        .chain(unasked(false).map(|names| format!("{names}: no name or pattern in spec.topics matches")))
        .chain(unasked(true).map(|names| format!("{names}: internal")));
    let right = |MissingRight { side, resource, name, operation }: &MissingRight| {
        format!("on the {side}: {operation} on {resource} {name}").trim_end().to_owned()
    };
    let (topics, groups) = (count(plan.topics.len(), "topic"), count(plan.groups.len(), "group"));
    let from = if plan.resumes { ", from its checkpoints" } else { "" };
    [
        format!("{} would copy {topics} and {groups}{from}.\n\n", style(&plan.name).bold()),
        output::table(&["topic", "target", "partitions", "offsets", "size", "lane"], &rows),
        section(style("Lane"), Some(plan.lane_reason.clone()).filter(|it| !it.is_empty())),
        section(style("Groups"), some(&plan.groups)),
        section(style("Left out"), left_out),
        section(style("Changes on the target").green(), plan.changes.clone()),
        section(style("Warnings").yellow(), plan.warnings.iter().map(output::problem)),
        section(style("Missing rights").red(), plan.missing_rights.iter().map(right)),
        section(style("Obstacles").red(), plan.obstacles.iter().map(output::problem)),
        section(style("Not checked"), plan.unchecked.clone()),
    ]
    .concat()
}

fn some(names: &[String]) -> Option<String> {
    let (first, rest) = names.split_at(names.len().min(LISTED));
    let more = if rest.is_empty() { String::new() } else { format!(" and {} more, which -o json lists", rest.len()) };
    (!first.is_empty()).then(|| first.join(", ") + &more)
}
