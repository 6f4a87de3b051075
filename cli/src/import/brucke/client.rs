//! Converts brucke's `kafka_clusters` and `brod_clients`. Each client becomes a KafkaCluster, because in brucke the
//! credentials belong to the client. Reads the certificate files that a client names.

use std::{
    convert::identity,
    path::{Path, PathBuf},
};

use serde_json::{Value, json};

use crate::import::{
    conversion::Conversion,
    draft::{ClientIdentity, Draft},
    finding::Severity,
    java::stores,
    setting::Setting,
};

pub struct Client {
    pub name: String,
    /// The name of its KafkaCluster.
    pub resource: String,
    /// brucke's name for the cluster.
    pub cluster: String,
    /// The brokers' addresses, as `/healthcheck` shows them.
    pub endpoints: Value,
}

/// One entry of `kafka_clusters`.
struct Cluster<'a> {
    setting: Setting<'a>,
    addresses: Vec<&'a str>,
}

/// Adds a KafkaCluster for each client, and returns the clients by name.
pub fn read_all<'a>(root: &Setting<'a>, conversion: &mut Conversion<'_>) -> Vec<(&'a str, Client)> {
    let mut clusters = Vec::new();
    for (name, setting) in root.get("kafka_clusters").required().entries() {
        let addresses =
            Vec::from_iter(setting.required().items().iter().filter_map(|address| address.required().trimmed()));
        clusters.push((name, Cluster { setting, addresses }));
    }
    let mut clients: Vec<(&str, Client)> = Vec::new();
    for entry in root.get("brod_clients").required().items() {
        let name_setting = entry.get("client");
        let cluster_setting = entry.get("cluster");
        let mut draft = config(&entry.get("config"));
        let name = name_setting.required().trimmed();
        let cluster = cluster_setting.required().lookup(&clusters);
        let (Some(name), Some(cluster)) = (name, cluster) else { continue };
        if clients.iter().any(|(other, _)| *other == name) {
            name_setting.invalid("an earlier client has this name; give another");
        }
        draft.carry("bootstrapServers", &cluster.setting, Some(&cluster.addresses));
        draft.carry_text("config/client.id", &name_setting);
        let endpoints = cluster.addresses.iter().filter_map(|address| address.rsplit_once(':'));
        let client = Client {
            name: name.into(),
            resource: conversion.add_cluster(&name.replace('_', "-"), &entry, draft),
            cluster: cluster_setting.trimmed().unwrap_or_default().into(),
            endpoints: endpoints.map(|(host, port)| json!({"host": host, "port": port.parse::<u16>().ok()})).collect(),
        };
        clients.push((name, client));
    }
    clients
}

/// Converts a client's `config`, which holds the options of brod, brucke's Kafka client.
fn config(setting: &Setting<'_>) -> Draft {
    let mut draft = Draft::default();
    let ssl = setting.get("ssl");
    let sasl = setting.get("sasl");
    if ssl.is_map() || ssl.is_list() {
        tls(&ssl, &mut draft);
    } else if ssl.boolean() == Some(true) {
        tls(&ssl.absent(""), &mut draft);
        ssl.note(
            "brucke may not have verified the brokers' certificates; Kampa verifies them against the system's \
             roots, and checks their host names only with verify: verify_peer",
        );
    }
    if sasl.is_given() {
        let mechanisms = [("plain", "Plain"), ("scram_sha_256", "ScramSha256"), ("scram_sha_512", "ScramSha512")];
        draft.set("sasl.mechanism", sasl.get("mechanism").choice(&mechanisms).unwrap_or("Plain"));
        draft.carry("sasl.username", &sasl, sasl.get("username").required().text());
        draft.carry_secret("sasl.password", &sasl, "sasl", "password", sasl.get("password").required().text());
    }
    for (key, millis_per_unit, property, bounds) in [
        ("connect_timeout", 1, "socket.connection.setup.timeout.ms", 1000..=i32::MAX.into()),
        ("request_timeout", 1, "request.timeout.ms", 1..=900_000),
        ("reconnect_cool_down_seconds", 1000, "reconnect.backoff.ms", 0..=2000),
    ] {
        let millis = setting.get(key).integer(0..=i32::MAX.into()).map(|number| number * millis_per_unit);
        draft.carry_clamped((&format!("config/{property}"), bounds), &setting.get(key), millis, identity);
    }
    setting.ignore_all("query_api_versions", "Kampa always sends ApiVersions, and needs Kafka 0.11 or later");
    setting.ignore_all("get_metadata_timeout_seconds", "Kampa has its own time limit for metadata");
    setting.ignore_all("allow_topic_auto_creation", "Kampa's metadata requests never create topics");
    setting.ignore_all(
        "extra_sock_opts auto_start_producers default_producer_config restart_delay_seconds",
        "it tunes brod, brucke's Kafka client",
    );
    setting.check_own_keys(Severity::Note);
    draft
}

/// Converts the options of Erlang's `ssl` module.
fn tls(setting: &Setting<'_>, draft: &mut Draft) {
    let verifies = setting.get("verify").choice(&[("verify_peer", true), ("verify_none", false)]) == Some(true);
    let server_name = setting.get("server_name_indication");
    let is_sni_disabled = server_name.trimmed() == Some("disable");
    if !is_sni_disabled {
        server_name.unsupported("Kampa checks each broker against its own host name");
    }
    draft.set("tls.verifyHostname", verifies && !is_sni_disabled);
    if setting.is_given() && !verifies {
        setting.note(
            "brucke may not have verified the brokers' certificates; Kampa verifies them against cacertfile or the \
             system's roots, and checks their host names only with verify: verify_peer",
        );
    }
    let pem = |setting: &Setting<'_>| Some(String::from_utf8_lossy(&setting.file(&path(setting)?)?).into_owned());
    let [ca, certificate, key, password] =
        ["cacertfile", "certfile", "keyfile", "password"].map(|key| setting.get(key));
    if ca.is_given() {
        draft.carry_trust("tls", &ca, pem(&ca));
    }
    if certificate.is_given() || key.is_given() {
        let chain = pem(&certificate);
        // Without a keyfile, Erlang looks for the key in the certfile.
        let key_file = if key.is_given() { key } else { certificate.clone() };
        let key = pem(&key_file)
            .and_then(|pem| stores::decrypt_key(&pem, password.text()).inspect_err(|why| key_file.invalid(why)).ok());
        draft.carry_identity("tls", &certificate, ClientIdentity { certificate: chain, key });
    }
    setting.ignore_all(
        "depth reuse_sessions secure_renegotiate log_level log_alert",
        "Kampa uses OpenSSL's defaults for TLS",
    );
    for key in ["versions", "ciphers", "crl_check", "verify_fun", "signature_algs", "eccs"] {
        setting
            .get(key)
            .unsupported("Kampa uses TLS 1.2 and 1.3 with OpenSSL's defaults; remove it if those are acceptable");
    }
}

/// Resolves the path of a certificate file. brucke resolves `priv/` to its own folder, which by default also holds its
/// configuration file. So such a path is first looked for beside that file.
fn path(setting: &Setting<'_>) -> Option<PathBuf> {
    let given = Path::new(setting.required().trimmed()?);
    let config_file = PathBuf::from(setting.location().file);
    if setting.reader.local_access
        && let Ok(rest) = given.strip_prefix("priv")
        && let Some(folder) = config_file.parent()
        && folder.join(rest).exists()
    {
        return Some(folder.join(rest));
    }
    Some(given.into())
}
