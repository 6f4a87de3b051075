//! What the commands do to a bridge from outside, with no relay of their own.

pub mod plan;
pub mod reset;
pub mod status;
pub mod verify;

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

/// A bridge's two clusters, known to be those that its state is about.
struct Clusters {
    source: Admin,
    target: Admin,
}

fn failed(side: Side) -> impl Fn(Error) -> Problem {
    side.failed(&format!("read the {side}"))
}

impl Clusters {
    async fn connect(config: &BridgeConfig, state: &State) -> Result<Self, Problem> {
        let source = Admin::new(&config.source).map_err(failed(Side::Source))?;
        let target = Admin::new(&config.target).map_err(failed(Side::Target))?;
        let source_cluster = probe::identify(config, &source, Side::Source).await?;
        state::topic::check(config, &state.identity, &Identity { source_cluster, ..state.identity.clone() })?;
        Ok(Self { source, target })
    }

    /// The log that each of these source partitions is copied to.
    async fn target_logs(
        &self,
        config: &BridgeConfig,
        sources: impl Iterator<Item = &TopicPartition>,
    ) -> BTreeMap<TopicPartition, Result<LogRange, Error>> {
        watermarks::measure_copies(&self.target, sources.map(|it| (it.clone(), config.target_of(it))).collect())
            .await
            .partitions
    }

    /// Every selected partition of the source, with its log.
    async fn source_logs(
        &self,
        config: &BridgeConfig,
        only: &[String],
    ) -> Result<Vec<(TopicPartition, LogRange)>, Problem> {
        let mut names = topics::selected(config, &self.source).await.map_err(failed(Side::Source))?;
        names.retain(|name| only.is_empty() || only.contains(name));
        if let Some(name) = only.iter().find(|name| !names.contains(name)) {
            return Err(Problem::held(Reason::TopicNotFound, "it is not among the bridge's topics on the source")
                .of_topic(name));
        }
        let mut partitions = Vec::new();
        for (name, topic) in self.source.topics(names).await.map_err(failed(Side::Source))? {
            let count = match topic {
                // One that a pattern found has been deleted since.
                Err(error) if error.code == Code::UnknownTopicOrPartition && !config.topics.has_name(&name) => 0,
                topic => topic.map_err(|error| failed(Side::Source)(error).of_topic(&name))?.leaders.len(),
            };
            partitions.extend((0..count as i32).map(|partition| TopicPartition::new(name.as_str(), partition)));
        }
        partitions.retain(|partition| config.selects(partition));
        let measured =
            watermarks::measure(&self.source, partitions, watermarks::source_end(config.spec.source.isolation)).await;
        let log = |(name, extent): (TopicPartition, Result<LogRange, Error>)| {
            extent.map_err(|error| failed(Side::Source)(error).of(&name)).map(|extent| (name, extent))
        };
        measured.partitions.into_iter().map(log).collect()
    }
}
