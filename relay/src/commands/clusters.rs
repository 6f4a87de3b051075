//! The admin clients of a bridge's two clusters, and the questions that several commands ask them. It only reads.

use std::collections::BTreeMap;

use kampa_crds::Reason;
use kampa_kafka::{Admin, Code, Error, LogRange, TopicPartition};

use crate::{
    cluster::{probe, topics, watermarks},
    config::BridgeConfig,
    model::{problem::Problem, side::Side},
    state,
    state::{State, record::Identity},
};

pub struct Clusters {
    pub source: Admin,
    pub target: Admin,
}

/// Turns the error of a request to one side into a problem.
pub fn read_failed(side: Side) -> impl Fn(Error) -> Problem {
    side.failed(&format!("read the {side}"))
}

impl Clusters {
    /// Creates the clients, and checks that the source is the cluster that the bridge's state records.
    pub async fn connect(config: &BridgeConfig, state: &State) -> Result<Self, Problem> {
        let source = Admin::new(&config.source).map_err(read_failed(Side::Source))?;
        let target = Admin::new(&config.target).map_err(read_failed(Side::Target))?;
        let source_cluster = probe::identify(config, &source, Side::Source).await?;
        state::topic::check_identity(config, &state.identity, &Identity { source_cluster, ..state.identity.clone() })?;
        Ok(Self { source, target })
    }

    /// For each of these source partitions, the log range of the target partition that it is copied to.
    pub async fn target_logs(
        &self,
        config: &BridgeConfig,
        sources: impl Iterator<Item = &TopicPartition>,
    ) -> BTreeMap<TopicPartition, Result<LogRange, Error>> {
        let routes = sources.map(|source| (source.clone(), config.target_of(source))).collect();
        watermarks::measure_targets(&self.target, routes).await
    }

    /// The log range of every selected source partition, in the topics `only` or, if that is empty, in all.
    pub async fn source_logs(
        &self,
        config: &BridgeConfig,
        only: &[String],
    ) -> Result<Vec<(TopicPartition, LogRange)>, Problem> {
        let partitions = self.source_partitions(config, only).await?;
        let end = watermarks::source_end(config.spec.source.isolation);
        let mut logs = Vec::new();
        for (name, log) in watermarks::measure(&self.source, partitions, end).await {
            let log = log.map_err(|error| read_failed(Side::Source)(error).of(&name))?;
            logs.push((name, log));
        }
        Ok(logs)
    }

    async fn source_partitions(&self, config: &BridgeConfig, only: &[String]) -> Result<Vec<TopicPartition>, Problem> {
        let mut names = topics::selected(config, &self.source).await.map_err(read_failed(Side::Source))?;
        names.retain(|name| only.is_empty() || only.contains(name));
        if let Some(name) = only.iter().find(|name| !names.contains(name)) {
            let message = "the topic is not among the bridge's topics on the source";
            return Err(Problem::held(Reason::TopicNotFound, message).of_topic(name));
        }
        let mut partitions = Vec::new();
        for (name, described) in self.source.topics(names).await.map_err(read_failed(Side::Source))? {
            let count = match described {
                Ok(metadata) => metadata.leaders.len() as i32,
                // A topic that a pattern selected has been deleted since it was listed.
                Err(error) if error.code == Code::UnknownTopicOrPartition && !config.topics.has_name(&name) => continue,
                Err(error) => return Err(read_failed(Side::Source)(error).of_topic(&name)),
            };
            partitions.extend((0..count).map(|partition| TopicPartition::new(name.as_str(), partition)));
        }
        partitions.retain(|partition| config.selects(partition));
        Ok(partitions)
    }
}
