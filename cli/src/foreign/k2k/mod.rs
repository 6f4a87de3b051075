//! Lenses K2K's YAML, in its early shape and its current one.

mod registry;
mod topics;
pub mod variables;

use serde_json::json;

use super::{
    Conversion, Setting,
    draft::{CHECKPOINT_INTERVAL, Draft, period},
    java::{Properties, client, security},
};
use crate::files::node::Node;

const SECTIONS: &str = "source target replication features license coordination tracing errorHandling topicCreation \
    schemaMapping configuration offsetMapping metrics topicPropsExclusionList";
const OWN_TOPICS: &str = "Kampa keeps its position in one topic of its own, which it creates and checks";
const TRANSLATOR: &str = "it is for k2k-offset-mapping; to move groups, add spec.groups to what `kampa convert` prints";
const UNPLACED: &str = "K2K keeps its position in a format that is not published, so Kampa cannot go on from it";

/// Whether it is a K2K file, or one of those that are layered into one.
pub fn is_layer(document: &Node) -> bool {
    let has = |key: &str| document.get(key).is_some();
    let is_others = ["kind", "apiVersion", "spec"].into_iter().any(has)
        || super::bifrost::recognises(document)
        || super::brucke::recognises(document);
    !is_others && (SECTIONS.split_whitespace().any(has) || (has("name") && document.entries().len() == 1))
}

/// Whether laying one over the other would drop a whole pipeline.
pub fn replaces(upper: &Node, lower: &Node) -> bool {
    let is_whole = |it: &Node| it.get("name").is_some() && it.get("replication").is_some();
    is_whole(upper) && is_whole(lower) && upper.text("name") != lower.text("name")
}

/// Whether text that is not YAML as it is could be such a file.
pub fn resembles(text: &str) -> bool {
    let keys = Vec::from_iter(text.lines().filter_map(|line| Some(line.split_once(':')?.0)));
    text.contains("${") && !keys.contains(&"kind") && SECTIONS.split_whitespace().any(|section| keys.contains(&section))
}

fn switch(at: &Setting<'_>) -> Option<bool> {
    at.choice(&[("enabled", true), ("disabled", false), ("true", true), ("false", false)])
}

pub fn read(root: &Setting<'_>, out: &mut Conversion<'_>) {
    out.namespace = None;
    let (name, mut draft) = (root.get("name").need().word().unwrap_or_default(), Draft::default());
    let early = root.get("source").get("kafka").get("connection").is_given();
    let [source, target] = [("source", "consumer"), ("target", "producer")].map(|(side, role)| {
        let kafka = root.get(side).get("kafka");
        let client = Properties::of(&kafka.get("common")).below(&Properties::of(&kafka.get(role)));
        let servers = match kafka.get("connection") {
            connection if connection.is_given() => connection.get("servers").or(client.get("bootstrap.servers")),
            _ => client.get("bootstrap.servers"),
        };
        (security::cluster(&client, &servers), client)
    });
    client::consumer(&source.1, &mut draft);
    client::producer(&target.1, &mut draft);
    client::reset(&source.1.get("auto.offset.reset"), &mut draft);
    // The vendor's earliest example has the group under the target.
    let group =
        source.1.get("group.id").or(Properties::of(&root.get("target").get("kafka").get("consumer")).get("group.id"));
    draft.carry_word("startFrom.formerGroup", group.need());

    topics::read(root, early, &target.1, &mut draft);
    features(root, name, early, source.1.get("isolation.level").is_given(), &mut draft);
    coordination(&root.get("coordination"), &mut draft);
    let maps_schemas = registry::mapping(root, &mut draft);
    for (side, (mut cluster, _)) in [("source", source), ("target", target)] {
        registry::read(&root.get(side), maps_schemas, &mut cluster);
        draft.set(&format!("{side}.cluster"), out.cluster(&format!("{name}-{side}"), &root.get(side), cluster));
        for block in ["common", "consumer", "producer", "admin"] {
            Properties::of(&root.get(side).get("kafka").get(block)).explain_rest(&[]);
        }
    }
    root.ignore_all("license", "Kampa needs none");
    root.ignore_all("offsetMapping groups", TRANSLATOR);
    root.ignore_all("metrics", "Kampa's metrics are at /metrics, under its own names");
    let (errors, tuning) = (root.get("errorHandling"), root.get("configuration"));
    errors.ignore_all(
        "onCommitSyncTimeout onControlMessageDeserializationError",
        "Kampa never goes on without its position",
    );
    errors.ignore_all("onMultipleTargetCommittedOffsets onActiveConsumerGroupCommit", TRANSLATOR);
    tuning.ignore_all("autoControlTopicCreationCheckDelay autoControlTopicCreationMaxAttempts", OWN_TOPICS);
    tuning.ignore_all("pipelineParallelism partitionParallelism", "one relay copies all partitions at once");
    root.check_keys();
    out.bridge(["k2k", name, group.word().unwrap_or_default()], root, draft, Some(UNPLACED));
}

fn features(root: &Setting<'_>, name: &str, early: bool, has_isolation: bool, draft: &mut Draft) {
    let features = root.get("features");
    if switch(&features.get("exactlyOnce")) == Some(true) {
        draft.carry("delivery", &features.get("exactlyOnce"), Some("ExactlyOnce"));
        if !has_isolation {
            draft.set("source.isolation", "ReadCommitted");
        }
    }
    let headers = features.get("headerReplication");
    draft.set("headers.keep", switch(&headers).unwrap_or(!early));
    if !headers.is_given() {
        let taken = if early { "disabled" } else { "enabled" };
        headers.note(&format!(
            "K2K's default differs between its releases, and is taken to be {taken}; set it to be sure"
        ));
    }
    if switch(&features.get("keepRecordCreationTimestamp")) == Some(false) {
        draft.set("transform.timestamp", "Now");
    }
    tracing(&features.get("tracingHeaders"), &root.get("tracing"), name, draft);
    features.ignore_all(
        "autoCreateControlTopics validateControlTopicSettings optimizeOffsetCommitPartition offsetCommitOptimizePartition \
         optimizeCommitPartition",
        OWN_TOPICS,
    );
    features.ignore_all("checkKafkaConnectionOnStartup", "Kampa always says why it cannot reach a cluster");
    features.ignore_all("offsetMapping applyMappingsGuards applyMappingsGuard", TRANSLATOR);
}

fn tracing(switches: &Setting<'_>, tracing: &Setting<'_>, pipeline: &str, draft: &mut Draft) {
    let (mut names, mut any) = (json!({"hash": ""}), false);
    for (part, field) in [("pipeline", "cluster"), ("topic", "topic"), ("partition", "partition"), ("offset", "offset")]
    {
        let is_on = switch(&if switches.is_map() { switches.get(part) } else { switches.clone() }) == Some(true);
        let name = tracing.get("headers").get(part);
        match name.word() {
            _ if !is_on => name.ignore("features.tracingHeaders does not enable it"),
            None => name.note(&format!(
                "it is taken to be k2k_{part}, though K2K's schema says __k2k_{part}; set it to be sure"
            )),
            Some(_) => {}
        }
        names[field] =
            if is_on { name.word().map_or(format!("k2k_{part}"), String::from) } else { String::new() }.into();
        any |= is_on;
    }
    let encoding = tracing.get("encoding");
    if !any {
        return encoding.ignore("features.tracingHeaders enables no header");
    }
    if !encoding.is_given() {
        encoding.note(
            "numbers are written as decimal text, which K2K does not document; set this to binary for big-endian",
        );
    }
    draft.set("headers.origin", "Full");
    draft.set("headers.originCluster", pipeline);
    draft.carry("headers.originNames", tracing, Some(names));
    draft.carry_choice("headers.originEncoding", &encoding, &[("text", "Text"), ("binary", "Binary")]);
}

fn coordination(at: &Setting<'_>, draft: &mut Draft) {
    for at in [at.clone(), at.get("kafka")] {
        let timeout = at.get("commit").get("batchTimeout");
        draft.carry_within(
            CHECKPOINT_INTERVAL,
            &timeout,
            timeout.parse("a duration such as 2 seconds", millis),
            period,
        );
        at.get("commit").ignore_all("batchSize", "Kampa checkpoints by time, as batchTimeout says");
        at.get("commit").ignore_all("group topic syncTimeout", OWN_TOPICS);
        at.ignore_all("assignment", "the broker fences a former owner at once");
        at.ignore_all("charset consumer", OWN_TOPICS);
    }
}

fn millis(text: &str) -> Option<i64> {
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let unit = match unit.trim() {
        "ms" | "milli" | "millis" | "millisecond" | "milliseconds" => 1,
        "s" | "second" | "seconds" => 1000,
        "minute" | "minutes" => 60_000,
        "hour" | "hours" => 3_600_000,
        _ => return None,
    };
    number.parse::<i64>().ok()?.checked_mul(unit)
}
