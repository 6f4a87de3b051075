//! Starts a cluster with Kafka's own SSL and SASL listeners and its authorizer, and builds the specs and Secrets that
//! connect to it.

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

/// `connections.max.reauth.ms` of the listener `renewing`, after which a client must authenticate again (KIP-368).
pub const SESSION: i64 = 3000;

/// Each listener's name and protocol, and whether it requires a client certificate. The certificate of `misnamed` is
/// for another host, and that of `expired` has expired.
const LISTENERS: [(&str, &str, bool); 7] = [
    ("sasl", "SASL_SSL", false),
    ("renewing", "SASL_SSL", false),
    ("clear", "SASL_PLAINTEXT", false),
    ("tls", "SSL", false),
    ("mutual", "SSL", true),
    ("misnamed", "SSL", true),
    ("expired", "SSL", false),
];

/// The secured source and target that tests share. A test that stops or reconfigures a broker must start its own
/// cluster.
pub fn shared() -> &'static [Secured; 2] {
    static PAIR: LazyLock<[Secured; 2]> = LazyLock::new(Secured::start_pair);
    &PAIR
}

/// A cluster of one broker with the secured listeners `sasl`, `renewing`, `clear`, `tls`, `mutual`, `misnamed` and
/// `expired`.
///
/// On the plaintext address every client is a super user. Any other principal has only the ACLs that it is given.
pub struct Secured {
    cluster: Cluster,
    /// The cluster's name, which is also the name of its Secret.
    pub name: String,
    /// The CA of the listeners' certificates.
    pub brokers: Pair,
    /// The CA that the broker trusts for client certificates.
    pub clients: Pair,
    pub issuer: Issuer,
    /// The password of the PLAIN user `plain`, and the OAuth client secret. Tests give it to their SCRAM users too.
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
    /// Starts the clusters `source` and `target` in parallel.
    pub fn start_pair() -> [Self; 2] {
        let second = thread::spawn(|| Self::start("target"));
        [Self::start("source"), second.join().unwrap()]
    }

    pub fn start(name: &str) -> Self {
        let brokers = Pair::authority("brokers");
        let clients = Pair::authority("clients");
        let folder = process::scratch("pki");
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
        let mut listeners = Vec::new();
        let mut links = BTreeMap::new();
        for (name, protocol, mutual) in LISTENERS {
            let traits = match name {
                "misnamed" => &[Trait::OtherHost][..],
                "expired" => &[Trait::Expired],
                _ => &[],
            };
            let mut own =
                vec![format!("ssl.keystore.location={}", keystore(&folder, &brokers.issue("broker", traits)))];
            if mutual {
                own.push("ssl.client.auth=required".into());
            }
            if protocol.starts_with("SASL") {
                own.extend(sasl(name, &password, &issuer));
            }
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

    /// Gives a listener a new certificate from this CA, for its new connections.
    pub fn reissue(&self, listener: &str, authority: &Pair) {
        let file = keystore(&self.folder, &authority.issue("broker", &[]));
        self.set_broker_config(&format!("listener.name.{listener}.ssl.keystore.location"), &file);
    }

    /// Allows `User:principal` these operations on every resource with this prefix, and waits until the broker has the
    /// ACLs.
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

    /// Creates ACLs, and waits until the broker lists them.
    pub fn add_acls(&self, acls: Vec<Acl>) {
        block_on(self.admin().create_acls(acls.clone())).unwrap();
        let known = || block_on(self.admin().acls()).unwrap_or_default();
        until("the ACLs", known, |known| acls.iter().all(|acl| known.contains(acl)));
    }

    /// Grants every right on the topics and groups that the tests and their bridges make.
    pub fn allow_all(&self, principal: &str) {
        for prefix in ["t-", "orders-", "_kampa.", "kampa."] {
            for resource in [Resource::Topic, Resource::Group] {
                self.allow(principal, resource, prefix, &[Operation::All]);
            }
        }
    }

    /// A Secret of this cluster's name, with `ca.crt`, `password` and `more`.
    pub fn secret(&self, more: &[(&str, String)]) -> Value {
        let own = [("ca.crt", self.brokers.certificate()), ("password", format!("{}\n", self.password))];
        secret(&self.name, &[&own, more].concat())
    }

    /// A reference to one key of this cluster's Secret.
    pub fn key(&self, key: &str) -> Value {
        json!({"secret": self.name, "key": key})
    }

    /// A KafkaCluster's spec for a listener, which trusts `ca.crt`.
    pub fn spec(&self, listener: &str) -> Value {
        json!({"bootstrapServers": [self.listener(listener).address()], "tls": {"trust": [self.key("ca.crt")]}})
    }

    /// Like [`Self::spec`], with SASL for a user whose password is in the Secret's key `password`.
    pub fn spec_with_password(&self, listener: &str, mechanism: &str, user: &str) -> Value {
        let mut spec = self.spec(listener);
        spec["sasl"] = json!({"mechanism": mechanism, "username": user, "password": self.key("password")});
        spec
    }

    /// Like [`Self::spec`], with the client certificate in the Secret's keys `tls.crt` and `tls.key`.
    pub fn spec_with_certificate(&self, listener: &str) -> Value {
        let mut spec = self.spec(listener);
        spec["tls"]["certificate"] = self.key("tls.crt");
        spec["tls"]["key"] = self.key("tls.key");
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

/// Writes a PEM keystore, and returns its path.
fn keystore(folder: &std::path::Path, pair: &Pair) -> String {
    let file = folder.join(unique("keystore"));
    fs::write(&file, pair.key() + &pair.certificate()).unwrap();
    file.display().to_string()
}

/// The broker configs for a SASL listener, without their prefix `listener.name.NAME.`.
fn sasl(listener: &str, password: &str, issuer: &Issuer) -> Vec<String> {
    let security = "org.apache.kafka.common.security";
    let url = &issuer.url;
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
    if listener == "renewing" {
        for mechanism in ["plain", "scram-sha-256", "scram-sha-512", "oauthbearer"] {
            settings.push(format!("{mechanism}.connections.max.reauth.ms={SESSION}"));
        }
    }
    settings
}
