//! Converts the properties of the Java consumer that reads the source, and of the producer that writes the target, into
//! fields of a bridge. No I/O.

use std::convert::identity;

use super::properties::{Properties, list, reject_custom_class};
use crate::import::{
    draft::{BATCH_BYTES, Draft, FETCH_BYTES, FETCH_WAIT, LINGER, period, size},
    setting::Setting,
};

/// The advice for a setting that changes records with Java code.
pub const TRANSFORM_ADVICE: &str = "see filter, transform and plug-ins in docs/guides/records.md";

fn non_negative(setting: &Setting<'_>) -> Option<i64> {
    setting.integer(0..=i64::MAX)
}

/// Carries over `bootstrap.servers`. Java allows a protocol before each address, as in `SSL://host:9093`, which is
/// dropped.
pub fn addresses(setting: &Setting<'_>, cluster: &mut Draft) {
    let address = |text: &str| text.rsplit("://").next().unwrap_or_default().to_owned();
    let addresses = list(setting.required()).map(|listed| Vec::from_iter(listed.into_iter().map(address)));
    cluster.carry("bootstrapServers", setting, addresses);
}

/// Carries over the properties that consumers and producers share. `side` is `source` or `target`.
fn common(properties: &Properties<'_>, side: &str, bridge: &mut Draft) {
    for key in ["client.id", "client.rack", "client.dns.lookup"] {
        bridge.carry_text(&format!("{side}.config/{key}"), &properties.get(key));
    }
    // Java's name, librdkafka's name if that differs, and the bounds that the value is clamped to.
    for (key, renamed, bounds) in [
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
        let setting = properties.get(key);
        let field = format!("{side}.config/{}", renamed.unwrap_or(key));
        // Java writes -1 for "never" and for "the system's default", where librdkafka writes 0.
        let value = setting.integer(-1..=i64::MAX).map(|value| value.max(0));
        bridge.carry_clamped((&field, bounds), &setting, value, identity);
    }
    reject_custom_class(
        &properties.get("interceptor.classes"),
        &[],
        &format!("an interceptor can change records, so remove it or {TRANSFORM_ADVICE}"),
    );
}

/// Carries over the source consumer's properties. The isolation level defaults to Java's, which is not Kampa's.
pub fn consumer(properties: &Properties<'_>, bridge: &mut Draft) {
    common(properties, "source", bridge);
    bridge.set("source.isolation", "ReadUncommitted");
    bridge.carry_isolation(&properties.get("isolation.level"));
    let min_bytes = properties.get("fetch.min.bytes");
    bridge.carry_clamped(("tuning.fetch.minBytes", 1..=64 << 20), &min_bytes, non_negative(&min_bytes), size);
    let max_bytes = properties.get("fetch.max.bytes");
    bridge.carry_clamped(FETCH_BYTES, &max_bytes, non_negative(&max_bytes), size);
    let wait = properties.get("fetch.max.wait.ms");
    bridge.carry_clamped(FETCH_WAIT, &wait, non_negative(&wait), period);
    // The group's timeouts go to the target, because that is where the relays' own group is.
    for (side, key, max) in [
        ("source", "max.partition.fetch.bytes", 1_000_000_000),
        ("target", "session.timeout.ms", 300_000),
        ("target", "heartbeat.interval.ms", 300_000),
    ] {
        let setting = properties.get(key);
        bridge.carry_clamped((&format!("{side}.config/{key}"), 1..=max), &setting, non_negative(&setting), identity);
    }
    for key in ["key.deserializer", "value.deserializer"] {
        reject_custom_class(&properties.get(key), &["ByteArrayDeserializer"], TRANSFORM_ADVICE);
    }
}

/// Carries over the target producer's properties. The compression defaults to Java's, which is not Kampa's.
pub fn producer(properties: &Properties<'_>, bridge: &mut Draft) {
    common(properties, "target", bridge);
    bridge.carry_acks(&properties.get("acks"));
    bridge.set("target.compression", "None");
    bridge.carry_compression(&properties.get("compression.type"));
    let linger = properties.get("linger.ms");
    bridge.carry_clamped(LINGER, &linger, non_negative(&linger), period);
    let batch = properties.get("batch.size");
    bridge.carry_clamped(BATCH_BYTES, &batch, non_negative(&batch), size);
    let buffer = properties.get("buffer.memory");
    bridge.carry_clamped(("tuning.buffer", 1 << 20..=4 << 30), &buffer, non_negative(&buffer), size);
    let timeout = properties.get("request.timeout.ms");
    bridge.carry_clamped(("target.config/request.timeout.ms", 1..=900_000), &timeout, non_negative(&timeout), identity);
    for key in ["key.serializer", "value.serializer"] {
        reject_custom_class(&properties.get(key), &["ByteArraySerializer"], TRANSFORM_ADVICE);
    }
}

/// Converts `auto.offset.reset`, which decides two things in Kampa. Sets whether the bridge holds or continues when the
/// source has deleted uncopied records, and returns where a partition without a position starts.
pub fn auto_offset_reset(setting: &Setting<'_>, bridge: &mut Draft) -> Option<&'static str> {
    let policy = setting.choice(&[("earliest", Some("Earliest")), ("latest", Some("Latest")), ("none", None)]);
    let is_none = policy == Some(None);
    bridge.set("onError.sourceLoss", if is_none { "Hold" } else { "Continue" });
    policy.flatten()
}
