//! What a Java client's TLS and SASL properties become.

use std::{collections::BTreeMap, sync::LazyLock};

use regex::Regex;
use serde_json::json;

use super::{
    Properties, client, list, refuse_class,
    stores::{self, Store},
};
use crate::foreign::{Setting, draft::Draft};

/// The cluster that a client with these properties reaches at these addresses.
pub fn cluster(properties: &Properties<'_>, addresses: &Setting<'_>) -> Draft {
    let mut cluster = Draft::default();
    client::addresses(addresses, &mut cluster);
    let protocols =
        [("PLAINTEXT", [false; 2]), ("SSL", [true, false]), ("SASL_PLAINTEXT", [false, true]), ("SASL_SSL", [true; 2])];
    let [has_tls, has_sasl] = properties.get("security.protocol").choice(&protocols).unwrap_or_default();
    if has_tls {
        tls(properties, "tls", &mut cluster);
    }
    if has_sasl {
        sasl(properties, &mut cluster);
    }
    cluster
}

/// Sets the TLS settings at `field`.
pub fn tls(properties: &Properties<'_>, field: &str, cluster: &mut Draft) {
    cluster.set(field, json!({}));
    let identification = properties.get("ssl.endpoint.identification.algorithm");
    if identification.is_given() && identification.word().is_none() {
        cluster.set(&format!("{field}.verifyHostname"), false);
    }
    const DEFAULTS: &str = "Kampa takes TLS 1.2 and 1.3 with OpenSSL's defaults; remove it if those will do";
    let versions = properties.get("ssl.enabled.protocols");
    match list(&versions) {
        Some(listed) if !listed.contains(&"TLSv1.2") => versions.refuse(DEFAULTS),
        _ => versions.ignore("Kampa takes TLS 1.2 and 1.3"),
    }
    for key in ["ssl.cipher.suites", "ssl.provider", "ssl.engine.factory.class", "security.providers"] {
        if list(&properties.get(key)).is_some_and(|listed| !listed.is_empty()) {
            properties.get(key).refuse(DEFAULTS);
        }
    }

    let key_password = properties.get("ssl.key.password").text();
    let open = |kind: &str| {
        let [location, password] = ["location", "password"].map(|key| properties.get(&format!("ssl.{kind}.{key}")));
        let path = location.word()?;
        let keys = (kind == "keystore").then(|| key_password.or(password.text()).unwrap_or_default());
        let open =
            |bytes: Vec<u8>| stores::open(&bytes, password.text(), keys).inspect_err(|why| location.wrong(why)).ok();
        Some((location.file(path.as_ref()).and_then(open), location))
    };
    let [roots, chain, key] = ["truststore.certificates", "keystore.certificate.chain", "keystore.key"]
        .map(|it| properties.get(&format!("ssl.{it}")));
    match (open("truststore"), roots.word()) {
        (_, Some(pem)) => cluster.carry_trust(field, &roots, Some(stores::unfold(pem))),
        (Some((store, at)), None) => cluster.carry_trust(field, &at, store.map(|store| store.certificates)),
        (None, None) => {}
    }
    match (open("keystore"), key.word()) {
        (_, Some(pem)) => {
            let plain = stores::decrypt(&stores::unfold(pem), key_password).inspect_err(|why| key.wrong(why));
            cluster.carry_identity(field, &key, [chain.need().word().map(stores::unfold), plain.ok()]);
        }
        (Some((Some(Store { identity: None, .. }), at)), None) => at.ignore("the store has no private key"),
        (Some((store, at)), None) => {
            let identity = store.and_then(|store| store.identity).map_or([None, None], |pair| pair.map(Some));
            cluster.carry_identity(field, &at, identity);
        }
        (None, None) => chain.wrong("it needs ssl.keystore.key; add that"),
    }
}

pub fn sasl(properties: &Properties<'_>, cluster: &mut Draft) {
    let (mechanism, jaas) = (properties.get("sasl.mechanism"), properties.get("sasl.jaas.config"));
    if mechanism.word().is_some_and(|name| name.eq_ignore_ascii_case("GSSAPI")) {
        return mechanism.refuse("Kampa has no Kerberos; sign in with SCRAM, OAuth or a certificate");
    }
    let mechanisms = [
        ("PLAIN", "Plain"),
        ("SCRAM-SHA-256", "ScramSha256"),
        ("SCRAM-SHA-512", "ScramSha512"),
        ("OAUTHBEARER", "OAuth"),
        ("AWS_MSK_IAM", "AwsMskIam"),
    ];
    let Some(mut kind) = mechanism.need().choice(&mechanisms) else { return };
    for key in ["sasl.login.callback.handler.class", "sasl.client.callback.handler.class", "sasl.login.class"] {
        let (at, oauth) =
            (properties.get(key), ["OAuthBearerLoginCallbackHandler", "JaasClientOauthLoginCallbackHandler"]);
        let known = [&oauth[..], &["IAMClientCallbackHandler", "IAMOAuthBearerLoginCallbackHandler"]].concat();
        refuse_class(&at, &known, "see docs/security.md for the ways to sign in");
        if at.word().is_some_and(|class| class.contains(".IAM")) {
            kind = "AwsMskIam";
        }
    }
    cluster.carry("sasl.mechanism", &mechanism, Some(kind));
    let Some(options) =
        jaas.need().parse("a login module, such as: MODULE required username=\"u\" password=\"p\";", options)
    else {
        return;
    };
    let mut login = Login { at: jaas, options };
    match kind {
        "OAuth" => oauth(properties, &mut login, cluster),
        "AwsMskIam" => cluster.carry("sasl.aws.roleArn", &login.at.clone(), login.take(&["awsRoleArn"])),
        _ => {
            let [username, password] = ["username", "password"].map(|name| login.need(&[name]));
            cluster.carry("sasl.username", &login.at, username);
            cluster.carry_secret("sasl.password", &login.at, ["sasl", "password"], password.as_deref());
        }
    }
    for name in login.options.keys() {
        match name.as_str() {
            "debug" | "serviceName" | "awsDebugCreds" | "awsStsRegion" | "awsRoleSessionName" => {
                login.at.note(&format!("its option {name} has no effect, as it is for Java's login module"));
            }
            _ => login.at.refuse(&format!("Kampa cannot sign in with the option {name}; see docs/security.md")),
        }
    }
}

/// Both Kafka's own login and Strimzi's.
fn oauth(properties: &Properties<'_>, login: &mut Login<'_>, cluster: &mut Draft) {
    let mut find = |key: &str, options: &[&str], needed: bool| {
        let (at, option) = (properties.get(&format!("sasl.oauthbearer.{key}")), login.take(options));
        let found = at.word().map(String::from).or(option);
        if needed && found.is_none() {
            at.need();
        }
        (if at.is_given() { at } else { login.at.clone() }, found)
    };
    let (at, secret) = find("client.credentials.client.secret", &["clientSecret", "oauth.client.secret"], true);
    cluster.carry_secret("sasl.oauth.clientSecret", &at, ["sasl", "clientSecret"], secret.as_deref());
    for (field, key, options, needed) in [
        ("tokenUrl", "token.endpoint.url", &["oauth.token.endpoint.uri"][..], true),
        ("clientId", "client.credentials.client.id", &["clientId", "oauth.client.id"], true),
        ("scope", "scope", &["scope", "oauth.scope"], false),
    ] {
        let (at, value) = find(key, options, needed);
        cluster.carry(&format!("sasl.oauth.{field}"), &at, value);
    }
    cluster.carry("sasl.oauth.audience", &login.at.clone(), login.take(&["oauth.audience"]));
    for (name, value) in login.options.extract_if(.., |name, _| name.starts_with("extension_")) {
        cluster.carry(&format!("sasl.oauth.extensions/{}", &name["extension_".len()..]), &login.at, Some(value));
    }
}

struct Login<'a> {
    at: Setting<'a>,
    /// Those that are still to be read.
    options: BTreeMap<String, String>,
}

impl Login<'_> {
    fn take(&mut self, names: &[&str]) -> Option<String> {
        names.iter().find_map(|name| self.options.remove(*name))
    }

    fn need(&mut self, names: &[&str]) -> Option<String> {
        self.take(names).or_else(|| {
            self.at.wrong(&format!("it has no {}; add it", names[0]));
            None
        })
    }
}

/// The options of a JAAS login module.
fn options(text: &str) -> Option<BTreeMap<String, String>> {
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
        let read = options("a.B required\n username='x y' password = \"p\\\"; \\\\ q=1\" debug=true ;").unwrap();
        assert_eq!(Vec::from_iter(read.into_values()), ["true", "p\"; \\ q=1", "x y"]);
        assert_eq!(
            ["a.B username=\"u\";", "a.B required password=\"p;", "a.B required; c.D required;"].map(options),
            [None, None, None]
        );
    }
}
