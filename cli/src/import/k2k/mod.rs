//! Reads the YAML of Lenses K2K, in both its early layout and its current one. One pipeline becomes one bridge.
//!
//! `variables` substitutes the `${...}` in the text, `topics` converts the choice and the creation of topics, and
//! `registry` the schema mapping. They read only the files and environment variables that the pipeline refers to.

mod registry;
mod topics;
mod values;
pub mod variables;

use serde_json::json;
use values::{NO_CONTROL_TOPICS, duration, switch};

use super::{
    bifrost, brucke,
    conversion::{BridgeIdentity, Conversion},
    draft::{CHECKPOINT_INTERVAL, Draft, period},
    java::{client, properties::Properties, security},
    setting::Setting,
};
use crate::document::node::Node;

/// The top-level keys by which a K2K file is recognised.
const SECTIONS: &str = "source target replication features license coordination tracing errorHandling topicCreation \
    schemaMapping configuration offsetMapping metrics topicPropsExclusionList";
const FOR_OFFSET_MAPPING: &str =
    "it is for k2k-offset-mapping; to move groups, add spec.groups to the output of `kampa convert`";
const POSITION_UNREADABLE: &str =
    "K2K keeps its position in a format that is not published, so Kampa cannot continue from it";

/// Whether the document is a K2K pipeline, or one of several partial files that K2K merges into one.
pub fn is_layer(document: &Node) -> bool {
    let has = |key: &str| document.get(key).is_some();
    let is_another_format = ["kind", "apiVersion", "spec"].into_iter().any(has)
        || bifrost::recognises(document)
        || brucke::recognises(document);
    !is_another_format && (SECTIONS.split_whitespace().any(has) || (has("name") && document.entries().len() == 1))
}

/// Whether merging `upper` into `lower` would overwrite a complete pipeline with a different one.
pub fn replaces_pipeline(upper: &Node, lower: &Node) -> bool {
    let is_whole = |layer: &Node| layer.get("name").is_some() && layer.get("replication").is_some();
    is_whole(upper) && is_whole(lower) && upper.text("name") != lower.text("name")
}

/// Whether text that is not valid YAML could be a K2K file whose variables have yet to be substituted.
pub fn looks_like_template(text: &str) -> bool {
    let keys = Vec::from_iter(text.lines().filter_map(|line| Some(line.split_once(':')?.0)));
    text.contains("${") && !keys.contains(&"kind") && SECTIONS.split_whitespace().any(|section| keys.contains(&section))
}

/// The Kafka client of the source or of the target.
struct Side<'a> {
    properties: Properties<'a>,
    cluster: Draft,
}

impl<'a> Side<'a> {
    /// `role` is the block that overrides `common` on this side: `consumer` or `producer`.
    fn read(side: &Setting<'a>, role: &str) -> Self {
        let kafka = side.get("kafka");
        let properties = Properties::of(&kafka.get("common")).with_overrides(&Properties::of(&kafka.get(role)));
        let connection = kafka.get("connection");
        let mut servers = properties.get("bootstrap.servers");
        if connection.is_given() {
            servers = connection.get("servers").or(servers);
        }
        Self { cluster: security::cluster(&properties, &servers), properties }
    }
}

pub fn read(root: &Setting<'_>, conversion: &mut Conversion<'_>) {
    conversion.namespace = None;
    let name = root.get("name").required().trimmed().unwrap_or_default();
    // Only the early layout has a `connection` block. Some of K2K's defaults differ between the two layouts.
    let is_early_layout = root.get("source").get("kafka").get("connection").is_given();
    let source = Side::read(&root.get("source"), "consumer");
    let target = Side::read(&root.get("target"), "producer");

    let mut draft = Draft::default();
    client::consumer(&source.properties, &mut draft);
    client::producer(&target.properties, &mut draft);
    client::auto_offset_reset(&source.properties.get("auto.offset.reset"), &mut draft);
    // The vendor's earliest example has the group under the target.
    let target_consumer = Properties::of(&root.get("target").get("kafka").get("consumer"));
    let group = source.properties.get("group.id").or(target_consumer.get("group.id"));
    draft.carry_text("startFrom.formerGroup", group.required());

    topics::read(root, is_early_layout, &target.properties, &mut draft);
    features(root, name, is_early_layout, source.properties.get("isolation.level").is_given(), &mut draft);
    coordination(&root.get("coordination"), &mut draft);
    let maps_schemas = registry::read_mapping(root, &mut draft);
    for (side, mut cluster) in [("source", source.cluster), ("target", target.cluster)] {
        registry::read(&root.get(side), maps_schemas, &mut cluster);
        let cluster_name = conversion.add_cluster(&format!("{name}-{side}"), &root.get(side), cluster);
        draft.set(&format!("{side}.cluster"), cluster_name);
        for block in ["common", "consumer", "producer", "admin"] {
            Properties::of(&root.get(side).get("kafka").get(block)).report_unhandled(&[]);
        }
    }
    note_ignored_sections(root);
    root.check_keys();
    let identity = BridgeIdentity { tool: "k2k", name, discriminator: group.trimmed().unwrap_or_default() };
    conversion.add_bridge(identity, root, draft, Some(POSITION_UNREADABLE));
}

fn note_ignored_sections(root: &Setting<'_>) {
    root.ignore_all("license", "Kampa needs no licence key");
    root.ignore_all("offsetMapping groups", FOR_OFFSET_MAPPING);
    root.ignore_all("metrics", "Kampa's metrics are at /metrics, under its own names");
    let errors = root.get("errorHandling");
    errors.ignore_all(
        "onCommitSyncTimeout onControlMessageDeserializationError",
        "Kampa never continues without its stored position",
    );
    errors.ignore_all("onMultipleTargetCommittedOffsets onActiveConsumerGroupCommit", FOR_OFFSET_MAPPING);
    let tuning = root.get("configuration");
    tuning.ignore_all("autoControlTopicCreationCheckDelay autoControlTopicCreationMaxAttempts", NO_CONTROL_TOPICS);
    tuning.ignore_all("pipelineParallelism partitionParallelism", "one relay copies all partitions at once");
}

fn features(root: &Setting<'_>, name: &str, is_early_layout: bool, has_isolation: bool, draft: &mut Draft) {
    let features = root.get("features");
    if switch(&features.get("exactlyOnce")) == Some(true) {
        draft.carry("delivery", &features.get("exactlyOnce"), Some("ExactlyOnce"));
        if !has_isolation {
            draft.set("source.isolation", "ReadCommitted");
        }
    }
    let headers = features.get("headerReplication");
    draft.set("headers.keep", switch(&headers).unwrap_or(!is_early_layout));
    if !headers.is_given() {
        let assumed = if is_early_layout { "disabled" } else { "enabled" };
        headers.note(&format!(
            "K2K's default differs between its releases, and Kampa assumes {assumed}; set it to be sure"
        ));
    }
    if switch(&features.get("keepRecordCreationTimestamp")) == Some(false) {
        draft.set("transform.timestamp", "Now");
    }
    tracing(&features.get("tracingHeaders"), &root.get("tracing"), name, draft);
    features.ignore_all(
        "autoCreateControlTopics validateControlTopicSettings optimizeOffsetCommitPartition offsetCommitOptimizePartition \
         optimizeCommitPartition",
        NO_CONTROL_TOPICS,
    );
    features.ignore_all("checkKafkaConnectionOnStartup", "Kampa always reports why it cannot reach a cluster");
    features.ignore_all("offsetMapping applyMappingsGuards applyMappingsGuard", FOR_OFFSET_MAPPING);
}

/// Converts K2K's tracing headers into origin headers. `switches` is one switch for all four headers, or a mapping with
/// a switch for each. The section `tracing` gives their names.
fn tracing(switches: &Setting<'_>, tracing: &Setting<'_>, pipeline: &str, draft: &mut Draft) {
    // An empty name turns that origin header off.
    let mut names = json!({"hash": ""});
    let mut any_enabled = false;
    for (part, field) in [("pipeline", "cluster"), ("topic", "topic"), ("partition", "partition"), ("offset", "offset")]
    {
        let own_switch = if switches.is_map() { switches.get(part) } else { switches.clone() };
        let is_enabled = switch(&own_switch) == Some(true);
        let setting = tracing.get("headers").get(part);
        let given_name = setting.trimmed();
        let name = if !is_enabled {
            setting.ignore("features.tracingHeaders does not enable it");
            String::new()
        } else if let Some(name) = given_name {
            name.to_owned()
        } else {
            setting
                .note(&format!("Kampa assumes k2k_{part}, though K2K's schema says __k2k_{part}; set it to be sure"));
            format!("k2k_{part}")
        };
        names[field] = name.into();
        any_enabled |= is_enabled;
    }
    let encoding = tracing.get("encoding");
    if !any_enabled {
        encoding.ignore("features.tracingHeaders enables no header");
        return;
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

/// Reads the `coordination` section, whose settings stand either directly in it or under `kafka`.
fn coordination(section: &Setting<'_>, draft: &mut Draft) {
    for block in [section.clone(), section.get("kafka")] {
        let commit = block.get("commit");
        let timeout = commit.get("batchTimeout");
        draft.carry_clamped(CHECKPOINT_INTERVAL, &timeout, duration(&timeout), period);
        commit.ignore_all("batchSize", "Kampa checkpoints by time, as batchTimeout says");
        commit.ignore_all("group topic syncTimeout", NO_CONTROL_TOPICS);
        block.ignore_all("assignment", "the broker fences a former owner at once");
        block.ignore_all("charset consumer", NO_CONTROL_TOPICS);
    }
}
