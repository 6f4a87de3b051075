//! Decides what a target topic needs to be like its source.

mod capacity;
mod vendors;

use std::collections::BTreeMap;

pub use capacity::{follows_size_limit, lifted_timestamp_bounds, retains_less, tiering, tiering_warning};
use kampa_crds::Reason;
use kampa_kafka::{ConfigChanges, TopicConfig};
pub use vendors::portable;

use super::BridgeConfig;
use crate::model::problem::Problem;

/// Copied as they are in effect, broker defaults included: the target's own defaults could delete or refuse a backfill.
const IN_EFFECT: [&str; 6] = [
    "cleanup.policy",
    "delete.retention.ms",
    "max.message.bytes",
    "min.compaction.lag.ms",
    "retention.bytes",
    "retention.ms",
];

/// Copied where the source topic sets them itself. All that is in neither list stays the target's business:
/// throttles, durability, and whatever only one vendor knows. Only a new topic gets the source's tiering, and wide bounds
/// on timestamps.
const IF_SET: [&str; 8] = [
    "compression.type",
    "index.interval.bytes",
    "max.compaction.lag.ms",
    "min.cleanable.dirty.ratio",
    "segment.bytes",
    "segment.index.bytes",
    "segment.jitter.ms",
    "segment.ms",
];

/// These decide which records a topic keeps, so a difference in them is worth a warning.
const KEEPING: [&str; 3] = ["cleanup.policy", "retention.bytes", "retention.ms"];

pub type Configs = BTreeMap<String, String>;

/// The configs that a source topic calls for. `source` is absent where `topicSync.configs` is false.
pub fn copied(config: &BridgeConfig, source: Option<&TopicConfig>) -> Configs {
    let Some(source) = source else { return Configs::new() };
    let in_effect = IN_EFFECT.map(|name| (name, source.get(name)));
    let if_set = IF_SET.map(|name| (name, source.own.get(name).map(String::as_str)));
    // A broker whose default is LogAppendTime would overwrite every timestamp.
    let copied = in_effect.into_iter().chain(if_set).chain([("message.timestamp.type", Some("CreateTime"))]);
    let copied = copied.filter(|(name, _)| !config.excluded_configs.matches(name));
    copied.filter_map(|(name, value)| Some((name.to_owned(), portable(name, value?)?))).collect()
}

/// Those, with the spec's overrides.
pub fn wanted(config: &BridgeConfig, topic: &str, source: Option<&TopicConfig>) -> Configs {
    copied(config, source).into_iter().chain(overrides(config, topic)).collect()
}

fn overrides(config: &BridgeConfig, topic: &str) -> Configs {
    let own = config.topic_rule(topic).into_iter().flat_map(|rule| &rule.overrides);
    config.spec.topic_sync.overrides.iter().chain(own).map(|(name, value)| (name.clone(), value.to_string())).collect()
}

/// What to alter on the target when what is wanted has gone from `before` to `now`.
///
/// Only a change is passed on, and only once. So a value that someone else sets on the target, such as Strimzi's topic
/// operator, is never fought over.
pub fn changes(config: &BridgeConfig, before: &Configs, now: &Configs, target: &TopicConfig) -> ConfigChanges {
    let set = now.iter().filter(|(name, value)| before.get(*name) != Some(value) && target.get(name) != Some(value));
    // A config that is merely no longer followed stays, and so does a former override: it may be one of durability.
    let followed =
        |name: &str| config.spec.topic_sync.configs && IF_SET.contains(&name) && !config.excluded_configs.matches(name);
    let unset = before
        .iter()
        .filter(|(name, value)| !now.contains_key(*name) && followed(name) && target.own.get(*name) == Some(value));
    set.map(|(name, value)| (name.clone(), Some(value.clone())))
        .chain(unset.map(|(name, _)| (name.clone(), None)))
        .collect()
}

/// How the target keeps other records than is wanted, if it does.
pub fn difference(wanted: &Configs, target: &TopicConfig) -> Option<Problem> {
    let differs = |name: &str| {
        let (wanted, found) = (wanted.get(name)?, target.get(name)?);
        (wanted != found).then(|| format!("{name} {found} instead of {wanted}"))
    };
    let differences: Vec<String> = KEEPING.into_iter().filter_map(differs).collect();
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
        assert_eq!(wanted(&BridgeConfig::example(json!({})), "a", Some(&source)), expected);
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
        assert_eq!(wanted(&BridgeConfig::example(sync), "a", Some(&source)), map(&[("retention.ms", "7")]));
    }
}
