//! What the API server cannot check of a bridge: its RE2 takes a few patterns that the relay's engine does not, and it
//! may not spend the time to match names against patterns.

use std::collections::BTreeMap;

use crate::{
    KafkaBridge, KafkaCluster,
    bridge::KafkaBridgeSpec,
    routing::{Names, Partitioner},
    selector::Selection,
    validation::Violation,
};

fn violation(field: impl Into<String>, message: impl Into<String>) -> Violation {
    Violation { field: field.into(), message: message.into() }
}

pub fn check_bridge(bridge: &KafkaBridge) -> Vec<Violation> {
    let spec = &bridge.spec;
    let (topics, names) = (spec.topics.compile(), spec.naming.compile());
    let groups = spec.groups.as_ref().and_then(|groups| groups.compile().err());
    let patterns = [
        topics.as_ref().err().cloned(),
        names.as_ref().err().cloned(),
        groups,
        spec.topic_sync.excluded_configs().err(),
        spec.topic_sync.rule_patterns().err(),
    ];
    let mut violations: Vec<Violation> = patterns.into_iter().flatten().map(Violation::from).collect();
    if let (Ok(topics), Ok(names)) = (topics, names) {
        violations.extend(strangers(spec, &topics));
        violations.extend(side_topics(bridge, &topics, &names));
        violations.extend(renames(bridge, &topics, &names));
    }
    if let Some(Err(error)) = spec.start_from.time() {
        violations.push(violation("spec.startFrom.timestamp", format!("{error}; give a time that exists")));
    }
    violations
}

/// Topics that a field names and the bridge does not copy.
fn strangers(spec: &KafkaBridgeSpec, topics: &Selection) -> Vec<Violation> {
    let cut_over = spec.cutover.iter().flat_map(|cutover| &cutover.topics).enumerate();
    let started = spec.start_from.offsets.iter().enumerate();
    (cut_over.map(|(index, topic)| (format!("spec.cutover.topics[{index}]"), topic)))
        .chain(started.filter_map(|(index, it)| Some((format!("spec.startFrom.offsets[{index}]"), it.topic.as_ref()?))))
        .chain(spec.topics.partitions.keys().map(|it| (format!("spec.topics.partitions.{}", it.escape_debug()), it)))
        .filter(|(_, topic)| !topics.selects(topic))
        .map(|(field, topic)| {
            let topic = topic.escape_debug();
            violation(field, format!("{topic} is not among this bridge's topics; remove it, or add it to spec.topics"))
        })
        .collect()
}

/// The topics that the bridge writes beside its copies.
fn side_topics(bridge: &KafkaBridge, topics: &Selection, names: &Names) -> Vec<Violation> {
    let spec = &bridge.spec;
    let beats = spec.heartbeats.as_ref().map(|it| &it.topic);
    let checkpoints = spec.groups.as_ref().and_then(|it| it.checkpoints_topic.as_ref());
    let (letters, field) = (spec.on_error.dead_letter_topic.as_ref(), "spec.onError.deadLetterTopic");
    let is_copy = |topic: &String| topics.names().any(|name| names.of(name) == *topic);
    let taken = letters.filter(|it| is_copy(it) || [beats, checkpoints].contains(&letters));
    let reserved = letters.filter(|it| it.starts_with("__") || [".", ".."].contains(&it.as_str()));
    [("spec.heartbeats.topic", beats), ("spec.groups.checkpointsTopic", checkpoints), (field, letters)]
        .into_iter()
        .filter(|(_, topic)| *topic == Some(&bridge.state_topic()))
        .map(|(field, _)| violation(field, "that is the state topic; give another"))
        .chain(taken.map(|it| violation(field, format!("this bridge writes other records to {it}; give another"))))
        .chain(reserved.map(|it| violation(field, format!("Kafka keeps the name {it} for itself; give another"))))
        .collect()
}

/// What the exact names already show. The relay finds the same of the topics that patterns select.
fn renames(bridge: &KafkaBridge, topics: &Selection, names: &Names) -> Vec<Violation> {
    let (spec, mut sources) = (&bridge.spec, BTreeMap::new());
    let one_cluster = spec.source.cluster == spec.target.cluster && !names.keeps_all();
    let check = |topic| {
        let target = match names.legal(topic) {
            Ok(target) => target,
            Err(message) => return Some(violation("spec.naming", message)),
        };
        if one_cluster && topics.selects(&target) {
            return Some(violation("spec.naming", feeds_itself(topic, &target)));
        }
        let other = sources.insert(target.clone(), topic).filter(|_| spec.groups.is_some())?;
        Some(violation("spec.groups", no_exact_place([other, topic], &target)))
    };
    let mut violations: Vec<Violation> = topics.names().filter_map(check).collect();
    if spec.start_from.cutover.is_some() && spec.partitioning.kind != Partitioner::Preserve {
        violations
            .push(violation("spec.partitioning", "a rollback puts each record back in its partition; remove this"));
    }
    violations
}

pub fn feeds_itself(topic: &str, target: &str) -> String {
    format!(
        "{topic} would be copied to {target} on the same cluster, which the bridge reads too; change spec.naming, or \
         add {target} to spec.topics.exclude"
    )
}

pub fn no_exact_place([one, other]: [&str; 2], target: &str) -> String {
    format!(
        "{one} and {other} both go into {target}, where a group has no exact place; remove spec.groups, or give each a \
         name of its own in spec.naming"
    )
}

/// What a bridge needs of its source, and of its target.
pub fn check_cluster(bridge: &KafkaBridge, cluster: &KafkaCluster) -> Result<(), Violation> {
    if bridge.spec.schemas.is_none() || cluster.spec.schema_registry.is_some() {
        return Ok(());
    }
    let name = cluster.metadata.name.as_deref().unwrap_or_default();
    Err(violation("spec.schemas", format!("KafkaCluster {name} has no spec.schemaRegistry; add it")))
}
