//! Decides which source topics go into which target topic, and refuses those that must not be written.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use kampa_crds::{Reason, coherence};

use crate::{
    config::{
        BridgeConfig,
        internal_topics::{InternalTopic, InternalTopicKind},
    },
    model::{problem::Problem, topology::Topology},
};

/// Each target topic with its sources, of which the first gives it its configs.
pub type Routes = BTreeMap<String, Vec<Arc<str>>>;

/// `one_cluster` says whether the source is the target.
pub fn plan(config: &BridgeConfig, found: &mut Topology, one_cluster: bool) -> Routes {
    let (mut routes, Topology { topics, problems }) = (Routes::new(), found);
    let grown = topics.keys().map(|name| (name, config.target_name(name)));
    let grown: HashSet<Arc<str>> =
        grown.filter(|(name, it)| *it != **name && it.contains(&***name)).map(|it| it.1).collect();
    topics.retain(|name, _| {
        let Some(original) = echo_of(name, &grown).filter(|_| !config.topics.has_name(name)) else { return true };
        let message = format!(
            "by its name it is a copy of {original}, which this bridge writes, so topics would multiply; add it to \
             spec.topics.exclude or, if it is no such copy, to spec.topics.names"
        );
        let problem = Problem::held(Reason::TopicLoop, message).of_topic(name);
        problems.push(if config.spec.headers.loop_guard { problem.aside() } else { problem });
        false
    });
    let pipeline = config.pipeline().ok().flatten();
    for index in pipeline.iter().flat_map(|pipeline| pipeline.unused_masks(topics.keys().map(AsRef::as_ref))) {
        let message = format!("spec.schemas.mask[{index}].topics matches no source topic, so it masks nothing");
        problems.push(Problem::warning(Reason::PatternUnmatched, message));
    }
    for (name, topic) in topics.iter() {
        let compacted = topic.tombstone_retention.is_some();
        if compacted && pipeline.is_some_and(|pipeline| pipeline.mixes_keys()) {
            let message = "the topic is compacted, and spec.transform.key does not go by the key alone, so a record can \
                           miss the one that it replaces, or replace another";
            problems.push(Problem::warning(Reason::KeysScattered, message).of_topic(name));
        }
        match route(config, name, one_cluster).and_then(|target| check_keys(config, compacted).map(|()| target)) {
            Ok(target) => routes.entry(target).or_default().push(name.clone()),
            Err(problem) => problems.push(problem.of_topic(name)),
        }
    }
    routes.retain(|target, sources| {
        let ([one, other, ..], Some(_)) = (&sources[..], &config.groups) else { return true };
        let problem = Problem::held(Reason::GroupsInexact, coherence::no_exact_place([one, other], target));
        problems.extend(sources.iter().map(|source| problem.clone().of_topic(source)));
        false
    });
    routes
}

/// The target topic whose name this one has, with what the bridge of the opposite direction puts before or after it.
fn echo_of<'a>(name: &'a str, targets: &HashSet<Arc<str>>) -> Option<&'a str> {
    let cuts = (0..name.len()).filter(|at| !targets.is_empty() && is_boundary(name.as_bytes(), *at));
    cuts.flat_map(|at| [name.get(at..), name.get(..at)]).flatten().find(|part| targets.contains(*part))
}

fn is_boundary(name: &[u8], at: usize) -> bool {
    at == 0 || !(name[at - 1].is_ascii_alphanumeric() && name[at].is_ascii_alphanumeric())
}

fn route(config: &BridgeConfig, name: &str, one_cluster: bool) -> Result<String, Problem> {
    let target = config.names.legal(name).map_err(|message| Problem::held(Reason::IllegalTopicName, message))?;
    // MirrorMaker 2's topics are shared by design, so records may be copied into them.
    let is_private =
        |own: &InternalTopic<'_>| matches!(own.purpose, InternalTopicKind::State | InternalTopicKind::DeadLetters);
    if let Some(taken) = InternalTopic::all(config).filter(is_private).find(|own| own.name == target) {
        let message = format!("its copy would go into {}; add it to spec.topics.exclude", taken.purpose);
        return Err(Problem::held(Reason::TopicSyncFailed, message));
    }
    if one_cluster && config.topics.selects(&target) {
        return Err(Problem::held(Reason::SameCluster, coherence::feeds_itself(name, &target)));
    }
    Ok(target)
}

/// Compaction keeps a key's last value in each partition, so a key in several would keep stale ones.
pub fn check_keys(config: &BridgeConfig, compacted: bool) -> Result<(), Problem> {
    if !compacted || !config.pipeline()?.is_some_and(|pipeline| pipeline.scatters_keys()) {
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
    fn planned(spec: Value, topics: &[&str], one_cluster: bool) -> (Vec<String>, Vec<String>) {
        let topic = |name: &str| Topic {
            tombstone_retention: name.starts_with('c').then(Default::default),
            ..Topic::default()
        };
        let mut found =
            Topology { topics: topics.iter().map(|it| ((*it).into(), topic(it))).collect(), ..Topology::default() };
        let routes = plan(&BridgeConfig::example(spec), &mut found, one_cluster);
        let refusal = |problem: &Problem| format!("{} {}", problem.topic.as_deref().unwrap(), problem.reason);
        (routes.into_keys().collect(), found.problems.iter().map(refusal).collect())
    }

    #[test]
    fn a_copy_that_has_come_back_is_not_copied_again_unless_it_is_named() {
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
    fn only_the_topics_that_would_come_to_harm_are_refused() {
        let merge = json!({"rules": [{"pattern": "m.", "to": "m"}, {"pattern": "x(.*)", "to": "$1"}]});
        let (targets, refused) =
            planned(json!({"naming": merge, "groups": {"names": ["g"]}}), &["a", "m1", "m2", "x"], false);
        assert_eq!(
            (targets, refused.join(", ")),
            (vec!["a".into()], "x IllegalTopicName, m1 GroupsInexact, m2 GroupsInexact".into())
        );
        let own = json!({"naming": {"rules": [{"pattern": "a", "to": "z"}]}, "topics": {"names": ["a", "b"]}});
        assert_eq!(planned(own, &["a", "b"], true), (vec!["z".into()], vec!["b SameCluster".into()]));
    }

    #[test]
    fn a_compacted_topic_takes_only_a_partitioner_that_goes_by_the_key() {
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
