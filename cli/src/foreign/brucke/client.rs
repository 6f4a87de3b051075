//! brucke's clusters and clients. Each client becomes a KafkaCluster, since it is the client that signs in.

use std::{
    convert::identity,
    path::{Path, PathBuf},
};

use serde_json::{Value, json};

use crate::foreign::{Conversion, Gravity, Setting, draft::Draft, java::stores};

pub struct Client {
    pub name: String,
    /// The name of its KafkaCluster.
    pub resource: String,
    pub cluster: String,
    /// As `/healthcheck` shows them.
    pub endpoints: Value,
}

pub fn read_all<'a>(root: &Setting<'a>, out: &mut Conversion<'_>) -> Vec<(&'a str, Client)> {
    let addresses = |(name, list): (&'a str, Setting<'a>)| {
        let addresses = Vec::from_iter(list.need().items().iter().filter_map(|address| address.need().word()));
        (name, (addresses, list))
    };
    let clusters = Vec::from_iter(root.get("kafka_clusters").need().entries().into_iter().map(addresses));
    let mut clients: Vec<(&str, Client)> = Vec::new();
    for at in root.get("brod_clients").need().items() {
        let (name, cluster, mut draft) = (at.get("client"), at.get("cluster"), config(&at.get("config")));
        let (Some(word), Some((addresses, list))) = (name.need().word(), cluster.need().among(&clusters)) else {
            continue;
        };
        if clients.iter().any(|(other, _)| *other == word) {
            name.wrong("an earlier client has this name; give another");
        }
        draft.carry("bootstrapServers", list, Some(addresses));
        draft.carry_word("config/client.id", &name);
        let endpoints = addresses.iter().filter_map(|address| address.rsplit_once(':'));
        let client = Client {
            name: word.into(),
            resource: out.cluster(&word.replace('_', "-"), &at, draft),
            cluster: cluster.word().unwrap_or_default().into(),
            endpoints: endpoints.map(|(host, port)| json!({"host": host, "port": port.parse::<u16>().ok()})).collect(),
        };
        clients.push((word, client));
    }
    clients
}

fn config(at: &Setting<'_>) -> Draft {
    let (mut draft, ssl, sasl) = (Draft::default(), at.get("ssl"), at.get("sasl"));
    if ssl.is_map() || ssl.is_list() {
        tls(&ssl, &mut draft);
    } else if ssl.boolean() == Some(true) {
        tls(&ssl.absent(""), &mut draft);
        ssl.note("brucke may not have verified the brokers' certificates; Kampa does, against the system's roots, but their host names only with verify: verify_peer");
    }
    if sasl.is_given() {
        let mechanisms = [("plain", "Plain"), ("scram_sha_256", "ScramSha256"), ("scram_sha_512", "ScramSha512")];
        draft.set("sasl.mechanism", sasl.get("mechanism").choice(&mechanisms).unwrap_or("Plain"));
        draft.carry("sasl.username", &sasl, sasl.get("username").need().text());
        draft.carry_secret("sasl.password", &sasl, ["sasl", "password"], sasl.get("password").need().text());
    }
    for (key, unit, property, bounds) in [
        ("connect_timeout", 1, "socket.connection.setup.timeout.ms", 1000..=i32::MAX.into()),
        ("request_timeout", 1, "request.timeout.ms", 1..=900_000),
        ("reconnect_cool_down_seconds", 1000, "reconnect.backoff.ms", 0..=2000),
    ] {
        let millis = at.get(key).integer(0..=i32::MAX.into()).map(|number| number * unit);
        draft.carry_within((&format!("config/{property}"), bounds), &at.get(key), millis, identity);
    }
    at.ignore_all("query_api_versions", "Kampa always asks a broker for its versions, and needs Kafka 0.11 or later");
    at.ignore_all("get_metadata_timeout_seconds", "Kampa has its own time limit for metadata");
    at.ignore_all("allow_topic_auto_creation", "Kampa never has a broker create a topic by asking for it");
    at.ignore_all(
        "extra_sock_opts auto_start_producers default_producer_config restart_delay_seconds",
        "it tunes brod",
    );
    at.check_own_keys(Gravity::Note);
    draft
}

fn tls(at: &Setting<'_>, draft: &mut Draft) {
    let verifies = at.get("verify").choice(&[("verify_peer", true), ("verify_none", false)]) == Some(true);
    let indication = at.get("server_name_indication");
    let unnamed = indication.word() == Some("disable");
    if !unnamed {
        indication.refuse("Kampa checks each broker against its own host name");
    }
    draft.set("tls.verifyHostname", verifies && !unnamed);
    if at.is_given() && !verifies {
        at.note("brucke may not have verified the brokers' certificates; Kampa does, against cacertfile or the system's roots, but their host names only with verify: verify_peer");
    }
    let pem = |at: &Setting<'_>| Some(String::from_utf8_lossy(&at.file(&path(at)?)?).into_owned());
    let [ca, certificate, key, password] = ["cacertfile", "certfile", "keyfile", "password"].map(|key| at.get(key));
    if ca.is_given() {
        draft.carry_trust("tls", &ca, pem(&ca));
    }
    if certificate.is_given() || key.is_given() {
        // Erlang looks for the key beside the certificate.
        let (chain, key) = (pem(&certificate), if key.is_given() { key } else { certificate.clone() });
        let plain =
            pem(&key).and_then(|pem| stores::decrypt(&pem, password.text()).inspect_err(|why| key.wrong(why)).ok());
        draft.carry_identity("tls", &certificate, [chain, plain]);
    }
    at.ignore_all(
        "depth reuse_sessions secure_renegotiate log_level log_alert",
        "Kampa's TLS is OpenSSL's, as it comes",
    );
    for key in ["versions", "ciphers", "crl_check", "verify_fun", "signature_algs", "eccs"] {
        at.get(key).refuse("Kampa takes TLS 1.2 and 1.3 with OpenSSL's defaults; remove it if those will do");
    }
}

/// `priv/` is brucke's own folder, where its file is by default.
fn path(at: &Setting<'_>) -> Option<PathBuf> {
    let (given, file) = (Path::new(at.need().word()?), PathBuf::from(at.spot("").file));
    let beside = given.strip_prefix("priv").ok().zip(file.parent()).map(|(rest, folder)| folder.join(rest));
    Some(beside.filter(|path| at.reading.local && path.exists()).unwrap_or_else(|| given.into()))
}
