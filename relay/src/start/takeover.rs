//! Goes on from another tool's copy: makes sure that it has stopped, and finds how far it came.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::LazyLock,
};

use kampa_crds::{
    Reason,
    start::{Fallback, MirrorMaker2},
};
use kampa_kafka::{Admin, Code, Commit, Edge, Error, TopicPartition};
use regex::Regex;
use serde::Deserialize;

use crate::{
    config::BridgeConfig,
    model::{problem::Problem, side::Side},
    state::{
        State,
        log::{Read, StateLog},
        record::Entry,
        topic::patiently,
    },
};

/// Tells Kampa's commits from those of the group's own tool.
pub const PROGRESS_METADATA: &str = "kampa";

/// The next source offset of each partition.
pub type Positions = BTreeMap<TopicPartition, i64>;

pub fn blocked(side: Side, group: &str) -> Problem {
    let message = format!(
        "the group {} has members on the {side}, so the tool that made this copy still runs; stop all of it",
        group.escape_debug()
    );
    Problem::held(Reason::TakeoverBlocked, message)
}

async fn check_empty(cluster: &Admin, side: Side, group: &str) -> Result<(), Problem> {
    let doing = format!("tell whether the group {} has members", group.escape_debug());
    let members = cluster.members(vec![group.into()]).await.and_then(|mut all| all.remove(group).transpose());
    match members.map_err(side.failed(&doing))? {
        Some(members) if members.count > 0 => Err(blocked(side, group)),
        _ => Ok(()),
    }
}

/// For a bridge's first start.
pub async fn check_stopped(config: &BridgeConfig, source: &Admin, target: &Admin) -> Result<(), Problem> {
    let from = &config.spec.start_from;
    if let Some(group) = &from.former_group {
        check_empty(source, Side::Source, group).await?;
    }
    match &from.mirror_maker2 {
        Some(mirror) => check_empty(target, Side::Target, &mirror.group()).await,
        None => Ok(()),
    }
}

/// For every start, since the tool whose group `spec.progressGroup` is may have been switched back to.
pub async fn check_progress_group(config: &BridgeConfig, source: &Admin) -> Result<(), Problem> {
    let Some(group) = &config.spec.progress_group else { return Ok(()) };
    check_empty(source, Side::Source, group).await?;
    if !config.spec.resumes_progress_group() {
        return Ok(());
    }
    let mut theirs = commits(source, group).await?;
    theirs.retain(|name, commit| config.selects(name) && commit.metadata != PROGRESS_METADATA);
    let state = if theirs.is_empty() { None } else { State::find(config).await? };
    for (name, checkpoint) in state.iter().flat_map(|state| &state.checkpoints) {
        if let Some(ahead) = theirs.get(name).map(next_offset).filter(|next| *next > checkpoint.position.next.0) {
            let message = format!(
                "another tool has moved the group {} to offset {ahead} of {name}, past Kampa's checkpoint at {}; to \
                 take over from there, delete the state topic {} on the target",
                group.escape_debug(),
                checkpoint.position.next,
                config.state_topic
            );
            return Err(Problem::held(Reason::TakeoverBlocked, message));
        }
    }
    Ok(())
}

async fn commits(source: &Admin, group: &str) -> Result<kampa_kafka::Commits, Problem> {
    let found = source.commits(vec![group.into()]).await.and_then(|mut all| all.remove(group).transpose());
    let doing = format!("read the commits of the group {}", group.escape_debug());
    Ok(found.map_err(Side::Source.failed(&doing))?.unwrap_or_default())
}

pub async fn of_group(source: &Admin, group: &str) -> Result<Positions, Problem> {
    Ok(commits(source, group).await?.into_iter().map(|(name, commit)| (name, next_offset(&commit))).collect())
}

/// Early versions of Erlang's brod committed the last offset that was read. Their metadata names a node and a process.
fn next_offset(commit: &Commit) -> i64 {
    static EARLY_BROD: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"@.*[/ ]<[0-9]+\.[0-9]+\.[0-9]+>$").expect("the pattern is valid"));
    let is_last = !commit.metadata.starts_with("+1/") && EARLY_BROD.is_match(&commit.metadata);
    commit.offset.saturating_add(is_last.into())
}

/// What MirrorMaker 2 has recorded for the selected partitions, of which these are `filled` on the source.
pub async fn of_mirror_maker(
    config: &BridgeConfig,
    mirror: &MirrorMaker2,
    target: &Admin,
    mut filled: Vec<TopicPartition>,
) -> Result<Positions, Problem> {
    let topic = mirror.offsets_topic();
    let doing = format!("read MirrorMaker 2's positions in {topic}");
    let mut recorded = read_offsets(config, mirror, target).await.map_err(Side::Target.failed(&doing))?;
    recorded.0.retain(|(name, _), _| config.selects(name));
    let positions = recorded.positions().map_err(|message| Problem::held(Reason::InvalidSpec, message))?;
    // With a wrong topic or alias, all would be copied again, or passed over.
    filled.retain(|name| !positions.contains_key(name));
    if (positions.is_empty() || config.spec.start_from.fallback == Fallback::Earliest)
        && let Some(copy) = begun_copy(config, target, &filled).await.map_err(Side::Target.failed(&doing))?
    {
        let message = format!(
            "{copy} on the target has records, and yet {topic} has no position for it from {:?}; correct \
             spec.startFrom.mirrorMaker2, or place it with spec.startFrom.offsets",
            mirror.alias
        );
        return Err(Problem::held(Reason::NoPositionRecorded, message));
    }
    Ok(positions)
}

/// The target partition of one of these, if any has records.
async fn begun_copy(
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
    for (copy, end) in target.offsets(copies.into_iter().collect(), Edge::End).await? {
        if end? > 0 {
            return Ok(Some(copy));
        }
    }
    Ok(None)
}

async fn read_offsets(config: &BridgeConfig, mirror: &MirrorMaker2, target: &Admin) -> Result<Recorded, Error> {
    let (topic, mut recorded) = (mirror.offsets_topic(), Recorded::default());
    let partitions = target.existing_partitions(vec![topic.clone()]).await?;
    if partitions.is_empty() {
        return Ok(recorded);
    }
    let log = StateLog::open(&config.target, &topic)?;
    for (name, end) in target.offsets(partitions, Edge::End).await? {
        let (end, mut tail) = (end?, log.tail(name.partition));
        let mut read = 0;
        while read < end {
            match patiently(tail.next()).await? {
                Read::Entry(entry) => recorded.apply(mirror, &entry)?,
                Read::End(offset) if offset >= end => read = offset,
                Read::End(_) => return Err(Error::new(Code::Fail, "a transaction there has yet to end or time out")),
                Read::Failed(error) => return Err(error),
            }
        }
    }
    Ok(recorded)
}

/// The last offset that each connector has copied of a partition.
#[derive(Default)]
struct Recorded(BTreeMap<(TopicPartition, String), i64>);

impl Recorded {
    /// Other connectors share the topic, and are told apart by their keys.
    fn apply(&mut self, mirror: &MirrorMaker2, entry: &Entry) -> Result<(), Error> {
        #[derive(Deserialize)]
        struct Source {
            cluster: String,
            topic: String,
            partition: i32,
        }
        #[derive(Deserialize)]
        struct Position {
            offset: i64,
        }
        let key = serde_json::from_slice::<(String, Source)>(entry.key.as_deref().unwrap_or_default());
        let Ok((connector, Source { cluster, topic, partition })) = key else { return Ok(()) };
        if cluster != mirror.alias || mirror.connector.as_ref().is_some_and(|only| *only != connector) {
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

    #[test]
    fn only_an_early_brods_commit_is_the_last_offset_that_was_read() {
        let next = |metadata: &str| next_offset(&Commit { offset: 9, metadata: metadata.into() });
        assert_eq!(["brucke@host/<0.123.0>", "2016-01-01 brucke@host <0.1.0>"].map(next), [10, 10]);
        assert_eq!(["+1/brucke@host/<0.123.0>", "", "me@host", "/<0.1.0>"].map(next), [9; 4]);
    }

    fn positions(records: &[(&'static str, Option<&'static str>)]) -> Result<Vec<i64>, String> {
        let mirror = MirrorMaker2 { alias: "a".into(), offsets_topic: None, group: None, connector: None };
        let mut recorded = Recorded::default();
        for (key, value) in records {
            let entry = Entry { offset: 0, key: Some((*key).into()), value: value.map(Into::into) };
            recorded.apply(&mirror, &entry).map_err(|error| error.message)?;
        }
        recorded.positions().map(|found| found.into_values().collect())
    }

    const KEY: &str = r#"["MirrorSourceConnector",{"cluster":"a","partition":0,"topic":"t"}]"#;

    #[test]
    fn the_last_position_of_this_aliass_source_connector_counts() {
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
