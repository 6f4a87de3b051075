//! Reads how far MirrorMaker 2 has copied, from the Kafka Connect offsets topic on the target.

use std::collections::{BTreeMap, BTreeSet};

use kampa_crds::{
    Reason,
    start::{Fallback, MirrorMaker2},
};
use kampa_kafka::{Admin, Code, Error, OffsetSpec, TopicPartition};
use serde::Deserialize;

use super::takeover::Positions;
use crate::{
    config::BridgeConfig,
    model::{problem::Problem, side::Side},
    state::{
        log::{Read, StateLog},
        record::Entry,
        topic::with_timeout,
    },
};

/// The next offset of each selected partition, as MirrorMaker 2 has recorded it. `non_empty` lists the source
/// partitions that have records.
pub async fn positions(
    config: &BridgeConfig,
    mirror: &MirrorMaker2,
    target: &Admin,
    mut non_empty: Vec<TopicPartition>,
) -> Result<Positions, Problem> {
    let topic = mirror.offsets_topic();
    let doing = format!("read MirrorMaker 2's positions in {topic}");
    let mut recorded = read_offsets(config, mirror, target).await.map_err(Side::Target.failed(&doing))?;
    recorded.0.retain(|(name, _), _| config.selects(name));
    let positions = recorded.positions().map_err(|message| Problem::held(Reason::InvalidSpec, message))?;
    // A wrong offsets topic or alias finds no positions, and everything would then be copied again or skipped. The sign
    // of that is a target partition which has records but no position.
    non_empty.retain(|name| !positions.contains_key(name));
    if (positions.is_empty() || config.spec.start_from.fallback == Fallback::Earliest)
        && let Some(copy) =
            first_non_empty_target(config, target, &non_empty).await.map_err(Side::Target.failed(&doing))?
    {
        let message = format!(
            "{copy} on the target has records, and yet {topic} has no position for it from {:?}; correct \
             spec.startFrom.mirrorMaker2, or give its offset in spec.startFrom.offsets",
            mirror.alias
        );
        return Err(Problem::held(Reason::NoPositionRecorded, message));
    }
    Ok(positions)
}

/// The first target partition of these source partitions that has records, if any has.
async fn first_non_empty_target(
    config: &BridgeConfig,
    target: &Admin,
    partitions: &[TopicPartition],
) -> Result<Option<TopicPartition>, Error> {
    let mut copies = BTreeSet::from_iter(partitions.iter().map(|name| config.target_of(name)));
    let names = BTreeSet::from_iter(copies.iter().map(|copy| copy.topic.to_string()));
    let existing = BTreeSet::from_iter(target.existing_partitions(names.into_iter().collect()).await?);
    copies.retain(|copy| existing.contains(copy));
    if copies.is_empty() {
        return Ok(None);
    }
    for (copy, end) in target.offsets(copies.into_iter().collect(), OffsetSpec::End).await? {
        if end? > 0 {
            return Ok(Some(copy));
        }
    }
    Ok(None)
}

/// Reads the whole offsets topic. A topic that does not exist holds no offsets.
async fn read_offsets(config: &BridgeConfig, mirror: &MirrorMaker2, target: &Admin) -> Result<ConnectOffsets, Error> {
    let topic = mirror.offsets_topic();
    let mut recorded = ConnectOffsets::default();
    let partitions = target.existing_partitions(vec![topic.clone()]).await?;
    if partitions.is_empty() {
        return Ok(recorded);
    }
    let log = StateLog::open(&config.target, &topic)?;
    for (name, end) in target.offsets(partitions, OffsetSpec::End).await? {
        let end = end?;
        let mut tail = log.tail(name.partition);
        let mut read = 0;
        while read < end {
            match with_timeout(tail.next()).await? {
                Read::Entry(entry) => recorded.apply(mirror, &entry)?,
                Read::End(offset) if offset >= end => read = offset,
                Read::End(_) => return Err(Error::new(Code::Fail, "a transaction there has yet to end or time out")),
                Read::Failed(error) => return Err(error),
            }
        }
    }
    Ok(recorded)
}

/// The last offset that was copied, by source partition and connector name.
#[derive(Default)]
struct ConnectOffsets(BTreeMap<(TopicPartition, String), i64>);

impl ConnectOffsets {
    /// Takes one record of the offsets topic. Records of other kinds of connector, and of other aliases, are recognised
    /// by their keys and ignored.
    fn apply(&mut self, mirror: &MirrorMaker2, entry: &Entry) -> Result<(), Error> {
        #[derive(Deserialize)]
        struct SourcePartition {
            cluster: String,
            topic: String,
            partition: i32,
        }
        #[derive(Deserialize)]
        struct Position {
            offset: i64,
        }
        let key = serde_json::from_slice::<(String, SourcePartition)>(entry.key.as_deref().unwrap_or_default());
        let Ok((connector, SourcePartition { cluster, topic, partition })) = key else { return Ok(()) };
        if cluster != mirror.alias || mirror.connector.as_ref().is_some_and(|named| *named != connector) {
            return Ok(());
        }
        let key = (TopicPartition::new(topic, partition), connector);
        match entry.value.as_deref().map(serde_json::from_slice::<Option<Position>>) {
            None | Some(Ok(None)) => self.0.remove(&key),
            Some(Ok(Some(Position { offset: last @ -1.. }))) => self.0.insert(key, last),
            Some(_) => return Err(Error::new(Code::BadMessage, format!("offset {} holds no position", entry.offset))),
        };
        Ok(())
    }

    /// The next offset of each partition. Fails with a message if two connectors have copied the same partition.
    fn positions(self) -> Result<Positions, String> {
        let keys = Vec::from_iter(self.0.keys());
        if let Some([(name, one), (_, other)]) = keys.array_windows().find(|[one, other]| one.0 == other.0) {
            return Err(format!(
                "both {one:?} and {other:?} have copied {name}; name one in spec.startFrom.mirrorMaker2.connector"
            ));
        }
        Ok(self.0.into_iter().map(|((name, _), last)| (name, last.saturating_add(1))).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn positions(records: &[(&'static str, Option<&'static str>)]) -> Result<Vec<i64>, String> {
        let mirror = MirrorMaker2 { alias: "a".into(), offsets_topic: None, group: None, connector: None };
        let mut recorded = ConnectOffsets::default();
        for (key, value) in records {
            let entry = Entry { offset: 0, key: Some((*key).into()), value: value.map(Into::into) };
            recorded.apply(&mirror, &entry).map_err(|error| error.message)?;
        }
        recorded.positions().map(|found| found.into_values().collect())
    }

    const KEY: &str = r#"["MirrorSourceConnector",{"cluster":"a","partition":0,"topic":"t"}]"#;

    #[test]
    fn only_the_last_position_of_the_source_connector_for_this_alias_counts() {
        let others = [
            r#"["MirrorCheckpointConnector",{"group":"g","partition":0,"topic":"t"}]"#,
            r#"["MirrorSourceConnector",{"cluster":"b","partition":0,"topic":"t"}]"#,
            "not JSON",
        ];
        let reordered = r#"["MirrorSourceConnector",{"topic":"t","cluster":"a","partition":0}]"#;
        let mut records = vec![(KEY, Some(r#"{"offset":3}"#)), (reordered, Some(r#"{"offset":7}"#))];
        records.extend(others.map(|key| (key, Some(r#"{"offset":0}"#))));
        assert_eq!(positions(&records), Ok(vec![8]));
        records.push((KEY, None));
        assert_eq!(positions(&records), Ok(vec![]));
    }

    #[test]
    fn a_damaged_or_an_ambiguous_position_is_never_taken_for_none() {
        assert!(positions(&[(KEY, Some(r#"{"offset":"x"}"#))]).is_err());
        let second = r#"["other",{"cluster":"a","partition":0,"topic":"t"}]"#;
        let both = positions(&[KEY, second].map(|key| (key, Some(r#"{"offset":1}"#))));
        assert!(both.unwrap_err().contains("mirrorMaker2.connector"));
    }
}
