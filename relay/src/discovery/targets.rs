//! Finds the target topics, and has those created and grown that are missing or short.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError},
    time::{Duration, Instant},
};

use kampa_crds::{Reason, routing::Partitioner};
use kampa_kafka::{Code, Error, NewTopic, PerTopic};

use super::{Round, per_topic, routes};
use crate::{
    lane::{Limits, Spread},
    problem::Problem,
    session::Session,
    topic_sync,
    topology::TargetTopic,
};

/// A deleted target topic is created again only when every relay has had time to drop what it had queued for it.
const AFTER_DELETION: Duration = Duration::from_secs(5);

impl Round<'_> {
    /// The source topic that gives a target topic its configs.
    fn lead(&self, target: &str) -> Arc<str> {
        self.routes.get(target).and_then(|sources| sources.first()).cloned().unwrap_or_default()
    }

    fn report_target(&mut self, target: &str, problem: Problem) {
        let sources = self.routes.get(target).into_iter().flatten();
        self.topology.problems.extend(sources.map(|source| problem.clone().of_topic(source)));
    }

    /// Whether it is for this relay to see to what a target topic lacks.
    fn is_ours(&mut self, target: &str) -> bool {
        let (config, topic) = (&self.session.config, self.lead(target));
        let (leads, ended) =
            self.session.board.update(|seen| (seen.leads(config, &topic), seen.has_ended(config, &topic)));
        self.expects_change |= !leads && !ended;
        leads
    }

    /// How many partitions a target topic needs, and how many it is created with. One that records are scattered over
    /// never grows, as that would move keys.
    fn sizes(&self, target: &str) -> (i32, i32) {
        let sources = self.routes.get(target).into_iter().flatten().filter_map(|name| self.topology.topics.get(name));
        let (most, partitioning) =
            (sources.clone().map(|it| it.partitions).max(), &self.session.config.spec.partitioning);
        let needed = match partitioning.kind {
            Partitioner::Preserve => sources.flat_map(|topic| topic.numbers().last()).max(),
            _ => partitioning.partition,
        };
        let needed = needed.unwrap_or(0) + 1;
        let ruled = self.session.config.topic_rule(&self.lead(target)).and_then(|rule| rule.partitions);
        (needed, ruled.or(partitioning.partitions).or(most).unwrap_or(1).max(needed))
    }

    /// Returns the topics that the target lacks.
    pub(super) async fn find_targets(&mut self) -> Result<Vec<String>, Error> {
        let Session { config, target, .. } = self.session;
        let (mut present, mut missing) = (BTreeMap::new(), Vec::new());
        for (name, found) in target.topics(self.routes.keys().cloned().collect()).await? {
            match found {
                Ok(info) => drop(present.insert(name, info)),
                Err(error) if error.code == Code::UnknownTopicOrPartition => missing.push(name),
                Err(error) => {
                    self.report_target(
                        &name,
                        Problem::failed(Reason::TargetUnavailable, "describe the target topic", &error),
                    );
                }
            }
        }
        self.missing_since.retain(|name, _| self.routes.contains_key(name));
        self.missing_since.extend(present.keys().map(|name| (name.clone(), None)));
        let configs = match target.topic_configs(present.keys().cloned().collect()).await {
            Err(error) if error.is_unsupported() => PerTopic::new(),
            configs => configs?,
        };
        for (name, info) in present {
            // Where configs cannot be read, the broker's own refusals are the only check.
            let limits = configs.get(&name).and_then(|config| config.as_ref().ok()).map(Limits::of).unwrap_or_default();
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
            let (spread, partition) = match config.spec.partitioning.kind {
                Partitioner::Preserve if sources.len() == 1 => (Spread::Own, None),
                Partitioner::Preserve => (Spread::Shared, None),
                Partitioner::Fixed => (Spread::Shared, config.spec.partitioning.partition),
                _ => (Spread::Scattered, Some(0)),
            };
            let (name, id, partitions) = (Arc::<str>::from(name), info.id, info.leaders.len() as i32);
            for (index, source) in sources.iter().enumerate() {
                let found = TargetTopic {
                    name: name.clone(),
                    id,
                    partitions,
                    limits,
                    spread,
                    partition,
                    follows_another: index > 0,
                };
                self.topology.topics.entry(source.clone()).and_modify(|topic| topic.target = Some(found));
            }
        }
        Ok(missing)
    }

    pub(super) async fn create(&mut self, mut missing: Vec<String>) {
        missing.retain(|name| self.is_ours(name));
        let Session { config, source, target, .. } = self.session;
        if !config.spec.topic_sync.create {
            for name in missing {
                let message = format!("the target has no topic {name}; create it, or set spec.topicSync.create");
                self.report_target(&name, Problem::waiting(Reason::TargetTopicMissing, message));
            }
            return;
        }
        let just_deleted = |name: &mut String| {
            self.missing_since
                .get_mut(name)
                .is_some_and(|since| since.get_or_insert_with(Instant::now).elapsed() < AFTER_DELETION)
        };
        for name in missing.extract_if(.., just_deleted).collect::<Vec<_>>() {
            let message = "the target topic was deleted, and is about to be created again";
            self.report_target(&name, Problem::waiting(Reason::TargetTopicMissing, message));
            self.expects_change = true;
        }
        let leads = missing.iter().filter(|_| config.spec.topic_sync.configs).map(|name| self.lead(name).to_string());
        let leads: Vec<String> = leads.collect();
        let configs = per_topic(&leads, source.topic_configs(leads.clone()).await);
        let mut topics = Vec::new();
        for name in missing {
            let lead = self.lead(&name);
            let ruled = config.topic_rule(&lead).and_then(|rule| rule.replication_factor);
            let replication_factor = ruled.or(config.spec.topic_sync.replication_factor).filter(|factor| *factor > 0);
            match configs.get(&*lead).map(Result::as_ref).transpose() {
                Ok(source) => {
                    let (configs, created) = (topic_sync::wanted(config, &lead, source), &self.session.created);
                    created.lock().unwrap_or_else(PoisonError::into_inner).insert(lead.to_string(), configs.clone());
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
        let names: Vec<String> = topics.iter().map(|topic| topic.name.clone()).collect();
        let outcomes = per_topic(&names, target.create_topics(topics).await);
        self.note("create the target topic", "created the target topic", Code::TopicAlreadyExists, outcomes);
    }

    pub(super) async fn grow(&mut self) {
        let targets =
            self.topology.topics.values().filter_map(|it| it.target.as_ref().filter(|it| !it.follows_another));
        let sized = targets.map(|target| (target.name.to_string(), target.partitions, self.sizes(&target.name).0));
        let mut short: Vec<(String, i32, i32)> = sized.filter(|(_, has, needs)| has < needs).collect();
        short.retain(|(name, ..)| self.is_ours(name));
        if !self.session.config.spec.topic_sync.partitions {
            for (name, has, needs) in short {
                let message =
                    format!("the target has {has} of {needs} partitions; add them, or set spec.topicSync.partitions");
                self.report_target(&name, Problem::waiting(Reason::TargetTopicMissing, message));
            }
            return;
        }
        let names: Vec<String> = short.iter().map(|(name, ..)| name.clone()).collect();
        let totals = short.into_iter().map(|(name, _, needs)| (name, needs as usize)).collect();
        let outcomes = per_topic(&names, self.session.target.add_partitions(totals).await);
        self.note("add partitions to the target topic", "added partitions", Code::InvalidPartitions, outcomes);
    }

    /// Takes in the outcomes of a change. `raced` is the error that means another relay made it first.
    fn note(&mut self, doing: &str, done: &str, raced: Code, outcomes: PerTopic<()>) {
        for (topic, outcome) in outcomes {
            match outcome {
                Ok(()) => tracing::info!(topic, "{done}"),
                Err(error) if error.code == raced => {}
                Err(error) => {
                    let problem = Problem::failed(Reason::TopicSyncFailed, doing, &error);
                    let problem = match error {
                        _ if error.is_against_policy() => {
                            problem.advise("see excludeConfigs, overrides and replicationFactor in spec.topicSync")
                        }
                        _ if error.is_unsupported() => problem.advise("do it by the provider's own means"),
                        _ => problem,
                    };
                    self.report_target(&topic, problem);
                    continue;
                }
            }
            self.changed_target = true;
        }
    }
}
