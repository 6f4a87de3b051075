//! Finds the selected topics, again and again, and has the target create and grow its own to match.
//!
//! This file finds the sources, `excess` bounds them, `routes` says where each goes, and `targets` sees to those.

mod excess;
mod routes;
mod targets;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::Reason;
use kampa_kafka::{Code, Error, PerTopic};
use routes::Routes;

use crate::{
    problem::Problem,
    session::Session,
    state::State,
    topology::{Topic, Topology},
};

/// The least time between two rounds, and the wait for brokers to learn of a change.
const SOON: Duration = Duration::from_millis(100);
const AFTER_FAILURE: Duration = Duration::from_secs(1);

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
            routes: Routes::new(),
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
    routes: Routes,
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
        self.routes = routes::plan(&self.session.config, &mut self.topology, self.session.is_one_cluster());
        let missing = self.find_targets().await.map_err(on("target"))?;
        self.create(missing).await;
        self.grow().await;
        self.topology.problems.sort();
        Ok(())
    }

    fn report(&mut self, topic: &str, problem: Problem) {
        self.topology.problems.push(problem.of_topic(topic));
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

    /// The copy goes on without these, since they only make for warnings and an earlier refusal.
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
}

/// Spreads the failure of a whole call over its topics, so that the other topics go on.
pub fn per_topic<T>(names: &[String], outcome: Result<PerTopic<T>, Error>) -> PerTopic<T> {
    outcome.unwrap_or_else(|error| names.iter().map(|name| (name.clone(), Err(error.clone()))).collect())
}
