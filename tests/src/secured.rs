//! A cluster with Kafka's own SSL and SASL listeners and its authorizer.

use std::{collections::BTreeMap, fs, path::PathBuf, sync::LazyLock, thread};

use base64::prelude::*;
use kampa_kafka::{Acl, Operation, Resource};
use serde_json::{Value, json};

use crate::{
    Cluster, Issuer, Link, Listener, block_on,
    pki::{Pair, Trait},
    process::{self, free_port},
    tools::Kind,
    unique, until,
};

/// After how many milliseconds the listener `renewing` makes a client sign in again.
pub const SESSION: i64 = 3000;

/// Each listener's name and protocol, and whether it wants a client certificate.
const LISTENERS: [(&str, &str, bool); 7] = [
    ("sasl", "SASL_SSL", false),
    ("renewing", "SASL_SSL", false),
    ("clear", "SASL_PLAINTEXT", false),
    ("tls", "SSL", false),
    ("mutual", "SSL", true),
    ("misnamed", "SSL", true),
    ("expired", "SSL", false),
];

/// The source and the target that tests share, unless they do harm to a whole cluster.
pub fn shared() -> &'static [Secured; 2] {
    static PAIR: LazyLock<[Secured; 2]> = LazyLock::new(Secured::start_pair);
    &PAIR
}

/// On its plaintext address anyone may do anything. Any other principal has only the ACLs that it is given.
pub struct Secured {
    cluster: Cluster,
    /// Also the name of its Secret.
    pub name: String,
    pub brokers: Pair,
    pub clients: Pair,
    pub issuer: Issuer,
    /// That of the user `plain`, and by default of any other.
    pub password: String,
    links: BTreeMap<&'static str, Link>,
    folder: PathBuf,
}

impl std::ops::Deref for Secured {
    type Target = Cluster;

    fn deref(&self) -> &Cluster {
        &self.cluster
    }
}

impl Secured {
    pub fn start_pair() -> [Self; 2] {
        let second = thread::spawn(|| Self::start("target"));
        [Self::start("source"), second.join().unwrap()]
    }

    pub fn start(name: &str) -> Self {
        let (brokers, clients, folder) =
            (Pair::authority("brokers"), Pair::authority("clients"), process::scratch("pki"));
        // Some libraries would trim the space, and some would normalise the ligature.
        let password = format!(" {}\"q', \\b=&ü\u{fb01}", unique("hunter"));
        let issuer = Issuer::start(&password);
        fs::write(folder.join("clients.pem"), clients.certificate()).unwrap();
        let mut settings = format!(
            "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer\nsuper.users=User:ANONYMOUS\n\
             sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER\n\
             ssl.keystore.type=PEM\nssl.truststore.type=PEM\nssl.truststore.location={}/clients.pem\n",
            folder.display()
        );
        let (mut listeners, mut links) = (Vec::new(), BTreeMap::new());
        for (name, protocol, mutual) in LISTENERS {
            let traits = match name {
                "misnamed" => &[Trait::OtherHost][..],
                "expired" => &[Trait::Expired],
                _ => &[],
            };
            let mut own =
                vec![format!("ssl.keystore.location={}", keystore(&folder, &brokers.issue("broker", traits)))];
            own.extend(mutual.then(|| "ssl.client.auth=required".into()));
            own.extend(protocol.starts_with("SASL").then(|| sasl(name, &password, &issuer)).into_iter().flatten());
            settings.extend(own.iter().map(|line| format!("listener.name.{name}.{line}\n")));
            let listener = Listener { name: name.into(), protocol, advertised: free_port(), port: free_port() };
            links.insert(name, Link::open(listener.advertised, listener.port, None, || {}));
            listeners.push(listener);
        }
        let cluster = Cluster::start_with(Kind::Quick, &settings, &listeners).unwrap();
        Self { cluster, name: name.into(), brokers, clients, issuer, password, links, folder }
    }

    /// The link that is in front of a listener.
    pub fn listener(&self, name: &str) -> &Link {
        &self.links[name]
    }

    /// Has a listener use a certificate of this CA for its new connections.
    pub fn reissue(&self, listener: &str, authority: &Pair) {
        let file = keystore(&self.folder, &authority.issue("broker", &[]));
        self.set_broker_config(&format!("listener.name.{listener}.ssl.keystore.location"), &file);
    }

    /// Grants rights, and waits until the broker knows of them.
    pub fn allow(&self, principal: &str, resource: Resource, prefix: &str, operations: &[Operation]) {
        let acl = |&operation| Acl {
            resource,
            name: if resource == Resource::Cluster { "kafka-cluster".into() } else { prefix.into() },
            prefixed: resource != Resource::Cluster,
            principal: format!("User:{principal}"),
            host: "*".into(),
            operation,
            allows: true,
        };
        self.add_acls(operations.iter().map(acl).collect());
    }

    pub fn add_acls(&self, acls: Vec<Acl>) {
        block_on(self.admin().create_acls(acls.clone())).unwrap();
        let known = || block_on(self.admin().acls()).unwrap_or_default();
        until("the ACLs", known, |known| acls.iter().all(|acl| known.contains(acl)));
    }

    /// Grants every right on the topics and groups that the tests and their bridges make.
    pub fn allow_all(&self, principal: &str) {
        for prefix in ["t-", "orders-", "_kampa.", "kampa."] {
            [Resource::Topic, Resource::Group]
                .into_iter()
                .for_each(|it| self.allow(principal, it, prefix, &[Operation::All]));
        }
    }

    /// A Secret of this cluster's name, with `ca.crt`, `password` and `more`.
    pub fn secret(&self, more: &[(&str, String)]) -> Value {
        let own = [("ca.crt", self.brokers.certificate()), ("password", format!("{}\n", self.password))];
        secret(&self.name, &[&own, more].concat())
    }

    pub fn key(&self, key: &str) -> Value {
        json!({"secret": self.name, "key": key})
    }

    /// A KafkaCluster's spec for a listener, which trusts `ca.crt`.
    pub fn spec(&self, listener: &str) -> Value {
        json!({"bootstrapServers": [self.listener(listener).address()], "tls": {"trust": [self.key("ca.crt")]}})
    }

    /// The same, for a user whose password is in `password`.
    pub fn spec_with_password(&self, listener: &str, mechanism: &str, user: &str) -> Value {
        let mut spec = self.spec(listener);
        spec["sasl"] = json!({"mechanism": mechanism, "username": user, "password": self.key("password")});
        spec
    }

    /// The same, for a client whose certificate is in `tls.crt` and `tls.key`.
    pub fn spec_with_certificate(&self, listener: &str) -> Value {
        let mut spec = self.spec(listener);
        (spec["tls"]["certificate"], spec["tls"]["key"]) = (self.key("tls.crt"), self.key("tls.key"));
        spec
    }
}

/// A Secret document. Of two keys with one name, the later counts.
pub fn secret(name: &str, keys: &[(&str, String)]) -> Value {
    let data: BTreeMap<&str, String> = keys.iter().map(|(key, value)| (*key, BASE64_STANDARD.encode(value))).collect();
    json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "data": data})
}

/// Fails if `text` has a part of a password, a token or a private key, as it is or in Base64.
#[track_caller]
pub fn assert_hidden(secrets: &[String], text: &str) {
    for secret in secrets {
        let encoded = BASE64_STANDARD.encode(secret);
        let parts = secret.split(['\n', '\r', ' ', '"']).filter(|part| part.len() >= 12 && !part.contains("-----"));
        for part in parts.chain([&encoded[..encoded.len() - 4]]) {
            assert!(!text.contains(part), "{part} is in {:?}", text.lines().find(|line| line.contains(part)));
        }
    }
}

fn keystore(folder: &std::path::Path, pair: &Pair) -> String {
    let file = folder.join(unique("keystore"));
    fs::write(&file, pair.key() + &pair.certificate()).unwrap();
    file.display().to_string()
}

fn sasl(listener: &str, password: &str, issuer: &Issuer) -> Vec<String> {
    let (security, url) = ("org.apache.kafka.common.security", &issuer.url);
    // Escaped for JAAS, and then for a properties file.
    let quoted = password.replace('\\', "\\\\").replace('"', "\\\"");
    let quoted: String = quoted.encode_utf16().map(|unit| format!("\\u{unit:04x}")).collect();
    let mut settings = vec![
        format!("plain.sasl.jaas.config={security}.plain.PlainLoginModule required user_plain=\"{quoted}\";"),
        format!("scram-sha-256.sasl.jaas.config={security}.scram.ScramLoginModule required;"),
        format!("scram-sha-512.sasl.jaas.config={security}.scram.ScramLoginModule required;"),
        "oauthbearer.sasl.server.callback.handler.class=io.strimzi.kafka.oauth.server.JaasServerOauthValidatorCallbackHandler".into(),
        format!(
            "oauthbearer.sasl.jaas.config={security}.oauthbearer.OAuthBearerLoginModule required \
             unsecuredLoginStringClaim_sub=\"broker\" oauth.introspection.endpoint.uri=\"{url}/introspect\" \
             oauth.check.issuer=\"false\" oauth.access.token.is.jwt=\"false\";"
        ),
    ];
    let mechanisms =
        ["plain", "scram-sha-256", "scram-sha-512", "oauthbearer"].into_iter().filter(|_| listener == "renewing");
    settings.extend(mechanisms.map(|mechanism| format!("{mechanism}.connections.max.reauth.ms={SESSION}")));
    settings
}
