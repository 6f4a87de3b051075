//! MirrorMaker 2, from its own `properties` or from `strimzi`'s resource. Both come down to flows.

pub mod properties;
pub mod strimzi;
mod topics;

use kampa_crds::start::MirrorMaker2;
pub use properties::is_properties;
use serde_json::json;

use super::{
    Conversion, Setting,
    draft::{CHECKPOINT_INTERVAL, Draft, period},
    java::{self, Idle, Properties, client},
};

const IDLE: &Idle = &[
    ("tasks.max tasks.max.enforce", "one relay copies all partitions at once"),
    (
        "offset.lag.max offset-syncs.topic. emit.offset-syncs.enabled",
        "Kampa translates offsets exactly, with a map of its own",
    ),
    (
        "refresh.topics.enabled refresh.groups.enabled refresh.groups.interval.seconds",
        "Kampa always picks up new topics and groups",
    ),
    (
        "sync.topic.configs.interval.seconds sync.topic.acls.interval.seconds",
        "configs and ACLs follow as often as topics are looked for",
    ),
    (
        "checkpoints.topic.replication.factor heartbeats.topic.replication.factor",
        "Kampa's own topics all get offset.storage.replication.factor",
    ),
    (
        "use.defaults.from",
        "retention, cleanup and the size limit are always copied as they are in effect on the source",
    ),
    ("use.incremental.alter.configs", "Kampa always alters configs one by one"),
    ("consumer.poll.timeout.ms admin.timeout.ms", "it tunes Java's client"),
    ("topics.include groups.include", "MirrorMaker 2 does not know it either, and goes by topics and groups"),
    ("partitioner.class", "each record keeps its partition"),
    (
        "config.storage.topic status.storage.topic config.storage.replication.factor status.storage.replication.factor \
         offset.storage.partitions status.storage.partitions offset.flush.timeout.ms dedicated.mode.enable.internal.rest \
         listeners name connector.class plugin.path plugin.discovery connect.protocol rebalance.timeout.ms \
         scheduled.rebalance.max.delay.ms connector.client.config.override.policy config.providers config.action.reload \
         transaction.boundary transaction.boundary.interval.ms exactly.once.support offset.storage. config.storage. \
         status.storage. rest. listeners. worker. task. errors. key.converter. value.converter. header.converter. \
         config.providers. topic.creation. topic.tracking. inter.worker.",
        "Kampa is not built on Kafka Connect",
    ),
];

/// One direction between two clusters.
struct Flow<'a> {
    name: String,
    at: Setting<'a>,
    /// The source's and the target's: MirrorMaker's alias, and the KafkaCluster's name and draft.
    aliases: [&'a str; 2],
    clusters: [(String, Draft); 2],
    /// Those of the source connector, the checkpoint connector and the heartbeat connector. The last two may not run.
    mirror: Properties<'a>,
    checkpoints: Option<Properties<'a>>,
    heartbeats: Option<Properties<'a>>,
    worker: Properties<'a>,
    consumer: Properties<'a>,
    producer: Properties<'a>,
    /// With the workers' group and offsets topic, and whatever else only one kind of file says.
    draft: Draft,
}

/// Whether a client's property says how it connects.
fn is_for_connecting(key: &str) -> bool {
    ["ssl.", "sasl.", "security.", "bootstrap."].iter().any(|family| key.starts_with(family))
}

fn is_on(properties: &Properties<'_>, what: &str, default: bool) -> bool {
    properties.get(&format!("{what}.enabled")).boolean().unwrap_or(default)
}

/// In milliseconds. A negative one turns its task off.
fn interval(at: &Setting<'_>) -> Option<i64> {
    at.integer(i32::MIN.into()..=i32::MAX.into()).map(|seconds| seconds * 1000)
}

fn replication_factor(at: &Setting<'_>, default: i64) -> i64 {
    at.integer(-1..=32_767).unwrap_or(default)
}

impl Flow<'_> {
    fn convert(mut self, out: &mut Conversion<'_>) {
        let mut draft = std::mem::take(&mut self.draft);
        let work = self.position(&mut draft);
        let beats = self.heartbeats(&mut draft);
        let (policy, selects_any) = topics::read(&self, beats, &mut draft);
        self.groups(&policy, &mut draft);
        self.topic_sync(&mut draft);
        self.acls(&mut draft);
        self.records(&mut draft);
        if !selects_any {
            return self.at.note("the flow is left out, as it selects no topic");
        }
        let [source, target] = self.clusters.map(|(name, cluster)| out.cluster(&name, &self.at, cluster));
        draft.set("source.cluster", source);
        draft.set("target.cluster", target);
        out.bridge(["mm2", &self.name, &work], &self.at, draft, None);
    }

    /// Says where the flow's position is, and returns the topic if that is not the default one.
    ///
    /// A connector can be told other aliases than its workers have. From here on they are the connector's.
    fn position(&mut self, draft: &mut Draft) -> String {
        let of_workers = self.aliases[0];
        for (alias, side) in self.aliases.iter_mut().zip(["source", "target"]) {
            *alias = self.mirror.get(&format!("{side}.cluster.alias")).text().map_or(*alias, str::trim);
        }
        draft.set("startFrom.type", "MirrorMaker2");
        draft.set("startFrom.mirrorMaker2.alias", self.aliases[0]);
        draft.carry_word("startFrom.mirrorMaker2.offsetsTopic", &self.mirror.get("offsets.storage.topic"));
        let place = &mut draft.spec["startFrom"]["mirrorMaker2"];
        if of_workers != self.aliases[0] {
            let workers = MirrorMaker2 { alias: of_workers.into(), offsets_topic: None, group: None, connector: None };
            for (field, default) in [("offsetsTopic", workers.offsets_topic()), ("group", workers.group())] {
                if place[field].is_null() {
                    place[field] = default.into();
                }
            }
        }
        place["offsetsTopic"].as_str().unwrap_or_default().to_owned()
    }

    /// Returns whether there are any.
    fn heartbeats(&self, draft: &mut Draft) -> bool {
        let Some(properties) = &self.heartbeats else { return false };
        let at = properties.get("emit.heartbeats.interval.seconds");
        let millis = interval(&at).unwrap_or(1000);
        let is_on = is_on(properties, "emit.heartbeats", true) && millis >= 0;
        draft.carry_within(("heartbeats.interval", 100..=3_600_000), &at, is_on.then_some(millis), period);
        is_on
    }

    fn groups(&self, policy: &topics::Policy, draft: &mut Draft) {
        let Some(properties) = &self.checkpoints else {
            return ["groups", "groups.exclude"]
                .iter()
                .for_each(|it| self.mirror.get(it).ignore("there is no checkpoint connector"));
        };
        java::refuse_class(&properties.get("group.filter.class"), &["DefaultGroupFilter"], "list the groups in groups");
        let (included, excluded) =
            (properties.get("groups"), properties.get("groups.exclude").or(properties.get("groups.blacklist")));
        let [sync, emit] =
            ["sync.group.offsets", "emit.checkpoints"].map(|it| properties.get(&format!("{it}.interval.seconds")));
        let emits = is_on(properties, "emit.checkpoints", true) && interval(&emit).is_none_or(|it| it >= 0);
        let syncs = is_on(properties, "sync.group.offsets", false) && interval(&sync).is_none_or(|it| it >= 0);
        let patterns = java::list(&included).unwrap_or(vec![".*"]);
        if !(emits && syncs) || patterns.is_empty() {
            const WHY: &str =
                "groups follow only with sync.group.offsets.enabled, emit.checkpoints.enabled and some groups";
            let idle = [included, excluded, sync, emit].into_iter().filter(Setting::is_given);
            idle.for_each(|it| it.note(&format!("it has no effect on {}, as {WHY}", self.aliases.join("->"))));
            if emits && !patterns.is_empty() {
                self.at.note("no checkpoints are written, as Kampa writes them only for groups that it also syncs; set sync.group.offsets.enabled if clients read them");
            }
            return;
        }
        draft.carry("groups.patterns", &included, Some(patterns));
        draft.carry("groups.exclude", &excluded, Some(java::list(&excluded).unwrap_or(vec!["connect-.*"])));
        let at = sync.or(emit);
        draft.carry_within(("groups.interval", 100..=3_600_000), &at, interval(&at), period);
        draft.set("groups.checkpointsTopic", policy.checkpoints_topic(self.aliases[0]));
    }

    fn topic_sync(&self, draft: &mut Draft) {
        let Self { mirror, worker, .. } = self;
        let refresh = mirror.get("refresh.topics.interval.seconds");
        let millis = interval(&refresh).map(|millis| if millis < 0 { i64::MAX } else { millis });
        draft.carry_within(("tuning.discoveryInterval", 100..=3_600_000), &refresh, millis, period);
        if !is_on(mirror, "sync.topic.configs", true) {
            draft.set("topicSync.configChanges", false);
        }
        let why = "list the configs in config.properties.exclude";
        java::refuse_class(&mirror.get("config.property.filter.class"), &["DefaultConfigPropertyFilter"], why);
        let excluded = mirror.get("config.properties.exclude").or(mirror.get("config.properties.blacklist"));
        draft.carry("topicSync.excludeConfigs", &excluded, java::list(&excluded));
        let (copies, own) = (mirror.get("replication.factor"), worker.get("offset.storage.replication.factor"));
        let rule = json!([{"pattern": ".*", "replicationFactor": replication_factor(&copies, 2)}]);
        draft.carry("topicSync.rules", &copies, Some(rule));
        draft.carry("topicSync.replicationFactor", &own, Some(replication_factor(&own, 3)).filter(|it| *it != -1));
    }

    fn acls(&self, draft: &mut Draft) {
        let (at, source) = (self.mirror.get("sync.topic.acls.enabled"), &self.clusters[0].1.spec);
        // MirrorMaker passes over a source without an authorizer in silence, where Kampa would report it for ever.
        let signs_in = source.get("sasl").or(source["tls"].get("key")).is_some();
        if at.boolean().unwrap_or(signs_in) {
            draft.set("acls.mode", "ReadOnly");
        } else if !at.is_given() {
            self.at.note(
                "ACLs are not copied, as the source is not signed in to; set sync.topic.acls.enabled to copy them",
            );
        }
    }

    fn records(&self, draft: &mut Draft) {
        let Self { mirror, worker, consumer, producer, .. } = self;
        client::consumer(consumer, draft);
        client::producer(producer, draft);
        let reset = consumer.get("auto.offset.reset");
        let fallback = client::reset(&reset, draft);
        draft.carry("startFrom.fallback", &reset, fallback);

        let flush = worker.get("offset.flush.interval.ms");
        let supports = [("enabled", true), ("preparing", false), ("disabled", false)];
        if worker.get("exactly.once.source.support").choice(&supports) == Some(true) {
            draft.set("delivery", "ExactlyOnce");
            flush.ignore("Kampa commits a transaction every second");
        } else {
            draft.carry_within(CHECKPOINT_INTERVAL, &flush, flush.integer(0..=i64::MAX), period);
        }
        draft.carry_choice(
            "onError.refusedRecord",
            &mirror.get("errors.tolerance"),
            &[("none", "Hold"), ("all", "Skip")],
        );
        let transforms = mirror.get("transforms");
        if java::list(&transforms).is_some_and(|names| !names.is_empty()) {
            transforms.refuse(&format!("Kampa runs none of Connect's transforms; {}", client::RESHAPE));
        }
        for key in ["key.converter", "value.converter", "header.converter"] {
            java::refuse_class(&mirror.clone().over(worker).get(key), &["ByteArrayConverter"], client::RESHAPE);
        }
        java::refuse_class(&mirror.get("forwarding.admin.class"), &["ForwardingAdmin"], "it creates topics itself");
    }
}
