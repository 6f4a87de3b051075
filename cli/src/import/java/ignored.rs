//! The properties of Kafka's Java clients that have no effect in Kampa. Plain data.

/// Pairs of property names, separated by spaces, and the reason why they have no effect. A name that ends in a dot
/// stands for every property with that prefix.
pub type IgnoredProperties = [(&'static str, &'static str)];

pub const IGNORED_CLIENT_PROPERTIES: &IgnoredProperties = &[
    ("enable.auto.commit auto.commit.interval.ms", "Kampa checkpoints what the target has acknowledged"),
    (
        "max.poll.records max.poll.interval.ms partition.assignment.strategy group.instance.id group.protocol \
         group.remote.assignor exclude.internal.topics",
        "Kampa reads the source without a consumer group",
    ),
    (
        "retries delivery.timeout.ms max.block.ms",
        "Kampa retries without a limit, and reports the problem in the bridge's status",
    ),
    ("max.in.flight.requests.per.connection", "Kampa keeps at most five batches of a partition in flight, in order"),
    ("enable.idempotence", "Kampa's writes are idempotent whenever all replicas acknowledge them"),
    ("transactional.id transaction.timeout.ms", "Kampa sets its own transactional IDs and timeouts"),
    ("max.request.size", "Kampa uses each target topic's max.message.bytes"),
    ("check.crcs", "Kampa always checks CRCs"),
    ("allow.auto.create.topics", "Kampa's metadata requests never create topics"),
    (
        "request.timeout.ms default.api.timeout.ms socket.connection.setup.timeout.max.ms metadata.max.idle.ms \
         metadata.recovery. partitioner. compression.",
        "it tunes Java's client",
    ),
    ("metric.reporters metrics. enable.metrics.push auto.include.jmx.reporter", "Kampa's metrics are at /metrics"),
    ("sasl.login. sasl.kerberos. sasl.oauthbearer.", "Kampa has its own code to authenticate and to renew tokens"),
    ("ssl.keystore.type ssl.truststore.type", "Kampa detects a store's type from its content"),
    (
        "ssl.protocol ssl.keymanager.algorithm ssl.trustmanager.algorithm ssl.secure.random.implementation",
        "Kampa uses OpenSSL for TLS",
    ),
    ("ssl. sasl.", "security.protocol does not use it"),
];
