//! Finds the selected topics, again and again, and has the target create and grow its own to match.
//!
//! A `survey` finds the sources, `excess` bounds them, `routes` says where each goes, and `targets` finds what those
//! lack. Only this file changes anything.

mod excess;
mod routes;
mod survey;
mod targets;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use kampa_crds::{Reason, timers};
use kampa_kafka::{Admin, Code, PerTopic};
use parking_lot::Mutex;
pub use survey::Survey;
pub use targets::refusal;

use crate::{
    cluster::{topics::per_topic, topology_feed::TopologyFeed},
    config::{BridgeConfig, topic_configs::Configs},
    model::{problem::Problem, topology::Topology},
    shard::table::ShardTable,
};

/// The least time between two rounds, and the wait for brokers to learn of a change.
const SOON: Duration = Duration::from_millis(100);
const AFTER_FAILURE: Duration = Duration::from_secs(1);

/// The configs of the topics that this relay has created, by source topic, until config sync has stored them in a checkpoint.
pub type CreatedTopics = Mutex<BTreeMap<String, Configs>>;

/// The handles that discovery uses.
pub struct Discovery<'a> {
    pub config: &'a BridgeConfig,
    pub source: &'a Admin,
    pub target: &'a Admin,
    /// Whether a topic on the target could be one of the source.
    pub is_one_cluster: bool,
    pub topology_feed: &'a TopologyFeed,
    pub shard_table: &'a ShardTable,
    pub created: &'a CreatedTopics,
}

/// Never returns. Every relay looks, and the one that leads a topic changes the target.
pub async fn run(discovery: &Discovery<'_>) {
    let interval = discovery.config.spec.tuning.discovery_interval.0;
    let (mut hasty, mut missing_since) = (0, BTreeMap::new());
    loop {
        let previous = discovery.topology_feed.latest();
        let mut round = Round {
            discovery,
            missing_since: &mut missing_since,
            survey: Survey::new(discovery.config, discovery.source, discovery.target),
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
        discovery.topology_feed.publish(outcome.map(|()| round.survey.topology));
        tokio::time::sleep(SOON).await;
        tokio::time::timeout(wait.saturating_sub(SOON), discovery.topology_feed.refresh_requested()).await.ok();
    }
}

struct Round<'a> {
    discovery: &'a Discovery<'a>,
    /// For each target topic that has been seen, since when it has been missing, if it is.
    missing_since: &'a mut BTreeMap<String, Option<Instant>>,
    survey: Survey<'a>,
    /// Whether the target was asked for a change, which the next round should find.
    changed_target: bool,
    /// Whether a change is due soon that this round did not make.
    expects_change: bool,
}

impl Round<'_> {
    async fn run(&mut self, previous: Option<&Topology>) -> Result<(), Problem> {
        self.survey.run(previous, self.discovery.is_one_cluster).await?;
        self.missing_since.retain(|name, _| self.survey.routes.contains_key(name));
        self.missing_since.extend(self.survey.present.iter().map(|name| (name.clone(), None)));
        self.create().await;
        self.grow().await;
        self.survey.topology.problems.sort();
        Ok(())
    }

    /// Whether it is for this relay to see to what a target topic lacks.
    fn is_ours(&mut self, target: &str) -> bool {
        let (config, topic) = (self.discovery.config, self.survey.lead(target));
        let (leads, ended) = self
            .discovery
            .shard_table
            .read(|assigned| (assigned.leads(config, &topic), assigned.has_ended(config, &topic)));
        self.expects_change |= !leads && !ended;
        leads
    }

    async fn create(&mut self) {
        let mut missing = std::mem::take(&mut self.survey.missing);
        missing.retain(|name| self.is_ours(name));
        let just_deleted = |name: &mut String| {
            let since = self.missing_since.get_mut(name).filter(|_| self.discovery.config.spec.topic_sync.create);
            since.is_some_and(|since| {
                since.get_or_insert_with(Instant::now).elapsed() < timers::TARGET_TOPIC_RECREATION.period()
            })
        };
        for name in missing.extract_if(.., just_deleted).collect::<Vec<_>>() {
            let message = "the target topic was deleted, and is about to be created again";
            self.survey.report_target(&name, Problem::waiting(Reason::TargetTopicMissing, message));
            self.expects_change = true;
        }
        let topics = self.survey.creations(missing).await;
        let configs = topics.iter().map(|topic| (self.survey.lead(&topic.name).to_string(), topic.configs.clone()));
        self.discovery.created.lock().extend(configs);
        let names: Vec<String> = topics.iter().map(|topic| topic.name.clone()).collect();
        let outcomes = per_topic(&names, self.discovery.target.create_topics(topics).await);
        self.note("create the target topic", "created the target topic", Code::TopicAlreadyExists, outcomes);
    }

    async fn grow(&mut self) {
        let mut short = self.survey.short();
        short.retain(|topic| self.is_ours(&topic.name));
        let short = self.survey.growths(short);
        let names: Vec<String> = short.iter().map(|topic| topic.name.clone()).collect();
        let totals = short.into_iter().map(|topic| (topic.name, topic.needs as usize)).collect();
        let outcomes = per_topic(&names, self.discovery.target.add_partitions(totals).await);
        self.note("add partitions to the target topic", "added partitions", Code::InvalidPartitions, outcomes);
    }

    /// Takes in the outcomes of a change. `raced` is the error that means another relay made it first.
    fn note(&mut self, doing: &str, done: &str, raced: Code, outcomes: PerTopic<()>) {
        for (topic, outcome) in outcomes {
            match outcome {
                Ok(()) => tracing::info!(topic, "{done}"),
                Err(error) if error.code == raced => {}
                Err(error) => {
                    self.survey.report_target(&topic, refusal(doing, &error));
                    continue;
                }
            }
            self.changed_target = true;
        }
    }
}
