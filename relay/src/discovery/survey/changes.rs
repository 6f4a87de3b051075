//! Works out from a survey which target topics to create, with which configs, and which to grow. It reads configs from
//! both clusters, and its only CreateTopics requests are `validate_only`.

use std::collections::BTreeMap;

use kampa_crds::{Reason, routing::Partitioner};
use kampa_kafka::{Error, NewTopic, TopicConfig};

use super::Survey;
use crate::{
    cluster::topics::per_topic,
    config::{topic_configs, topic_configs::Configs},
    model::{problem::Problem, topology::Topic},
};

/// How many of the target's topics are tried, to find one whose configs may be described.
const MAX_SAMPLED_TOPICS: usize = 20;

/// A target topic with fewer partitions than are needed.
pub struct UndersizedTopic {
    pub name: String,
    pub partitions: i32,
    pub needed: i32,
}

impl Survey<'_> {
    /// Those of the `missing` target topics that the bridge can create. The others are reported.
    pub async fn topics_to_create(&mut self, missing: Vec<String>) -> Vec<NewTopic> {
        let Self { config, source, .. } = *self;
        let topic_sync = &config.spec.topic_sync;
        if !topic_sync.create {
            for name in missing {
                let message = format!("the target has no topic {name}; create it, or set spec.topicSync.create");
                self.report_target(&name, Problem::waiting(Reason::TargetTopicMissing, message));
            }
            return Vec::new();
        }
        let leads: Vec<String> = if topic_sync.configs {
            missing.iter().map(|name| self.lead_source(name).to_string()).collect()
        } else {
            Vec::new()
        };
        let source_configs = per_topic(&leads, source.topic_configs(leads.clone()).await);
        let timestamp_bounds = if leads.is_empty() { Configs::new() } else { self.lifted_timestamp_bounds().await };

        let mut topics = Vec::new();
        for name in missing {
            let lead = self.lead_source(&name);
            let from_rule = config.topic_rule(&lead).and_then(|rule| rule.replication_factor);
            let replication_factor = from_rule.or(topic_sync.replication_factor).filter(|factor| *factor > 0);
            match source_configs.get(&*lead).map(Result::as_ref).transpose() {
                Ok(source_config) => {
                    let mut configs = timestamp_bounds.clone();
                    configs.extend(topic_configs::desired(config, &lead, source_config));
                    if topic_configs::needs_padding_configs(config, &lead, &configs) {
                        configs = topic_configs::with_padding_configs(configs);
                    }
                    let partitions = self.initial_partitions(&name);
                    topics.push(NewTopic { name, partitions, replication_factor, configs });
                }
                // The topic is not created, since the target's default retention could delete a backfill as it arrives.
                Err(error) => {
                    let problem = Problem::failed(Reason::TopicSyncFailed, "read the source's configs", error);
                    let fix = "create the target topic yourself, or set spec.topicSync.configs to false";
                    self.report_target(&name, if error.is_unsupported() { problem.with_advice(fix) } else { problem });
                }
            }
        }
        self.add_tiering(&mut topics).await;
        topics
    }

    /// The existing target topics that have too few partitions.
    pub fn undersized_targets(&self) -> Vec<UndersizedTopic> {
        self.topology
            .topics
            .values()
            .filter_map(|topic| topic.target.as_ref())
            .filter(|target| !target.follows_another_source)
            .map(|target| UndersizedTopic {
                name: target.name.to_string(),
                partitions: target.partitions,
                needed: self.needed_partitions(&target.name),
            })
            .filter(|topic| topic.partitions < topic.needed)
            .collect()
    }

    /// The `undersized` topics, if the spec lets the bridge add partitions. Otherwise they are reported.
    pub fn topics_to_grow(&mut self, undersized: Vec<UndersizedTopic>) -> Vec<UndersizedTopic> {
        if self.config.spec.topic_sync.partitions {
            return undersized;
        }
        for UndersizedTopic { name, partitions, needed } in undersized {
            let message = format!(
                "the target has {partitions} of {needed} partitions; add them, or set spec.topicSync.partitions"
            );
            self.report_target(&name, Problem::waiting(Reason::TargetTopicMissing, message));
        }
        Vec::new()
    }

    fn sources_of(&self, target: &str) -> impl Iterator<Item = &Topic> {
        self.routes.get(target).into_iter().flatten().filter_map(|name| self.topology.topics.get(name))
    }

    /// How many partitions a target topic must have. A topic whose records a partitioner distributes needs only one, so
    /// it is never grown, which would move keys to other partitions.
    fn needed_partitions(&self, target: &str) -> i32 {
        let partitioning = &self.config.spec.partitioning;
        let highest = match partitioning.kind {
            Partitioner::Preserve => self.sources_of(target).filter_map(|topic| topic.copied_partitions().last()).max(),
            _ => partitioning.partition,
        };
        highest.unwrap_or(0) + 1
    }

    /// How many partitions a target topic is created with.
    fn initial_partitions(&self, target: &str) -> i32 {
        let from_rule = self.config.topic_rule(&self.lead_source(target)).and_then(|rule| rule.partitions);
        let largest_source = self.sources_of(target).map(|topic| topic.partitions).max();
        let preferred = from_rule.or(self.config.spec.partitioning.partitions).or(largest_source).unwrap_or(1);
        preferred.max(self.needed_partitions(target))
    }

    /// The configs that lift the target's default bounds on record timestamps.
    ///
    /// A cluster's defaults show in the configs that any of its topics inherits. Kampa may always describe the state
    /// topic. Only `kampa plan` can find that topic missing, and other topics are then tried.
    async fn lifted_timestamp_bounds(&self) -> Configs {
        let describe_any =
            async |names: Vec<String>| self.target.topic_configs(names).await.ok()?.into_values().find_map(Result::ok);
        let mut sample = describe_any(vec![self.config.state_topic.clone()]).await;
        if sample.is_none() {
            let names = self.target.topic_names().await.unwrap_or_default();
            sample = describe_any(names.into_iter().take(MAX_SAMPLED_TOPICS).collect()).await;
        }
        sample.map(|sample| topic_configs::lifted_timestamp_bounds(self.config, &sample)).unwrap_or_default()
    }

    /// Enables tiered storage (KIP-405) on each new topic whose source has it, if the target would accept the topic so.
    /// A topic that stays without it gets a warning.
    async fn add_tiering(&mut self, topics: &mut [NewTopic]) {
        let mut tiered: BTreeMap<String, NewTopic> =
            topics.iter().filter_map(|topic| Some((topic.name.clone(), self.with_tiering(topic)?))).collect();
        let validated = self.target.validate_topics(tiered.values().cloned().collect()).await.unwrap_or_default();
        for topic in topics {
            if let Some(tiered) = tiered.remove(&topic.name)
                && matches!(validated.get(&topic.name), Some(Ok(())))
            {
                *topic = tiered;
            }
            let lead = self.lead_source(&topic.name);
            let planned = TopicConfig { own: topic.configs.clone(), ..Default::default() };
            if let Some(source_config) = self.configs.source.get(&lead)
                && let Some(warning) = topic_configs::tiering_warning(self.config, &lead, source_config, &planned)
            {
                self.topology.problems.push(warning.of_topic(&lead));
            }
        }
    }

    /// A new topic with its source's tiering configs added, if the source has any and the bridge copies configs.
    fn with_tiering(&self, topic: &NewTopic) -> Option<NewTopic> {
        if !self.config.spec.topic_sync.configs {
            return None;
        }
        let lead = self.lead_source(&topic.name);
        let mut configs = topic_configs::tiering(self.config, &lead, self.configs.source.get(&lead)?)?;
        configs.extend(topic.configs.clone());
        Some(NewTopic { configs, ..topic.clone() })
    }
}

/// The problem to report when the target refuses a change to a topic, with advice where the error allows any.
pub fn change_refused(doing: &str, error: &Error) -> Problem {
    let problem = Problem::failed(Reason::TopicSyncFailed, doing, error);
    if error.is_against_policy() {
        problem.with_advice("see excludeConfigs, overrides and replicationFactor in spec.topicSync")
    } else if error.is_unsupported() {
        problem.with_advice("make the change with the provider's own tools")
    } else {
        problem
    }
}
