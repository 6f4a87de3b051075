//! Compares the two sides record by record, through the offset map. It writes nothing, and streams.

mod compare;
mod reader;

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use compare::Comparison;
use kampa_crds::{Reason, bridge::Isolation, shaping::Stamp};
use kampa_kafka::{LogRange, TopicPartition};
use kampa_pipeline::Catalog;
use reader::Reader;
use serde::Serialize;

use super::{Clusters, failed};
use crate::{
    cluster::topics::per_topic,
    config::BridgeConfig,
    model::{checkpoint::Checkpoint, problem::Problem, side::Side, topic_limits::TopicLimits},
    state::State,
};

/// How long, beside two checkpoint intervals, a copy that is behind may stand still before the rest counts as missing.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, Default, Serialize)]
pub struct Verification {
    pub partitions: usize,
    /// Copies that are as the spec makes them of their source records.
    pub equal: u64,
    /// Source records that the spec leaves out, and that have no copy.
    pub filtered: u64,
    /// Source records that the target's compaction has rightly removed.
    pub compacted: u64,
    /// Source records for which the offset map has no exact place any more.
    pub unchecked: u64,
    /// What the comparison has to leave out, in words.
    #[serde(rename = "notCompared")]
    pub not_compared: Vec<String>,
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
    source: LogRange,
    /// Absent if there is no copy of this log.
    copy: Option<(Checkpoint, LogRange, TopicLimits)>,
}

/// Checks all that the source holds now, in `topics` or in all. `show` is told the offsets done and their total.
pub async fn verify(
    config: &BridgeConfig,
    topics: &[String],
    mut show: impl FnMut(u64, u64) + Send + 'static,
) -> Result<Verification, Problem> {
    if config.spec.partitioning.kind.scatters() {
        let message = format!(
            "records cannot be compared, since spec.partitioning {:?} leaves no map of where each has gone",
            config.spec.partitioning.kind
        );
        return Err(Problem::held(Reason::Unsupported, message));
    }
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

    let names = logs.iter().map(|(name, _)| name).filter(|name| state.checkpoints.contains_key(name));
    let topics: BTreeSet<String> = names.clone().map(|name| config.target_name(&name.topic).to_string()).collect();
    let topics = Vec::from_iter(topics);
    let configs = per_topic(&topics, clusters.target.topic_configs(topics.clone()).await);
    let mut targets = clusters.target_logs(config, names).await;
    let mut pairs = Vec::new();
    for (name, source) in logs {
        let target = match targets.remove(&name).transpose() {
            Err(error) if error.code == kampa_kafka::Code::UnknownTopicOrPartition => None,
            target => target.map_err(|error| failed(Side::Target)(error).of(&name))?,
        };
        let limits = configs
            .get(&*config.target_name(&name.topic))
            .and_then(|config| config.as_ref().ok())
            .map(TopicLimits::of)
            .unwrap_or_default();
        let same_logs = |(checkpoint, target): &(Checkpoint, LogRange)| {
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
        let mut comparison = Comparison {
            config: &config,
            clusters: [state.identity.source_cluster, state.identity.target_cluster].map(Into::into),
            catalog: config.registries()?.map(|(registries, mode)| Catalog::reading(registries, mode)),
            source: Reader::new(&config.source, isolation).map_err(failed(Side::Source))?,
            target: Reader::new(&config.target, "read_uncommitted").map_err(failed(Side::Target))?,
            totals: Verification {
                partitions: pairs.len(),
                not_compared: not_compared(&config),
                ..Verification::default()
            },
        };
        let size = |pair: &Pair| (pair.source.end - pair.source.start) as u64;
        let (total, mut done) = (pairs.iter().map(size).sum(), 0);
        for pair in &pairs {
            let show = |offset: i64| show(done + (offset - pair.source.start) as u64, total);
            comparison.compare(pair, show).map_err(|problem| problem.of(&pair.name))?;
            done += size(pair);
        }
        Ok(comparison.totals)
    });
    compare.await.map_err(|error| Problem::held(Reason::SourceUnavailable, error.to_string()))?
}

fn not_compared(config: &BridgeConfig) -> Vec<String> {
    let stamped = config.spec.transform.timestamp == Stamp::Now;
    stamped.then(|| "timestamps, since spec.transform.timestamp is Now".into()).into_iter().collect()
}

/// Waits for a running bridge to checkpoint what the source holds, for as long as it gets nearer.
async fn await_copy(
    config: &BridgeConfig,
    mut state: State,
    logs: &[(TopicPartition, LogRange)],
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
