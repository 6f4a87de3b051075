//! Converts K2K's `schemaMapping`, and the schema registry of each side. Reads the key stores that a registry names.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::values::switch;
use crate::import::{
    draft::Draft,
    java::{
        ignored::IgnoredProperties,
        properties::{Properties, list},
        security,
    },
    setting::Setting,
};

const MAPPING_DISABLED: &str = "features.schemaMapping is not enabled";
const IGNORED_PROPERTIES: &IgnoredProperties = &[
    ("auto.register.schemas use.latest.version normalize.schemas", "Kampa registers just the schemas that records use"),
    ("max.retries retries.wait.ms retries.max.wait.ms http.", "it tunes Java's client"),
    ("ssl. schema.registry.ssl.", "the registry's URL is not https"),
];

/// Converts the `schemaMapping` section, and returns whether the feature is enabled.
pub fn read_mapping(root: &Setting<'_>, bridge: &mut Draft) -> bool {
    let mapping = root.get("schemaMapping");
    if switch(&root.get("features").get("schemaMapping")) != Some(true) {
        mapping.ignore(MAPPING_DISABLED);
        return false;
    }
    ignore_supported_types(&mapping.get("supportedTypes"));
    bridge.set("schemas.mode", "Translate");
    let topics = mapping.get("topics");
    if !topics.is_given() {
        topics.note(
            "the schemas of all values are mapped, but no schemas of keys; list the topics whose keys have a schema",
        );
        return true;
    }
    let entry = |topic: &Setting<'_>| {
        let keys = switch(&topic.get("key")).unwrap_or(false);
        let values = switch(&topic.get("value")).unwrap_or(true);
        json!({"pattern": topic.get("pattern").required().trimmed(), "keys": keys, "values": values})
    };
    bridge.carry("schemas.topics", &topics, Some(Value::from_iter(topics.items().iter().map(entry))));
    true
}

fn ignore_supported_types(setting: &Setting<'_>) {
    setting.ignore("Kampa maps Avro, Protobuf and JSON schemas alike, and holds a record of any other type");
}

/// Converts the registry of one side into `schemaRegistry` of that side's cluster.
pub fn read(side: &Setting<'_>, maps_schemas: bool, cluster: &mut Draft) {
    let setting = side.get("registry").or(side.get("kafka").get("registry"));
    if !maps_schemas {
        setting.ignore(MAPPING_DISABLED);
        return;
    }
    let config = Properties::of(&setting.get("config"));
    let url_setting = config.get("schema.registry.url").or(setting.get("url"));
    let urls = list(url_setting.required()).unwrap_or_default();
    if urls.len() > 1 {
        url_setting.note("only the first URL is used");
    }
    let (scheme, rest) = urls.first().and_then(|url| url.split_once("://")).unwrap_or_default();
    let (url_credentials, host) = match rest.rsplit_once('@') {
        Some((credentials, host)) => (Some(credentials), host),
        None => (None, rest),
    };
    cluster.carry("schemaRegistry.url", &url_setting, Some(format!("{scheme}://{host}")));
    if scheme == "https" {
        security::tls(&config.under("schema.registry.").with_defaults(&config), "schemaRegistry.tls", cluster);
    }

    basic_auth(&setting, &config, url_credentials, cluster);
    for (_, property) in config.only(|key| key.starts_with("bearer.") || key.starts_with("proxy.")).unhandled() {
        property.unsupported(
            "Kampa connects to a registry only with basic authentication or a certificate, and without a proxy",
        );
    }
    config.report_unhandled(IGNORED_PROPERTIES);
    ignore_supported_types(&setting.get("supportedTypes"));
    setting.ignore_all("cacheSize", "Kampa caches every schema that is in use");
}

/// Finds the registry's user and password. An `Authorization` header wins over `basic.auth.user.info`, and that over
/// credentials in the URL.
fn basic_auth(registry: &Setting<'_>, config: &Properties<'_>, url_credentials: Option<&str>, cluster: &mut Draft) {
    let source = config.get("basic.auth.credentials.source");
    if source.choice(&[("URL", false), ("USER_INFO", false), ("SASL_INHERIT", true)]) == Some(true) {
        source
            .unsupported("Kampa does not reuse the SASL credentials for a registry; give them in basic.auth.user.info");
    }
    let user_info = config.get("basic.auth.user.info").or(config.get("schema.registry.basic.auth.user.info"));
    let mut credentials = user_info.trimmed().or(url_credentials).map(String::from);
    for (name, header) in registry.get("headers").entries() {
        match header.trimmed().and_then(|value| basic_credentials(name, value)) {
            Some(decoded) => credentials = Some(decoded),
            None => {
                header.unsupported("the only header that Kampa sends to a registry is that of basic authentication")
            }
        }
    }
    let Some(credentials) = credentials else { return };
    if let Some((username, password)) = credentials.split_once(':') {
        cluster.carry("schemaRegistry.username", &user_info, Some(username));
        cluster.carry_secret("schemaRegistry.password", &user_info, "registry", "password", Some(password));
    } else {
        registry.invalid("the registry's credentials have no colon; give USER:PASSWORD");
    }
}

/// The `USER:PASSWORD` in an HTTP header, if that is a valid `Authorization: Basic` header.
fn basic_credentials(name: &str, value: &str) -> Option<String> {
    if !name.eq_ignore_ascii_case("authorization") {
        return None;
    }
    let encoded = value.strip_prefix("Basic ")?;
    String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()
}
