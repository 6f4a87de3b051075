//! What the properties of the consumer that reads the source, and of the producer that writes the target, add to a bridge.

use std::convert::identity;

use super::{Idle, Properties, list, refuse_class};
use crate::foreign::{
    Setting,
    draft::{BATCH_BYTES, Draft, FETCH_BYTES, FETCH_WAIT, LINGER, period, size},
};

pub const RESHAPE: &str = "see filter, transform and plug-ins in docs/records.md";

pub const IDLE: &Idle = &[
    ("enable.auto.commit auto.commit.interval.ms", "Kampa checkpoints what the target has acknowledged"),
    (
        "max.poll.records max.poll.interval.ms partition.assignment.strategy group.instance.id group.protocol \
         group.remote.assignor exclude.internal.topics",
        "Kampa reads the source without a consumer group",
    ),
    ("retries delivery.timeout.ms max.block.ms", "Kampa tries again for as long as it takes, and says so in status"),
    ("max.in.flight.requests.per.connection", "a partition has at most five batches on their way, in order"),
    ("enable.idempotence", "Kampa's writes are idempotent whenever all replicas acknowledge them"),
    ("transactional.id transaction.timeout.ms", "Kampa names and times its own transactions"),
    ("max.request.size", "Kampa goes by each target topic's max.message.bytes"),
    ("check.crcs", "Kampa always checks them"),
    ("allow.auto.create.topics", "Kampa never has a broker create a topic by asking for it"),
    (
        "request.timeout.ms default.api.timeout.ms socket.connection.setup.timeout.max.ms metadata.max.idle.ms \
         metadata.recovery. partitioner. compression.",
        "it tunes Java's client",
    ),
    ("metric.reporters metrics. enable.metrics.push auto.include.jmx.reporter", "Kampa's metrics are at /metrics"),
    ("sasl.login. sasl.kerberos. sasl.oauthbearer.", "Kampa signs in and renews its tokens in its own way"),
    ("ssl.keystore.type ssl.truststore.type", "Kampa tells a store's type by its content"),
    (
        "ssl.protocol ssl.keymanager.algorithm ssl.trustmanager.algorithm ssl.secure.random.implementation",
        "Kampa's TLS is OpenSSL's",
    ),
    ("ssl. sasl.", "security.protocol does not call for it"),
];

fn number(at: &Setting<'_>) -> Option<i64> {
    at.integer(0..=i64::MAX)
}

/// The addresses, of which Java lets each begin with a protocol.
pub fn addresses(at: &Setting<'_>, cluster: &mut Draft) {
    let address = |text: &str| text.rsplit("://").next().unwrap_or_default().to_owned();
    cluster.carry("bootstrapServers", at, list(at.need()).map(|all| Vec::from_iter(all.into_iter().map(address))));
}

/// What both clients have. `side` is `source` or `target`.
fn common(properties: &Properties<'_>, side: &str, bridge: &mut Draft) {
    for key in ["client.id", "client.rack", "client.dns.lookup"] {
        bridge.carry_word(&format!("{side}.config/{key}"), &properties.get(key));
    }
    for (key, property, bounds) in [
        ("connections.max.idle.ms", None, 0..=i32::MAX.into()),
        ("metadata.max.age.ms", None, 1..=86_400_000),
        ("reconnect.backoff.ms", None, 0..=2000),
        ("reconnect.backoff.max.ms", None, 2000..=3_600_000),
        ("retry.backoff.ms", None, 1..=300_000),
        ("retry.backoff.max.ms", None, 1..=300_000),
        ("socket.connection.setup.timeout.ms", None, 1000..=i32::MAX.into()),
        ("send.buffer.bytes", Some("socket.send.buffer.bytes"), 0..=100_000_000),
        ("receive.buffer.bytes", Some("socket.receive.buffer.bytes"), 0..=100_000_000),
    ] {
        let (at, field) = (properties.get(key), format!("{side}.config/{}", property.unwrap_or(key)));
        // Java's -1 is librdkafka's 0: never, or the system's own.
        bridge.carry_within((&field, bounds), &at, at.integer(-1..=i64::MAX).map(|it| it.max(0)), identity);
    }
    refuse_class(
        &properties.get("interceptor.classes"),
        &[],
        &format!("an interceptor can change records, so remove it or {RESHAPE}"),
    );
}

pub fn consumer(properties: &Properties<'_>, bridge: &mut Draft) {
    common(properties, "source", bridge);
    bridge.set("source.isolation", "ReadUncommitted");
    bridge.carry_isolation(&properties.get("isolation.level"));
    let [least, most, wait] =
        ["fetch.min.bytes", "fetch.max.bytes", "fetch.max.wait.ms"].map(|key| properties.get(key));
    bridge.carry_within(("tuning.fetch.minBytes", 1..=64 << 20), &least, number(&least), size);
    bridge.carry_within(FETCH_BYTES, &most, number(&most), size);
    bridge.carry_within(FETCH_WAIT, &wait, number(&wait), period);
    // The relays' group is on the target.
    for (side, key, most) in [
        ("source", "max.partition.fetch.bytes", 1_000_000_000),
        ("target", "session.timeout.ms", 300_000),
        ("target", "heartbeat.interval.ms", 300_000),
    ] {
        let at = properties.get(key);
        bridge.carry_within((&format!("{side}.config/{key}"), 1..=most), &at, number(&at), identity);
    }
    for key in ["key.deserializer", "value.deserializer"] {
        refuse_class(&properties.get(key), &["ByteArrayDeserializer"], RESHAPE);
    }
}

pub fn producer(properties: &Properties<'_>, bridge: &mut Draft) {
    common(properties, "target", bridge);
    bridge.carry_acks(&properties.get("acks"));
    bridge.set("target.compression", "None");
    bridge.carry_compression(&properties.get("compression.type"));
    let [linger, batch, buffer, timeout] =
        ["linger.ms", "batch.size", "buffer.memory", "request.timeout.ms"].map(|key| properties.get(key));
    bridge.carry_within(LINGER, &linger, number(&linger), period);
    bridge.carry_within(BATCH_BYTES, &batch, number(&batch), size);
    bridge.carry_within(("tuning.buffer", 1 << 20..=4 << 30), &buffer, number(&buffer), size);
    bridge.carry_within(("target.config/request.timeout.ms", 1..=900_000), &timeout, number(&timeout), identity);
    for key in ["key.serializer", "value.serializer"] {
        refuse_class(&properties.get(key), &["ByteArraySerializer"], RESHAPE);
    }
}

/// What `auto.offset.reset` says: where a partition without a position starts, and what is done about records that are gone.
pub fn reset(at: &Setting<'_>, bridge: &mut Draft) -> Option<&'static str> {
    let reset = at.choice(&[("earliest", "Earliest"), ("latest", "Latest"), ("none", "")]);
    bridge.set("onError.sourceLoss", if reset == Some("") { "Hold" } else { "Continue" });
    reset.filter(|start| !start.is_empty())
}
