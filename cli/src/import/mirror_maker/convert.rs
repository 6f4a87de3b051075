//! Converts one flow of MirrorMaker 2 into a bridge and its two clusters, with MirrorMaker's defaults. No I/O.

use kampa_crds::start::MirrorMaker2;
use serde_json::json;

use super::{
    flow::{Flow, is_enabled},
    topics::{self, ReplicationPolicy},
};
use crate::import::{
    conversion::{BridgeIdentity, Conversion},
    draft::{CHECKPOINT_INTERVAL, Draft, period},
    java::{
        client::{self, TRANSFORM_ADVICE},
        properties::{list, reject_custom_class},
    },
    setting::Setting,
};

/// Adds the flow's bridge and clusters to the conversion.
pub fn add_flow(mut flow: Flow<'_>, conversion: &mut Conversion<'_>) {
    let mut draft = std::mem::take(&mut flow.draft);
    apply_connector_aliases(&mut flow);
    let offsets_topic = start_from(&flow, &mut draft);
    let emits_heartbeats = heartbeats(&flow, &mut draft);
    let policy = ReplicationPolicy::read(&flow);
    let selects_any = topics::read(&flow, &policy, emits_heartbeats, &mut draft);
    groups(&flow, &policy, &mut draft);
    topic_sync(&flow, &mut draft);
    acls(&flow, &mut draft);
    records(&flow, &mut draft);
    if !selects_any {
        flow.setting.note("the flow is left out, as it selects no topic");
        return;
    }
    draft.set("source.cluster", conversion.add_cluster(flow.source.name, &flow.setting, flow.source.draft));
    draft.set("target.cluster", conversion.add_cluster(flow.target.name, &flow.setting, flow.target.draft));
    let identity = BridgeIdentity { tool: "mm2", name: &flow.name, discriminator: &offsets_topic };
    conversion.add_bridge(identity, &flow.setting, draft, None);
}

/// Reads an `*.interval.seconds` property, and returns milliseconds. A negative interval disables its task.
fn interval(setting: &Setting<'_>) -> Option<i64> {
    setting.integer(i32::MIN.into()..=i32::MAX.into()).map(|seconds| seconds * 1000)
}

fn replication_factor(setting: &Setting<'_>, default: i64) -> i64 {
    setting.integer(-1..=32_767).unwrap_or(default)
}

/// The source connector can override the aliases that the workers use. Topic names and stored offsets follow the
/// connector.
fn apply_connector_aliases(flow: &mut Flow<'_>) {
    for (side, cluster) in [("source", &mut flow.source), ("target", &mut flow.target)] {
        if let Some(alias) = flow.source_connector.get(&format!("{side}.cluster.alias")).text() {
            cluster.alias = alias.trim();
        }
    }
}

/// Makes the bridge start from MirrorMaker's stored offsets. Returns the topic that holds them, or an empty string if
/// the spec leaves that to its default.
fn start_from(flow: &Flow<'_>, draft: &mut Draft) -> String {
    draft.set("startFrom.type", "MirrorMaker2");
    draft.set("startFrom.mirrorMaker2.alias", flow.source.alias);
    draft.carry_text("startFrom.mirrorMaker2.offsetsTopic", &flow.source_connector.get("offsets.storage.topic"));
    let fields = &mut draft.spec["startFrom"]["mirrorMaker2"];
    // The relay derives the default topic and group from `alias`, but MirrorMaker derives them from the workers' alias.
    if flow.source.name != flow.source.alias {
        let workers =
            MirrorMaker2 { alias: flow.source.name.into(), offsets_topic: None, group: None, connector: None };
        for (field, default) in [("offsetsTopic", workers.offsets_topic()), ("group", workers.group())] {
            if fields[field].is_null() {
                fields[field] = default.into();
            }
        }
    }
    fields["offsetsTopic"].as_str().unwrap_or_default().to_owned()
}

/// Converts the heartbeat connector, and returns whether it emits heartbeats.
fn heartbeats(flow: &Flow<'_>, draft: &mut Draft) -> bool {
    let Some(connector) = &flow.heartbeat_connector else { return false };
    let setting = connector.get("emit.heartbeats.interval.seconds");
    let millis = interval(&setting).unwrap_or(1000);
    let emits = is_enabled(connector, "emit.heartbeats", true) && millis >= 0;
    if emits {
        draft.carry_clamped(("heartbeats.interval", 100..=3_600_000), &setting, Some(millis), period);
    }
    emits
}

/// Converts the checkpoint connector into `spec.groups`, if it syncs group offsets.
fn groups(flow: &Flow<'_>, policy: &ReplicationPolicy<'_>, draft: &mut Draft) {
    let Some(connector) = &flow.checkpoint_connector else {
        for key in ["groups", "groups.exclude"] {
            flow.source_connector.get(key).ignore("there is no checkpoint connector");
        }
        return;
    };
    reject_custom_class(
        &connector.get("group.filter.class"),
        &["DefaultGroupFilter"],
        "list the groups in the property groups",
    );
    let included = connector.get("groups");
    let excluded = connector.get("groups.exclude").or(connector.get("groups.blacklist"));
    let sync_interval = connector.get("sync.group.offsets.interval.seconds");
    let emit_interval = connector.get("emit.checkpoints.interval.seconds");
    let emits =
        is_enabled(connector, "emit.checkpoints", true) && interval(&emit_interval).is_none_or(|millis| millis >= 0);
    let syncs =
        is_enabled(connector, "sync.group.offsets", false) && interval(&sync_interval).is_none_or(|millis| millis >= 0);
    let patterns = list(&included).unwrap_or(vec![".*"]);
    if !emits || !syncs || patterns.is_empty() {
        const WHY: &str =
            "syncing groups needs sync.group.offsets.enabled, emit.checkpoints.enabled and at least one group";
        for unused in [included, excluded, sync_interval, emit_interval].into_iter().filter(Setting::is_given) {
            unused.note(&format!("it has no effect on {}->{}, as {WHY}", flow.source.alias, flow.target.alias));
        }
        if emits && !patterns.is_empty() {
            flow.setting.note(
                "no checkpoints are written, as Kampa writes them only for groups that it also syncs; set \
                 sync.group.offsets.enabled if clients read them",
            );
        }
        return;
    }
    draft.carry("groups.patterns", &included, Some(patterns));
    draft.carry("groups.exclude", &excluded, Some(list(&excluded).unwrap_or(vec!["connect-.*"])));
    let setting = sync_interval.or(emit_interval);
    draft.carry_clamped(("groups.interval", 100..=3_600_000), &setting, interval(&setting), period);
    draft.set("groups.checkpointsTopic", policy.checkpoints_topic(flow.source.alias));
}

fn topic_sync(flow: &Flow<'_>, draft: &mut Draft) {
    let connector = &flow.source_connector;
    let refresh = connector.get("refresh.topics.interval.seconds");
    // Kampa cannot turn discovery off, so a negative interval becomes the longest one.
    let millis = interval(&refresh).map(|millis| if millis < 0 { i64::MAX } else { millis });
    draft.carry_clamped(("tuning.discoveryInterval", 100..=3_600_000), &refresh, millis, period);
    if !is_enabled(connector, "sync.topic.configs", true) {
        draft.set("topicSync.configChanges", false);
    }
    let fix = "list the configs in config.properties.exclude";
    reject_custom_class(&connector.get("config.property.filter.class"), &["DefaultConfigPropertyFilter"], fix);
    let excluded = connector.get("config.properties.exclude").or(connector.get("config.properties.blacklist"));
    draft.carry("topicSync.excludeConfigs", &excluded, list(&excluded));

    let topics_factor = connector.get("replication.factor");
    let rule = json!([{"pattern": ".*", "replicationFactor": replication_factor(&topics_factor, 2)}]);
    draft.carry("topicSync.rules", &topics_factor, Some(rule));
    // The rule above covers every copied topic, so this factor is left for Kampa's own topics.
    let internal_factor = flow.worker.get("offset.storage.replication.factor");
    let factor = Some(replication_factor(&internal_factor, 3)).filter(|factor| *factor != -1);
    draft.carry("topicSync.replicationFactor", &internal_factor, factor);
}

fn acls(flow: &Flow<'_>, draft: &mut Draft) {
    let setting = flow.source_connector.get("sync.topic.acls.enabled");
    // MirrorMaker syncs ACLs by default, and silently skips a source that has no authorizer. Kampa would report such a
    // source as a lasting problem, so it keeps that default only where the client authenticates.
    let source = &flow.source.draft.spec;
    let authenticates = source.get("sasl").is_some() || source["tls"].get("key").is_some();
    if setting.boolean().unwrap_or(authenticates) {
        draft.set("acls.mode", "ReadOnly");
    } else if !setting.is_given() {
        flow.setting
            .note("ACLs are not copied, as the source has no authentication; set sync.topic.acls.enabled to copy them");
    }
}

/// Converts the settings that decide how records are read, changed and written.
fn records(flow: &Flow<'_>, draft: &mut Draft) {
    let Flow { source_connector: connector, worker, consumer, producer, .. } = flow;
    client::consumer(consumer, draft);
    client::producer(producer, draft);
    let reset = consumer.get("auto.offset.reset");
    let fallback = client::auto_offset_reset(&reset, draft);
    draft.carry("startFrom.fallback", &reset, fallback);

    let flush = worker.get("offset.flush.interval.ms");
    // KIP-618's `preparing` is a step of a rolling upgrade, in which delivery is still at least once.
    let modes = [("enabled", true), ("preparing", false), ("disabled", false)];
    if worker.get("exactly.once.source.support").choice(&modes) == Some(true) {
        draft.set("delivery", "ExactlyOnce");
        flush.ignore("Kampa commits a transaction every second");
    } else {
        draft.carry_clamped(CHECKPOINT_INTERVAL, &flush, flush.integer(0..=i64::MAX), period);
    }
    draft.carry_choice(
        "onError.refusedRecord",
        &connector.get("errors.tolerance"),
        &[("none", "Hold"), ("all", "Skip")],
    );
    let transforms = connector.get("transforms");
    if list(&transforms).is_some_and(|names| !names.is_empty()) {
        transforms.unsupported(&format!("Kampa runs none of Connect's transforms; {TRANSFORM_ADVICE}"));
    }
    for key in ["key.converter", "value.converter", "header.converter"] {
        reject_custom_class(
            &connector.clone().with_defaults(worker).get(key),
            &["ByteArrayConverter"],
            TRANSFORM_ADVICE,
        );
    }
    reject_custom_class(&connector.get("forwarding.admin.class"), &["ForwardingAdmin"], "it creates topics itself");
}
