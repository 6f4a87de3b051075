//! Finds out what would become of each topic's offsets: how much padding `offsets.mode: Identical` needs, and which other
//! topics' copies would get other offsets. It reads the ends of the target's logs and the first batches of the source's,
//! and writes nothing.

use std::{collections::BTreeMap, sync::Arc};

use futures::{StreamExt, stream};
use kampa_crds::{
    Reason,
    bridge::{Delivery, KafkaBridgeSpec},
    limits,
    offsets::OnMismatch,
};
use kampa_kafka::{Admin, LogRange, Operation, TopicIdPartition, TopicPartition, batch::Batch, client::RetryingClient};

use super::{
    report::{DifferingOffsets, MissingRight, PaddingPlan, Plan},
    rights::NeededRights,
};
use crate::{
    cluster::watermarks,
    commands::clusters::Clusters,
    config::BridgeConfig,
    model::{
        alignment::AlignmentState,
        checkpoint::Checkpoint,
        clock::Now,
        offset_map::Anchor,
        offsets::{SourceOffset, TargetOffset},
        problem::Problem,
        side::Side,
        topology::Topology,
    },
    start::identical,
    state::State,
};

/// About how many offsets one broker pads in a second. It is lower than the figure in `docs/reference/performance.md`, which
/// is for loopback and one replica.
const PADDING_PER_SECOND: f64 = 1e7;
/// About how many bytes a padding record takes in zstd.
const PADDING_RECORD_BYTES: f64 = 0.8;
/// How many source partitions are sampled at a time.
const CONCURRENT_SAMPLES: usize = 16;

/// One source partition and its target, as they are now.
struct Logs<'a> {
    name: TopicPartition,
    source: LogRange,
    /// Empty if the target partition does not exist yet.
    target: LogRange,
    checkpoint: Option<&'a Checkpoint>,
}

/// Adds what is found to the plan, and the rights that identical offsets need to `rights`.
pub async fn find(
    config: &BridgeConfig,
    clusters: &Clusters,
    topology: &Topology,
    source_logs: BTreeMap<TopicPartition, LogRange>,
    state: Option<&State>,
    plan: &mut Plan,
    rights: &mut NeededRights,
) {
    let topics = pair_with_targets(&clusters.target, topology, source_logs, state).await;
    let sample =
        async |(topic, logs): (&Arc<str>, &Vec<Logs<'_>>)| (topic.clone(), has_gaps(&clusters.source, logs).await);
    let sampled: BTreeMap<Arc<str>, bool> =
        stream::iter(&topics).map(sample).buffer_unordered(CONCURRENT_SAMPLES).collect().await;
    let mut first_with_gaps = None;
    for (topic, logs) in &topics {
        let is_compacted = topology.topics[topic].tombstone_retention.is_some();
        if !config.keeps_offsets(topic) {
            let why = why_offsets_differ(&config.spec, logs, is_compacted, sampled[topic]);
            plan.differing_offsets.extend(why.map(|why| DifferingOffsets { topic: topic.to_string(), why }));
            continue;
        }
        let target = config.target_name(topic);
        rights.add_topic(&target, Operation::Read);
        let padding = plan_padding(config, topic, logs, is_compacted, plan);
        if padding.offsets > 0 {
            rights.add_topic(&target, Operation::Delete);
        }
        if is_compacted && topology.topics[topic].target.as_ref().is_none_or(|target| target.has_padding_configs) {
            rights.add_topic(&target, Operation::AlterConfigs);
        }
        plan.padding.push(padding);
        if sampled[topic] || config.spec.filter.is_some() {
            first_with_gaps.get_or_insert(topic);
        }
    }
    warn_of_changelogs(plan);
    if !plan.padding.is_empty() {
        check_markers(config, first_with_gaps, plan).await;
    }
}

/// Each source partition with its target's log and its checkpoint, by topic.
async fn pair_with_targets<'a>(
    target: &Admin,
    topology: &Topology,
    source_logs: BTreeMap<TopicPartition, LogRange>,
    state: Option<&'a State>,
) -> BTreeMap<Arc<str>, Vec<Logs<'a>>> {
    let routes = topology.partitions().filter_map(|name| topology.route(&name).map(|route| (name, route.target.name)));
    let mut targets = watermarks::measure_targets(target, routes.collect()).await;
    let mut topics: BTreeMap<Arc<str>, Vec<Logs<'a>>> = BTreeMap::new();
    for (name, source) in source_logs {
        let target = targets.remove(&name).and_then(Result::ok);
        let checkpoint = state.and_then(|state| state.checkpoints.get(&name));
        let checkpoint = checkpoint
            .filter(|checkpoint| target.is_some_and(|target| !target.topic.differs_from(checkpoint.target_topic)));
        let target = target.unwrap_or(LogRange { start: 0, end: 0, ..source });
        topics.entry(name.topic.clone()).or_default().push(Logs { name, source, target, checkpoint });
    }
    topics
}

/// Whether the first batches of a topic's longest partition are in transactions, or have holes.
async fn has_gaps(source: &Admin, logs: &[Logs<'_>]) -> bool {
    let longest = logs.iter().max_by_key(|logs| logs.source.end - logs.source.start);
    let Some(Logs { name, source: log, .. }) = longest.filter(|logs| logs.source.start < logs.source.end) else {
        return false;
    };
    let mut has_gaps = false;
    let mut next = log.start;
    let visit = |batch: &Batch, _| {
        has_gaps |= batch.first_offset() > next || batch.has_holes() || batch.transaction().is_some();
        next = batch.last_offset() + 1;
    };
    let partition = TopicIdPartition { name: name.clone(), topic: log.topic };
    source.read_batches(&partition, log.start..log.end, false, 1, visit).await.ok();
    has_gaps
}

fn why_offsets_differ(spec: &KafkaBridgeSpec, logs: &[Logs<'_>], is_compacted: bool, has_gaps: bool) -> Option<String> {
    let differs_at = |logs: &Logs<'_>| {
        let (source, target) = match logs.checkpoint {
            Some(checkpoint) => (checkpoint.position.next.0, checkpoint.map.end().target.0),
            None => (logs.source.start, logs.target.end),
        };
        let partition = logs.name.partition;
        (source != target).then(|| format!("offset {source} of partition {partition} becomes {target}"))
    };
    // Only a relay resolves `startFrom`, so the first copy's offsets are not known yet.
    let is_start_unknown = spec.start_from != Default::default() && logs.iter().any(|logs| logs.checkpoint.is_none());
    let other_causes = [
        (spec.partitioning.kind != Default::default(), "spec.partitioning moves its records"),
        (is_start_unknown, "spec.startFrom may leave records out"),
        (is_compacted, "it is compacted, so its log has holes or will have"),
        (has_gaps, "it has transaction markers or holes, which are not copied"),
        (spec.filter.is_some(), "spec.filter leaves records out"),
        (spec.delivery == Delivery::ExactlyOnce, "each commit of spec.delivery ExactlyOnce takes an offset"),
    ];
    let other_cause = other_causes.into_iter().find(|(applies, _)| *applies).map(|(_, why)| why.to_owned());
    if is_start_unknown {
        return other_cause;
    }
    logs.iter().find_map(differs_at).or(other_cause)
}

/// Adds up a topic's padding, and reports each partition that would be held before its first write.
fn plan_padding(
    config: &BridgeConfig,
    topic: &str,
    logs: &[Logs<'_>],
    is_compacted: bool,
    plan: &mut Plan,
) -> PaddingPlan {
    // Only a relay reads a compacted topic through, and resolves `startFrom`. Neither puts the first record beyond the end.
    let begins_at_log_start = config.spec.start_from == Default::default();
    let mut padding = PaddingPlan { topic: topic.into(), offsets: 0, is_upper_bound: false, seconds: 0 };
    for Logs { name, source, target, checkpoint } in logs {
        match checkpoint.and_then(Checkpoint::alignment_state) {
            Some(AlignmentState::Padding { reached, end }) => padding.offsets += end - reached,
            Some(_) => {
                if let Some(problem) = checkpoint.and_then(|checkpoint| find_taken_offset(config, checkpoint)) {
                    plan.report(&problem.of(name));
                }
            }
            None => {
                let start = Anchor { source: SourceOffset(source.start), target: TargetOffset(target.end) };
                let first = Checkpoint::new(source.topic, target.topic, start, Now::read().millis);
                if let Some(checkpoint) = checkpoint.or(begins_at_log_start.then_some(&first))
                    && let Err(problem) = identical::check_start(checkpoint, *target)
                {
                    plan.report(&problem.of(name));
                } else if source.start > limits::PADDING_OFFSETS {
                    plan.report(&identical::padding_too_long(TargetOffset(source.start)).of(name));
                } else if target.start == target.end {
                    let is_known = begins_at_log_start && !is_compacted;
                    padding.is_upper_bound |= !is_known && source.start < source.end;
                    padding.offsets += (if is_known { source.start } else { source.end } - target.end).max(0);
                }
            }
        }
    }
    let limit = config.spec.rate_limit;
    let by_records = limit.and_then(|limit| limit.records_per_second).map(f64::from);
    let by_bytes = limit.and_then(|limit| limit.bytes_per_second).map(|size| size.0 as f64 / PADDING_RECORD_BYTES);
    let rate = by_records.into_iter().chain(by_bytes).fold(PADDING_PER_SECOND, f64::min);
    PaddingPlan { seconds: (padding.offsets as f64 / rate).ceil() as u64, ..padding }
}

/// What a relay reports, at the latest with the source's next record, of a target partition that ends beyond the copy.
fn find_taken_offset(config: &BridgeConfig, checkpoint: &Checkpoint) -> Option<Problem> {
    let position = checkpoint.position.next;
    let end = match checkpoint.alignment_state()? {
        AlignmentState::Ahead(end) => end,
        AlignmentState::CopyingHistory(_) => return None,
        _ => checkpoint.target_log.foreign.last().map(|offsets| offsets.end).filter(|end| end.0 > position.0)?,
    };
    let message = format!("the target partition ends at offset {end}, and the next offset to copy is {position}");
    Some(match config.spec.offsets.as_ref()?.on_mismatch {
        OnMismatch::Hold => Problem::held(Reason::OffsetMismatch, message),
        OnMismatch::Continue => Problem::warning(Reason::OffsetsShifted, message),
    })
}

/// A Kafka Streams instance keeps its changelogs' offsets in its state folder, so it is harmed without anyone having stored
/// an offset on purpose.
fn warn_of_changelogs(plan: &mut Plan) {
    let message = "the offsets of this Kafka Streams changelog will differ, so an instance that keeps its state folder would \
                   restore wrong state; set spec.offsets.mode to Identical, or delete the folder when the application moves";
    let changelogs = plan.differing_offsets.iter().filter(|differing| differing.topic.ends_with("-changelog"));
    let warnings: Vec<Problem> = changelogs
        .map(|changelog| Problem::warning(Reason::OffsetsDiffer, message).of_topic(&changelog.topic))
        .collect();
    for warning in &warnings {
        plan.report(warning);
    }
}

/// Finds out how gaps would be filled. Having no way is a missing right if a topic is known to have gaps.
async fn check_markers(config: &BridgeConfig, first_with_gaps: Option<&Arc<str>>, plan: &mut Plan) {
    let Ok(options) = config.options(Side::Target) else { return };
    let client = RetryingClient::new(options);
    if client.check_markers_allowed(&config.state_topic).await.is_ok() {
        plan.gaps_filled_by = Some("WriteTxnMarkers".into());
        return;
    }
    let prefix = config.marker_transactions_prefix();
    match client.check_transactions_allowed(&prefix).await {
        Ok(()) => plan.gaps_filled_by = Some("empty transactions".into()),
        Err(error) if error.is_denied() && first_with_gaps.is_some() => plan.missing_rights.push(MissingRight {
            side: Side::Target.to_string(),
            resource: "TransactionalId".into(),
            name: format!("{prefix}*"),
            operation: "Write".into(),
        }),
        Err(error) if error.is_fatal() => {
            let message = format!(
                "the target allows neither WriteTxnMarkers nor empty transactions ({error}), so a transaction marker or a \
                 record that is left out would hold its partition; grant Write on the transactional IDs {prefix}*"
            );
            plan.report(&match first_with_gaps {
                Some(topic) => Problem::held(Reason::GapUnfillable, message).of_topic(topic),
                None => Problem::warning(Reason::GapUnfillable, message),
            });
        }
        Err(error) => plan.unchecked.push(format!("whether the target lets gaps be filled with markers: {error}")),
    }
}
