//! `kampa offsets`: reads a bridge's checkpoints from its state topic on the target. Only `reset` writes to Kafka.

use clap::ArgGroup;
use kampa_kafka::{Admin, LogRange, OffsetSpec, TopicPartition};
use kampa_relay::{
    BridgeConfig,
    commands::reset::{self, Reset, ResetOffset},
    offsets::SourceOffset,
    state::{Checkpoint, Placement, State},
};
use serde_json::{Value, json};

use crate::{
    bridge_args::BridgeArgs,
    failure::Failure,
    help::examples,
    output::{self, OutputArgs},
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the target offset that corresponds to a source offset. Does not need the source cluster
    #[command(after_help = examples!("offsets translate orders --topic orders --partition 0 --offset 4711"))]
    Translate(TranslateArgs),
    /// List the position of each partition, or of each consumer group. Does not need the source cluster
    #[command(after_help = examples!("offsets list orders", "offsets list -f bridge.yaml --groups -o json"))]
    List(ListArgs),
    /// Set a new position for a stopped bridge, or make it forget that a group has moved or that a cutover took place
    #[command(after_help = examples!("offsets reset orders --topic orders --partition 0 --to 4711", "offsets reset orders --group billing"))]
    Reset(ResetArgs),
}

#[derive(clap::Args)]
pub struct TranslateArgs {
    #[command(flatten)]
    bridge: BridgeArgs,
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
    output: OutputArgs,
}

#[derive(clap::Args)]
pub struct ListArgs {
    #[command(flatten)]
    bridge: BridgeArgs,
    /// List the consumer groups instead
    #[arg(long)]
    groups: bool,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(clap::Args)]
#[command(group = ArgGroup::new("what").required(true).args(["topic", "group", "cutover"]))]
pub struct ResetArgs {
    #[command(flatten)]
    bridge: BridgeArgs,
    /// The source topic whose position to set
    #[arg(long, requires = "to")]
    topic: Option<String>,
    /// Set the position of only this partition of the topic
    #[arg(long, conflicts_with_all = ["group", "cutover"])]
    partition: Option<i32>,
    /// The next record to copy: earliest, latest or a source offset
    #[arg(long, conflicts_with_all = ["group", "cutover"], value_parser = parse_position, value_name = "POSITION")]
    to: Option<ResetOffset>,
    /// A consumer group that has moved to the target, and should be synced from the source again. Its commits on the
    /// target will be overwritten
    #[arg(long)]
    group: Option<String>,
    /// Forget the recorded cutover. Everything written to the source since then will be copied, including the records
    /// of a rollback
    #[arg(long)]
    cutover: bool,
    #[command(flatten)]
    output: OutputArgs,
}

fn parse_position(text: &str) -> Result<ResetOffset, String> {
    match text.to_lowercase().as_str() {
        "earliest" => Ok(ResetOffset::Earliest),
        "latest" => Ok(ResetOffset::Latest),
        number => number.parse().map(ResetOffset::Offset).map_err(|_| "give earliest, latest or an offset".into()),
    }
}

pub async fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Translate(args) => translate(args).await,
        Command::List(args) => list(args).await,
        Command::Reset(args) => run_reset(args).await,
    }
}

async fn run_reset(args: ResetArgs) -> Result<(), Failure> {
    // clap has checked that exactly one of --topic, --group and --cutover is given.
    let request = if let Some((topic, to)) = args.topic.zip(args.to) {
        Reset::Position { topic, partition: args.partition, to }
    } else if let Some(group) = args.group {
        Reset::Group(group)
    } else {
        Reset::Cutover
    };
    let changes = reset::reset(&args.bridge.load_one().await?, request).await?;
    args.output.print(&(changes.join("\n") + "\n"), &json!({"changes": changes}))
}

async fn translate(args: TranslateArgs) -> Result<(), Failure> {
    let config = args.bridge.load_one().await?;
    let state = State::of(&config).await?;
    let name = TopicPartition::new(args.topic.as_str(), args.partition);
    let offset = SourceOffset(args.offset);
    let checkpoint = state.checkpoints.get(&name).ok_or_else(|| {
        Failure::bad_input(format!(
            "the bridge has not copied {}; `kampa offsets list` shows the partitions that it has copied",
            name.to_string().escape_debug()
        ))
    })?;
    check_was_copied(&name, checkpoint, offset)?;
    let found = checkpoint.map.translate(offset);
    let target = config.target_of(&name);
    // A relay records deleted copies in the checkpoint only while it runs and until the cutover, so ask the target too.
    if let Some(log) = target_log(&config, &target).await.filter(|log| found.exact && found.target.0 < log.start) {
        return Err(Failure::failed(format!(
            "offset {offset} of {name} was copied to offset {} of the target, whose log now starts at {}",
            found.target, log.start
        )));
    }
    if !found.exact {
        tracing::warn!(
            "the offset map has only a rough translation of this offset, so a consumer that starts there would see \
             records repeated"
        );
    }
    let json = json!({
        "targetTopic": &*target.topic,
        "targetPartition": target.partition,
        "topic": args.topic,
        "partition": args.partition,
        "sourceOffset": offset.0,
        "targetOffset": found.target.0,
        "exact": found.exact,
    });
    args.output.print(&format!("{}\n", found.target), &json)
}

/// Fails if the checkpoint shows that the target has no copy of the record at `offset`.
fn check_was_copied(name: &TopicPartition, checkpoint: &Checkpoint, offset: SourceOffset) -> Result<(), Failure> {
    if checkpoint.placement == Placement::Scattered {
        return Err(Failure::failed(format!(
            "{name} is repartitioned, so its offsets have no equivalent on the target"
        )));
    }
    if offset > checkpoint.position.next {
        return Err(Failure::failed(format!("{name} is copied only up to offset {}", checkpoint.position.next)));
    }
    if checkpoint.precedes_takeover(offset) {
        return Err(Failure::failed(format!(
            "offset {offset} of {name} is before spec.startFrom, so Kampa did not copy it and cannot translate it"
        )));
    }
    let start = checkpoint.map.start();
    if offset < start.source && checkpoint.map.anchors().is_empty() {
        return Err(Failure::failed(format!(
            "offset {offset} of {name} has no known copy: the source had deleted it, or the copy began after it. The \
             first that has one is {}, at offset {} of the target",
            start.source, start.target
        )));
    }
    if let Some(dropped) = &checkpoint.target_log.dropped
        && dropped.contains(&offset)
    {
        return Err(Failure::failed(format!(
            "the target has deleted its copies of {name} before offset {}",
            dropped.end
        )));
    }
    Ok(())
}

/// The offsets that a target partition holds, or `None` if they cannot be listed. That happens when the user may read
/// only the state topic.
async fn target_log(config: &BridgeConfig, partition: &TopicPartition) -> Option<LogRange> {
    let logs = Admin::new(&config.target).ok()?.log_ranges(vec![partition.clone()], OffsetSpec::End).await;
    logs.ok()?.remove(partition)?.ok()
}

async fn list(args: ListArgs) -> Result<(), Failure> {
    let state = State::of(&args.bridge.load_one().await?).await?;
    if args.groups {
        let rows = group_rows(&state);
        let columns = ["group", "topic", "partition", "sourceOffset", "targetOffset", "moved"];
        args.output.print(&output::table(&columns, &rows), &json!({"groups": rows}))
    } else {
        let rows = partition_rows(&state);
        let columns = ["topic", "partition", "sourceOffset", "targetOffset", "sourceEnd", "cutover"];
        args.output.print(&output::table(&columns, &rows), &json!({"partitions": rows}))
    }
}

fn partition_rows(state: &State) -> Vec<Value> {
    let mut rows = Vec::new();
    for (name, checkpoint) in &state.checkpoints {
        let position = checkpoint.position.next.0;
        let target_offset = (checkpoint.placement != Placement::Scattered).then(|| checkpoint.map.end().target.0);
        // The first and the last offset of each range that another producer wrote to the target.
        let foreign =
            Vec::from_iter(checkpoint.target_log.foreign.iter().map(|range| [range.start.0, range.end.0 - 1]));
        rows.push(json!({
            "topic": &*name.topic,
            "partition": name.partition,
            "sourceOffset": position,
            "targetOffset": target_offset,
            "sourceEnd": checkpoint.source_end.0.max(position),
            "cutover": state.cutover_of(name),
            "foreignOffsets": foreign,
        }));
    }
    rows
}

/// A row for each group and partition, sorted by group.
fn group_rows(state: &State) -> Vec<Value> {
    let mut rows = Vec::new();
    for (name, checkpoint) in &state.checkpoints {
        for (group, mark) in &checkpoint.groups {
            rows.push(json!({
                "group": &**group,
                "topic": &*name.topic,
                "partition": name.partition,
                "sourceOffset": mark.source.as_ref().map(|commit| commit.offset),
                "targetOffset": mark.ours.last().map(|offset| offset.0),
                "moved": mark.moved,
            }));
        }
    }
    rows.sort_by(|a, b| a["group"].as_str().cmp(&b["group"].as_str()));
    rows
}
