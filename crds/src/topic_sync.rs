//! A bridge's `topicSync`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    selector::{Pattern, PatternError, Patterns},
    units::Scalar,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct TopicSync {
    /// Creates a missing target topic. If false, its source waits until someone else does.
    pub create: bool,
    /// Adds partitions to a target topic that has fewer than its source.
    pub partitions: bool,
    /// Gives a new topic its source's retention, cleanup policy, size limit and segment settings, and passes on each
    /// later change of them.
    pub configs: bool,
    /// If false, a topic gets its configs and overrides when it is created, and is never altered.
    pub config_changes: bool,
    /// Regular expressions for topic configs that are not copied.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub exclude_configs: Vec<Pattern>,
    /// Topic configs for every target topic, over those copied from the source.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub overrides: BTreeMap<String, Scalar>,
    /// The replication factor of topics that Kampa creates, the state topic included. The default is the target's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 32767))]
    pub replication_factor: Option<i32>,
    /// The first that matches a source topic has the last word on its target topic.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub rules: Vec<TopicRule>,
}

impl Default for TopicSync {
    fn default() -> Self {
        Self {
            create: true,
            partitions: true,
            configs: true,
            config_changes: true,
            exclude_configs: Vec::new(),
            overrides: BTreeMap::new(),
            replication_factor: None,
            rules: Vec::new(),
        }
    }
}

impl TopicSync {
    /// Whether any topic config is kept up to date.
    pub fn has_configs(&self) -> bool {
        let overrides = !self.overrides.is_empty() || self.rules.iter().any(|rule| !rule.overrides.is_empty());
        self.config_changes && (self.configs || overrides)
    }

    pub fn rule_patterns(&self) -> Result<Patterns, PatternError> {
        Patterns::of_items("spec.topicSync.rules", "pattern", self.rules.iter().map(|rule| &rule.pattern))
    }

    pub fn excluded_configs(&self) -> Result<Patterns, PatternError> {
        Patterns::compile("spec.topicSync.excludeConfigs", self.exclude_configs.iter().map(|p| p.0.as_str()))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TopicRule {
    /// A regular expression over the whole name of a source topic.
    pub pattern: Pattern,
    /// How many partitions its target topic is created with, unless its records need more.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 100_000))]
    pub partitions: Option<i32>,
    /// The replication factor that it is created with. -1 is the target's own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = -1, max = 32767), extend("x-kubernetes-validations" = [{"rule": "self != 0", "message": "give at least 1, or -1"}]))]
    pub replication_factor: Option<i32>,
    /// Topic configs, over those for every target topic.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub overrides: BTreeMap<String, Scalar>,
}
