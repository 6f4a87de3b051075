//! Converts one entry of bifrost's `clusters`: its connection into a KafkaCluster, and its `consumer` and `producer`
//! into fields for the bridges that use it. Reads the certificate files that it names.

use std::convert::identity;

use serde_json::json;

use super::values::duration;
use crate::import::{
    conversion::Conversion,
    draft::{BATCH_BYTES, ClientIdentity, Draft, FETCH_BYTES, FETCH_WAIT, LINGER, period, size},
    setting::Setting,
};

/// The fields that a cluster adds to a bridge that reads from it, and to a bridge that writes to it.
pub struct Cluster {
    pub as_source: Draft,
    pub as_target: Draft,
}

fn bytes(setting: &Setting<'_>) -> Option<i64> {
    setting.integer(1..=i32::MAX.into())
}

impl Cluster {
    pub fn read(name: &str, setting: &Setting<'_>, conversion: &mut Conversion<'_>) -> Self {
        let name = conversion.add_cluster(name, setting, connection(setting));
        let mut as_source = consumer(&setting.get("consumer"));
        let mut as_target = producer(&setting.get("producer"));
        as_source.set("source.cluster", &name);
        as_target.set("target.cluster", &name);
        let create = setting.get("auto_create_topics").boolean().unwrap_or(false);
        as_target.set("topicSync", json!({"create": create, "partitions": false, "configs": false}));
        Self { as_source, as_target }
    }
}

fn connection(setting: &Setting<'_>) -> Draft {
    let mut draft = Draft::default();
    let brokers = setting.get("brokers");
    let addresses = Vec::from_iter(brokers.required().items().iter().filter_map(|broker| broker.required().trimmed()));
    draft.carry("bootstrapServers", &brokers, Some(addresses));
    tls(&setting.get("tls"), &mut draft);
    sasl(&setting.get("sasl"), &mut draft);

    let client = setting.get("client");
    let dial = client.get("dial_timeout");
    draft.carry_text("config/client.id", &client.get("client_id"));
    draft.carry_clamped(
        ("config/socket.connection.setup.timeout.ms", 1000..=i32::MAX.into()),
        &dial,
        duration(&dial),
        identity,
    );
    client.ignore_all("request_timeout_overhead", "Kampa waits 6s longer than each request's own timeout");
    client.ignore_all(
        "broker_max_write_bytes broker_max_read_bytes",
        "the relay's buffer limits the size of requests and responses",
    );
    draft
}

fn tls(section: &Setting<'_>, draft: &mut Draft) {
    let [ca, certificate, key] = ["ca_file", "cert_file", "key_file"].map(|key| section.get(key));
    if section.get("enabled").boolean() != Some(true) {
        for file in [ca, certificate, key] {
            file.ignore("tls.enabled is not true");
        }
        return;
    }
    draft.set("tls", json!({}));
    if ca.trimmed().is_some() {
        draft.carry_trust("tls", &ca, read_pem(&ca));
    }
    if certificate.trimmed().or(key.trimmed()).is_some() {
        draft.carry_identity(
            "tls",
            &certificate,
            ClientIdentity { certificate: read_pem(&certificate), key: read_pem(&key) },
        );
    }
}

fn read_pem(setting: &Setting<'_>) -> Option<String> {
    let path = setting.required().trimmed()?;
    Some(String::from_utf8_lossy(&setting.file(path.as_ref())?).into_owned())
}

fn sasl(section: &Setting<'_>, draft: &mut Draft) {
    let username = section.get("username");
    let password = section.get("password");
    let mechanisms = [
        ("none", None),
        ("plain", Some("Plain")),
        ("scram-sha-256", Some("ScramSha256")),
        ("scram-sha-512", Some("ScramSha512")),
    ];
    if let Some(mechanism) = section.get("mechanism").choice(&mechanisms).flatten() {
        draft.set("sasl.mechanism", mechanism);
        draft.carry_text("sasl.username", username.required());
        draft.carry_secret("sasl.password", &password, "sasl", "password", password.required().trimmed());
    } else {
        username.ignore("sasl.mechanism is none");
        password.ignore("sasl.mechanism is none");
    }
}

fn consumer(setting: &Setting<'_>) -> Draft {
    let mut draft = Draft::default();
    draft.set("source.isolation", "ReadUncommitted");
    draft.carry_isolation(&setting.get("isolation_level"));
    let max_bytes = setting.get("fetch_max_bytes");
    draft.carry_clamped(FETCH_BYTES, &max_bytes, bytes(&max_bytes), size);
    let partition_bytes = setting.get("fetch_max_partition_bytes");
    let field = ("source.config/max.partition.fetch.bytes", 1..=1_000_000_000);
    draft.carry_clamped(field, &partition_bytes, bytes(&partition_bytes), identity);
    let wait = setting.get("fetch_max_wait");
    draft.carry_clamped(FETCH_WAIT, &wait, duration(&wait), period);
    // The group's timeouts go to the target, because that is where the relays' own group is.
    for (key, property) in [("session_timeout", "session.timeout.ms"), ("heartbeat_interval", "heartbeat.interval.ms")]
    {
        let field = format!("target.config/{property}");
        draft.carry_clamped((&field, 1..=300_000), &setting.get(key), duration(&setting.get(key)), identity);
    }
    setting.ignore_all("rebalance_timeout", "a relay hands its partitions over within 20s");
    setting.ignore_all("commit_retry", "a commit that fails is retried with the next checkpoint");
    draft
}

fn producer(setting: &Setting<'_>) -> Draft {
    let mut draft = Draft::default();
    draft.carry_acks(&setting.get("required_acks"));
    let disable_idempotence = setting.get("disable_idempotent_write");
    let is_leader_only = draft.spec["target"]["acks"] == "Leader";
    match disable_idempotence.boolean() {
        Some(true) if !is_leader_only => {
            disable_idempotence.ignore("Kampa's writes are idempotent whenever all replicas acknowledge them")
        }
        Some(false) if is_leader_only => {
            disable_idempotence.invalid("idempotence needs required_acks all; change one of the two")
        }
        _ => {}
    }
    draft.set("target.compression", "Snappy");
    draft.carry_compression(&setting.get("batch_compression"));
    let batch = setting.get("batch_max_bytes");
    draft.carry_clamped(BATCH_BYTES, &batch, bytes(&batch), size);
    let linger = setting.get("linger");
    draft.carry_clamped(LINGER, &linger, duration(&linger), period);
    let timeout = setting.get("produce_request_timeout");
    draft.carry_clamped(("target.config/request.timeout.ms", 1..=900_000), &timeout, duration(&timeout), identity);
    let [min, max] = ["min_backoff", "max_backoff"].map(|key| setting.get("retry").get(key));
    draft.carry_clamped(("tuning.retry.minBackoff", 1..=600_000), &min, duration(&min), period);
    draft.carry_clamped(("tuning.retry.maxBackoff", 1..=3_600_000), &max, duration(&max), period);
    setting.get("retry").ignore_all("jitter", "Kampa shortens each wait by up to a quarter at random");
    draft
}
