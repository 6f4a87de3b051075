//! Decides which source topics go into which target topic, and refuses those that must not be copied. It does no I/O.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use kampa_crds::{Reason, coherence};

use crate::{
    config::{
        BridgeConfig,
        internal_topics::{InternalTopic, InternalTopicKind},
        repeats,
    },
    model::{problem::Problem, topology::Topology},
};

/// Each target topic with its source topics. The first of those is the lead source, which gives the target its configs.
pub type Routes = BTreeMap<String, Vec<Arc<str>>>;

/// Routes the topology's topics, and adds a problem to it for each that gets no route. `is_one_cluster` says whether
/// the source and the target are the same cluster.
pub fn plan(config: &BridgeConfig, topology: &mut Topology, is_one_cluster: bool) -> Routes {
    remove_returned_copies(config, topology);
    let Topology { topics, problems } = topology;
    let pipeline = config.pipeline().ok().flatten();
    if let Some(pipeline) = pipeline {
        for index in pipeline.unused_masks(topics.keys().map(AsRef::as_ref)) {
            let message = format!("spec.schemas.mask[{index}].topics matches no source topic, so it masks nothing");
            problems.push(Problem::warning(Reason::PatternUnmatched, message));
        }
    }
    let mut routes = Routes::new();
    for (name, topic) in topics.iter() {
        let is_compacted = topic.tombstone_retention.is_some();
        if is_compacted && pipeline.is_some_and(|pipeline| pipeline.breaks_key_identity()) {
            let message = "the topic is compacted, and spec.transform.key depends on more than the key, so a record \
                           can fail to replace its predecessor, or replace another key's record";
            problems.push(Problem::warning(Reason::KeysScattered, message).of_topic(name));
        }
        match target_of(config, name, is_compacted, is_one_cluster) {
            Ok(target) => routes.entry(target).or_default().push(name.clone()),
            Err(problem) => problems.push(problem.of_topic(name)),
        }
    }
    remove_merges(config, &mut routes, problems);
    for sources in routes.values().filter(|sources| sources.len() > 1) {
        problems.extend(repeats::merged_topic_warning(&config.spec).map(|warning| warning.of_topic(&sources[0])));
    }
    routes
}

/// Removes each source topic that, by its name, is the opposite bridge's copy of one of this bridge's target topics.
/// Copying it would create a topic with a yet longer name, and so on without end. A topic in `spec.topics.names` stays.
fn remove_returned_copies(config: &BridgeConfig, topology: &mut Topology) {
    let Topology { topics, problems } = topology;
    let mut lengthened_names = HashSet::new();
    for name in topics.keys() {
        let target = config.target_name(name);
        if target != *name && target.contains(&**name) {
            lengthened_names.insert(target);
        }
    }
    topics.retain(|name, _| {
        let Some(original) = original_of(name, &lengthened_names) else { return true };
        if config.topics.has_name(name) {
            return true;
        }
        let message = format!(
            "by its name the topic is a copy of {original}, which this bridge writes, so topics would multiply; add \
             it to spec.topics.exclude or, if it is no such copy, to spec.topics.names"
        );
        let problem = Problem::held(Reason::TopicLoop, message).of_topic(name);
        problems.push(if config.spec.headers.loop_guard { problem.into_warning() } else { problem });
        false
    });
}

/// The one of `targets` that `name` consists of, apart from a prefix or a suffix that the opposite bridge may have
/// added.
fn original_of<'a>(name: &'a str, targets: &HashSet<Arc<str>>) -> Option<&'a str> {
    if targets.is_empty() {
        return None;
    }
    let boundaries = (0..name.len()).filter(|index| is_word_boundary(name.as_bytes(), *index));
    boundaries.flat_map(|index| [name.get(index..), name.get(..index)]).flatten().find(|part| targets.contains(*part))
}

fn is_word_boundary(name: &[u8], index: usize) -> bool {
    index == 0 || !(name[index - 1].is_ascii_alphanumeric() && name[index].is_ascii_alphanumeric())
}

/// Removes each route that merges several source topics, if groups or identical offsets need an exact place there.
fn remove_merges(config: &BridgeConfig, routes: &mut Routes, problems: &mut Vec<Problem>) {
    routes.retain(|target, sources| {
        let [first, second, ..] = &sources[..] else { return true };
        let problem = if config.groups.is_some() {
            Problem::held(Reason::GroupsInexact, coherence::no_exact_place([first, second], target))
        } else if sources.iter().any(|source| config.keeps_offsets(source)) {
            Problem::held(Reason::OffsetMismatch, coherence::no_own_offsets([first, second], target))
        } else {
            return true;
        };
        problems.extend(sources.iter().map(|source| problem.clone().of_topic(source)));
        false
    });
}

/// The name of a source topic's target, or why the topic must not be copied.
fn target_of(config: &BridgeConfig, name: &str, is_compacted: bool, is_one_cluster: bool) -> Result<String, Problem> {
    let target = config.names.legal(name).map_err(|message| Problem::held(Reason::IllegalTopicName, message))?;
    // MirrorMaker 2's topics are shared by design, so records may be copied into them.
    let is_private =
        |topic: &InternalTopic<'_>| matches!(topic.kind, InternalTopicKind::State | InternalTopicKind::DeadLetters);
    if let Some(internal) = InternalTopic::all(config).filter(is_private).find(|topic| topic.name == target) {
        let message = format!("its copy would go into {}; add it to spec.topics.exclude", internal.kind);
        return Err(Problem::held(Reason::TopicSyncFailed, message));
    }
    if is_one_cluster && config.topics.selects(&target) {
        return Err(Problem::held(Reason::SameCluster, coherence::feeds_itself(name, &target)));
    }
    check_keys(config, is_compacted)?;
    Ok(target)
}

/// Refuses a compacted topic if the partitioner could put one key in several partitions. Compaction keeps a key's last
/// value in each partition, so stale values would survive.
pub fn check_keys(config: &BridgeConfig, is_compacted: bool) -> Result<(), Problem> {
    if !is_compacted || !config.pipeline()?.is_some_and(|pipeline| pipeline.splits_keys_across_partitions()) {
        return Ok(());
    }
    let message =
        "the topic is compacted, and spec.partitioning would put one key in several partitions; partition by the key";
    Err(Problem::held(Reason::KeysScattered, message))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::model::topology::Topic;

    /// The target topics, and each refused topic with its reason. Topics whose names begin with `c` are compacted.
    fn planned(spec: Value, topics: &[&str], is_one_cluster: bool) -> (Vec<String>, Vec<String>) {
        let topic = |name: &str| Topic {
            tombstone_retention: name.starts_with('c').then(Default::default),
            ..Topic::default()
        };
        let mut topology = Topology {
            topics: topics.iter().map(|name| ((*name).into(), topic(name))).collect(),
            ..Topology::default()
        };
        let routes = plan(&BridgeConfig::example(spec), &mut topology, is_one_cluster);
        let refusal = |problem: &Problem| format!("{} {}", problem.topic.as_deref().unwrap(), problem.reason);
        (routes.into_keys().collect(), topology.problems.iter().map(refusal).collect())
    }

    #[test]
    fn a_copy_that_the_opposite_bridge_sent_back_is_not_copied_again_unless_it_is_named() {
        let (targets, refused) =
            planned(json!({"naming": {"prefix": "a."}}), &["orders", "b.a.orders", "b.users"], false);
        assert_eq!(
            (targets, refused),
            (vec!["a.b.users".into(), "a.orders".into()], vec!["b.a.orders TopicLoop".into()])
        );
        let named = json!({"naming": {"suffix": "-a"}, "topics": {"names": ["x", "x-a-b"], "patterns": [".*"]}});
        assert_eq!(planned(named, &["x", "x-a-b", "x-a-d", "x-any"], false).1, ["x-a-d TopicLoop"]);
    }

    #[test]
    fn a_refused_topic_does_not_keep_the_others_from_being_routed() {
        let merge = json!({"rules": [{"pattern": "m.", "to": "m"}, {"pattern": "x(.*)", "to": "$1"}]});
        let (targets, refused) =
            planned(json!({"naming": merge, "groups": {"names": ["g"]}}), &["a", "m1", "m2", "x"], false);
        assert_eq!(
            (targets, refused.join(", ")),
            (vec!["a".into()], "x IllegalTopicName, m1 GroupsInexact, m2 GroupsInexact".into())
        );
        let same_cluster = json!({"naming": {"rules": [{"pattern": "a", "to": "z"}]}, "topics": {"names": ["a", "b"]}});
        assert_eq!(planned(same_cluster, &["a", "b"], true), (vec!["z".into()], vec!["b SameCluster".into()]));
    }

    #[test]
    fn a_compacted_topic_accepts_only_a_partitioner_that_depends_on_the_key_alone() {
        let refused = |partitioning| planned(json!({"partitioning": partitioning}), &["a", "c"], false).1;
        let by = |expression| json!({"type": "Expression", "expression": expression});
        for partitioning in [json!({"type": "Random"}), json!({"type": "RoundRobin"}), by("offset % partitions")] {
            assert_eq!(refused(partitioning), ["c KeysScattered"]);
        }
        for partitioning in
            [json!({"type": "Crc32"}), json!({"type": "Fixed", "partition": 1}), by("size(key) % partitions")]
        {
            assert!(refused(partitioning).is_empty());
        }
    }
}
