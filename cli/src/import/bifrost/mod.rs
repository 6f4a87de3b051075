//! Reads bifrost's YAML file. This module converts its `bridges`, `cluster` converts its `clusters`, and `runtime`
//! reads its `metrics` and `logging`. Only `cluster` does I/O.

mod cluster;
mod runtime;
mod values;

use cluster::Cluster;
use serde_json::json;
use values::{duration, string_map};

use super::{
    conversion::{BridgeIdentity, Conversion},
    draft::{CHECKPOINT_INTERVAL, Draft, period},
    runtime_settings::{BifrostBridge, RuntimeSettings},
    setting::Setting,
};
use crate::document::node::Node;

pub(super) fn recognises(document: &Node) -> bool {
    document.get("kind").is_none() && ["bridges", "clusters"].iter().any(|key| document.get(key).is_some())
}

/// The reader for every bifrost document after the first in a file.
pub(super) fn skip_later_document(document: &Setting<'_>, _: &mut Conversion<'_>) {
    document.ignore("bifrost reads only a file's first document");
}

pub(super) fn read(root: &Setting<'_>, conversion: &mut Conversion<'_>) {
    conversion.namespace = None;
    let entries = root.get("clusters").required().entries();
    let mut clusters: Vec<(&str, Cluster)> = Vec::new();
    for (name, cluster) in &entries {
        if name.trim().is_empty() || clusters.iter().any(|(other, _)| *other == name.trim()) {
            cluster.invalid("give each cluster a name of its own");
        }
        clusters.push((name.trim(), Cluster::read(name.trim(), cluster, conversion)));
    }
    let listed = root.get("bridges").required().items();
    let bridges = Vec::from_iter(listed.iter().filter_map(|bridge| read_bridge(bridge, &clusters, conversion)));
    for (name, cluster) in &entries {
        if bridges.iter().all(|bridge| bridge.from_cluster != name.trim()) {
            cluster.get("consumer").check_keys();
            cluster.get("consumer").ignore("no bridge reads from this cluster");
        }
        if bridges.iter().all(|bridge| bridge.to_cluster != name.trim()) {
            cluster.get("producer").check_keys();
            cluster.get("producer").ignore("no bridge writes to this cluster");
            if cluster.get("auto_create_topics").boolean() == Some(true) {
                cluster.get("auto_create_topics").ignore("Kampa creates no topic on a source");
            }
        }
    }
    conversion.runtime_settings.push(RuntimeSettings::Bifrost(runtime::read(root, bridges)));
    root.check_keys();
}

/// The `from` or the `to` of a bridge.
struct Endpoint<'a> {
    cluster: &'a Cluster,
    cluster_name: &'a str,
    topic: &'a str,
}

fn read_endpoint<'a>(setting: &Setting<'a>, clusters: &'a [(&str, Cluster)]) -> Option<Endpoint<'a>> {
    let cluster = setting.get("cluster");
    let topic = setting.get("topic").required().topic();
    Some(Endpoint { cluster: cluster.required().lookup(clusters)?, cluster_name: cluster.trimmed()?, topic: topic? })
}

fn read_bridge(
    setting: &Setting<'_>,
    clusters: &[(&str, Cluster)],
    conversion: &mut Conversion<'_>,
) -> Option<BifrostBridge> {
    // Read every setting before giving up on one, so that all errors are reported and no key counts as unknown.
    let name = setting.get("name").required().trimmed();
    let from = read_endpoint(&setting.get("from"), clusters);
    let to = read_endpoint(&setting.get("to"), clusters);
    let group_setting = setting.get("consumer_group");
    let mut draft = read_options(setting);
    let name = name?;
    let (from, to) = from.zip(to)?;

    if from.cluster_name == to.cluster_name && from.topic == to.topic {
        setting.get("to").invalid("it is the same as from; give another cluster or topic");
    }
    draft.merge(&from.cluster.as_source);
    draft.merge(&to.cluster.as_target);
    draft.copy_topic(from.topic, to.topic);
    if draft.spec["headers"].get("origin").is_some() {
        draft.set("headers.originCluster", from.cluster_name);
    }
    let group = group_setting.trimmed().map_or_else(|| default_group(name), String::from);
    draft.carry("progressGroup", &group_setting, Some(&group));
    draft.set("startFrom", json!({"type": "Group", "group": group}));
    draft.set("onError.sourceLoss", "Continue");
    let discriminator = format!("{group} {} {}", from.topic, to.topic);
    let identity = BridgeIdentity { tool: "bifrost", name, discriminator: &discriminator };
    Some(BifrostBridge {
        resource: conversion.add_bridge(identity, setting, draft, None),
        name: name.into(),
        from_cluster: from.cluster_name.into(),
        from_topic: from.topic.into(),
        to_cluster: to.cluster_name.into(),
        to_topic: to.topic.into(),
        group,
    })
}

/// Converts the settings of a bridge other than its name, its endpoints and its group.
fn read_options(setting: &Setting<'_>) -> Draft {
    let mut draft = Draft::default();
    for (key, max, why) in [
        ("replicas", 4096, "one relay copies all partitions at once; start more processes to share them"),
        ("batch_size", i64::MAX, "Kampa limits a batch in bytes, with producer.batch_max_bytes"),
        ("max_in_flight_batches", 256, "Kampa keeps at most five batches of a partition in flight, in order"),
        ("commit_max_records", 100_000, "Kampa checkpoints by time, as commit_interval says"),
    ] {
        // The value has no effect, but one that is out of range is still an error.
        setting.get(key).integer(0..=max);
        setting.get(key).ignore(why);
    }
    let interval = setting.get("commit_interval");
    draft.carry_clamped(CHECKPOINT_INTERVAL, &interval, duration(&interval).filter(|millis| *millis > 0), period);
    let partition = setting.get("override_partition");
    let fixed = partition.integer(0..=99_999).map(|number| json!({"type": "Fixed", "partition": number}));
    draft.carry("partitioning", &partition, fixed);
    let key = setting.get("override_key");
    // The key becomes a CEL expression. A JSON string is also a valid CEL string literal.
    let constant = key.text().map(|text| if text.is_empty() { "null".into() } else { json!(text).to_string() });
    draft.carry("transform.key", &key, constant);
    read_headers(setting, &mut draft);
    draft
}

fn read_headers(bridge: &Setting<'_>, draft: &mut Draft) {
    let headers = bridge.get("headers");
    let source = headers.get("source");
    let origin = source.get("format").choice(&[("compact", "Hash"), ("verbose", "Full")]).unwrap_or("Hash");
    if source.get("enabled").boolean().unwrap_or(true) {
        draft.set("headers", json!({"origin": origin, "originEncoding": "Binary"}));
        draft.set("headers.originNames.hash", "bifrost.course.hash");
        if origin == "Full" {
            for part in ["cluster", "topic", "partition", "offset"] {
                draft.set(&format!("headers.originNames.{part}"), format!("bifrost.source.{part}"));
            }
        }
    }
    draft.carry("headers.keep", &headers.get("propagate"), headers.get("propagate").boolean());
    let extra = string_map(&headers.get("extra"), &bridge.get("extra_headers"), |key, _| {
        (key.is_empty() || key.starts_with("bifrost.")).then_some("give a name that does not begin with bifrost.")
    });
    draft.carry("headers.add", &headers, Some(extra).filter(|extra| !extra.is_empty()));
}

/// The consumer group that bifrost uses for a bridge without a `consumer_group`. Kampa starts from that group's
/// offsets.
fn default_group(bridge: &str) -> String {
    let unwanted = regex::Regex::new(r"[^\p{L}\p{Nd}.]+").expect("the pattern is valid");
    // Go maps each character to one lower-case character. Rust may add a combining mark, as it does for İ.
    let lower: String = bridge.chars().filter_map(|c| c.to_lowercase().next()).collect();
    match unwanted.replace_all(&lower, "-").trim_matches(['-', '.']) {
        "" => "bifrost-default".into(),
        name => format!("bifrost-{name}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_group_is_named_as_bifrost_names_it() {
        let groups = ["My_Bridge (EU)", "Zürich.1", "__", "a--İ²"].map(default_group);
        assert_eq!(groups, ["bifrost-my-bridge-eu", "bifrost-zürich.1", "bifrost-default", "bifrost-a-i"]);
    }
}
