//! K2K's `replication` and `topicCreation`.

use kampa_crds::selector::Patterns;
use serde_json::{Value, json};

use super::{OWN_TOPICS, switch};
use crate::foreign::{
    Gravity, Setting,
    draft::Draft,
    java::{self, Properties},
    patterns,
};

pub fn read(root: &Setting<'_>, early: bool, producer: &Properties<'_>, draft: &mut Draft) {
    let (replication, items) = (root.get("replication"), root.get("replication").need().items());
    let [source, sink] = ["source", "sink"].map(|end| {
        let found = Vec::from_iter(items.iter().map(|item| item.get(end)).filter(Setting::is_given));
        if found.len() != 1 && !items.is_empty() {
            replication.remark(Gravity::Mistake, &format!("give exactly one {end}"));
        }
        found.iter().for_each(|it| it.ignore_all("name", "it is only a label"));
        found.into_iter().next()
    });
    if let Some(topic) = source.map(|source| source.get("topic")) {
        match topic.need().is_list() {
            true => draft.carry(
                "topics.names",
                &topic,
                Some(Vec::from_iter(topic.items().iter().filter_map(|it| it.need().topic()))),
            ),
            false => patterns::carry(&topic, Vec::from_iter(topic.word().map(String::from)), &[], draft),
        }
    }
    if let Some(sink) = sink {
        naming(sink.get("topic").need(), draft);
        if sink.get("partition").choice(&[("source", false), ("producer", true)]) == Some(true) {
            partitioner(producer, draft);
        }
    }
    creation(root, early, draft);
}

fn naming(at: &Setting<'_>, draft: &mut Draft) {
    if !at.is_map() {
        at.choice(&[("source", ())]);
        return;
    }
    let [prefix, suffix, single, mapping] = ["prefix", "suffix", "static", "staticMapping"].map(|key| at.get(key));
    if [prefix.is_given() || suffix.is_given(), single.is_given(), mapping.is_given()].iter().filter(|it| **it).count()
        > 1
    {
        at.wrong("give prefix and suffix, or static, or staticMapping, and no two of these");
    }
    draft.carry_word("naming.prefix", &prefix);
    draft.carry_word("naming.suffix", &suffix);
    draft.carry("naming.rules", &single, single.topic().map(|to| [json!({"pattern": ".*", "to": to})]));
    let maps = if mapping.is_list() { mapping.items() } else { vec![mapping.clone()] };
    let (mut rules, mut earlier) = (Vec::new(), Vec::new());
    for (pattern, to) in maps.iter().flat_map(Setting::entries).take(kampa_crds::limits::PATTERNS + 1) {
        // A pattern is close enough to a name that it matches.
        if let Some((first, _)) = earlier.iter().find(|(_, it): &&(_, Patterns)| it.matches(&pattern.replace('\\', "")))
        {
            to.note(&format!(
                "{first} comes earlier and covers it, and the first match counts; reorder them if that is wrong"
            ));
        }
        earlier.extend(Patterns::compile("", [pattern]).ok().map(|compiled| (pattern, compiled)));
        let rule = json!({"pattern": pattern, "to": to.need().topic()});
        draft.spots.push((format!("spec.naming.rules[{}]", rules.len()), to.spot("")));
        rules.push(rule);
    }
    if !rules.is_empty() {
        draft.set("naming.rules", rules);
    }
}

fn partitioner(producer: &Properties<'_>, draft: &mut Draft) {
    let class = producer.get("partitioner.class");
    java::refuse_class(
        &class,
        &["DefaultPartitioner", "RoundRobinPartitioner"],
        "see spec.partitioning in docs/routing.md",
    );
    let kind = match class.word() {
        Some(class) if class.ends_with("RoundRobinPartitioner") => "RoundRobin",
        _ if producer.get("partitioner.ignore.keys").boolean() == Some(true) => "Random",
        _ => "Murmur2",
    };
    draft.set("partitioning.type", kind);
}

fn creation(root: &Setting<'_>, early: bool, draft: &mut Draft) {
    let creates = switch(&root.get("features").get("autoCreateTopics")).unwrap_or(early);
    draft.set("topicSync", json!({"create": creates, "partitions": false, "configs": creates, "configChanges": false}));
    let (creation, copies) = (root.get("topicCreation"), root.get("topicCreation").get("replication"));
    // The documentation does not say where this stands.
    let places = [root, &creation, &copies, &root.get("configuration")].map(|it| it.get("topicPropsExclusionList"));
    let excluded = places.into_iter().reduce(Setting::or).unwrap_or_else(|| root.absent(""));

    let control = creation.get("control");
    control.ignore_all("assignment metrics", OWN_TOPICS);
    for own in [control.get("common"), control.get("commit")] {
        draft.carry("topicSync.replicationFactor", &own, own.get("replication").integer(1..=32_767));
        own.ignore_all("partitions config", OWN_TOPICS);
    }
    if !creates {
        return [copies, excluded].iter().for_each(|it| it.ignore("features.autoCreateTopics is not enabled"));
    }
    let literal = |names: Vec<&str>| Vec::from_iter(names.into_iter().map(regex::escape));
    draft.carry("topicSync.excludeConfigs", &excluded, java::list(&excluded).map(literal));
    let mut common = json!({"pattern": ".*"});
    if draft.spec["topicSync"].get("replicationFactor").is_some() {
        common["replicationFactor"] = (-1).into();
    }
    let common = rule(common, &copies.get("common"));
    let listed = if copies.get("rules").is_given() { copies.get("rules").items() } else { Vec::new() };
    let of_item = |item: &Setting<'_>| {
        let mut own = rule(common.clone(), &item.get("properties"));
        own["pattern"] = item.get("pattern").need().word().into();
        own
    };
    let last = Some(common.clone()).filter(|common| *common != json!({"pattern": ".*"}));
    let rules = Vec::from_iter(listed.iter().map(of_item).chain(last));
    draft.carry("topicSync.rules", &copies, Some(rules).filter(|rules| !rules.is_empty()));
}

/// `base`, with what these properties say over it.
fn rule(mut base: Value, properties: &Setting<'_>) -> Value {
    for (key, field, most) in [("partitions", "partitions", 100_000), ("replication", "replicationFactor", 32_767)] {
        if let Some(count) = properties.get(key).integer(1..=most) {
            base[field] = count.into();
        }
    }
    for (name, value) in Properties::of(&properties.get("config")).rest() {
        base["overrides"][name] = value.text().into();
    }
    base
}
