//! K2K's schema mapping, and its registries.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::switch;
use crate::foreign::{
    Setting,
    draft::Draft,
    java::{self, Idle, Properties, security},
};

const OFF: &str = "features.schemaMapping is not enabled";
const IDLE: &Idle = &[
    ("auto.register.schemas use.latest.version normalize.schemas", "Kampa registers just the schemas that records use"),
    ("max.retries retries.wait.ms retries.max.wait.ms http.", "it tunes Java's client"),
    ("ssl. schema.registry.ssl.", "the registry's URL is not https"),
];

/// Returns whether schemas are mapped.
pub fn mapping(root: &Setting<'_>, bridge: &mut Draft) -> bool {
    let mapping = root.get("schemaMapping");
    if switch(&root.get("features").get("schemaMapping")) != Some(true) {
        mapping.ignore(OFF);
        return false;
    }
    types(&mapping.get("supportedTypes"));
    bridge.set("schemas.mode", "Translate");
    let topics = mapping.get("topics");
    if !topics.is_given() {
        topics.note("the schemas of all values are mapped, and those of no keys; list the topics whose keys have one");
        return true;
    }
    let entry = |at: &Setting<'_>| {
        let [keys, values] = ["key", "value"].map(|part| switch(&at.get(part)));
        json!({"pattern": at.get("pattern").need().word(), "keys": keys.unwrap_or(false), "values": values.unwrap_or(true)})
    };
    bridge.carry("schemas.topics", &topics, Some(Value::from_iter(topics.items().iter().map(entry))));
    true
}

fn types(at: &Setting<'_>) {
    at.ignore("Kampa maps Avro, Protobuf and JSON schemas alike, and holds a record of any other type");
}

/// Reads the registry of one side into its cluster.
pub fn read(side: &Setting<'_>, is_used: bool, cluster: &mut Draft) {
    let at = side.get("registry").or(side.get("kafka").get("registry"));
    if !is_used {
        return at.ignore(OFF);
    }
    let config = Properties::of(&at.get("config"));
    let given = config.get("schema.registry.url").or(at.get("url"));
    let urls = java::list(given.need()).unwrap_or_default();
    if urls.len() > 1 {
        given.note("only the first is used");
    }
    let (scheme, rest) = urls.first().and_then(|url| url.split_once("://")).unwrap_or_default();
    let (in_url, host) = rest.rsplit_once('@').map_or((None, rest), |(user, host)| (Some(user.to_owned()), host));
    cluster.carry("schemaRegistry.url", &given, Some(format!("{scheme}://{host}")));
    if scheme == "https" {
        security::tls(&config.under("schema.registry.").over(&config), "schemaRegistry.tls", cluster);
    }

    let source = config.get("basic.auth.credentials.source");
    if source.choice(&[("URL", false), ("USER_INFO", false), ("SASL_INHERIT", true)]) == Some(true) {
        source.refuse("Kampa keeps a registry's credentials apart; give them in basic.auth.user.info");
    }
    let info = config.get("basic.auth.user.info").or(config.get("schema.registry.basic.auth.user.info"));
    let mut user = info.word().map(String::from).or(in_url);
    for (name, header) in at.get("headers").entries() {
        let basic = header
            .word()
            .filter(|_| name.eq_ignore_ascii_case("authorization"))
            .and_then(|it| it.strip_prefix("Basic "));
        match basic.and_then(|encoded| String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()) {
            Some(decoded) => user = Some(decoded),
            None => header.refuse("Kampa sends a registry no header but that of basic authentication"),
        }
    }
    match user.as_deref().map(|user| user.split_once(':')) {
        Some(Some((username, password))) => {
            cluster.carry("schemaRegistry.username", &info, Some(username));
            cluster.carry_secret("schemaRegistry.password", &info, ["registry", "password"], Some(password));
        }
        Some(None) => at.wrong("its credentials have no colon; give USER:PASSWORD"),
        None => {}
    }
    for (_, setting) in config.only(|key| key.starts_with("bearer.") || key.starts_with("proxy.")).rest() {
        setting.refuse("Kampa reaches a registry with basic authentication or a certificate, and no proxy");
    }
    config.explain_rest(IDLE);
    types(&at.get("supportedTypes"));
    at.ignore_all("cacheSize", "Kampa keeps each schema that is in use");
}
