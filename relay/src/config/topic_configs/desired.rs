//! Decides which of a source topic's configs are copied, and what to alter on the target when they change. No I/O.

use std::collections::BTreeMap;

use kampa_crds::Reason;
use kampa_kafka::{ConfigChanges, TopicConfig};

use super::vendors::portable;
use crate::{config::bridge::BridgeConfig, model::problem::Problem};

/// These configs are copied with the value that is in effect, even if that is a broker default: the target's own
/// defaults could delete or refuse a backfill.
const ALWAYS_COPIED: [&str; 6] = [
    "cleanup.policy",
    "delete.retention.ms",
    "max.message.bytes",
    "min.compaction.lag.ms",
    "retention.bytes",
    "retention.ms",
];

/// These configs are copied only if the source topic sets them itself.
///
/// A config in neither list is left to the target: throttles, durability, and whatever only one vendor knows. Only a
/// new topic gets the source's tiering and wide bounds on timestamps; see `capacity`.
const COPIED_IF_SET: [&str; 8] = [
    "compression.type",
    "index.interval.bytes",
    "max.compaction.lag.ms",
    "min.cleanable.dirty.ratio",
    "segment.bytes",
    "segment.index.bytes",
    "segment.jitter.ms",
    "segment.ms",
];

/// These configs decide which records a topic keeps, so a difference in them is worth a warning.
const RETENTION_CONFIGS: [&str; 3] = ["cleanup.policy", "retention.bytes", "retention.ms"];

/// Topic configs, by name.
pub type Configs = BTreeMap<String, String>;

/// The configs that a source topic calls for. `source` is absent where `topicSync.configs` is false.
pub fn copied(config: &BridgeConfig, source: Option<&TopicConfig>) -> Configs {
    let Some(source) = source else { return Configs::new() };
    let in_effect = ALWAYS_COPIED.map(|name| (name, source.get(name)));
    let if_set = COPIED_IF_SET.map(|name| (name, source.own.get(name).map(String::as_str)));
    // A broker whose default is LogAppendTime would overwrite every timestamp.
    let copied = in_effect.into_iter().chain(if_set).chain([("message.timestamp.type", Some("CreateTime"))]);
    let copied = copied.filter(|(name, _)| !config.excluded_configs.matches(name));
    copied.filter_map(|(name, value)| Some((name.to_owned(), portable(name, value?)?))).collect()
}

/// The configs that the target topic should have: the copied ones, and the spec's overrides on top.
pub fn desired(config: &BridgeConfig, topic: &str, source: Option<&TopicConfig>) -> Configs {
    copied(config, source).into_iter().chain(overrides(config, topic)).collect()
}

/// The spec's overrides for a source topic. Those of a matching rule win over the general ones.
pub(super) fn overrides(config: &BridgeConfig, topic: &str) -> Configs {
    let of_rule = config.topic_rule(topic).into_iter().flat_map(|rule| &rule.overrides);
    config
        .spec
        .topic_sync
        .overrides
        .iter()
        .chain(of_rule)
        .map(|(name, value)| (name.clone(), value.to_string()))
        .collect()
}

/// What to alter on the target when the desired configs have gone from `before` to `now`.
///
/// Only a change is passed on, and only once. So a value that someone else sets on the target, such as Strimzi's topic
/// operator, is never fought over.
pub fn changes(config: &BridgeConfig, before: &Configs, now: &Configs, target: &TopicConfig) -> ConfigChanges {
    let mut changes = ConfigChanges::new();
    for (name, value) in now {
        if before.get(name) != Some(value) && target.get(name) != Some(value) {
            changes.insert(name.clone(), Some(value.clone()));
        }
    }
    // Only a config that the source topic has unset is unset on the target. One that is merely no longer followed
    // stays, and so does a former override, which may be about durability.
    for (name, value) in before {
        let is_followed = config.spec.topic_sync.configs
            && COPIED_IF_SET.contains(&name.as_str())
            && !config.excluded_configs.matches(name);
        if is_followed && !now.contains_key(name) && target.own.get(name) == Some(value) {
            changes.insert(name.clone(), None);
        }
    }
    changes
}

/// A warning if the target topic's cleanup policy or retention differs from the desired one.
pub fn retention_warning(desired: &Configs, target: &TopicConfig) -> Option<Problem> {
    let differs = |name: &str| {
        let desired = desired.get(name)?;
        let found = target.get(name)?;
        (desired != found).then(|| format!("{name} {found} instead of {desired}"))
    };
    let differences: Vec<String> = RETENTION_CONFIGS.into_iter().filter_map(differs).collect();
    let message = format!(
        "the target topic has {}; change it there, or add it to spec.topicSync.excludeConfigs",
        differences.join(", and ")
    );
    (!differences.is_empty()).then(|| Problem::warning(Reason::ConfigDiffers, message))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn map(pairs: &[(&str, &str)]) -> BTreeMap<String, String> {
        pairs.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect()
    }

    #[test]
    fn what_keeps_the_copy_whole_is_copied_and_durability_and_timestamps_are_not() {
        let source = TopicConfig {
            own: map(&[("segment.ms", "5"), ("min.insync.replicas", "1"), ("message.timestamp.type", "LogAppendTime")]),
            inherited: map(&[("retention.ms", "-1"), ("segment.bytes", "9")]),
        };
        let expected = map(&[("retention.ms", "-1"), ("segment.ms", "5"), ("message.timestamp.type", "CreateTime")]);
        assert_eq!(desired(&BridgeConfig::example(json!({})), "a", Some(&source)), expected);
    }

    #[test]
    fn only_a_change_is_passed_on_and_a_former_override_stays() {
        let before =
            map(&[("retention.ms", "1"), ("retention.bytes", "1"), ("segment.ms", "5"), ("min.insync.replicas", "2")]);
        let target = TopicConfig {
            own: before.clone().into_iter().chain(map(&[("retention.bytes", "theirs")])).collect(),
            inherited: map(&[]),
        };
        let changes = changes(
            &BridgeConfig::example(json!({})),
            &before,
            &map(&[("retention.ms", "2"), ("retention.bytes", "1")]),
            &target,
        );
        assert_eq!(changes, [("retention.ms".into(), Some("2".into())), ("segment.ms".into(), None)].into());
    }

    #[test]
    fn exclusions_remove_and_overrides_win() {
        let sync =
            json!({"topicSync": {"excludeConfigs": ["retention.*", "message.*"], "overrides": {"retention.ms": 7}}});
        let source = TopicConfig { own: map(&[("retention.ms", "1"), ("retention.bytes", "2")]), inherited: map(&[]) };
        assert_eq!(desired(&BridgeConfig::example(sync), "a", Some(&source)), map(&[("retention.ms", "7")]));
    }
}
