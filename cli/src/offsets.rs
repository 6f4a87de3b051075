//! `kampa offsets`.

use clap::ArgGroup;
use kampa_kafka::{Admin, Edge, LogRange, TopicPartition};
use kampa_relay::{
    BridgeConfig,
    commands::reset::{self, Place, Reset},
    offsets::SourceOffset,
    state::{Placement, State},
};
use serde_json::{Value, json};

use crate::{Failure, output, subject, usage::examples};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print where a source offset lies on the target. It needs only the target
    #[command(after_help = examples!("offsets translate orders --topic orders --partition 0 --offset 4711"))]
    Translate(TranslateArgs),
    /// List each partition's position, or each group's. It needs only the target
    #[command(after_help = examples!("offsets list orders", "offsets list -f bridge.yaml --groups -o json"))]
    List(ListArgs),
    /// Give a stopped bridge a new position, or have it forget a group's move or a cutover
    #[command(after_help = examples!("offsets reset orders --topic orders --partition 0 --to 4711", "offsets reset orders --group billing"))]
    Reset(ResetArgs),
}

#[derive(clap::Args)]
pub struct TranslateArgs {
    #[command(flatten)]
    subject: subject::Args,
    /// The source topic
    #[arg(long)]
    topic: String,
    /// The source partition
    #[arg(long, value_parser = clap::value_parser!(i32).range(0..))]
    partition: i32,
    /// The next offset to read on the source
    #[arg(long, value_parser = clap::value_parser!(i64).range(0..))]
    offset: i64,
    #[command(flatten)]
    output: output::Args,
}

#[derive(clap::Args)]
pub struct ListArgs {
    #[command(flatten)]
    subject: subject::Args,
    /// List the consumer groups instead
    #[arg(long)]
    groups: bool,
    #[command(flatten)]
    output: output::Args,
}

#[derive(clap::Args)]
#[command(group = ArgGroup::new("what").required(true).args(["topic", "group", "cutover"]))]
pub struct ResetArgs {
    #[command(flatten)]
    subject: subject::Args,
    /// The source topic to give a new position
    #[arg(long, requires = "to")]
    topic: Option<String>,
    /// Only this partition of it
    #[arg(long, conflicts_with_all = ["group", "cutover"])]
    partition: Option<i32>,
    /// The next record to copy: earliest, latest or a source offset
    #[arg(long, conflicts_with_all = ["group", "cutover"], value_parser = place, value_name = "PLACE")]
    to: Option<Place>,
    /// A group that has moved, and is to follow the source again. Its commits on the target will be overwritten
    #[arg(long)]
    group: Option<String>,
    /// Forget the recorded cutover. Whatever the source has got since, a rollback's records too, will be copied
    #[arg(long)]
    cutover: bool,
    #[command(flatten)]
    output: output::Args,
}

fn place(text: &str) -> Result<Place, String> {
    match text.to_lowercase().as_str() {
        "earliest" => Ok(Place::Earliest),
        "latest" => Ok(Place::Latest),
        number => number.parse().map(Place::Offset).map_err(|_| "give earliest, latest or an offset".into()),
    }
}

pub async fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Translate(args) => translate(args).await,
        Command::List(args) => list(args).await,
        Command::Reset(args) => {
            let what = match (args.topic.zip(args.to), args.group) {
                (Some((topic, to)), _) => Reset::Position { topic, partition: args.partition, to },
                (_, Some(group)) => Reset::Group(group),
                _ => Reset::Cutover,
            };
            let changes = reset::reset(&args.subject.one().await?, what).await?;
            args.output.print(&(changes.join("\n") + "\n"), &json!({"changes": changes}))
        }
    }
}

async fn translate(args: TranslateArgs) -> Result<(), Failure> {
    let config = args.subject.one().await?;
    let state = State::of(&config).await?;
    let (name, offset) = (TopicPartition::new(args.topic.as_str(), args.partition), SourceOffset(args.offset));
    let checkpoint = state.checkpoints.get(&name).ok_or_else(|| {
        Failure::BadInput(vec![format!(
            "the bridge has not copied {}; `kampa offsets list` shows what it has",
            name.to_string().escape_debug()
        )])
    })?;
    if checkpoint.placement == Placement::Scattered {
        return Err(Failure::failed(format!("{name} is repartitioned, so its offsets have no place on the target")));
    }
    if offset > checkpoint.position.next {
        return Err(Failure::failed(format!("{name} is copied only up to offset {}", checkpoint.position.next)));
    }
    if checkpoint.precedes_takeover(offset) {
        let message = format!(
            "offset {offset} of {name} is before spec.startFrom, so Kampa did not copy it and knows no place for it"
        );
        return Err(Failure::failed(message));
    }
    let start = checkpoint.map.start();
    if offset < start.source && checkpoint.map.anchors().is_empty() {
        return Err(Failure::failed(format!(
            "offset {offset} of {name} has no known copy: the source had deleted it, or the copy began after it. The first \
             that has one is {}, at offset {} of the target",
            start.source, start.target
        )));
    }
    if let Some(dropped) = checkpoint.target_log.dropped.as_ref().filter(|dropped| dropped.contains(&offset)) {
        return Err(Failure::failed(format!(
            "the target has deleted its copies of {name} before offset {}",
            dropped.end
        )));
    }
    let (found, target) = (checkpoint.map.translate(offset), config.target_of(&name));
    // The checkpoint tells of deleted copies only while a relay runs, and until the cutover.
    if let Some(log) = target_log(&config, &target).await.filter(|log| found.exact && found.target.0 < log.start) {
        return Err(Failure::failed(format!(
            "offset {offset} of {name} was copied to offset {} of the target, whose log now starts at {}",
            found.target, log.start
        )));
    }
    if !found.exact {
        tracing::warn!("the offset map has only a rough place for this offset, so records would be repeated");
    }
    let json = json!({
        "targetTopic": &*target.topic, "targetPartition": target.partition,
        "topic": args.topic, "partition": args.partition, "sourceOffset": offset.0, "targetOffset": found.target.0, "exact": found.exact,
    });
    args.output.print(&format!("{}\n", found.target), &json)
}

/// Nothing if it cannot be measured, as when only the state topic may be read.
async fn target_log(config: &BridgeConfig, partition: &TopicPartition) -> Option<LogRange> {
    let logs = Admin::new(&config.target).ok()?.log_ranges(vec![partition.clone()], Edge::End).await;
    logs.ok()?.remove(partition)?.ok()
}

async fn list(args: ListArgs) -> Result<(), Failure> {
    let state = State::of(&args.subject.one().await?).await?;
    let mut rows: Vec<Value> = Vec::new();
    for (name, checkpoint) in &state.checkpoints {
        let (topic, partition, position) = (&*name.topic, name.partition, checkpoint.position.next.0);
        if !args.groups {
            rows.push(json!({
                "topic": topic, "partition": partition, "sourceOffset": position,
                "targetOffset": (checkpoint.placement != Placement::Scattered).then(|| checkpoint.map.end().target.0),
                "sourceEnd": checkpoint.source_end.0.max(position), "cutover": state.cutover_of(name),
                "foreignOffsets": Vec::from_iter(checkpoint.target_log.foreign.iter().map(|it| [it.start.0, it.end.0 - 1])),
            }));
            continue;
        }
        rows.extend(checkpoint.groups.iter().map(|(group, mark)| {
            json!({
                "group": &**group, "topic": topic, "partition": partition, "sourceOffset": mark.source.as_ref().map(|it| it.offset),
                "targetOffset": mark.ours.last().map(|it| it.0), "moved": mark.moved,
            })
        }));
    }
    rows.sort_by(|a, b| a["group"].as_str().cmp(&b["group"].as_str()));
    let (key, columns) = match args.groups {
        true => ("groups", ["group", "topic", "partition", "sourceOffset", "targetOffset", "moved"]),
        false => ("partitions", ["topic", "partition", "sourceOffset", "targetOffset", "sourceEnd", "cutover"]),
    };
    args.output.print(&output::table(&columns, &rows), &json!({key: rows}))
}
