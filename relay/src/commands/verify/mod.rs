//! Compares the source and the target record by record, through the offset map. It streams the records, so its memory
//! does not grow with their size, and it writes nothing.
//!
//! This file makes a `pair` of each partition and its copy, `compare` compares one pair, `offsets` checks identical offsets,
//! `reader` fetches the records, and `report` holds the result.

mod compare;
mod offsets;
mod pair;
mod reader;
mod report;

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use compare::Comparison;
use kampa_crds::{Reason, bridge::Isolation, shaping::Stamp};
use kampa_kafka::{Code, LogRange, TopicPartition};
use kampa_pipeline::SchemaResolver;
use pair::{CopiedLog, PartitionPair};
use reader::Reader;
pub use report::{Difference, Verification};

use super::clusters::{Clusters, read_failed};
use crate::{
    cluster::topics::per_topic,
    config::BridgeConfig,
    model::{problem::Problem, side::Side, topic_limits::TopicLimits},
    state::{State, record::Identity},
};

/// A copy that is behind may make no progress for two checkpoint intervals and this margin, before the rest of it
/// counts as missing.
const STALL_MARGIN: Duration = Duration::from_secs(3);
/// How often the state topic is read while the copy is behind.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Checks every record that the source holds now, in `topics` or, if that is empty, in all selected topics. `show` is
/// called with the number of offsets that are done, and their total.
pub async fn verify(
    config: &BridgeConfig,
    topics: &[String],
    show: impl FnMut(u64, u64) + Send + 'static,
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
        let message = "spec.topics selects no topic, so there is nothing to compare";
        return Err(Problem::held(Reason::NoTopicsMatched, message));
    }
    let mut state = await_copy(config, state, &logs).await?;
    let pairs = pair_with_copies(config, &clusters, &mut state, logs).await?;

    let config = config.clone();
    let comparison = tokio::task::spawn_blocking(move || compare_all(&config, state.identity, &pairs, show));
    comparison.await.map_err(|error| Problem::held(Reason::SourceUnavailable, error.to_string()))?
}

/// Waits for a running bridge to checkpoint all that is in `logs`, for as long as it makes progress. Returns the last
/// state that was read.
async fn await_copy(
    config: &BridgeConfig,
    mut state: State,
    logs: &[(TopicPartition, LogRange)],
) -> Result<State, Problem> {
    let stall_timeout = STALL_MARGIN + 2 * config.spec.tuning.checkpoint_interval.0;
    let mut progressed_at = Instant::now();
    let mut remaining = uncopied_offsets(&state, logs);
    if remaining > 0 {
        tracing::info!("waiting for the bridge to copy {remaining} more offsets");
    }
    while remaining > 0 && progressed_at.elapsed() < stall_timeout {
        tokio::time::sleep(POLL_INTERVAL).await;
        state = State::of(config).await?;
        let previously_remaining = remaining;
        remaining = uncopied_offsets(&state, logs);
        if remaining < previously_remaining {
            progressed_at = Instant::now();
        }
    }
    Ok(state)
}

/// How many offsets of `logs` the checkpoints do not cover, in the partitions that are not cut over.
fn uncopied_offsets(state: &State, logs: &[(TopicPartition, LogRange)]) -> i64 {
    let mut total = 0;
    for (name, log) in logs.iter().filter(|(name, _)| state.cutover_of(name).is_none()) {
        let position = state.checkpoints.get(name).map_or(log.start, |checkpoint| checkpoint.copied_up_to().0);
        total += (log.end - position).max(0);
    }
    total
}

/// Pairs each source log with its copy, and moves its checkpoint out of `state`. A log has no copy if it has no
/// checkpoint, or if either topic has been deleted since the checkpoint was written.
async fn pair_with_copies(
    config: &BridgeConfig,
    clusters: &Clusters,
    state: &mut State,
    logs: Vec<(TopicPartition, LogRange)>,
) -> Result<Vec<PartitionPair>, Problem> {
    let checkpointed: Vec<&TopicPartition> =
        logs.iter().map(|(name, _)| name).filter(|name| state.checkpoints.contains_key(name)).collect();
    let target_topics: BTreeSet<String> =
        checkpointed.iter().map(|name| config.target_name(&name.topic).to_string()).collect();
    let target_topics = Vec::from_iter(target_topics);
    let target_configs = per_topic(&target_topics, clusters.target.topic_configs(target_topics.clone()).await);
    let mut target_logs = clusters.target_logs(config, checkpointed.into_iter()).await;

    let mut pairs = Vec::new();
    for (name, source_log) in logs {
        let is_cut_over = state.cutover_of(&name).is_some();
        let target_log = match target_logs.remove(&name).transpose() {
            Ok(log) => log,
            Err(error) if error.code == Code::UnknownTopicOrPartition => None,
            Err(error) => return Err(read_failed(Side::Target)(error).of(&name)),
        };
        let limits = match target_configs.get(&*config.target_name(&name.topic)) {
            Some(Ok(target_config)) => TopicLimits::of(target_config),
            _ => TopicLimits::default(),
        };
        let copy = if let Some(checkpoint) = state.checkpoints.remove(&name)
            && let Some(target_log) = target_log
            && !source_log.topic.differs_from(checkpoint.source_topic)
            && !target_log.topic.differs_from(checkpoint.target_topic)
        {
            Some(CopiedLog { checkpoint, target_log, limits })
        } else {
            None
        };
        pairs.push(PartitionPair { name, source_log, copy, is_cut_over });
    }
    Ok(pairs)
}

/// Compares one pair after another. It blocks its thread.
fn compare_all(
    config: &BridgeConfig,
    identity: Identity,
    pairs: &[PartitionPair],
    mut show: impl FnMut(u64, u64),
) -> Result<Verification, Problem> {
    let isolation =
        if config.spec.source.isolation == Isolation::ReadCommitted { "read_committed" } else { "read_uncommitted" };
    let mut totals = Verification { partitions: pairs.len(), ..Verification::default() };
    if config.spec.transform.timestamp == Stamp::Now {
        totals.not_compared.push("timestamps, since spec.transform.timestamp is Now".into());
    }
    let mut comparison = Comparison {
        config,
        cluster_ids: [identity.source_cluster, identity.target_cluster].map(Into::into),
        catalog: config.registries()?.map(|(registries, mode)| SchemaResolver::read_only(registries, mode)),
        source: Reader::new(&config.source, isolation).map_err(read_failed(Side::Source))?,
        target: Reader::new(&config.target, "read_uncommitted").map_err(read_failed(Side::Target))?,
        totals,
    };
    let offsets_in = |pair: &PartitionPair| (pair.source_log.end - pair.source_log.start) as u64;
    let total = pairs.iter().map(offsets_in).sum();
    let mut done = 0;
    for pair in pairs {
        let show_offset = |offset: i64| show(done + (offset - pair.source_log.start) as u64, total);
        comparison.compare(pair, show_offset).map_err(|problem| problem.of(&pair.name))?;
        done += offsets_in(pair);
    }
    Ok(comparison.totals)
}
