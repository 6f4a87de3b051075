//! The second half of a survey, which describes the target topics and links each source topic to its target. It only
//! reads the target.

use std::sync::Arc;

use kampa_crds::{Reason, routing::Partitioner};
use kampa_kafka::{Code, Error, TopicConfig, TopicId};

use super::{Survey, config_cache::Wanted};
use crate::{
    config::topic_configs,
    discovery::routes,
    model::{
        problem::Problem,
        topic_limits::TopicLimits,
        topology::{Routing, TargetTopic},
    },
};

impl Survey<'_> {
    pub(super) async fn find_targets(&mut self) -> Result<(), Error> {
        let target = self.target;
        let mut existing = Vec::new();
        for (name, described) in target.topics(self.routes.keys().cloned().collect()).await? {
            match described {
                Ok(metadata) => existing.push((Arc::<str>::from(name), metadata)),
                Err(error) if error.code == Code::UnknownTopicOrPartition => self.missing_targets.push(name),
                Err(error) => {
                    let problem = Problem::failed(Reason::TargetUnavailable, "describe the target topic", &error);
                    self.report_target(&name, problem);
                }
            }
        }
        self.existing_targets = existing.iter().map(|(name, _)| name.to_string()).collect();
        let is_urgent =
            |name: &str| self.routes.get(name).into_iter().flatten().any(|source| self.configs.urgent.contains(source));
        let wanted = existing
            .iter()
            .map(|(name, metadata)| Wanted { name: name.clone(), id: metadata.id, is_urgent: is_urgent(name) })
            .collect();
        match self.configs.target.refresh(target, wanted).await {
            Err(error) if error.is_unsupported() => {}
            outcome => outcome?,
        }
        for (name, metadata) in existing {
            let target_config = self.configs.target.get(&name).cloned();
            self.add_target(name, metadata.id, metadata.leaders.len() as i32, target_config.as_deref());
        }
        Ok(())
    }

    /// Makes an existing topic the target of each of its source topics, unless it must not be written to.
    fn add_target(&mut self, name: Arc<str>, id: TopicId, partitions: i32, target_config: Option<&TopicConfig>) {
        let config = self.config;
        // Where the configs cannot be read, the broker's own refusals are the only check.
        let limits = target_config.map(TopicLimits::of).unwrap_or_default();
        if let Err(problem) = routes::check_keys(config, limits.needs_key) {
            self.report_target(&name, problem);
            return;
        }
        if limits.overwrites_timestamps {
            let message = "the target topic has message.timestamp.type LogAppendTime; CreateTime would keep timestamps";
            self.report_target(&name, Problem::warning(Reason::TimestampsOverwritten, message));
        }
        let sources = self.routes.get(&*name).map_or(&[][..], Vec::as_slice);
        let (routing, partition) = match config.spec.partitioning.kind {
            Partitioner::Preserve if sources.len() == 1 => (Routing::Exclusive, None),
            Partitioner::Preserve => (Routing::Shared, None),
            Partitioner::Fixed => (Routing::Shared, config.spec.partitioning.partition),
            _ => (Routing::Scattered, Some(0)),
        };
        for (index, source) in sources.iter().enumerate() {
            let mut target = TargetTopic {
                name: name.clone(),
                id,
                partitions,
                limits,
                routing,
                partition,
                follows_another_source: index > 0,
                retains_less: false,
                follows_size_limit: false,
                has_padding_configs: config.keeps_offsets(source)
                    && target_config.is_some_and(|target_config| {
                        let source_config = self.configs.source.get(source).filter(|_| config.spec.topic_sync.configs);
                        let desired = topic_configs::desired(config, source, source_config.map(|config| &**config));
                        topic_configs::has_padding_configs(config, &desired, target_config)
                    }),
            };
            if let Some(source_config) = self.configs.source.get(source)
                && let Some(target_config) = target_config
            {
                if let Some(warning) = topic_configs::tiering_warning(config, source, source_config, target_config) {
                    self.topology.problems.push(warning.of_topic(source));
                }
                target.retains_less = topic_configs::retains_less(config, source, source_config, target_config);
                target.follows_size_limit =
                    topic_configs::follows_size_limit(config, source, source_config, target_config);
            }
            if let Some(topic) = self.topology.topics.get_mut(source) {
                topic.target = Some(target);
            }
        }
    }
}
