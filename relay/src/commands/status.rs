//! How far a bridge has come, as its checkpoints and the source tell it. Only a relay knows what holds a partition.

use kampa_crds::status::{BridgeDetails, Lag, PartitionReport};
use kampa_kafka::LogRange;

use super::Clusters;
use crate::{
    config::BridgeConfig,
    model::{clock::Now, offsets::SourceOffset, problem::Problem},
    state::State,
    status::{group_reports, recorded_cutover},
};

/// If the source cannot be read, that is listed as a problem, and no partition has a lag.
pub async fn read(config: &BridgeConfig) -> Result<BridgeDetails, Problem> {
    let mut state = State::of(config).await?;
    let logs = async { Clusters::connect(config, &state).await?.source_logs(config, &[]).await }.await;
    let mut details = BridgeDetails { name: config.name.clone(), ..BridgeDetails::default() };
    let logs: Vec<(_, Option<LogRange>)> = match logs {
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
    for (name, log) in logs {
        let checkpoint = state.checkpoints.get_mut(&name);
        let recreated = checkpoint.as_ref().zip(log).is_some_and(|(it, log)| it.source_topic.differs_from(log.topic));
        let log = log.filter(|_| !recreated);
        let position = checkpoint.map(|checkpoint| {
            checkpoint.source_end = log.map_or(checkpoint.source_end, |log| SourceOffset(log.end));
            checkpoint.position.next.0
        });
        let records = log.map(|log| (log.end - position.unwrap_or(0).max(log.start)).max(0));
        details.partitions.push(PartitionReport {
            topic: name.topic.to_string(),
            partition: name.partition,
            position,
            lag: records.map(|records| Lag { records, seconds: 0 }),
            ..PartitionReport::default()
        });
    }
    details.groups = group_reports(state.checkpoints.iter().map(|(name, it)| (it, state.cutover_of(name).is_some())));
    details.status.conditions.extend(recorded_cutover(&state.cutovers));
    Ok(details)
}
