//! Decides what a target topic needs to take and to keep all that its source holds: timestamps, size, retention and
//! tiering. No I/O.

use kampa_crds::Reason;
use kampa_kafka::TopicConfig;

use super::desired::{Configs, overrides};
use crate::{config::bridge::BridgeConfig, model::problem::Problem};

/// Brokers have the first two from Kafka 3.6 on (KIP-937), and the last before 4.0.
const TIMESTAMP_BOUNDS: [&str; 3] =
    ["message.timestamp.after.max.ms", "message.timestamp.before.max.ms", "message.timestamp.difference.max.ms"];
/// What turns tiered storage on in Apache Kafka (KIP-405), in Confluent's brokers and in Redpanda.
const TIERING_SWITCHES: [&str; 3] = ["remote.storage.enable", "confluent.tier.enable", "redpanda.remote.write"];
const LOCAL_RETENTION: [&str; 2] = ["local.retention.ms", "local.retention.bytes"];

/// The configs that lift the bounds on timestamps which the target's brokers set by default. The defaults are read from
/// the configs of any topic there. Copying the source's own bounds would not do: they held when a record was written,
/// and may have been wider then.
pub fn lifted_timestamp_bounds(config: &BridgeConfig, any_target_topic: &TopicConfig) -> Configs {
    let is_bounded =
        |name: &&str| any_target_topic.inherited.get(*name).is_some_and(|value| value.parse() != Ok(i64::MAX));
    let bounded = TIMESTAMP_BOUNDS.into_iter().filter(is_bounded).filter(|name| !config.excluded_configs.matches(name));
    bounded.map(|name| (name.into(), i64::MAX.to_string())).collect()
}

/// Whether Kampa manages the target's `max.message.bytes`, and it is no lower than the source's. A record that the
/// target refuses as too large was then written before the source's limit was lowered.
pub fn follows_size_limit(config: &BridgeConfig, topic: &str, source: &TopicConfig, target: &TopicConfig) -> bool {
    const NAME: &str = "max.message.bytes";
    let limit = |configs: &TopicConfig| configs.get(NAME)?.parse::<i64>().ok();
    config.spec.topic_sync.configs
        && !config.excluded_configs.matches(NAME)
        && !overrides(config, topic).contains_key(NAME)
        && limit(target).zip(limit(source)).is_some_and(|(target, source)| target >= source)
}

/// Whether the target deletes records sooner than the source does, although the spec does not ask for that.
pub fn retains_less(config: &BridgeConfig, topic: &str, source: &TopicConfig, target: &TopicConfig) -> bool {
    let overrides = overrides(config, topic);
    let is_asked_for = |name: &str| overrides.get(name).is_some_and(|value| target.get(name) == Some(value));
    let deletes = |configs: &TopicConfig| configs.get("cleanup.policy").is_none_or(|policy| policy.contains("delete"));
    let bound = |configs: &TopicConfig, name: &str| configs.get(name).filter(|_| deletes(configs))?.parse::<u64>().ok();
    let is_shorter = |name: &str| bound(target, name).unwrap_or(u64::MAX) < bound(source, name).unwrap_or(u64::MAX);
    let is_policy_asked_for = !deletes(source) && is_asked_for("cleanup.policy");
    !is_policy_asked_for
        && ["retention.ms", "retention.bytes"].into_iter().any(|name| is_shorter(name) && !is_asked_for(name))
}

fn is_tiered(topic: &TopicConfig) -> bool {
    TIERING_SWITCHES.iter().any(|name| topic.get(name) == Some("true"))
}

/// Whether the source topic is tiered, and the spec neither excludes nor overrides `remote.storage.enable`.
fn wants_tiering(config: &BridgeConfig, topic: &str, source: &TopicConfig) -> bool {
    is_tiered(source)
        && !config.excluded_configs.matches(TIERING_SWITCHES[0])
        && !overrides(config, topic).contains_key(TIERING_SWITCHES[0])
}

/// The configs that give a new topic its source's tiered storage, for a target that has it. `None` if the source topic
/// is not tiered, or the spec decides the matter itself.
pub fn tiering(config: &BridgeConfig, topic: &str, source: &TopicConfig) -> Option<Configs> {
    if !wants_tiering(config, topic, source) {
        return None;
    }
    let mut configs = Configs::from([(TIERING_SWITCHES[0].into(), "true".into())]);
    for name in LOCAL_RETENTION {
        if !config.excluded_configs.matches(name)
            && let Some(value) = source.get(name)
        {
            configs.insert(name.into(), value.into());
        }
    }
    Some(configs)
}

/// A warning if the source topic is tiered and the target topic is not.
pub fn tiering_warning(
    config: &BridgeConfig,
    topic: &str,
    source: &TopicConfig,
    target: &TopicConfig,
) -> Option<Problem> {
    let message = "the source topic has tiered storage and the target topic does not, so all of its history goes to the \
                   target brokers' own disks; turn tiering on there, shorten its retention with spec.topicSync.overrides, \
                   or add remote.storage.enable to spec.topicSync.excludeConfigs";
    (wants_tiering(config, topic, source) && !is_tiered(target)).then(|| Problem::warning(Reason::NotTiered, message))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn topic(configs: &[(&str, &str)]) -> TopicConfig {
        let inherited = configs.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
        TopicConfig { inherited, ..TopicConfig::default() }
    }

    #[test]
    fn a_target_retains_less_only_by_a_bound_that_applies_and_that_the_spec_did_not_ask_for() {
        let config = BridgeConfig::example(json!({"topicSync": {"overrides": {"retention.ms": 5}}}));
        let less = |source: &[_], target: &[_]| retains_less(&config, "orders", &topic(source), &topic(target));
        let ms = |value| ("retention.ms", value);

        assert!(less(&[ms("-1")], &[ms("9")]) && less(&[ms("10")], &[ms("9")]));
        assert!(less(&[ms("9")], &[ms("9"), ("retention.bytes", "1000")]));
        assert!(less(&[ms("9"), ("cleanup.policy", "compact")], &[ms("9")]));
        assert!(!less(&[ms("9")], &[ms("9")]) && !less(&[ms("9")], &[ms("-1")]) && !less(&[ms("9")], &[ms("5")]));
        assert!(!less(&[ms("9")], &[ms("1"), ("cleanup.policy", "compact")]));
    }

    #[test]
    fn only_the_timestamp_bounds_that_the_target_has_and_sets_are_lifted() {
        let unbounded = i64::MAX.to_string();
        let defaults = topic(&[(TIMESTAMP_BOUNDS[0], "3600000"), (TIMESTAMP_BOUNDS[1], &unbounded)]);

        let lifted = lifted_timestamp_bounds(&BridgeConfig::example(json!({})), &defaults);

        assert_eq!(lifted, [(TIMESTAMP_BOUNDS[0].into(), unbounded)].into());
    }
}
