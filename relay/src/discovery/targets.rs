//! The rest of a survey: it finds the target topics, and decides which to create and which to grow.

use std::{collections::BTreeMap, sync::Arc};

use kampa_crds::{Reason, routing::Partitioner};
use kampa_kafka::{Code, Error, NewTopic, PerTopic, TopicConfig};

use super::{Survey, routes};
use crate::{
    cluster::topics::per_topic,
    config::{BridgeConfig, topic_configs, topic_configs::Configs},
    model::{
        problem::Problem,
        topic_limits::TopicLimits,
        topology::{Routing, TargetTopic},
    },
};

/// A target topic with too few partitions.
pub struct Short {
    pub name: String,
    pub has: i32,
    pub needs: i32,
}

impl Survey<'_> {
    /// The source topic that gives a target topic its configs.
    pub fn lead(&self, target: &str) -> Arc<str> {
        self.routes.get(target).and_then(|sources| sources.first()).cloned().unwrap_or_default()
    }

    pub fn report_target(&mut self, target: &str, problem: Problem) {
        let sources = self.routes.get(target).into_iter().flatten();
        self.topology.problems.extend(sources.map(|source| problem.clone().of_topic(source)));
    }

    /// How many partitions a target topic needs, and how many it is created with. One that records are scattered over
    /// never grows, as that would move keys.
    fn sizes(&self, target: &str) -> (i32, i32) {
        let sources = self.routes.get(target).into_iter().flatten().filter_map(|name| self.topology.topics.get(name));
        let (most, partitioning) = (sources.clone().map(|it| it.partitions).max(), &self.config.spec.partitioning);
        let needed = match partitioning.kind {
            Partitioner::Preserve => sources.flat_map(|topic| topic.numbers().last()).max(),
            _ => partitioning.partition,
        };
        let needed = needed.unwrap_or(0) + 1;
        let ruled = self.config.topic_rule(&self.lead(target)).and_then(|rule| rule.partitions);
        (needed, ruled.or(partitioning.partitions).or(most).unwrap_or(1).max(needed))
    }

    pub(super) async fn find_targets(&mut self) -> Result<(), Error> {
        let Self { config, target, .. } = *self;
        let mut present = BTreeMap::new();
        for (name, found) in target.topics(self.routes.keys().cloned().collect()).await? {
            match found {
                Ok(info) => drop(present.insert(name, info)),
                Err(error) if error.code == Code::UnknownTopicOrPartition => self.missing.push(name),
                Err(error) => {
                    self.report_target(
                        &name,
                        Problem::failed(Reason::TargetUnavailable, "describe the target topic", &error),
                    );
                }
            }
        }
        self.present = present.keys().cloned().collect();
        let configs = match target.topic_configs(self.present.clone()).await {
            Err(error) if error.is_unsupported() => PerTopic::new(),
            configs => configs?,
        };
        for (name, info) in present {
            // Where configs cannot be read, the broker's own refusals are the only check.
            let own_config = configs.get(&name).and_then(|config| config.as_ref().ok());
            let limits = own_config.map(TopicLimits::of).unwrap_or_default();
            if let Err(refusal) = routes::check_keys(config, limits.needs_key) {
                self.report_target(&name, refusal);
                continue;
            }
            if limits.overwrites_timestamps {
                let message =
                    "the target topic has message.timestamp.type LogAppendTime; CreateTime would keep timestamps";
                self.report_target(&name, Problem::warning(Reason::TimestampsOverwritten, message));
            }
            let sources = self.routes.get(&name).map_or(&[][..], Vec::as_slice);
            let (routing, partition) = match config.spec.partitioning.kind {
                Partitioner::Preserve if sources.len() == 1 => (Routing::Exclusive, None),
                Partitioner::Preserve => (Routing::Shared, None),
                Partitioner::Fixed => (Routing::Shared, config.spec.partitioning.partition),
                _ => (Routing::Scattered, Some(0)),
            };
            let (name, id, partitions) = (Arc::<str>::from(name), info.id, info.leaders.len() as i32);
            for (index, source) in sources.iter().enumerate() {
                let both = self.source_configs.get(&**source).zip(own_config);
                let holds = |test: fn(&BridgeConfig, &str, &TopicConfig, &TopicConfig) -> bool| {
                    both.is_some_and(|(theirs, ours)| test(config, source, theirs, ours))
                };
                let untiered =
                    both.and_then(|(theirs, ours)| topic_configs::tiering_warning(config, source, theirs, ours));
                self.topology.problems.extend(untiered.map(|warning| warning.of_topic(source)));
                let found = TargetTopic {
                    name: name.clone(),
                    id,
                    partitions,
                    limits,
                    routing,
                    partition,
                    follows_another: index > 0,
                    retains_less: holds(topic_configs::retains_less),
                    follows_size_limit: holds(topic_configs::follows_size_limit),
                };
                self.topology.topics.entry(source.clone()).and_modify(|topic| topic.target = Some(found));
            }
        }
        Ok(())
    }

    /// Those of the `missing` topics that the spec lets the bridge create. The others are reported.
    pub async fn creations(&mut self, missing: Vec<String>) -> Vec<NewTopic> {
        let Self { config, source, .. } = *self;
        if !config.spec.topic_sync.create {
            for name in missing {
                let message = format!("the target has no topic {name}; create it, or set spec.topicSync.create");
                self.report_target(&name, Problem::waiting(Reason::TargetTopicMissing, message));
            }
            return Vec::new();
        }
        let leads = missing.iter().filter(|_| config.spec.topic_sync.configs).map(|name| self.lead(name).to_string());
        let leads: Vec<String> = leads.collect();
        let configs = per_topic(&leads, source.topic_configs(leads.clone()).await);
        let lifted = if leads.is_empty() { Configs::new() } else { self.lifted_timestamp_bounds().await };
        let mut topics = Vec::new();
        for name in missing {
            let lead = self.lead(&name);
            let ruled = config.topic_rule(&lead).and_then(|rule| rule.replication_factor);
            let replication_factor = ruled.or(config.spec.topic_sync.replication_factor).filter(|factor| *factor > 0);
            match configs.get(&*lead).map(Result::as_ref).transpose() {
                Ok(source) => {
                    let configs =
                        lifted.clone().into_iter().chain(topic_configs::wanted(config, &lead, source)).collect();
                    topics.push(NewTopic { partitions: self.sizes(&name).1, name, replication_factor, configs });
                }
                Err(error) => {
                    let problem = Problem::failed(Reason::TopicSyncFailed, "read the source's configs", error);
                    // With the target's own retention, a backfill could be deleted as it arrives.
                    let fix = "create the target topic yourself, or set spec.topicSync.configs to false";
                    self.report_target(&name, if error.is_unsupported() { problem.advise(fix) } else { problem });
                }
            }
        }
        self.add_tiering(&mut topics).await;
        topics
    }

    /// A target's defaults show in the configs that any topic inherits. The state topic is one that Kampa may describe, and
    /// is missing only for `kampa plan`.
    async fn lifted_timestamp_bounds(&self) -> Configs {
        let describe =
            async |names: Vec<String>| self.target.topic_configs(names).await.ok()?.into_values().find_map(Result::ok);
        let mut any = describe(vec![self.config.state_topic.clone()]).await;
        if any.is_none() {
            any = describe(self.target.topic_names().await.unwrap_or_default().into_iter().take(20).collect()).await;
        }
        any.map(|any| topic_configs::lifted_timestamp_bounds(self.config, &any)).unwrap_or_default()
    }

    /// Tiers those new topics whose sources are tiered, if the target would take them so. The others get a warning.
    async fn add_tiering(&mut self, topics: &mut [NewTopic]) {
        let config = self.config;
        let tiered = |topic: &NewTopic| {
            let lead = self.lead(&topic.name);
            let mut configs = topic_configs::tiering(config, &lead, self.source_configs.get(&*lead)?)?;
            configs.extend(topic.configs.clone());
            config.spec.topic_sync.configs.then(|| (topic.name.clone(), NewTopic { configs, ..topic.clone() }))
        };
        let mut tiered: BTreeMap<String, NewTopic> = topics.iter().filter_map(tiered).collect();
        let verdicts = self.target.rehearse_topics(tiered.values().cloned().collect()).await.unwrap_or_default();
        for topic in topics {
            if let (Some(tiered), Some(Ok(()))) = (tiered.remove(&topic.name), verdicts.get(&topic.name)) {
                *topic = tiered;
            }
            let (lead, planned) =
                (self.lead(&topic.name), TopicConfig { own: topic.configs.clone(), ..Default::default() });
            let source = self.source_configs.get(&*lead);
            let warning = source.and_then(|source| topic_configs::tiering_warning(config, &lead, source, &planned));
            self.topology.problems.extend(warning.map(|warning| warning.of_topic(&lead)));
        }
    }

    pub fn short(&self) -> Vec<Short> {
        let targets =
            self.topology.topics.values().filter_map(|it| it.target.as_ref().filter(|it| !it.follows_another));
        let sized =
            targets.map(|it| Short { name: it.name.to_string(), has: it.partitions, needs: self.sizes(&it.name).0 });
        sized.filter(|topic| topic.has < topic.needs).collect()
    }

    /// The `short` topics, if the spec lets the bridge grow them. Otherwise they are reported.
    pub fn growths(&mut self, mut short: Vec<Short>) -> Vec<Short> {
        if !self.config.spec.topic_sync.partitions {
            for Short { name, has, needs } in short.drain(..) {
                let message =
                    format!("the target has {has} of {needs} partitions; add them, or set spec.topicSync.partitions");
                self.report_target(&name, Problem::waiting(Reason::TargetTopicMissing, message));
            }
        }
        short
    }
}

/// What to say when the target refuses a change.
pub fn refusal(doing: &str, error: &Error) -> Problem {
    let problem = Problem::failed(Reason::TopicSyncFailed, doing, error);
    match error {
        _ if error.is_against_policy() => {
            problem.advise("see excludeConfigs, overrides and replicationFactor in spec.topicSync")
        }
        _ if error.is_unsupported() => problem.advise("do it by the provider's own means"),
        _ => problem,
    }
}
