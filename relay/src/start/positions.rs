//! Resolves `spec.startFrom` to a start offset for each partition that exists at a bridge's first start. Reads offsets
//! from the source and, in a takeover, from the target.
//!
//! The offsets are stored with the bridge's identity, which is the state topic's first record. So they are fixed all at
//! once and before anything is copied, and a partition that is not among them was created later or starts at its
//! earliest record.

use std::{collections::BTreeMap, sync::Arc};

use kampa_crds::{
    Reason,
    limits::START_BYTES,
    start::{Fallback, StartFrom, StartKind},
};
use kampa_kafka::{Admin, Error, LogRange, OffsetSpec, TopicId, TopicPartition};
use prost::Message;

use super::{mirror_maker, takeover};
use crate::{
    cluster::{topics, watermarks},
    config::BridgeConfig,
    model::{offset_map::MAX_OFFSET, offsets::SourceOffset, problem::Problem},
    state::record::StoredStart,
};

/// The stored start offsets, by source partition.
#[derive(Debug, Default)]
pub struct StartPositions(BTreeMap<TopicPartition, StartPosition>);

#[derive(Debug)]
struct StartPosition {
    topic_id: TopicId,
    offset: SourceOffset,
}

impl StartPositions {
    pub fn restore(stored: &[StoredStart]) -> Self {
        let mut positions = BTreeMap::new();
        for start in stored {
            let topic = Arc::<str>::from(&*start.topic);
            let topic_id = TopicId(uuid::Uuid::from_slice(&start.id).unwrap_or_default());
            for (partition, offset) in start.partitions.iter().zip(&start.offsets) {
                let offset = SourceOffset((*offset).clamp(0, MAX_OFFSET - 1));
                positions.insert(TopicPartition::new(topic.clone(), *partition), StartPosition { topic_id, offset });
            }
        }
        Self(positions)
    }

    /// A partition's start offset, if one is stored. It does not apply to a topic that has been recreated since.
    pub fn of(&self, partition: &TopicPartition, topic_id: TopicId) -> Option<SourceOffset> {
        self.0.get(partition).filter(|start| !start.topic_id.differs_from(topic_id)).map(|start| start.offset)
    }
}

/// The offsets from which one partition's start is chosen.
#[derive(Clone, Copy)]
struct PartitionOffsets {
    /// The range that may be copied. With `ReadCommitted` it ends at the last stable offset.
    log: LogRange,
    /// The high watermark, which lies beyond the end of `log` while a transaction is open.
    high_watermark: i64,
    /// The first record at the spec's timestamp, or the position of the spec's group or MirrorMaker 2.
    found: Option<i64>,
}

/// The start offsets to store. A partition that starts at its earliest record is left out, except in a takeover.
pub async fn resolve(config: &BridgeConfig, source: &Admin, target: &Admin) -> Result<Vec<StoredStart>, Problem> {
    let from = &config.spec.start_from;
    takeover::check_stopped(config, source, target).await?;
    if matches!(from.kind, StartKind::Earliest | StartKind::Cutover) {
        return Ok(Vec::new());
    }
    let failed =
        |error: Error| Problem::failed(Reason::SourceUnavailable, "find the offsets of spec.startFrom", &error);
    let partitions = existing_partitions(config, source).await.map_err(failed)?;
    let measure = async |edge| watermarks::measure(source, partitions.clone(), edge).await;
    // The ends are measured first, so that a record which arrives meanwhile lies after them.
    let logs = measure(watermarks::source_end(config.spec.source.isolation)).await;
    let mut found = BTreeMap::new();
    if let Some(Ok(time)) = from.time() {
        for (name, log) in measure(OffsetSpec::Time(time.as_millisecond())).await {
            found.insert(name, log.map_err(failed)?.end);
        }
    }
    if let Some(group) = &from.group {
        found = takeover::group_positions(source, group).await?;
    }
    if let (StartKind::MirrorMaker2, Some(mirror)) = (from.kind, &from.mirror_maker2) {
        let non_empty = logs.iter().filter(|(_, log)| log.as_ref().is_ok_and(|log| log.start < log.end));
        let non_empty = non_empty.map(|(name, _)| name.clone()).collect();
        found = mirror_maker::positions(config, mirror, target, non_empty).await?;
    }
    let missing = logs.keys().filter(|name| !found.contains_key(*name)).count();
    if missing > 0 && matches!(from.kind, StartKind::Group | StartKind::MirrorMaker2) {
        let what = describe_position(from);
        let count = logs.len();
        let fallback = from.fallback;
        tracing::warn!("{what} is missing in {missing} of {count} partitions, which start at {fallback:?}");
    }
    let mut starts: Vec<StoredStart> = Vec::new();
    for ((name, log), (_, whole_log)) in logs.into_iter().zip(measure(OffsetSpec::End).await) {
        let log = log.map_err(failed)?;
        let high_watermark = whole_log.map_err(failed)?.end;
        let offsets = PartitionOffsets { log, high_watermark, found: found.get(&name).copied() };
        let offset = start_offset(from, &name, offsets)?.unwrap_or(log.start);
        if offset == log.start && !config.spec.takes_over() {
            continue;
        }
        if starts.last().is_none_or(|last| last.topic != *name.topic) {
            starts.push(StoredStart {
                topic: name.topic.to_string(),
                id: log.topic.0.into(),
                ..StoredStart::default()
            });
        }
        if let Some(start) = starts.last_mut() {
            start.partitions.push(name.partition);
            start.offsets.push(offset);
        }
    }
    if starts.iter().map(|start| start.encoded_len() + 4).sum::<usize>() > START_BYTES {
        let message =
            format!("the offsets of spec.startFrom take more than {} KiB; split the bridge", START_BYTES >> 10);
        return Err(Problem::held(Reason::LimitExceeded, message));
    }
    Ok(starts)
}

/// The selected partitions that exist on the source.
async fn existing_partitions(config: &BridgeConfig, source: &Admin) -> Result<Vec<TopicPartition>, Error> {
    let mut partitions = source.existing_partitions(topics::selected(config, source).await?).await?;
    partitions.retain(|partition| config.selects(partition));
    Ok(partitions)
}

/// Names, for a message, the other tool's position that the spec starts from.
fn describe_position(from: &StartFrom) -> &'static str {
    if from.group.is_some() {
        "the commit of spec.startFrom.group"
    } else {
        "the position of spec.startFrom.mirrorMaker2"
    }
}

/// Chooses one partition's start offset. `None` means the earliest record. A commit below the log start offset is kept,
/// so that the records which the group has lost are reported.
fn start_offset(from: &StartFrom, name: &TopicPartition, offsets: PartitionOffsets) -> Result<Option<i64>, Problem> {
    let PartitionOffsets { log, high_watermark, found } = offsets;
    let outside = |field: String, offset| {
        let message = format!(
            "{field} is {offset} for {name}, which has offsets from {} to {high_watermark}; change it",
            log.start
        );
        Err(Problem::held(Reason::InvalidSpec, message))
    };
    match (from.kind, found, from.offset_of(&name.topic, name.partition)) {
        (StartKind::Timestamp, Some(first), _) => Ok(Some(first.min(log.end))),
        (_, Some(commit), _) if commit > high_watermark => outside(describe_position(from).into(), commit),
        (_, Some(commit), _) => Ok(Some(commit)),
        (_, _, Some((_, offset))) if (log.start..=high_watermark).contains(&offset) => Ok(Some(offset)),
        (_, _, Some((index, offset))) => outside(format!("spec.startFrom.offsets[{index}].offset"), offset),
        (kind, ..) => Ok((kind == StartKind::Latest || from.fallback == Fallback::Latest).then_some(log.end)),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::state::record::Identity;

    /// The start offset in a log from 10 to 50, which has an open transaction from 40 on.
    fn start_of(from: &Value, partition: i32, found: Option<i64>) -> Result<Option<i64>, Reason> {
        let offsets = PartitionOffsets {
            log: LogRange { topic: TopicId::default(), start: 10, end: 40 },
            high_watermark: 50,
            found,
        };
        start_offset(&serde_json::from_value(from.clone()).unwrap(), &TopicPartition::new("a", partition), offsets)
            .map_err(|problem| problem.reason)
    }

    #[test]
    fn stored_start_offsets_stay_readable() {
        let hex = "2a200a066f72646572731210000000000000000000000000000000011a0103220107";
        let identity =
            Vec::from_iter((0..hex.len()).step_by(2).map(|i| u8::from_str_radix(&hex[i..i + 2], 16).unwrap()));
        let starts = StartPositions::restore(&Identity::decode(&identity[..]).unwrap().starts);
        let of = |topic| starts.of(&TopicPartition::new("orders", 3), TopicId(uuid::Uuid::from_u128(topic)));
        assert_eq!([of(1), of(2)], [Some(SourceOffset(7)), None]);
    }

    #[test]
    fn the_end_is_before_an_open_transaction() {
        assert_eq!(start_of(&json!({"type": "Latest"}), 0, None), Ok(Some(40)));
        assert_eq!(start_of(&json!({"type": "Timestamp"}), 0, Some(i64::MAX)), Ok(Some(40)));
    }

    #[test]
    fn the_most_specific_offset_counts_and_must_be_in_the_log() {
        let offsets = json!([{"offset": 11}, {"partition": 1, "offset": 12}, {"topic": "a", "partition": 2, "offset": 51}, {"topic": "b", "offset": 14}]);
        let from = json!({"type": "Offsets", "offsets": offsets});
        assert_eq!(
            [0, 1, 2].map(|partition| start_of(&from, partition, None)),
            [Ok(Some(11)), Ok(Some(12)), Err(Reason::InvalidSpec)]
        );
    }

    #[test]
    fn a_group_without_a_commit_falls_back() {
        let from = |fallback, offsets| json!({"type": "Group", "fallback": fallback, "offsets": offsets});
        let fallbacks =
            [from("Earliest", json!([])), from("Latest", json!([])), from("Offsets", json!([{"offset": 20}]))];
        assert_eq!(fallbacks.each_ref().map(|from| start_of(from, 0, None)), [Ok(None), Ok(Some(40)), Ok(Some(20))]);
        assert_eq!(
            [5, 45, 51].map(|commit| start_of(&fallbacks[2], 0, Some(commit)).ok()),
            [Some(Some(5)), Some(Some(45)), None]
        );
    }
}
