//! The `topicSync` part of a bridge's spec, which says how target topics are created and configured. No I/O.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    selector::{Pattern, PatternError, Patterns},
    units::Scalar,
};

/// How a bridge creates target topics, and keeps their partition counts and configs in line with the source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct TopicSync {
    /// Whether Kampa creates missing target topics. If this is false, a source topic is not copied until someone else
    /// has created its target topic.
    pub create: bool,
    /// Whether Kampa adds partitions to a target topic that has fewer than its source topic.
    pub partitions: bool,
    /// Whether Kampa gives a new target topic its source's retention, cleanup policy, size limit and segment settings,
    /// and applies later changes of those configs to the target.
    pub configs: bool,
    /// Whether Kampa changes the configs of existing target topics. If this is false, a topic gets its configs and
    /// overrides when it is created, and Kampa never alters them afterwards.
    pub config_changes: bool,
    /// Regular expressions for the names of topic configs that are not copied.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub exclude_configs: Vec<Pattern>,
    /// Topic configs to set on every target topic. They override the configs that are copied from the source.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub overrides: BTreeMap<String, Scalar>,
    /// The replication factor of the topics that Kampa creates, including the state topic. The default is the target
    /// cluster's default.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 32767))]
    pub replication_factor: Option<i32>,
    /// Settings for particular topics. The first rule that matches a source topic takes precedence over the other
    /// settings.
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
    /// Whether the bridge keeps any topic config up to date after a topic has been created.
    pub fn has_configs(&self) -> bool {
        let overrides = !self.overrides.is_empty() || self.rules.iter().any(|rule| !rule.overrides.is_empty());
        self.config_changes && (self.configs || overrides)
    }

    pub fn rule_patterns(&self) -> Result<Patterns, PatternError> {
        Patterns::of_items("spec.topicSync.rules", "pattern", self.rules.iter().map(|rule| &rule.pattern))
    }

    pub fn excluded_configs(&self) -> Result<Patterns, PatternError> {
        Patterns::compile(
            "spec.topicSync.excludeConfigs",
            self.exclude_configs.iter().map(|pattern| pattern.0.as_str()),
        )
    }
}

/// Settings for the target topics of the source topics that match a pattern.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TopicRule {
    /// A regular expression that must match the whole name of a source topic.
    pub pattern: Pattern,
    /// The number of partitions with which the target topic is created, unless the copied records need more.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 100_000))]
    pub partitions: Option<i32>,
    /// The replication factor with which the target topic is created. -1 means the target cluster's default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = -1, max = 32767), extend("x-kubernetes-validations" = [{"rule": "self != 0", "message": "give at least 1, or -1"}]))]
    pub replication_factor: Option<i32>,
    /// Topic configs to set on the target topic. They take precedence over `topicSync.overrides`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub overrides: BTreeMap<String, Scalar>,
}
