//! Shows how far a bridge has come, from its checkpoints and the source's log ranges, and writes nothing. Why a
//! partition is held is known only to a running relay.

use kampa_crds::status::{BridgeDetails, Lag, PartitionReport};
use kampa_kafka::{LogRange, TopicPartition};

use super::clusters::Clusters;
use crate::{
    config::BridgeConfig,
    model::{checkpoint::Checkpoint, clock::Now, offsets::SourceOffset, problem::Problem},
    shard::view::OffsetsView,
    state::State,
    status::{cutover_conditions::recorded_cutover, groups::group_reports},
};

/// Reads a bridge's status from its state topic. If the source cannot be read, that is listed as a problem, and no
/// partition has a lag.
pub async fn read(config: &BridgeConfig) -> Result<BridgeDetails, Problem> {
    let mut state = State::of(config).await?;
    let mut details = BridgeDetails { name: config.name.clone(), ..BridgeDetails::default() };
    let logs: Vec<(TopicPartition, Option<LogRange>)> = match source_logs(config, &state).await {
        Ok(logs) => logs.into_iter().map(|(name, log)| (name, Some(log))).collect(),
        Err(problem) => {
            details.status.problems.push((&problem).into());
            state.checkpoints.keys().filter(|name| config.selects(name)).map(|name| (name.clone(), None)).collect()
        }
    };
    for (name, checkpoint) in state.checkpoints.iter().filter(|(name, _)| config.selects(name)) {
        let problems = checkpoint.problems(config, state.cutover_of(name).is_some(), Now::read());
        details.status.problems.extend(problems.into_iter().map(|problem| (&problem.of(name)).into()));
    }
    for (name, mut log) in logs {
        if let Some(checkpoint) = state.checkpoints.get_mut(&name) {
            // The offsets of a topic that was created again say nothing about this checkpoint.
            log = log.filter(|log| !checkpoint.source_topic.differs_from(log.topic));
            // The groups' lag, below, is measured against the source's present end.
            if let Some(log) = log {
                checkpoint.source_end = SourceOffset(log.end);
            }
        }
        details.partitions.push(partition_report(&name, state.checkpoints.get(&name), log));
    }
    details.groups = group_reports(state.checkpoints.iter(), |name| state.cutover_of(name).is_some());
    details.status.conditions.extend(recorded_cutover(&state.cutovers));
    Ok(details)
}

async fn source_logs(config: &BridgeConfig, state: &State) -> Result<Vec<(TopicPartition, LogRange)>, Problem> {
    Clusters::connect(config, state).await?.source_logs(config, &[]).await
}

fn partition_report(name: &TopicPartition, checkpoint: Option<&Checkpoint>, log: Option<LogRange>) -> PartitionReport {
    let position = checkpoint.map(|checkpoint| checkpoint.position.next.0);
    let records = log.map(|log| (log.end - position.unwrap_or(0).max(log.start)).max(0));
    OffsetsView::of(checkpoint).add_to(PartitionReport {
        topic: name.topic.to_string(),
        partition: name.partition,
        position,
        lag: records.map(|records| Lag { records, seconds: 0 }),
        ..PartitionReport::default()
    })
}
