//! The first half of a survey, which finds the selected source topics and their configs. It reads the source, and reads
//! the state topic only when the bridge selects too much.

use std::{collections::BTreeSet, time::Duration};

use kampa_crds::Reason;
use kampa_kafka::{Code, Error, TopicConfig, TopicId};

use super::{Survey, config_cache::Wanted};
use crate::{
    cluster::topics,
    config::topic_configs,
    discovery::size_limit,
    model::{
        problem::Problem,
        topology::{Topic, Topology},
    },
    state::State,
};

/// How many patterns are quoted when no topic is selected.
const MAX_QUOTED_PATTERNS: usize = 3;

impl Survey<'_> {
    pub(super) async fn find_sources(&mut self, previous: Option<&Topology>) -> Result<(), Error> {
        let Self { config, source, .. } = *self;
        let mut names: BTreeSet<String> = topics::selected(config, source).await?.into_iter().collect();
        // A topic that loses its Describe ACL leaves the list of all topics, just as a deleted one does. Only a
        // Metadata request by name tells them apart: TOPIC_AUTHORIZATION_FAILED or UNKNOWN_TOPIC_OR_PARTITION.
        if let Some(previous) = previous {
            let with_problems = previous.problems.iter().filter_map(|problem| problem.topic.as_ref());
            for name in previous.topics.keys().chain(with_problems) {
                if !names.contains(&**name) && config.topics.selects(name) {
                    names.insert(name.to_string());
                }
            }
        }

        for (name, described) in source.topics(names.into_iter().collect()).await? {
            match described {
                Ok(metadata) => self.add_source(name, metadata.id, metadata.leaders.len() as i32),
                Err(error) if error.code != Code::UnknownTopicOrPartition => {
                    let problem = Problem::failed(Reason::SourceUnavailable, "describe the source topic", &error);
                    self.report_source(&name, problem);
                }
                Err(_) if config.topics.has_name(&name) => {
                    let message =
                        format!("the topic is in spec.topics.names, but not on {}", config.source.addresses());
                    self.report_source(&name, Problem::waiting(Reason::TopicNotFound, message));
                }
                // A topic that only a pattern selected has been deleted.
                Err(_) => {}
            }
        }
        self.report_unmatched_patterns();
        Ok(())
    }

    fn add_source(&mut self, name: String, id: TopicId, partitions: i32) {
        let only = self.config.spec.topics.partitions.get(&name).cloned();
        if let Some(last) = only.iter().flatten().last()
            && *last >= partitions
        {
            let message = format!("spec.topics.partitions names {last}, and the topic has {partitions} partitions");
            self.report_source(&name, Problem::waiting(Reason::TopicNotFound, message));
        }
        self.topology
            .topics
            .insert(name.into(), Topic { id, partitions, selected_partitions: only, ..Topic::default() });
    }

    /// If the bridge selects too much, keeps only the partitions that it has already started to copy.
    pub(super) async fn apply_size_limit(&mut self, previous: Option<&Topology>) -> Result<(), Problem> {
        let Some(problem) = size_limit::exceeded(&self.topology) else { return Ok(()) };
        // The checkpoints cover what was started by other relays, or before this relay started.
        let state = State::find(self.config).await?;
        let checkpointed = state.into_iter().flat_map(|state| state.checkpoints.into_keys());
        let discovered = previous.into_iter().flat_map(Topology::partitions);
        size_limit::keep_started(&mut self.topology, checkpointed.chain(discovered));
        self.topology.problems.push(problem);
        Ok(())
    }

    /// Reads the source topics' configs, and their retention periods from those. A failure is ignored, since the copy
    /// needs none of them: they only allow warnings and an earlier refusal.
    pub(super) async fn read_source_configs(&mut self) {
        let wanted = self.topology.topics.iter().map(|(name, topic)| Wanted {
            name: name.clone(),
            id: topic.id,
            is_urgent: self.configs.urgent.contains(name),
        });
        self.configs.source.refresh(self.source, wanted.collect()).await.ok();
        for (name, topic) in &mut self.topology.topics {
            let config = self.configs.source.get(name);
            let cleanup_policy = config.and_then(|config| config.get("cleanup.policy"));
            topic.may_be_compacted = cleanup_policy.is_none_or(|policy| policy.contains("compact"));
            if let Some(config) = config {
                topic.retention = retention_period(config, "delete", "retention.ms");
                topic.tombstone_retention = retention_period(config, "compact", "delete.retention.ms");
            }
        }
    }

    fn report_unmatched_patterns(&mut self) {
        let config = self.config;
        let selected: Vec<&str> = self.topology.topics.keys().map(AsRef::as_ref).collect();
        let mut unmatched: Vec<String> = config
            .topics
            .unmatched(&selected)
            .map(|(index, pattern)| format!("spec.topics.patterns[{index}] '{pattern}'"))
            .collect();
        let problems = &mut self.topology.problems;
        if selected.is_empty() && problems.is_empty() {
            unmatched.truncate(MAX_QUOTED_PATTERNS);
            let fields = if unmatched.is_empty() { "spec.topics".into() } else { unmatched.join(" or ") };
            let message = format!(
                "no topic on {} is selected by {fields}; a pattern must match the whole name, and exclude must not",
                config.source.addresses()
            );
            problems.push(Problem::waiting(Reason::NoTopicsMatched, message));
        } else {
            for field in unmatched {
                problems.push(Problem::warning(Reason::PatternUnmatched, format!("{field} matches no topic")));
            }
        }
    }
}

/// The period that the config `name` sets, if it is finite and `cleanup.policy` includes `policy`.
fn retention_period(config: &TopicConfig, policy: &str, name: &str) -> Option<Duration> {
    if !config.get("cleanup.policy").unwrap_or("delete").contains(policy) {
        return None;
    }
    let millis = topic_configs::portable(name, config.get(name)?)?.parse().ok()?;
    Some(Duration::from_millis(millis))
}
