//! The checks of a bridge that the API server cannot make. Its RE2 accepts a few patterns that the relay's regex engine
//! does not, and the cost limit of its CEL rules does not allow matching names against patterns. No I/O.

use std::collections::BTreeMap;

use crate::{
    KafkaBridge, KafkaCluster,
    bridge::KafkaBridgeSpec,
    routing::{Names, Partitioner},
    selector::{self, Pattern, Selection},
    violation::Violation,
};

const DEAD_LETTER_FIELD: &str = "spec.onError.deadLetterTopic";

/// Checks that a bridge's patterns compile, and that its fields agree with each other.
pub fn check_bridge(bridge: &KafkaBridge) -> Vec<Violation> {
    let spec = &bridge.spec;
    let topics = spec.topics.compile();
    let names = spec.naming.compile();
    let pattern_errors = [
        topics.as_ref().err().cloned(),
        names.as_ref().err().cloned(),
        spec.groups.as_ref().and_then(|groups| groups.compile().err()),
        spec.offsets.as_ref().and_then(|offsets| offsets.compile().err()),
        spec.topic_sync.excluded_configs().err(),
        spec.topic_sync.rule_patterns().err(),
    ];
    let mut violations: Vec<Violation> = pattern_errors.into_iter().flatten().map(Violation::from).collect();
    if let (Ok(topics), Ok(names)) = (topics, names) {
        violations.extend(check_topic_references(spec, &topics));
        violations.extend(check_auxiliary_topics(bridge, &topics, &names));
        violations.extend(check_routing(spec, &topics, &names));
    }
    if let Some(Err(error)) = spec.start_from.time() {
        violations.push(Violation::new("spec.startFrom.timestamp", format!("{error}; give a time that exists")));
    }
    violations
}

/// Whether all of a spec's patterns together compile to at most `bytes`, which is about what it costs to check the spec.
pub fn patterns_fit(spec: &KafkaBridgeSpec, bytes: usize) -> bool {
    selector::compile_within(all_patterns(spec), bytes)
}

fn all_patterns(spec: &KafkaBridgeSpec) -> Vec<&Pattern> {
    let mut patterns = Vec::from_iter(spec.topics.patterns.iter().chain(&spec.topics.exclude));
    if let Some(groups) = &spec.groups {
        patterns.extend(groups.patterns.iter().chain(&groups.exclude));
    }
    if let Some(topics) = spec.offsets.as_ref().and_then(|offsets| offsets.topics.as_ref()) {
        patterns.extend(topics.patterns.iter().chain(&topics.exclude));
    }
    if let Some(schemas) = &spec.schemas {
        patterns.extend(schemas.topics.iter().map(|topic| &topic.pattern));
        patterns.extend(schemas.mask.iter().map(|mask| &mask.topics));
    }
    patterns.extend(spec.naming.rules.iter().map(|rule| &rule.pattern));
    patterns.extend(spec.topic_sync.rules.iter().map(|rule| &rule.pattern));
    patterns.extend(&spec.topic_sync.exclude_configs);
    patterns
}

/// Finds the fields that name a source topic which the bridge does not select.
fn check_topic_references(spec: &KafkaBridgeSpec, topics: &Selection) -> Vec<Violation> {
    let mut violations = Vec::new();
    let mut check = |field: String, topic: &str| {
        if !topics.selects(topic) {
            let topic = topic.escape_debug();
            let message = format!("{topic} is not among this bridge's topics; remove it, or add it to spec.topics");
            violations.push(Violation::new(field, message));
        }
    };
    if let Some(cutover) = &spec.cutover {
        for (index, topic) in cutover.topics.iter().enumerate() {
            check(format!("spec.cutover.topics[{index}]"), topic);
        }
    }
    if let Some(selector) = spec.offsets.as_ref().and_then(|offsets| offsets.topics.as_ref()) {
        for (index, topic) in selector.names.iter().enumerate() {
            check(format!("spec.offsets.topics.names[{index}]"), topic);
        }
    }
    for (index, entry) in spec.start_from.offsets.iter().enumerate() {
        if let Some(topic) = &entry.topic {
            check(format!("spec.startFrom.offsets[{index}]"), topic);
        }
    }
    for topic in spec.topics.partitions.keys() {
        check(format!("spec.topics.partitions.{}", topic.escape_debug()), topic);
    }
    violations
}

/// Checks that the heartbeats, checkpoints and dead letter topics are not the state topic, and that the dead letter topic
/// has no other use.
fn check_auxiliary_topics(bridge: &KafkaBridge, topics: &Selection, names: &Names) -> Vec<Violation> {
    let spec = &bridge.spec;
    let heartbeats = spec.heartbeats.as_ref().map(|heartbeats| &heartbeats.topic);
    let checkpoints = spec.groups.as_ref().and_then(|groups| groups.checkpoints_topic.as_ref());
    let dead_letters = spec.on_error.dead_letter_topic.as_ref();

    let mut violations = Vec::new();
    for (field, topic) in [
        ("spec.heartbeats.topic", heartbeats),
        ("spec.groups.checkpointsTopic", checkpoints),
        (DEAD_LETTER_FIELD, dead_letters),
    ] {
        if topic == Some(&bridge.state_topic()) {
            violations.push(Violation::new(field, "that is the state topic; give another name"));
        }
    }
    if let Some(topic) = dead_letters {
        let is_target_topic = topics.names().any(|source| names.of(source) == *topic);
        if is_target_topic || heartbeats == Some(topic) || checkpoints == Some(topic) {
            let message = format!("this bridge writes other records to {topic}; give another name");
            violations.push(Violation::new(DEAD_LETTER_FIELD, message));
        }
        if topic.starts_with("__") || topic == "." || topic == ".." {
            let message = format!("Kafka keeps the name {topic} for itself; give another name");
            violations.push(Violation::new(DEAD_LETTER_FIELD, message));
        }
    }
    violations
}

/// Checks the target name of each topic that is selected by its exact name, and the partitioning of a rollback. The relay
/// makes the same checks on the names of the topics that patterns select, once it has discovered them.
fn check_routing(spec: &KafkaBridgeSpec, topics: &Selection, names: &Names) -> Vec<Violation> {
    let renames_within_cluster = spec.source.cluster == spec.target.cluster && !names.keeps_all();
    let identical_topics = spec.offsets.as_ref().and_then(|offsets| offsets.compile().ok()?);
    let keeps_offsets = |topic: &str| {
        spec.keeps_offsets() && identical_topics.as_ref().is_none_or(|selection| selection.selects(topic))
    };
    let mut source_by_target = BTreeMap::new();
    let mut violations = Vec::new();
    for topic in topics.names() {
        match names.legal(topic) {
            Err(message) => violations.push(Violation::new("spec.naming", message)),
            Ok(target) if renames_within_cluster && topics.selects(&target) => {
                violations.push(Violation::new("spec.naming", feeds_itself(topic, &target)));
            }
            Ok(target) => {
                let Some(other_source) = source_by_target.insert(target.clone(), topic) else { continue };
                if spec.groups.is_some() {
                    violations.push(Violation::new("spec.groups", no_exact_place([other_source, topic], &target)));
                }
                if keeps_offsets(topic) || keeps_offsets(other_source) {
                    violations.push(Violation::new("spec.offsets", no_own_offsets([other_source, topic], &target)));
                }
            }
        }
    }
    if spec.start_from.cutover.is_some() && spec.partitioning.kind != Partitioner::Preserve {
        let message = "a rollback puts each record back in its partition; remove this field";
        violations.push(Violation::new("spec.partitioning", message));
    }
    violations
}

/// The message for a topic that would be copied into a topic which the same bridge reads.
pub fn feeds_itself(topic: &str, target: &str) -> String {
    format!(
        "{topic} would be copied to {target} on the same cluster, which the bridge reads too; change spec.naming, or \
         add {target} to spec.topics.exclude"
    )
}

/// The message for two topics that share a target topic in a bridge that syncs consumer groups.
pub fn no_exact_place([one, other]: [&str; 2], target: &str) -> String {
    format!(
        "{one} and {other} both go into {target}, where a group has no exact place; remove spec.groups, or give each a \
         name of its own in spec.naming"
    )
}

/// The message for two topics that share a target topic, of which one is to keep its offsets.
pub fn no_own_offsets([one, other]: [&str; 2], target: &str) -> String {
    format!(
        "{one} and {other} both go into {target}, where their records cannot keep their offsets; leave both out of \
         spec.offsets.topics, or give each a name of its own in spec.naming"
    )
}

/// Checks that a cluster has what the bridge needs of it. Call this for both the source and the target.
pub fn check_cluster(bridge: &KafkaBridge, cluster: &KafkaCluster) -> Result<(), Violation> {
    if bridge.spec.schemas.is_none() || cluster.spec.schema_registry.is_some() {
        return Ok(());
    }
    let name = cluster.metadata.name.as_deref().unwrap_or_default();
    Err(Violation::new("spec.schemas", format!("KafkaCluster {name} has no spec.schemaRegistry; add it")))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::definition::definition;

    #[test]
    fn every_field_that_takes_a_pattern_counts_towards_the_size_of_a_specs_patterns() {
        let lists = json!({"patterns": ["a"], "exclude": ["a"]});
        let spec = json!({
            "source": {"cluster": "a"},
            "target": {"cluster": "b"},
            "topics": lists,
            "groups": lists,
            "offsets": {"topics": lists},
            "schemas": {"topics": [{"pattern": "a"}], "mask": [{"topics": "a", "fields": ["a"], "with": "Null"}]},
            "naming": {"rules": [{"pattern": "a", "to": "b"}]},
            "topicSync": {"rules": [{"pattern": "a"}], "excludeConfigs": ["(a{1000}){20}"]},
        });
        let spec: KafkaBridgeSpec = serde_json::from_value(spec).unwrap();
        let fields_in_the_crd = definition::<KafkaBridge>().to_string().matches("''.matches(self)").count();

        assert_eq!(all_patterns(&spec).len(), fields_in_the_crd);
        assert!(patterns_fit(&spec, 4 << 20) && !patterns_fit(&spec, 256 << 10));
    }
}
