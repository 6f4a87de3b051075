//! Reads the topics of both clusters once, through their admin clients, and changes nothing on either.
//!
//! `sources` finds the selected source topics, `targets` describes their target topics, and `changes` works out which
//! of those to create and which to grow. `config_cache` keeps the topics' configs for the next survey.

pub mod changes;
mod config_cache;
mod sources;
mod targets;

use std::{collections::HashSet, sync::Arc};

use config_cache::ConfigCache;
use kampa_crds::Reason;
use kampa_kafka::Admin;

use super::{routes, routes::Routes};
use crate::{
    config::BridgeConfig,
    model::{problem::Problem, side::Side, topology::Topology},
};

/// The topics' configs, which one survey hands to the next.
#[derive(Default)]
pub struct KnownConfigs {
    source: ConfigCache,
    target: ConfigCache,
    /// The source topics whose configs are to be read again on both sides, even if it is not their turn.
    pub urgent: HashSet<Arc<str>>,
}

/// What one look at the two clusters has found. A survey is empty until [`Self::run`] has filled it.
pub struct Survey<'a> {
    config: &'a BridgeConfig,
    source: &'a Admin,
    target: &'a Admin,
    pub topology: Topology,
    pub configs: KnownConfigs,
    pub routes: Routes,
    pub existing_targets: Vec<String>,
    pub missing_targets: Vec<String>,
}

impl<'a> Survey<'a> {
    pub fn new(config: &'a BridgeConfig, source: &'a Admin, target: &'a Admin) -> Self {
        Self {
            config,
            source,
            target,
            topology: Topology::default(),
            configs: KnownConfigs::default(),
            routes: Routes::new(),
            existing_targets: Vec::new(),
            missing_targets: Vec::new(),
        }
    }

    /// Fails only if a whole request does. Trouble with a single topic goes into the topology's problems.
    /// `is_one_cluster` says whether the source and the target are the same cluster.
    pub async fn run(&mut self, previous: Option<&Topology>, is_one_cluster: bool) -> Result<(), Problem> {
        let listing_failed = |side: Side| {
            move |error| Problem::failed(Reason::TopicSyncFailed, &format!("list the {side}'s topics"), &error)
        };
        self.find_sources(previous).await.map_err(listing_failed(Side::Source))?;
        self.apply_size_limit(previous).await?;
        self.read_source_configs().await;
        self.routes = routes::plan(self.config, &mut self.topology, is_one_cluster);
        self.find_targets().await.map_err(listing_failed(Side::Target))
    }

    /// The source topic that gives a target topic its configs.
    pub fn lead_source(&self, target: &str) -> Arc<str> {
        self.routes.get(target).and_then(|sources| sources.first()).cloned().unwrap_or_default()
    }

    /// Reports a target topic's problem under each of its source topics, since status lists problems by source topic.
    pub fn report_target(&mut self, target: &str, problem: Problem) {
        let sources = self.routes.get(target).into_iter().flatten();
        self.topology.problems.extend(sources.map(|source| problem.clone().of_topic(source)));
    }

    fn report_source(&mut self, source: &str, problem: Problem) {
        self.topology.problems.push(problem.of_topic(source));
    }
}
