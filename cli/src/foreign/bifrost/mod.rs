//! bifrost's YAML.

mod cluster;
mod manner;

use std::collections::BTreeMap;

use cluster::{Cluster, duration};
pub use manner::{Bridge, Manner};
use serde_json::json;

use super::{
    Conversion, Setting,
    draft::{CHECKPOINT_INTERVAL, Draft, period},
};
use crate::files::node::Node;

pub(super) fn recognises(document: &Node) -> bool {
    document.get("kind").is_none() && ["bridges", "clusters"].iter().any(|key| document.get(key).is_some())
}

pub(super) fn pass_over(document: &Setting<'_>, _: &mut Conversion<'_>) {
    document.ignore("bifrost reads only a file's first document");
}

pub(super) fn read(root: &Setting<'_>, out: &mut Conversion<'_>) {
    out.namespace = None;
    let entries = root.get("clusters").need().entries();
    let mut clusters: Vec<(&str, Cluster)> = Vec::new();
    for (name, cluster) in &entries {
        if name.trim().is_empty() || clusters.iter().any(|(other, _)| *other == name.trim()) {
            cluster.wrong("give each cluster a name of its own");
        }
        clusters.push((name.trim(), Cluster::read(name.trim(), cluster, out)));
    }
    let bridges = Vec::from_iter(root.get("bridges").need().items().iter().filter_map(|it| bridge(it, &clusters, out)));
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
    out.manners.push(super::Manner::Bifrost(Manner::read(root, bridges)));
    root.check_keys();
}

fn bridge(at: &Setting<'_>, clusters: &[(&str, Cluster)], out: &mut Conversion<'_>) -> Option<Bridge> {
    let name = at.get("name").need().word();
    let [from, to] = ["from", "to"].map(|side| {
        let (cluster, topic) = (at.get(side).get("cluster"), at.get(side).get("topic").need().topic());
        Some((cluster.need().among(clusters)?, cluster.word()?, topic?))
    });
    let (group, mut draft) = (at.get("consumer_group"), options(at));
    let (name, (source, from_cluster, from_topic), (target, to_cluster, to_topic)) = (name?, from?, to?);
    if (from_cluster, from_topic) == (to_cluster, to_topic) {
        at.get("to").wrong("it is the same as from; give another cluster or topic");
    }
    draft.merge(&source.as_source);
    draft.merge(&target.as_target);
    draft.route(from_topic, to_topic);
    if draft.spec["headers"].get("origin").is_some() {
        draft.set("headers.originCluster", from_cluster);
    }
    let group_name = group.word().map_or_else(|| default_group(name), String::from);
    draft.carry("progressGroup", &group, Some(&group_name));
    draft.set("startFrom", json!({"type": "Group", "group": group_name}));
    draft.set("onError.sourceLoss", "Continue");
    let [from_cluster, from_topic, to_cluster, to_topic] =
        [from_cluster, from_topic, to_cluster, to_topic].map(Into::into);
    let resource = out.bridge(["bifrost", name, &format!("{group_name} {from_topic} {to_topic}")], at, draft, None);
    Some(Bridge { resource, name: name.into(), from_cluster, from_topic, to_cluster, to_topic, group: group_name })
}

/// What a bridge says beside its two ends.
fn options(at: &Setting<'_>) -> Draft {
    let mut draft = Draft::default();
    for (key, most, why) in [
        ("replicas", 4096, "one relay copies all partitions at once; start more processes to share them"),
        ("batch_size", i64::MAX, "Kampa bounds a batch in bytes, by producer.batch_max_bytes"),
        ("max_in_flight_batches", 256, "a partition has at most five batches on their way, in order"),
        ("commit_max_records", 100_000, "Kampa checkpoints by time, as commit_interval says"),
    ] {
        at.get(key).integer(0..=most);
        at.get(key).ignore(why);
    }
    let interval = at.get("commit_interval");
    draft.carry_within(CHECKPOINT_INTERVAL, &interval, duration(&interval).filter(|millis| *millis > 0), period);
    let partition = at.get("override_partition");
    let fixed = partition.integer(0..=99_999).map(|number| json!({"type": "Fixed", "partition": number}));
    draft.carry("partitioning", &partition, fixed);
    let key = at.get("override_key");
    // JSON's strings are CEL's too.
    let constant = key.text().map(|text| if text.is_empty() { "null".into() } else { json!(text).to_string() });
    draft.carry("transform.key", &key, constant);

    let (headers, source) = (at.get("headers"), at.get("headers").get("source"));
    let origin = source.get("format").choice(&[("compact", "Hash"), ("verbose", "Full")]).unwrap_or("Hash");
    if source.get("enabled").boolean().unwrap_or(true) {
        draft.set("headers", json!({"origin": origin, "originEncoding": "Binary"}));
        draft.set("headers.originNames.hash", "bifrost.course.hash");
        for part in ["cluster", "topic", "partition", "offset"].into_iter().filter(|_| origin == "Full") {
            draft.set(&format!("headers.originNames.{part}"), format!("bifrost.source.{part}"));
        }
    }
    draft.carry("headers.keep", &headers.get("propagate"), headers.get("propagate").boolean());
    let extra = strings([headers.get("extra"), at.get("extra_headers")], |key, _| {
        (key.is_empty() || key.starts_with("bifrost.")).then_some("give a name that does not begin with bifrost.")
    });
    draft.carry("headers.add", &headers, Some(extra).filter(|extra| !extra.is_empty()));
    draft
}

/// A mapping of text, under its name or its former one. `flaw` says what is wrong with a key and its value.
fn strings(
    [current, former]: [Setting<'_>; 2],
    flaw: impl Fn(&str, &str) -> Option<&'static str>,
) -> BTreeMap<String, String> {
    let [new, old] = [&current, &former].map(|map| {
        let entry = |(key, value): (&str, Setting<'_>)| {
            let (key, text) = (key.trim(), value.text().unwrap_or_default());
            flaw(key, text).inspect(|fix| value.remark(super::Gravity::Mistake, fix));
            (key.to_owned(), text.to_owned())
        };
        BTreeMap::from_iter(map.entries().into_iter().map(entry))
    });
    let trimmed =
        |map: &BTreeMap<String, String>| Vec::from_iter(map.iter().map(|(key, it)| [key, it.trim()].join("\0")));
    if !new.is_empty() && !old.is_empty() && trimmed(&new) != trimmed(&old) {
        former.wrong("it differs from the same setting under its new name; remove one");
    }
    if new.is_empty() { old } else { new }
}

fn default_group(bridge: &str) -> String {
    let unwanted = regex::Regex::new(r"[^\p{L}\p{Nd}.]+").expect("the pattern is valid");
    // Go gives each character one lower case, where Rust may give it a mark too.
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
