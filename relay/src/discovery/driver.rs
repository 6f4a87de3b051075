//! Runs the rounds of discovery. Each surveys both clusters, sends the target any CreateTopics and CreatePartitions
//! requests that are this relay's to send, and publishes the topology. The shard table is only read.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::{Reason, timers};
use kampa_kafka::{Admin, Code, PerTopic};
use parking_lot::Mutex;

use super::survey::{KnownConfigs, Survey, changes::change_refused};
use crate::{
    cluster::{topics::per_topic, topology_feed::TopologyFeed},
    config::{
        BridgeConfig,
        topic_configs::{Configs, TOPICS_PER_READ},
    },
    model::{problem::Problem, topology::Topology},
    shard::table::ShardTable,
};

/// The least time between two rounds, which also lets the brokers' metadata catch up with a change.
const MIN_INTERVAL: Duration = Duration::from_millis(100);
/// The wait after a round that failed or that expects a change, unless `tuning.discoveryInterval` is shorter.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// A round that changes the target is followed by another at once, unless this many in a row have done so.
const MAX_CHANGING_ROUNDS: u32 = 50;

/// The configs of the topics that this relay has created, by source topic, until config sync has stored them in a
/// checkpoint.
pub type CreatedTopics = Mutex<BTreeMap<String, Configs>>;

/// The discovery task, with the handles that it uses.
pub struct Discovery<'a> {
    pub config: &'a BridgeConfig,
    pub source: &'a Admin,
    pub target: &'a Admin,
    /// Whether the source and the target are the same cluster, so that a target topic could be selected as a source.
    pub is_one_cluster: bool,
    pub topology_feed: &'a TopologyFeed,
    pub shard_table: &'a ShardTable,
    pub created: &'a CreatedTopics,
}

impl Discovery<'_> {
    /// Runs rounds forever. Every relay surveys all topics, but only the one that leads a topic changes its target.
    pub async fn run(&self) {
        let interval = self.config.spec.tuning.discovery_interval.0;
        let mut changing_rounds = 0;
        let mut missing_since = BTreeMap::new();
        let mut known_configs = KnownConfigs::default();
        let mut last_round_at = Instant::now();
        loop {
            let previous = self.topology_feed.latest();
            let mut round = DiscoveryRound {
                discovery: self,
                missing_since: &mut missing_since,
                survey: Survey::new(self.config, self.source, self.target),
                changed_target: false,
                expects_change: false,
            };
            known_configs.urgent.extend(self.topics_to_read_again(previous.as_deref(), last_round_at));
            last_round_at = Instant::now();
            round.survey.configs = known_configs;
            let outcome = round.run(previous.as_deref()).await;
            known_configs = std::mem::take(&mut round.survey.configs);
            if outcome.is_ok() {
                known_configs.urgent.clear();
            }
            changing_rounds = if round.changed_target { changing_rounds + 1 } else { 0 };
            let wait = match outcome {
                Ok(()) if (1..MAX_CHANGING_ROUNDS).contains(&changing_rounds) => Duration::ZERO,
                Ok(()) if round.expects_change => RETRY_INTERVAL.min(interval),
                Ok(()) => interval,
                Err(_) => RETRY_INTERVAL.min(interval),
            };
            self.topology_feed.publish(outcome.map(|()| std::mem::take(&mut round.survey.topology)));
            drop((previous, round));
            tokio::time::sleep(MIN_INTERVAL).await;
            tokio::time::timeout(wait.saturating_sub(MIN_INTERVAL), self.topology_feed.refresh_requested()).await.ok();
        }
    }

    /// The topics whose configs Kampa has changed, those with a problem that someone may be mending with a config, and
    /// those that have had records since the last round.
    fn topics_to_read_again(&self, previous: Option<&Topology>, last_round_at: Instant) -> HashSet<Arc<str>> {
        let mut topics = self.topology_feed.take_altered_topics();
        topics.extend(
            previous.into_iter().flat_map(|topology| &topology.problems).filter_map(|problem| problem.topic.clone()),
        );
        topics.extend(self.shard_table.read(|assigned| assigned.topics_that_depend_on_configs(last_round_at)));
        topics
    }
}

/// One survey, and the changes to the target that follow from it.
struct DiscoveryRound<'a> {
    discovery: &'a Discovery<'a>,
    /// Has an entry for each target topic that has existed, with the time since which it has been missing, if it is.
    missing_since: &'a mut BTreeMap<String, Option<Instant>>,
    survey: Survey<'a>,
    /// Whether the target has accepted a change, which the next round should find.
    changed_target: bool,
    /// Whether a change that this round did not make is due soon, from another relay or from a later round.
    expects_change: bool,
}

impl DiscoveryRound<'_> {
    async fn run(&mut self, previous: Option<&Topology>) -> Result<(), Problem> {
        self.survey.run(previous, self.discovery.is_one_cluster).await?;
        self.missing_since.retain(|name, _| self.survey.routes.contains_key(name));
        self.missing_since.extend(self.survey.existing_targets.iter().map(|name| (name.clone(), None)));
        self.create_topics().await;
        self.add_partitions().await;
        self.survey.topology.problems.sort();
        Ok(())
    }

    /// Whether this relay is the one to create or grow a target topic. If another relay is, the round expects a change.
    fn leads_or_expects_change(&mut self, target: &str) -> bool {
        let config = self.discovery.config;
        let source = self.survey.lead_source(target);
        self.discovery.shard_table.read(|assigned| {
            let leads = assigned.manages_topic(config, &source);
            if !leads && !assigned.has_ended(config, &source) {
                self.expects_change = true;
            }
            leads
        })
    }

    /// Whether a missing target topic was deleted too recently to be created again. The wait starts at the first call
    /// after the deletion.
    fn is_just_deleted(&mut self, target: &str) -> bool {
        if !self.discovery.config.spec.topic_sync.create {
            return false;
        }
        let Some(since) = self.missing_since.get_mut(target) else { return false };
        since.get_or_insert_with(Instant::now).elapsed() < timers::TARGET_TOPIC_RECREATION.period()
    }

    async fn create_topics(&mut self) {
        let mut missing = std::mem::take(&mut self.survey.missing_targets);
        missing.retain(|name| self.leads_or_expects_change(name));
        let (just_deleted, missing): (Vec<_>, Vec<_>) =
            missing.into_iter().partition(|name| self.is_just_deleted(name));
        for name in just_deleted {
            let message = "the target topic was deleted, and is about to be created again";
            self.survey.report_target(&name, Problem::waiting(Reason::TargetTopicMissing, message));
            self.expects_change = true;
        }

        for chunk in missing.chunks(TOPICS_PER_READ) {
            self.create_chunk(chunk.to_vec()).await;
        }
    }

    async fn create_chunk(&mut self, missing: Vec<String>) {
        let topics = self.survey.topics_to_create(missing).await;
        let configs =
            topics.iter().map(|topic| (self.survey.lead_source(&topic.name).to_string(), topic.configs.clone()));
        self.discovery.created.lock().extend(configs);
        let names: Vec<String> = topics.iter().map(|topic| topic.name.clone()).collect();
        let outcomes = per_topic(&names, self.discovery.target.create_topics(topics).await);
        self.handle_outcomes("create the target topic", "created the target topic", Code::TopicAlreadyExists, outcomes);
    }

    async fn add_partitions(&mut self) {
        let mut undersized = self.survey.undersized_targets();
        undersized.retain(|topic| self.leads_or_expects_change(&topic.name));
        let topics = self.survey.topics_to_grow(undersized);
        let names: Vec<String> = topics.iter().map(|topic| topic.name.clone()).collect();
        let totals = topics.into_iter().map(|topic| (topic.name, topic.needed as usize)).collect();
        let outcomes = per_topic(&names, self.discovery.target.add_partitions(totals).await);
        self.handle_outcomes(
            "add partitions to the target topic",
            "added partitions",
            Code::InvalidPartitions,
            outcomes,
        );
    }

    /// Logs each change that succeeded as `done`, and reports each that was refused as a failure at `doing`.
    /// `already_done` is the error which means that another relay made the change first.
    fn handle_outcomes(&mut self, doing: &str, done: &str, already_done: Code, outcomes: PerTopic<()>) {
        for (topic, outcome) in outcomes {
            match outcome {
                Ok(()) => {
                    tracing::info!(topic, "{done}");
                    self.changed_target = true;
                }
                Err(error) if error.code == already_done => self.changed_target = true,
                Err(error) => self.survey.report_target(&topic, change_refused(doing, &error)),
            }
        }
    }
}
