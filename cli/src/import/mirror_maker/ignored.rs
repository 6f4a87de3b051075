//! The properties of MirrorMaker 2 and Kafka Connect that have no effect in Kampa. Plain data.

use crate::import::java::ignored::IgnoredProperties;

pub const IGNORED_PROPERTIES: &IgnoredProperties = &[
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
        "Kampa syncs configs and ACLs each time that it looks for new topics",
    ),
    (
        "checkpoints.topic.replication.factor heartbeats.topic.replication.factor",
        "Kampa's own topics all get offset.storage.replication.factor",
    ),
    (
        "use.defaults.from",
        "retention, cleanup and the size limit are always copied as they are in effect on the source",
    ),
    ("use.incremental.alter.configs", "Kampa always alters configs incrementally"),
    ("consumer.poll.timeout.ms admin.timeout.ms", "it tunes Java's client"),
    (
        "topics.include groups.include",
        "MirrorMaker 2 does not know it either, and uses the properties topics and groups",
    ),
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
