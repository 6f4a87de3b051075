//! One of bifrost's clusters.

use std::convert::identity;

use jiff::SignedDuration;
use serde_json::json;

use crate::foreign::{
    Conversion, Setting,
    draft::{BATCH_BYTES, Draft, FETCH_BYTES, FETCH_WAIT, LINGER, period, size},
};

/// What the cluster adds to a bridge that reads from it, and to one that writes to it.
pub struct Cluster {
    pub as_source: Draft,
    pub as_target: Draft,
}

/// A duration of Go's, in milliseconds.
pub fn duration(at: &Setting<'_>) -> Option<i64> {
    at.parse("a duration such as 250ms or 1h30m", |word| {
        // Go has no days, and no spaces or names in a duration.
        let is_go = word.chars().all(|c| "0123456789.nuµμmsh".contains(c));
        let duration =
            if word == "0" { SignedDuration::ZERO } else { word.replace('μ', "µ").parse().ok().filter(|_| is_go)? };
        duration.as_millis().try_into().ok()
    })
}

fn bytes(at: &Setting<'_>) -> Option<i64> {
    at.integer(1..=i32::MAX.into())
}

impl Cluster {
    pub fn read(name: &str, at: &Setting<'_>, out: &mut Conversion<'_>) -> Self {
        let name = out.cluster(name, at, connection(at));
        let (mut as_source, mut as_target) = (consumer(&at.get("consumer")), producer(&at.get("producer")));
        as_source.set("source.cluster", &name);
        as_target.set("target.cluster", &name);
        let create = at.get("auto_create_topics").boolean().unwrap_or(false);
        as_target.set("topicSync", json!({"create": create, "partitions": false, "configs": false}));
        Self { as_source, as_target }
    }
}

fn connection(at: &Setting<'_>) -> Draft {
    let (mut draft, brokers) = (Draft::default(), at.get("brokers"));
    let addresses = Vec::from_iter(brokers.need().items().iter().filter_map(|broker| broker.need().word()));
    draft.carry("bootstrapServers", &brokers, Some(addresses));

    let tls = at.get("tls");
    let [ca, certificate, key] = ["ca_file", "cert_file", "key_file"].map(|key| tls.get(key));
    if tls.get("enabled").boolean() == Some(true) {
        let pem = |at: &Setting<'_>| Some(String::from_utf8_lossy(&at.file(at.need().word()?.as_ref())?).into_owned());
        draft.set("tls", json!({}));
        if ca.word().is_some() {
            draft.carry_trust("tls", &ca, pem(&ca));
        }
        if certificate.word().or(key.word()).is_some() {
            draft.carry_identity("tls", &certificate, [pem(&certificate), pem(&key)]);
        }
    } else {
        [ca, certificate, key].iter().for_each(|file| file.ignore("tls.enabled is not true"));
    }

    let sasl = at.get("sasl");
    let (username, password) = (sasl.get("username"), sasl.get("password"));
    let mechanisms =
        [("none", ""), ("plain", "Plain"), ("scram-sha-256", "ScramSha256"), ("scram-sha-512", "ScramSha512")];
    match sasl.get("mechanism").choice(&mechanisms) {
        None | Some("") => [username, password].iter().for_each(|it| it.ignore("sasl.mechanism is none")),
        Some(mechanism) => {
            draft.set("sasl.mechanism", mechanism);
            draft.carry_word("sasl.username", username.need());
            draft.carry_secret("sasl.password", &password, ["sasl", "password"], password.need().word());
        }
    }

    let (client, dial) = (at.get("client"), at.get("client").get("dial_timeout"));
    draft.carry_word("config/client.id", &client.get("client_id"));
    draft.carry_within(
        ("config/socket.connection.setup.timeout.ms", 1000..=i32::MAX.into()),
        &dial,
        duration(&dial),
        identity,
    );
    client.ignore_all("request_timeout_overhead", "Kampa gives a broker 6s beyond what a request allows it");
    client.ignore_all("broker_max_write_bytes broker_max_read_bytes", "the relay's buffer bounds requests and answers");
    draft
}

fn consumer(at: &Setting<'_>) -> Draft {
    let mut draft = Draft::default();
    draft.set("source.isolation", "ReadUncommitted");
    draft.carry_isolation(&at.get("isolation_level"));
    let [all, each, wait] = ["fetch_max_bytes", "fetch_max_partition_bytes", "fetch_max_wait"].map(|key| at.get(key));
    draft.carry_within(FETCH_BYTES, &all, bytes(&all), size);
    draft.carry_within(("source.config/max.partition.fetch.bytes", 1..=1_000_000_000), &each, bytes(&each), identity);
    draft.carry_within(FETCH_WAIT, &wait, duration(&wait), period);
    // The relays' group is on the target.
    for (key, property) in [("session_timeout", "session.timeout.ms"), ("heartbeat_interval", "heartbeat.interval.ms")]
    {
        let field = format!("target.config/{property}");
        draft.carry_within((&field, 1..=300_000), &at.get(key), duration(&at.get(key)), identity);
    }
    at.ignore_all("rebalance_timeout", "a relay hands its partitions over within 20s");
    at.ignore_all("commit_retry", "a commit that fails is made again with the next checkpoint");
    draft
}

fn producer(at: &Setting<'_>) -> Draft {
    let mut draft = Draft::default();
    draft.carry_acks(&at.get("required_acks"));
    let (plain, weak) = (at.get("disable_idempotent_write"), draft.spec["target"]["acks"] == "Leader");
    match plain.boolean() {
        Some(true) if !weak => plain.ignore("Kampa's writes are idempotent whenever all replicas acknowledge them"),
        Some(false) if weak => plain.wrong("idempotence needs required_acks all; change one of the two"),
        _ => {}
    }
    draft.set("target.compression", "Snappy");
    draft.carry_compression(&at.get("batch_compression"));
    let [batch, linger, timeout] = ["batch_max_bytes", "linger", "produce_request_timeout"].map(|key| at.get(key));
    draft.carry_within(BATCH_BYTES, &batch, bytes(&batch), size);
    draft.carry_within(LINGER, &linger, duration(&linger), period);
    draft.carry_within(("target.config/request.timeout.ms", 1..=900_000), &timeout, duration(&timeout), identity);
    let [least, most] = ["min_backoff", "max_backoff"].map(|key| at.get("retry").get(key));
    draft.carry_within(("tuning.retry.minBackoff", 1..=600_000), &least, duration(&least), period);
    draft.carry_within(("tuning.retry.maxBackoff", 1..=3_600_000), &most, duration(&most), period);
    at.get("retry").ignore_all("jitter", "Kampa shortens each wait by up to a quarter at random");
    draft
}
