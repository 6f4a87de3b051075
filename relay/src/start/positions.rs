//! Fixes where the partitions start that exist at a bridge's first start.
//!
//! The places are stored with the bridge's identity, which is the state topic's first record. So they are fixed all at
//! once and before anything is copied, and a partition that is not among them has come later.

use std::{collections::BTreeMap, sync::Arc};

use kampa_crds::{
    Reason,
    limits::START_BYTES,
    start::{Fallback, StartFrom, StartKind},
};
use kampa_kafka::{Admin, Edge, Error, LogRange, TopicId, TopicPartition};
use prost::Message;

use super::takeover;
use crate::{
    cluster::{topics, watermarks},
    config::BridgeConfig,
    model::{offset_map::MAX_OFFSET, offsets::SourceOffset, problem::Problem},
    state::record::StoredStart,
};

#[derive(Debug, Default)]
pub struct StartPositions(BTreeMap<TopicPartition, (TopicId, SourceOffset)>);

impl StartPositions {
    pub fn restore(stored: &[StoredStart]) -> Self {
        let places = stored.iter().flat_map(|start| {
            let (topic, id) = (Arc::<str>::from(&*start.topic), uuid::Uuid::from_slice(&start.id).unwrap_or_default());
            let offsets = start.offsets.iter().map(|offset| SourceOffset((*offset).clamp(0, MAX_OFFSET - 1)));
            let place = move |(partition, offset): (&i32, _)| {
                (TopicPartition::new(topic.clone(), *partition), (TopicId(id), offset))
            };
            start.partitions.iter().zip(offsets).map(place)
        });
        Self(places.collect())
    }

    /// A topic that has been created again is a later one.
    pub fn of(&self, partition: &TopicPartition, topic: TopicId) -> Option<SourceOffset> {
        self.0.get(partition).filter(|(fixed, _)| !fixed.differs_from(topic)).map(|(_, offset)| *offset)
    }
}

/// What the source says of one partition.
#[derive(Clone, Copy)]
struct Sighting {
    log: LogRange,
    /// It can lie beyond the end of what may be read.
    high_watermark: i64,
    /// The first record of the spec's time, or the position of its group or its MirrorMaker 2.
    found: Option<i64>,
}

/// The places that are not the earliest record and, in a takeover, those too.
pub async fn fix(config: &BridgeConfig, source: &Admin, target: &Admin) -> Result<Vec<StoredStart>, Problem> {
    let from = &config.spec.start_from;
    takeover::check_stopped(config, source, target).await?;
    if matches!(from.kind, StartKind::Earliest | StartKind::Cutover) {
        return Ok(Vec::new());
    }
    let failed = |error: Error| Problem::failed(Reason::SourceUnavailable, "find the places of spec.startFrom", &error);
    let partitions = existing(config, source).await.map_err(failed)?;
    let measure = async |edge| watermarks::measure(source, partitions.clone(), edge).await.partitions;
    // The end comes first, so that a record which arrives meanwhile lies after it.
    let logs = measure(watermarks::source_end(config.spec.source.isolation)).await;
    let mut found = BTreeMap::new();
    if let Some(Ok(time)) = from.time() {
        for (name, extent) in measure(Edge::Time(time.as_millisecond())).await {
            found.insert(name, extent.map_err(failed)?.end);
        }
    }
    if let Some(group) = &from.group {
        found = takeover::of_group(source, group).await?;
    }
    if let (StartKind::MirrorMaker2, Some(mirror)) = (from.kind, &from.mirror_maker2) {
        let filled = logs.iter().filter(|(_, log)| log.as_ref().is_ok_and(|it| it.start < it.end));
        found =
            takeover::of_mirror_maker(config, mirror, target, filled.map(|(name, _)| name.clone()).collect()).await?;
    }
    let unplaced = logs.keys().filter(|name| !found.contains_key(*name)).count();
    if unplaced > 0 && matches!(from.kind, StartKind::Group | StartKind::MirrorMaker2) {
        let (what, count, fallback) = (position_of(from), logs.len(), from.fallback);
        tracing::warn!("{what} is missing in {unplaced} of {count} partitions, which start at {fallback:?}");
    }
    let mut starts: Vec<StoredStart> = Vec::new();
    for ((name, log), (_, all)) in logs.into_iter().zip(measure(Edge::End).await) {
        let (log, high_watermark) = (log.map_err(failed)?, all.map_err(failed)?.end);
        let sighting = Sighting { log, high_watermark, found: found.get(&name).copied() };
        let offset = place(from, &name, sighting)?.unwrap_or(log.start);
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
            format!("the places of spec.startFrom take more than {} KiB; split the bridge", START_BYTES >> 10);
        return Err(Problem::held(Reason::LimitExceeded, message));
    }
    Ok(starts)
}

async fn existing(config: &BridgeConfig, source: &Admin) -> Result<Vec<TopicPartition>, Error> {
    let mut partitions = source.existing_partitions(topics::selected(config, source).await?).await?;
    partitions.retain(|partition| config.selects(partition));
    Ok(partitions)
}

fn position_of(from: &StartFrom) -> &'static str {
    if from.group.is_some() {
        "the commit of spec.startFrom.group"
    } else {
        "the position of spec.startFrom.mirrorMaker2"
    }
}

/// None means the earliest record. A commit before that stands, so that what the group has lost is reported.
fn place(from: &StartFrom, name: &TopicPartition, sighting: Sighting) -> Result<Option<i64>, Problem> {
    let Sighting { log, high_watermark, found } = sighting;
    let outside = |field: String, offset| {
        let message = format!(
            "{field} is {offset} for {name}, which has offsets from {} to {high_watermark}; change it",
            log.start
        );
        Err(Problem::held(Reason::InvalidSpec, message))
    };
    match (from.kind, found, from.offset_of(&name.topic, name.partition)) {
        (StartKind::Timestamp, Some(first), _) => Ok(Some(first.min(log.end))),
        (_, Some(commit), _) if commit > high_watermark => outside(position_of(from).into(), commit),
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

    /// In a log from 10 to 50, which has an open transaction from 40 on.
    fn placed(from: &Value, partition: i32, found: Option<i64>) -> Result<Option<i64>, Reason> {
        let sighting =
            Sighting { log: LogRange { topic: TopicId::default(), start: 10, end: 40 }, high_watermark: 50, found };
        place(&serde_json::from_value(from.clone()).unwrap(), &TopicPartition::new("a", partition), sighting)
            .map_err(|it| it.reason)
    }

    #[test]
    fn the_end_is_before_an_open_transaction() {
        assert_eq!(placed(&json!({"type": "Latest"}), 0, None), Ok(Some(40)));
        assert_eq!(placed(&json!({"type": "Timestamp"}), 0, Some(i64::MAX)), Ok(Some(40)));
    }

    #[test]
    fn the_most_specific_offset_counts_and_must_be_in_the_log() {
        let offsets = json!([{"offset": 11}, {"partition": 1, "offset": 12}, {"topic": "a", "partition": 2, "offset": 51}, {"topic": "b", "offset": 14}]);
        let from = json!({"type": "Offsets", "offsets": offsets});
        assert_eq!([0, 1, 2].map(|it| placed(&from, it, None)), [Ok(Some(11)), Ok(Some(12)), Err(Reason::InvalidSpec)]);
    }

    #[test]
    fn a_group_without_a_commit_falls_back() {
        let from = |fallback, offsets| json!({"type": "Group", "fallback": fallback, "offsets": offsets});
        let fallbacks =
            [from("Earliest", json!([])), from("Latest", json!([])), from("Offsets", json!([{"offset": 20}]))];
        assert_eq!(fallbacks.each_ref().map(|from| placed(from, 0, None)), [Ok(None), Ok(Some(40)), Ok(Some(20))]);
        assert_eq!(
            [5, 45, 51].map(|commit| placed(&fallbacks[2], 0, Some(commit)).ok()),
            [Some(Some(5)), Some(Some(45)), None]
        );
    }
}
