//! The configs that a compacted target topic has while it is padded. No I/O.
//!
//! A topic with `cleanup.policy=compact` refuses DeleteRecords. With `compact,delete` it does not, and without any retention
//! it keeps the very same records. So one partition's records can be copied while another partition is still being padded.

use kampa_kafka::TopicConfig;

use super::desired::Configs;
use crate::config::bridge::BridgeConfig;

const PADDING_CONFIGS: [(&str, &str); 3] =
    [("cleanup.policy", "compact,delete"), ("retention.bytes", "-1"), ("retention.ms", "-1")];

/// Whether a source topic's target needs other configs than the `desired` ones to be padded.
pub fn needs_padding_configs(config: &BridgeConfig, topic: &str, desired: &Configs) -> bool {
    config.keeps_offsets(topic) && is_only_compacted(desired)
}

/// Whether a target topic has those configs now, in place of the `desired` ones.
pub fn has_padding_configs(config: &BridgeConfig, desired: &Configs, target: &TopicConfig) -> bool {
    let is_set = |(name, value): &(&str, &str)| target.own.get(*name).is_some_and(|own| own == value);
    config.spec.keeps_offsets() && is_only_compacted(desired) && PADDING_CONFIGS.iter().all(is_set)
}

pub fn with_padding_configs(mut configs: Configs) -> Configs {
    configs.extend(PADDING_CONFIGS.map(|(name, value)| (name.into(), value.into())));
    configs
}

fn is_only_compacted(desired: &Configs) -> bool {
    desired.get("cleanup.policy").is_some_and(|policy| policy.trim() == "compact")
}
