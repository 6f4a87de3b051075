//! One look at the two clusters, which changes nothing. This file finds the source topics.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use kampa_crds::Reason;
use kampa_kafka::{Admin, Code, Error, TopicConfig};

use super::{excess, routes, routes::Routes};
use crate::{
    cluster::topics,
    config::{BridgeConfig, topic_configs},
    model::{
        problem::Problem,
        topology::{Topic, Topology},
    },
    state::State,
};

pub struct Survey<'a> {
    pub(super) config: &'a BridgeConfig,
    pub(super) source: &'a Admin,
    pub(super) target: &'a Admin,
    pub topology: Topology,
    /// Of those source topics whose configs can be read.
    pub(super) source_configs: BTreeMap<String, TopicConfig>,
    pub routes: Routes,
    /// The target topics that exist, and those that do not.
    pub present: Vec<String>,
    pub missing: Vec<String>,
}

impl<'a> Survey<'a> {
    pub fn new(config: &'a BridgeConfig, source: &'a Admin, target: &'a Admin) -> Self {
        let (topology, source_configs, routes, present, missing) = Default::default();
        Self { config, source, target, topology, source_configs, routes, present, missing }
    }

    /// `one_cluster` says whether the source is the target.
    pub async fn run(&mut self, previous: Option<&Topology>, one_cluster: bool) -> Result<(), Problem> {
        let on =
            |side| move |error| Problem::failed(Reason::TopicSyncFailed, &format!("list the {side}'s topics"), &error);
        self.find_sources(previous).await.map_err(on("source"))?;
        self.bound(previous).await?;
        self.find_retentions().await;
        self.routes = routes::plan(self.config, &mut self.topology, one_cluster);
        self.find_targets().await.map_err(on("target"))
    }

    fn report(&mut self, topic: &str, problem: Problem) {
        self.topology.problems.push(problem.of_topic(topic));
    }

    async fn find_sources(&mut self, previous: Option<&Topology>) -> Result<(), Error> {
        let Self { config, source, .. } = *self;
        let mut names: BTreeSet<String> = topics::selected(config, source).await?.into_iter().collect();
        // A topic that loses its ACL leaves the list just as a deleted one does. Only asking by name tells them apart.
        if let Some(previous) = previous {
            let troubled = previous.problems.iter().filter_map(|problem| problem.topic.as_ref());
            for name in previous.topics.keys().chain(troubled) {
                if !names.contains(&**name) && config.topics.selects(name) {
                    names.insert(name.to_string());
                }
            }
        }

        for (name, found) in source.topics(names.into_iter().collect()).await? {
            match found {
                Ok(info) => {
                    let (partitions, only) =
                        (info.leaders.len() as i32, config.spec.topics.partitions.get(&name).cloned());
                    if let Some(last) = only.iter().flatten().last().filter(|last| **last >= partitions) {
                        let message =
                            format!("spec.topics.partitions names {last}, and the topic has {partitions} partitions");
                        self.report(&name, Problem::waiting(Reason::TopicNotFound, message));
                    }
                    self.topology
                        .topics
                        .insert(name.into(), Topic { id: info.id, partitions, only, ..Topic::default() });
                }
                Err(error) if error.code != Code::UnknownTopicOrPartition => {
                    self.report(&name, Problem::failed(Reason::SourceUnavailable, "describe the source topic", &error));
                }
                Err(_) if config.topics.has_name(&name) => {
                    let message = format!("it is in spec.topics.names, but not on {}", config.source.addresses());
                    self.report(&name, Problem::waiting(Reason::TopicNotFound, message));
                }
                Err(_) => {}
            }
        }
        self.check_patterns();
        Ok(())
    }

    async fn bound(&mut self, previous: Option<&Topology>) -> Result<(), Problem> {
        let Some(refusal) = excess::of(&self.topology) else { return Ok(()) };
        // The state tells what was begun before this relay started, and by the others.
        let checkpointed = State::find(self.config).await?;
        let checkpointed = checkpointed.into_iter().flat_map(|state| state.checkpoints.into_keys());
        excess::keep(&mut self.topology, checkpointed.chain(previous.into_iter().flat_map(Topology::partitions)));
        self.topology.problems.push(refusal);
        Ok(())
    }

    /// The copy goes on without these, since they only make for warnings and an earlier refusal.
    async fn find_retentions(&mut self) {
        let source = self.source;
        let configs = source.topic_configs(self.topology.topics.keys().map(ToString::to_string).collect()).await;
        for (name, config) in configs.into_iter().flatten() {
            if let (Some(topic), Ok(config)) = (self.topology.topics.get_mut(name.as_str()), config) {
                let policy = config.get("cleanup.policy").unwrap_or("delete");
                let period = |part, name| {
                    let value = config.get(name).filter(|_| policy.contains(part))?;
                    topic_configs::portable(name, value)?.parse().ok().map(Duration::from_millis)
                };
                topic.retention = period("delete", "retention.ms");
                topic.tombstone_retention = period("compact", "delete.retention.ms");
                self.source_configs.insert(name, config);
            }
        }
    }

    fn check_patterns(&mut self) {
        let config = self.config;
        let selected: Vec<&str> = self.topology.topics.keys().map(AsRef::as_ref).collect();
        let problems = &mut self.topology.problems;
        let unmatched =
            config.topics.unmatched(&selected).map(|(index, text)| format!("spec.topics.patterns[{index}] '{text}'"));
        let mut unmatched: Vec<String> = unmatched.collect();
        if selected.is_empty() && problems.is_empty() {
            unmatched.truncate(3);
            let fields = if unmatched.is_empty() { "spec.topics".into() } else { unmatched.join(" or ") };
            let message = format!(
                "no topic on {} is selected by {fields}; a pattern must match the whole name, and exclude must not",
                config.source.addresses()
            );
            return problems.push(Problem::waiting(Reason::NoTopicsMatched, message));
        }
        problems.extend(
            unmatched
                .iter()
                .map(|field| Problem::warning(Reason::PatternUnmatched, format!("{field} matches no topic"))),
        );
    }
}
