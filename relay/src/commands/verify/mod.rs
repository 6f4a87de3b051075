//! Compares the two sides record by record, through the offset map. It writes nothing, and streams.

mod reader;

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    time::{Duration, Instant},
};

use kampa_crds::{Reason, bridge::Isolation};
use kampa_kafka::{Edge, Record, TopicPartition};
use reader::Reader;
use serde::Serialize;

use super::{Clusters, failed};
use crate::{
    BridgeConfig, Problem,
    config::Side,
    discovery::per_topic,
    lane::Limits,
    offsets::SourceOffset,
    state::{Checkpoint, State},
    watermarks::{self, Extent},
};

/// How long, beside two checkpoint intervals, a copy that is behind may stand still before the rest counts as missing.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, Default, Serialize)]
pub struct Verification {
    pub partitions: usize,
    /// Source records whose copies are equal to them.
    pub equal: u64,
    /// Source records that the target's compaction has rightly removed.
    pub compacted: u64,
    /// Source records for which the offset map has no exact place any more.
    pub unchecked: u64,
    /// One for each partition that differs.
    pub differences: Vec<Difference>,
}

/// A partition's first record that is missing or different, and how many are.
#[derive(Debug, Serialize)]
pub struct Difference {
    pub topic: String,
    pub partition: i32,
    pub offset: i64,
    pub message: String,
    pub records: u64,
}

/// One partition to compare.
struct Pair {
    name: TopicPartition,
    source: Extent,
    /// Absent if there is no copy of this log.
    copy: Option<(Checkpoint, Extent, Limits)>,
}

/// Checks all that the source holds now, in `topics` or in all. `show` is told the offsets done and their total.
pub async fn verify(
    config: &BridgeConfig,
    topics: &[String],
    mut show: impl FnMut(u64, u64) + Send + 'static,
) -> Result<Verification, Problem> {
    let state = State::of(config).await?;
    let clusters = Clusters::connect(config, &state).await?;
    let logs = clusters.source_logs(config, topics).await?;
    if logs.is_empty() {
        return Err(Problem::held(
            Reason::NoTopicsMatched,
            "spec.topics selects no topic, so there is nothing to compare",
        ));
    }
    let mut state = await_copy(config, state, &logs).await?;

    let names: Vec<TopicPartition> =
        logs.iter().map(|(name, _)| name.clone()).filter(|name| state.checkpoints.contains_key(name)).collect();
    let mut topics: Vec<String> = names.iter().map(|name| name.topic.to_string()).collect();
    topics.dedup();
    let configs = per_topic(&topics, clusters.target.topic_configs(topics.clone()).await);
    let mut targets = watermarks::measure(&clusters.target, names, Edge::End).await.partitions;
    let mut pairs = Vec::new();
    for (name, source) in logs {
        let target = match targets.remove(&name).transpose() {
            Err(error) if error.code == kampa_kafka::Code::UnknownTopicOrPartition => None,
            target => target.map_err(|error| failed(Side::Target)(error).of(&name))?,
        };
        let limits =
            configs.get(&*name.topic).and_then(|config| config.as_ref().ok()).map(Limits::of).unwrap_or_default();
        let same_logs = |(checkpoint, target): &(Checkpoint, Extent)| {
            !source.topic.differs_from(checkpoint.source_topic) && !target.topic.differs_from(checkpoint.target_topic)
        };
        let copy = state
            .checkpoints
            .remove(&name)
            .zip(target)
            .filter(same_logs)
            .map(|(checkpoint, target)| (checkpoint, target, limits));
        pairs.push(Pair { name, source, copy });
    }

    let config = config.clone();
    let compare = tokio::task::spawn_blocking(move || {
        let isolation = if config.spec.source.isolation == Isolation::ReadCommitted {
            "read_committed"
        } else {
            "read_uncommitted"
        };
        let mut source = Reader::new(&config.source, isolation).map_err(failed(Side::Source))?;
        let mut target = Reader::new(&config.target, "read_uncommitted").map_err(failed(Side::Target))?;
        let size = |pair: &Pair| (pair.source.end - pair.source.start) as u64;
        let (total, mut done) = (pairs.iter().map(size).sum(), 0);
        let mut verification = Verification { partitions: pairs.len(), ..Verification::default() };
        for pair in &pairs {
            let show = |offset: i64| show(done + (offset - pair.source.start) as u64, total);
            compare(pair, [&mut source, &mut target], &mut verification, show)
                .map_err(|problem| problem.of(&pair.name))?;
            done += size(pair);
        }
        Ok(verification)
    });
    compare.await.map_err(|error| Problem::held(Reason::SourceUnavailable, error.to_string()))?
}

/// Waits for a running bridge to checkpoint what the source holds, for as long as it gets nearer.
async fn await_copy(
    config: &BridgeConfig,
    mut state: State,
    logs: &[(TopicPartition, Extent)],
) -> Result<State, Problem> {
    let behind = |state: &State| -> i64 {
        let live = logs.iter().filter(|(name, _)| state.cutover_of(name).is_none());
        live.map(|(name, log)| {
            (log.end - state.checkpoints.get(name).map_or(log.start, |it| it.position.next.0)).max(0)
        })
        .sum()
    };
    let (patience, mut moved_at) = (PATIENCE + 2 * config.spec.tuning.checkpoint_interval.0, Instant::now());
    if behind(&state) > 0 {
        tracing::info!("waiting for the bridge to copy {} more offsets", behind(&state));
    }
    while behind(&state) > 0 && moved_at.elapsed() < patience {
        tokio::time::sleep(Duration::from_millis(500)).await;
        let before = behind(&std::mem::replace(&mut state, State::of(config).await?));
        if behind(&state) < before {
            moved_at = Instant::now();
        }
    }
    Ok(state)
}

fn compare(
    pair: &Pair,
    [source, target]: [&mut Reader; 2],
    totals: &mut Verification,
    mut show: impl FnMut(i64),
) -> Result<(), Problem> {
    let Pair { name, source: log, copy } = pair;
    let (checkpoint, limits) = (copy.as_ref().map(|it| &it.0), copy.as_ref().map(|it| it.2).unwrap_or_default());
    // What precedes a rollback was the opposite bridge's to copy.
    let start = checkpoint.and_then(|it| it.rolled_back_at).map_or(log.start, |at| at.0.max(log.start));
    source.open(name, start..log.end).map_err(failed(Side::Source))?;
    let copies = copy.as_ref().map_or(0..0, |(it, log, _)| {
        it.map.translate(SourceOffset(start)).target.0.max(log.start)..it.map.end().target.0.min(log.end)
    });
    target.open(name, copies).map_err(failed(Side::Target))?;
    let exact_from = checkpoint.filter(|it| !it.map.anchors().is_empty()).map(|it| it.map.start().source);
    let mut runs = checkpoint.into_iter().flat_map(|it| it.map.runs()).peekable();

    let mut faults = Faults::default();
    // By the hash of the key, the records that a compacted target lacks. A later record of the key excuses them.
    let (mut absent, hasher) = (HashMap::<u64, (SourceOffset, u64)>::new(), RandomState::new());
    while let Some(original) = source.read().map_err(failed(Side::Source))? {
        let offset = SourceOffset(original.offset());
        show(offset.0);
        while runs.next_if(|run| run.source + run.length <= offset).is_some() {}
        let Some(place) = runs.peek().filter(|run| run.source <= offset).map(|run| run.target + (offset - run.source))
        else {
            match exact_from {
                Some(exact_from) if offset < exact_from => totals.unchecked += 1,
                _ => faults.add(offset, 1, || "the record was not copied".into()),
            }
            continue;
        };
        let key = limits.needs_key.then(|| hasher.hash_one(original.key()));
        let earlier = key.and_then(|key| absent.remove(&key)).map_or(0, |(_, records)| records);
        match (target.read_at(place.0).map_err(failed(Side::Target))?, key) {
            (Some(copy), _) => {
                totals.compacted += earlier;
                match difference(&original, &copy, limits) {
                    None => totals.equal += 1,
                    Some(part) => faults.add(offset, 1, || format!("its copy at offset {place} has another {part}")),
                }
            }
            // A tombstone is removed in the end, with all before it.
            (None, Some(_)) if original.value().is_none() => totals.compacted += earlier + 1,
            (None, Some(key)) => drop(absent.entry(key).insert_entry((offset, earlier + 1))),
            (None, None) => faults.add(offset, 1, || format!("its copy at offset {place} is missing from the target")),
        }
    }
    for (offset, records) in absent.into_values() {
        faults.add(offset, records, || "its copy is missing from the target".into());
    }
    totals.differences.extend(faults.first.map(|(offset, message)| Difference {
        topic: name.topic.to_string(),
        partition: name.partition,
        offset: offset.0,
        message,
        records: faults.records,
    }));
    Ok(())
}

#[derive(Default)]
struct Faults {
    first: Option<(SourceOffset, String)>,
    records: u64,
}

impl Faults {
    fn add(&mut self, offset: SourceOffset, records: u64, message: impl FnOnce() -> String) {
        self.records += records;
        if self.first.as_ref().is_none_or(|(first, _)| offset < *first) {
            self.first = Some((offset, message()));
        }
    }
}

/// The part in which a copy is not faithful. It names no content, which may be secret.
fn difference(original: &Record, copy: &Record, limits: Limits) -> Option<&'static str> {
    let [headers, copied_headers] = [original, copy].map(|record| {
        let mut headers = Vec::new();
        record.headers(|name, value| headers.push((name, value))).map(|()| headers).ok()
    });
    let parts = [
        ("key", original.key() == copy.key()),
        ("value", original.value() == copy.value()),
        ("set of headers", headers.is_some() && headers == copied_headers),
        ("timestamp", original.timestamp() == copy.timestamp() || limits.overwrites_timestamps),
    ];
    parts.into_iter().find(|(_, equal)| !equal).map(|(part, _)| part)
}
