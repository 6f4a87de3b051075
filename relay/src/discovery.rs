//! Finds the selected topics, again and again, and has the target create and grow its own to match.

mod excess;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, PoisonError},
    time::{Duration, Instant},
};

use kampa_crds::Reason;
use kampa_kafka::{Code, Error, NewTopic, PerTopic};

use crate::{
    lane::Limits,
    problem::Problem,
    session::Session,
    state::State,
    topic_sync,
    topology::{TargetTopic, Topic, Topology},
};

/// The least time between two rounds, and the wait for brokers to learn of a change.
const SOON: Duration = Duration::from_millis(100);
const AFTER_FAILURE: Duration = Duration::from_secs(1);
/// A deleted target topic is created again only when every relay has had time to drop what it had queued for it.
const AFTER_DELETION: Duration = Duration::from_secs(5);

/// Runs for as long as the session does. Every relay looks, and the one that leads a topic changes the target.
pub async fn run(session: &Session) {
    let interval = session.config.spec.tuning.discovery_interval.0;
    let (mut hasty, mut missing_since) = (0, BTreeMap::new());
    loop {
        let previous = session.board.topology.borrow().clone();
        let mut round = Round {
            session,
            missing_since: &mut missing_since,
            topology: Topology::default(),
            changed_target: false,
            expects_change: false,
        };
        let outcome = round.run(previous.as_deref()).await;
        hasty = if round.changed_target { hasty + 1 } else { 0 };
        let wait = match outcome {
            Ok(()) if (1..50).contains(&hasty) => Duration::ZERO,
            Err(_) => AFTER_FAILURE.min(interval),
            Ok(()) if round.expects_change => AFTER_FAILURE.min(interval),
            Ok(()) => interval,
        };
        if outcome.is_ok() {
            let found = Some(Arc::new(round.topology));
            session.board.topology.send_if_modified(|current| std::mem::replace(current, found) != *current);
        }
        session.board.update(|seen| {
            let since = seen.discovery.take().map_or_else(Instant::now, |(since, _)| since);
            seen.discovery = outcome.err().map(|problem| (since, problem));
        });
        tokio::time::sleep(SOON).await;
        tokio::time::timeout(wait.saturating_sub(SOON), session.rediscover.notified()).await.ok();
    }
}

struct Round<'a> {
    session: &'a Session,
    /// For each target topic that has been seen, since when it has been missing, if it is.
    missing_since: &'a mut BTreeMap<String, Option<Instant>>,
    topology: Topology,
    /// Whether the target was asked for a change, which the next round should find.
    changed_target: bool,
    /// Whether a change is due soon that this round did not make.
    expects_change: bool,
}

impl Round<'_> {
    async fn run(&mut self, previous: Option<&Topology>) -> Result<(), Problem> {
        let on =
            |side| move |error| Problem::failed(Reason::TopicSyncFailed, &format!("list the {side}'s topics"), &error);
        self.find_sources(previous).await.map_err(on("source"))?;
        self.bound(previous).await?;
        self.find_retentions().await;
        let missing = self.find_targets().await.map_err(on("target"))?;
        self.create(missing).await;
        self.grow().await;
        self.topology.problems.sort();
        Ok(())
    }

    fn report(&mut self, topic: &str, problem: Problem) {
        self.topology.problems.push(problem.of_topic(topic));
    }

    /// Whether it is for this relay to see to what a target topic lacks.
    fn is_ours(&mut self, topic: &str) -> bool {
        let (config, topic) = (&self.session.config, topic.into());
        let (leads, ended) =
            self.session.board.update(|seen| (seen.leads(config, &topic), seen.has_ended(config, &topic)));
        self.expects_change |= !leads && !ended;
        leads
    }

    async fn find_sources(&mut self, previous: Option<&Topology>) -> Result<(), Error> {
        let Session { config, source, .. } = self.session;
        let mut names: BTreeSet<String> = source.topic_names().await?.into_iter().collect();
        // A topic that loses its ACL leaves the list just as a deleted one does. Only asking by name tells them apart.
        if let Some(previous) = previous {
            let troubled = previous.problems.iter().filter_map(|problem| problem.topic.as_ref());
            names.extend(previous.topics.keys().chain(troubled).map(ToString::to_string));
        }
        names.extend(config.topics.names().map(String::from));
        names.retain(|name| config.topics.selects(name));

        for (name, found) in source.topics(names.into_iter().collect()).await? {
            match found {
                Ok(_) if name == config.state_topic => {
                    let message = "its copy would go into the bridge's state topic; add it to spec.topics.exclude";
                    self.report(&name, Problem::held(Reason::TopicSyncFailed, message));
                }
                Ok(_) if config.spec.on_error.dead_letter_topic.as_ref() == Some(&name) => {
                    let message = "its copy would go into the dead letter topic; add it to spec.topics.exclude";
                    self.report(&name, Problem::held(Reason::TopicSyncFailed, message));
                }
                Ok(info) => {
                    let topic = Topic { id: info.id, partitions: info.leaders.len() as i32, ..Topic::default() };
                    self.topology.topics.insert(name.into(), topic);
                }
                Err(error) if error.code != Code::UnknownTopicOrPartition => {
                    self.report(&name, Problem::failed(Reason::SourceUnavailable, "describe the source topic", &error));
                }
                Err(_) if config.topics.names().any(|named| named == name) => {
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
        let checkpointed = State::of(&self.session.config).await?.checkpoints.into_keys();
        excess::keep(&mut self.topology, checkpointed.chain(previous.into_iter().flat_map(Topology::partitions)));
        self.topology.problems.push(refusal);
        Ok(())
    }

    /// Only a metric and a warning need these, so the copy goes on without them.
    async fn find_retentions(&mut self) {
        let source = &self.session.source;
        let configs = source.topic_configs(self.topology.topics.keys().map(ToString::to_string).collect()).await;
        for (name, config) in configs.into_iter().flatten() {
            if let (Some(topic), Ok(config)) = (self.topology.topics.get_mut(name.as_str()), config) {
                let policy = config.get("cleanup.policy").unwrap_or("delete");
                let period = |part, name| {
                    config.get(name).filter(|_| policy.contains(part))?.parse().ok().map(Duration::from_millis)
                };
                topic.retention = period("delete", "retention.ms");
                topic.tombstone_retention = period("compact", "delete.retention.ms");
            }
        }
    }

    fn check_patterns(&mut self) {
        let config = &self.session.config;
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

    /// Returns the topics that the target lacks.
    async fn find_targets(&mut self) -> Result<Vec<String>, Error> {
        let target = &self.session.target;
        let (mut present, mut missing) = (BTreeMap::new(), Vec::new());
        for (name, found) in target.topics(self.topology.topics.keys().map(ToString::to_string).collect()).await? {
            match found {
                Ok(info) => drop(present.insert(name, info)),
                Err(error) if error.code == Code::UnknownTopicOrPartition => missing.push(name),
                Err(error) => {
                    self.report(&name, Problem::failed(Reason::TargetUnavailable, "describe the target topic", &error));
                }
            }
        }
        self.missing_since.retain(|name, _| self.topology.topics.contains_key(name.as_str()));
        self.missing_since.extend(present.keys().map(|name| (name.clone(), None)));
        let configs = match target.topic_configs(present.keys().cloned().collect()).await {
            Err(error) if error.is_unsupported() => PerTopic::new(),
            configs => configs?,
        };
        for (name, info) in present {
            // Where configs cannot be read, the broker's own refusals are the only check.
            let limits = configs.get(&name).and_then(|config| config.as_ref().ok()).map(Limits::of).unwrap_or_default();
            if limits.overwrites_timestamps {
                let message =
                    "the target topic has message.timestamp.type LogAppendTime; CreateTime would keep timestamps";
                self.report(&name, Problem::warning(Reason::TimestampsOverwritten, message));
            }
            if let Some(topic) = self.topology.topics.get_mut(name.as_str()) {
                topic.target = Some(TargetTopic { id: info.id, partitions: info.leaders.len() as i32, limits });
            }
        }
        Ok(missing)
    }

    async fn create(&mut self, mut missing: Vec<String>) {
        missing.retain(|name| self.is_ours(name));
        let Session { config, source, target, .. } = self.session;
        if !config.spec.topic_sync.create {
            let message = "the target has no such topic; create it, or set spec.topicSync.create";
            return missing
                .iter()
                .for_each(|name| self.report(name, Problem::waiting(Reason::TargetTopicMissing, message)));
        }
        let just_deleted = |name: &mut String| {
            self.missing_since
                .get_mut(name)
                .is_some_and(|since| since.get_or_insert_with(Instant::now).elapsed() < AFTER_DELETION)
        };
        for name in missing.extract_if(.., just_deleted).collect::<Vec<_>>() {
            self.report(
                &name,
                Problem::waiting(
                    Reason::TargetTopicMissing,
                    "the target topic was deleted, and is about to be created again",
                ),
            );
            self.expects_change = true;
        }
        let wanted = if config.spec.topic_sync.configs { missing.clone() } else { Vec::new() };
        let configs = per_topic(&wanted, source.topic_configs(wanted.clone()).await);
        let mut topics = Vec::new();
        for name in &missing {
            let partitions = self.topology.topics.get(name.as_str()).map_or(1, |topic| topic.partitions);
            match configs.get(name).map(Result::as_ref).transpose() {
                Ok(source) => {
                    let (configs, replication_factor) =
                        (topic_sync::wanted(config, source), config.spec.topic_sync.replication_factor);
                    self.session
                        .created
                        .lock()
                        .unwrap_or_else(PoisonError::into_inner)
                        .insert(name.clone(), configs.clone());
                    topics.push(NewTopic { name: name.clone(), partitions, replication_factor, configs });
                }
                Err(error) => {
                    let problem = Problem::failed(Reason::TopicSyncFailed, "read the source's configs", error);
                    // With the target's own retention, a backfill could be deleted as it arrives.
                    let fix = "create the target topic yourself, or set spec.topicSync.configs to false";
                    self.report(name, if error.is_unsupported() { problem.advise(fix) } else { problem });
                }
            }
        }
        let names: Vec<String> = topics.iter().map(|topic| topic.name.clone()).collect();
        let outcomes = per_topic(&names, target.create_topics(topics).await);
        self.note("create the target topic", "created the target topic", Code::TopicAlreadyExists, outcomes);
    }

    async fn grow(&mut self) {
        let short = self.topology.topics.iter().filter_map(|(name, topic)| {
            let target = topic.target.as_ref().filter(|target| target.partitions < topic.partitions)?;
            Some((name.to_string(), target.partitions, topic.partitions))
        });
        let mut short: Vec<(String, i32, i32)> = short.collect();
        short.retain(|(name, ..)| self.is_ours(name));
        if !self.session.config.spec.topic_sync.partitions {
            for (name, has, needs) in short {
                let message =
                    format!("the target has {has} of {needs} partitions; add them, or set spec.topicSync.partitions");
                self.report(&name, Problem::waiting(Reason::TargetTopicMissing, message));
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
                    self.report(&topic, problem);
                    continue;
                }
            }
            self.changed_target = true;
        }
    }
}

/// Spreads the failure of a whole call over its topics, so that the other topics go on.
pub fn per_topic<T>(names: &[String], outcome: Result<PerTopic<T>, Error>) -> PerTopic<T> {
    outcome.unwrap_or_else(|error| names.iter().map(|name| (name.clone(), Err(error.clone()))).collect())
}
