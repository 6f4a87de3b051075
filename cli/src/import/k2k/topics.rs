//! Converts K2K's `replication`, which selects and names the topics, and its `topicCreation`. No I/O.

use kampa_crds::{limits, selector::Patterns};
use serde_json::{Value, json};

use super::values::{NO_CONTROL_TOPICS, switch};
use crate::{
    document::origin::FieldLocation,
    import::{
        draft::Draft,
        finding::Severity,
        java::properties::{Properties, list, reject_custom_class},
        patterns,
        setting::Setting,
    },
};

pub fn read(root: &Setting<'_>, is_early_layout: bool, producer: &Properties<'_>, draft: &mut Draft) {
    let replication = root.get("replication");
    let steps = replication.required().items();
    let [source, sink] = ["source", "sink"].map(|kind| {
        let found = Vec::from_iter(steps.iter().map(|step| step.get(kind)).filter(Setting::is_given));
        if found.len() != 1 && !steps.is_empty() {
            replication.report(Severity::Error, &format!("give exactly one {kind}"));
        }
        for step in &found {
            step.ignore_all("name", "it is only a label");
        }
        found.into_iter().next()
    });
    if let Some(source) = source {
        // K2K takes a list as names, and a single value as a regular expression.
        let topic = source.get("topic");
        if topic.required().is_list() {
            let names = Vec::from_iter(topic.items().iter().filter_map(|name| name.required().topic()));
            draft.carry("topics.names", &topic, Some(names));
        } else {
            patterns::carry(&topic, Vec::from_iter(topic.trimmed().map(String::from)), &[], draft);
        }
    }
    if let Some(sink) = sink {
        naming(sink.get("topic").required(), draft);
        if sink.get("partition").choice(&[("source", false), ("producer", true)]) == Some(true) {
            partitioner(producer, draft);
        }
    }
    creation(root, is_early_layout, draft);
}

/// Converts the sink's `topic`, which names the target topics.
fn naming(setting: &Setting<'_>, draft: &mut Draft) {
    if !setting.is_map() {
        // The only valid scalar is `source`, which keeps the names.
        setting.choice(&[("source", ())]);
        return;
    }
    let [prefix, suffix, single, mapping] = ["prefix", "suffix", "static", "staticMapping"].map(|key| setting.get(key));
    let forms = [prefix.is_given() || suffix.is_given(), single.is_given(), mapping.is_given()];
    if forms.into_iter().filter(|is_given| *is_given).count() > 1 {
        setting.invalid("give only one of these: prefix and suffix, static, or staticMapping");
    }
    draft.carry_text("naming.prefix", &prefix);
    draft.carry_text("naming.suffix", &suffix);
    draft.carry("naming.rules", &single, single.topic().map(|to| [json!({"pattern": ".*", "to": to})]));
    static_mapping(&mapping, draft);
}

/// Converts `staticMapping`, a mapping or a list of mappings from patterns to target topics, into naming rules.
fn static_mapping(mapping: &Setting<'_>, draft: &mut Draft) {
    let maps = if mapping.is_list() { mapping.items() } else { vec![mapping.clone()] };
    let mut rules = Vec::new();
    let mut earlier: Vec<(&str, Patterns)> = Vec::new();
    // One rule more than the limit is enough for validation to report the excess.
    for (pattern, to) in maps.iter().flat_map(Setting::entries).take(limits::PATTERNS + 1) {
        // Without its backslashes, a pattern is usually a name that it matches, which shows whether it is shadowed.
        let sample_name = pattern.replace('\\', "");
        if let Some((first, _)) = earlier.iter().find(|(_, compiled)| compiled.matches(&sample_name)) {
            to.note(&format!(
                "the earlier pattern {first} also matches this, and the first match wins; reorder them if that is wrong"
            ));
        }
        if let Ok(compiled) = Patterns::compile("", [pattern]) {
            earlier.push((pattern, compiled));
        }
        let field = format!("spec.naming.rules[{}]", rules.len());
        draft.field_locations.push(FieldLocation { field, location: to.location() });
        rules.push(json!({"pattern": pattern, "to": to.required().topic()}));
    }
    if !rules.is_empty() {
        draft.set("naming.rules", rules);
    }
}

/// Chooses the partitioning that does what the Java producer's partitioner would do.
fn partitioner(producer: &Properties<'_>, draft: &mut Draft) {
    let class = producer.get("partitioner.class");
    reject_custom_class(
        &class,
        &["DefaultPartitioner", "RoundRobinPartitioner"],
        "see spec.partitioning in docs/guides/routing.md",
    );
    let kind = match class.trimmed() {
        Some(class) if class.ends_with("RoundRobinPartitioner") => "RoundRobin",
        _ if producer.get("partitioner.ignore.keys").boolean() == Some(true) => "Random",
        _ => "Murmur2",
    };
    draft.set("partitioning.type", kind);
}

/// Converts `topicCreation`: its `control` is about K2K's own topics, and its `replication` about the target topics.
fn creation(root: &Setting<'_>, is_early_layout: bool, draft: &mut Draft) {
    let creates = switch(&root.get("features").get("autoCreateTopics")).unwrap_or(is_early_layout);
    draft.set("topicSync", json!({"create": creates, "partitions": false, "configs": creates, "configChanges": false}));
    let creation = root.get("topicCreation");
    let replicated = creation.get("replication");
    // K2K's documentation does not say which section holds this list, so every plausible one is accepted.
    let sections = [root, &creation, &replicated, &root.get("configuration")];
    let candidates = sections.map(|section| section.get("topicPropsExclusionList"));
    let excluded = candidates.into_iter().reduce(Setting::or).unwrap_or_else(|| root.absent(""));

    let control = creation.get("control");
    control.ignore_all("assignment metrics", NO_CONTROL_TOPICS);
    for own in [control.get("common"), control.get("commit")] {
        draft.carry("topicSync.replicationFactor", &own, own.get("replication").integer(1..=32_767));
        own.ignore_all("partitions config", NO_CONTROL_TOPICS);
    }
    if !creates {
        for unused in [replicated, excluded] {
            unused.ignore("features.autoCreateTopics is not enabled");
        }
        return;
    }
    let literal = |names: Vec<&str>| Vec::from_iter(names.into_iter().map(regex::escape));
    draft.carry("topicSync.excludeConfigs", &excluded, list(&excluded).map(literal));
    let mut common = json!({"pattern": ".*"});
    if draft.spec["topicSync"].get("replicationFactor").is_some() {
        // The control topics' factor must not apply to the target topics, which get the broker's default.
        common["replicationFactor"] = (-1).into();
    }
    let common = rule(common, &replicated.get("common"));
    let listed = if replicated.get("rules").is_given() { replicated.get("rules").items() } else { Vec::new() };
    let mut rules = Vec::new();
    for item in &listed {
        let mut own = rule(common.clone(), &item.get("properties"));
        own["pattern"] = item.get("pattern").required().trimmed().into();
        rules.push(own);
    }
    if common != json!({"pattern": ".*"}) {
        rules.push(common);
    }
    draft.carry("topicSync.rules", &replicated, Some(rules).filter(|rules| !rules.is_empty()));
}

/// A rule of `topicSync.rules`: `base`, overridden by K2K's topic `properties`.
fn rule(mut base: Value, properties: &Setting<'_>) -> Value {
    for (key, field, max) in [("partitions", "partitions", 100_000), ("replication", "replicationFactor", 32_767)] {
        if let Some(count) = properties.get(key).integer(1..=max) {
            base[field] = count.into();
        }
    }
    for (name, value) in Properties::of(&properties.get("config")).unhandled() {
        base["overrides"][name] = value.text().into();
    }
    base
}
