//! Converts a Java client's TLS and SASL properties into a KafkaCluster. Reads the key stores that they name.

use std::{collections::BTreeMap, sync::LazyLock};

use regex::Regex;
use serde_json::json;

use super::{
    client,
    properties::{Properties, list, reject_custom_class},
    stores::{self, Store},
};
use crate::import::{
    draft::{ClientIdentity, Draft},
    setting::Setting,
};

/// The cluster that a client with these properties reaches at these addresses.
pub fn cluster(properties: &Properties<'_>, addresses: &Setting<'_>) -> Draft {
    let mut cluster = Draft::default();
    client::addresses(addresses, &mut cluster);
    let protocols = ["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"].map(|name| (name, name));
    let protocol = properties.get("security.protocol").choice(&protocols);
    if matches!(protocol, Some("SSL" | "SASL_SSL")) {
        tls(properties, "tls", &mut cluster);
    }
    if matches!(protocol, Some("SASL_PLAINTEXT" | "SASL_SSL")) {
        sasl(properties, &mut cluster);
    }
    cluster
}

/// Converts the `ssl.*` properties into the TLS settings at `field`, which are the brokers' or the schema registry's.
pub fn tls(properties: &Properties<'_>, field: &str, cluster: &mut Draft) {
    cluster.set(field, json!({}));
    // Java turns off host name verification when this property is blank.
    let identification = properties.get("ssl.endpoint.identification.algorithm");
    if identification.is_given() && identification.trimmed().is_none() {
        cluster.set(&format!("{field}.verifyHostname"), false);
    }
    const DEFAULTS: &str = "Kampa uses TLS 1.2 and 1.3 with OpenSSL's defaults; remove it if those are acceptable";
    let versions = properties.get("ssl.enabled.protocols");
    match list(&versions) {
        Some(listed) if !listed.contains(&"TLSv1.2") => versions.unsupported(DEFAULTS),
        _ => versions.ignore("Kampa uses TLS 1.2 and 1.3"),
    }
    for key in ["ssl.cipher.suites", "ssl.provider", "ssl.engine.factory.class", "security.providers"] {
        if list(&properties.get(key)).is_some_and(|listed| !listed.is_empty()) {
            properties.get(key).unsupported(DEFAULTS);
        }
    }

    trust(properties, field, cluster);
    client_identity(properties, field, cluster);
}

/// A store that a `location` property names. `store` is `None` if it could not be read, which has been reported.
struct NamedStore<'a> {
    location: Setting<'a>,
    store: Option<Store>,
}

/// Opens the `truststore` or the `keystore`, if the properties name one. Private keys are read only from a key store.
fn open_store<'a>(properties: &Properties<'a>, kind: &str, key_password: Option<&str>) -> Option<NamedStore<'a>> {
    let location = properties.get(&format!("ssl.{kind}.location"));
    let password = properties.get(&format!("ssl.{kind}.password"));
    let path = location.trimmed()?;
    let key_password = (kind == "keystore").then(|| key_password.or(password.text()).unwrap_or_default());
    let store = location.file(path.as_ref()).and_then(|bytes| {
        stores::open(&bytes, password.text(), key_password).inspect_err(|why| location.invalid(why)).ok()
    });
    Some(NamedStore { location, store })
}

/// Carries over the trusted CAs. PEM in a property (KIP-651) wins over a trust store.
fn trust(properties: &Properties<'_>, field: &str, cluster: &mut Draft) {
    let inline = properties.get("ssl.truststore.certificates");
    let named = open_store(properties, "truststore", None);
    if let Some(pem) = inline.trimmed() {
        cluster.carry_trust(field, &inline, Some(stores::restore_line_breaks(pem)));
    } else if let Some(NamedStore { location, store }) = named {
        cluster.carry_trust(field, &location, store.map(|store| store.certificates));
    }
}

/// Carries over the client's certificate and key. PEM in the properties (KIP-651) wins over a key store.
fn client_identity(properties: &Properties<'_>, field: &str, cluster: &mut Draft) {
    let key_password = properties.get("ssl.key.password").text();
    let inline_chain = properties.get("ssl.keystore.certificate.chain");
    let inline_key = properties.get("ssl.keystore.key");
    let named = open_store(properties, "keystore", key_password);
    if let Some(pem) = inline_key.trimmed() {
        let key = stores::decrypt_key(&stores::restore_line_breaks(pem), key_password)
            .inspect_err(|why| inline_key.invalid(why))
            .ok();
        let certificate = inline_chain.required().trimmed().map(stores::restore_line_breaks);
        cluster.carry_identity(field, &inline_key, ClientIdentity { certificate, key });
    } else if let Some(NamedStore { location, store }) = named {
        match store {
            Some(Store { identity: Some([certificate, key]), .. }) => {
                cluster.carry_identity(
                    field,
                    &location,
                    ClientIdentity { certificate: Some(certificate), key: Some(key) },
                );
            }
            Some(_) => location.ignore("the store has no private key"),
            None => cluster.carry_identity(field, &location, ClientIdentity::default()),
        }
    } else {
        inline_chain.invalid("a certificate chain needs ssl.keystore.key; add that");
    }
}

/// Converts the `sasl.*` properties, and the options of the login module in `sasl.jaas.config`.
pub fn sasl(properties: &Properties<'_>, cluster: &mut Draft) {
    let mechanism = properties.get("sasl.mechanism");
    let jaas = properties.get("sasl.jaas.config");
    if mechanism.trimmed().is_some_and(|name| name.eq_ignore_ascii_case("GSSAPI")) {
        mechanism.unsupported("Kampa has no Kerberos; authenticate with SCRAM, OAuth or a certificate");
        return;
    }
    let mechanisms = [
        ("PLAIN", "Plain"),
        ("SCRAM-SHA-256", "ScramSha256"),
        ("SCRAM-SHA-512", "ScramSha512"),
        ("OAUTHBEARER", "OAuth"),
        ("AWS_MSK_IAM", "AwsMskIam"),
    ];
    let Some(mut kind) = mechanism.required().choice(&mechanisms) else { return };
    let known_handlers = [
        "OAuthBearerLoginCallbackHandler",
        "JaasClientOauthLoginCallbackHandler",
        "IAMClientCallbackHandler",
        "IAMOAuthBearerLoginCallbackHandler",
    ];
    for key in ["sasl.login.callback.handler.class", "sasl.client.callback.handler.class", "sasl.login.class"] {
        let handler = properties.get(key);
        reject_custom_class(&handler, &known_handlers, "see docs/guides/security.md for the ways to authenticate");
        // MSK's IAM authentication can also run over OAUTHBEARER, and then only the handler's class reveals it.
        if handler.trimmed().is_some_and(|class| class.contains(".IAM")) {
            kind = "AwsMskIam";
        }
    }
    cluster.carry("sasl.mechanism", &mechanism, Some(kind));
    let expected = "a login module, such as: MODULE required username=\"u\" password=\"p\";";
    let Some(options) = jaas.required().parse(expected, jaas_options) else { return };
    let mut login = LoginModule { setting: jaas, options };
    match kind {
        "OAuth" => oauth(properties, &mut login, cluster),
        "AwsMskIam" => {
            let role = login.take(&["awsRoleArn"]);
            cluster.carry("sasl.aws.roleArn", &login.setting, role);
        }
        _ => {
            let username = login.take_required("username");
            let password = login.take_required("password");
            cluster.carry("sasl.username", &login.setting, username);
            cluster.carry_secret("sasl.password", &login.setting, "sasl", "password", password.as_deref());
        }
    }
    for name in login.options.keys() {
        match name.as_str() {
            "debug" | "serviceName" | "awsDebugCreds" | "awsStsRegion" | "awsRoleSessionName" => {
                login.setting.note(&format!("its option {name} has no effect, as it is for Java's login module"));
            }
            _ => login
                .setting
                .unsupported(&format!("Kampa cannot sign in with the option {name}; see docs/guides/security.md")),
        }
    }
}

/// Converts the settings of Kafka's own OAuth login (KIP-768) and of Strimzi's.
fn oauth(properties: &Properties<'_>, login: &mut LoginModule<'_>, cluster: &mut Draft) {
    // Finds a value in the property `sasl.oauthbearer.KEY` or else among the login module's options, and says where.
    let mut find = |key: &str, options: &[&str], is_required: bool| {
        let property = properties.get(&format!("sasl.oauthbearer.{key}"));
        let option = login.take(options);
        let value = property.trimmed().map(String::from).or(option);
        if is_required && value.is_none() {
            property.required();
        }
        let from = if property.is_given() { property } else { login.setting.clone() };
        (from, value)
    };
    let (from, secret) = find("client.credentials.client.secret", &["clientSecret", "oauth.client.secret"], true);
    cluster.carry_secret("sasl.oauth.clientSecret", &from, "sasl", "clientSecret", secret.as_deref());
    for (field, key, options, is_required) in [
        ("tokenUrl", "token.endpoint.url", &["oauth.token.endpoint.uri"][..], true),
        ("clientId", "client.credentials.client.id", &["clientId", "oauth.client.id"], true),
        ("scope", "scope", &["scope", "oauth.scope"], false),
    ] {
        let (from, value) = find(key, options, is_required);
        cluster.carry(&format!("sasl.oauth.{field}"), &from, value);
    }
    let audience = login.take(&["oauth.audience"]);
    cluster.carry("sasl.oauth.audience", &login.setting, audience);
    for (name, value) in login.options.extract_if(.., |name, _| name.starts_with("extension_")) {
        cluster.carry(&format!("sasl.oauth.extensions/{}", &name["extension_".len()..]), &login.setting, Some(value));
    }
}

/// The login module in `sasl.jaas.config`.
struct LoginModule<'a> {
    setting: Setting<'a>,
    /// The options that have not been read yet.
    options: BTreeMap<String, String>,
}

impl LoginModule<'_> {
    /// Removes and returns the first of the named options that is present.
    fn take(&mut self, names: &[&str]) -> Option<String> {
        names.iter().find_map(|name| self.options.remove(*name))
    }

    fn take_required(&mut self, name: &str) -> Option<String> {
        let value = self.options.remove(name);
        if value.is_none() {
            self.setting.invalid(&format!("the login module has no {name}; add it"));
        }
        value
    }
}

/// Parses the options of a JAAS entry. Returns `None` unless `text` is exactly one login module.
fn jaas_options(text: &str) -> Option<BTreeMap<String, String>> {
    // A name and a value. Groups 2 to 4 hold the value in double quotes, in single quotes or bare.
    const OPTION: &str = r#"([\w.-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^\s;"']+))"#;
    static PATTERNS: LazyLock<[Regex; 3]> = LazyLock::new(|| {
        let whole = format!(r"^[\w.$]+\s+(?i:required|requisite|sufficient|optional)((?:\s*{OPTION})*)\s*;?$");
        [&whole, OPTION, r"\\(.)"].map(|pattern| Regex::new(pattern).expect("the pattern is valid"))
    });
    let [whole, option, escape] = &*PATTERNS;
    let entry = |found: regex::Captures<'_>| {
        let value = (2..=4).find_map(|group| found.get(group)).map_or("", |value| value.as_str());
        let unescape = |escaped: &regex::Captures<'_>| match &escaped[1] {
            "n" => "\n".into(),
            "r" => "\r".into(),
            "t" => "\t".into(),
            other => other.to_owned(),
        };
        (found[1].to_owned(), escape.replace_all(value, unescape).into_owned())
    };
    Some(option.captures_iter(whole.captures(text)?.get(1)?.as_str()).map(entry).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_login_modules_options_are_read_in_any_quotes_and_nothing_else_is() {
        let read = jaas_options("a.B required\n username='x y' password = \"p\\\"; \\\\ q=1\" debug=true ;").unwrap();
        assert_eq!(Vec::from_iter(read.into_values()), ["true", "p\"; \\ q=1", "x y"]);
        assert_eq!(
            ["a.B username=\"u\";", "a.B required password=\"p;", "a.B required; c.D required;"].map(jaas_options),
            [None, None, None]
        );
    }
}
