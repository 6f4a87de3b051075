//! Turns a KafkaCluster, and what it refers to, into a [`ClusterConfig`], and finds a bridge's [`Attachments`].
//! Nothing here connects.

mod attachments;
mod heroku;
mod strimzi;

use std::{
    collections::{BTreeMap, BTreeSet},
    env,
    fs::File,
};

pub use attachments::{Attachments, HashKey};
use kampa_crds::{
    Reason,
    cluster::KafkaClusterSpec,
    limits::read_at_most,
    security::{self as spec, Mechanism, SecretRef},
};
use openssl::x509::X509;
use serde_json::Value;
pub use strimzi::relevant_fields as strimzi_relevant_fields;

use crate::{
    config::ClusterConfig,
    registry::Registry,
    security::{Identity, Issuer, Sasl, Secret, Tls, Tokens, aws::Aws, oauth::OAuth, pem},
    types::Prefix,
};

/// A Secret holds no more than this either.
const MAX_FILE_BYTES: usize = 1 << 20;

/// What a cluster's references can lead to, all of one namespace.
#[derive(Clone, Default)]
pub struct Resolver {
    pub secrets: BTreeMap<String, BTreeMap<String, Vec<u8>>>,
    pub config_maps: BTreeMap<String, BTreeMap<String, Vec<u8>>>,
    /// Strimzi's resources.
    pub resources: BTreeMap<ReferencedObject, Value>,
    /// Whether this process's files and variables may be read.
    pub local: bool,
}

/// Something in a cluster's namespace, by its name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReferencedObject {
    Secret(String),
    ConfigMap(String),
    Kafka(String),
    KafkaUser(String),
}

/// Why a cluster cannot be connected to as it is described. It never holds a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {message}")]
pub struct ResolveError {
    pub reason: Reason,
    pub field: String,
    pub message: String,
    /// What the resolver lack, if that is the cause.
    pub missing: Option<ReferencedObject>,
}

impl ResolveError {
    fn new(reason: Reason, field: &str, message: impl Into<String>) -> Self {
        Self { reason, field: field.into(), message: message.into(), missing: None }
    }

    /// Whether something is not there, as opposed to being wrong.
    pub fn is_not_found(&self) -> bool {
        matches!(self.reason, Reason::SecretNotFound | Reason::StrimziNotReady | Reason::ModuleNotFound)
    }
}

pub struct ResolvedCluster {
    pub connection: ClusterConfig,
    /// Each Secret and key that was read.
    pub keys: BTreeSet<(String, String)>,
}

impl Resolver {
    pub fn resolve(&self, cluster: &KafkaClusterSpec) -> Result<ResolvedCluster, ResolveError> {
        ClusterConfig::check_properties(&cluster.config)
            .map_err(|error| ResolveError::new(Reason::InvalidSpec, "spec.config", error.message))?;
        let mut reader = Reader { resolver: self, keys: BTreeSet::new(), on_behalf_of: None };
        let mut plain = Plain { spec: cluster.clone(), roots: Vec::new(), prefix: Prefix::default() };
        if let Some(strimzi) = &cluster.strimzi {
            strimzi::fill(strimzi, &mut reader, &mut plain)?;
            reader.on_behalf_of = (cluster.tls.is_none() && cluster.sasl.is_none()).then_some("spec.strimzi");
        }
        if let Some(heroku) = &cluster.heroku {
            reader.on_behalf_of = Some("spec.heroku");
            heroku::fill(heroku, &mut reader, &mut plain)?;
        }
        let Plain { spec, roots, prefix } = plain;
        let mut connection = ClusterConfig::plaintext(&spec.bootstrap_servers).with_properties(&spec.config);
        connection.tls = spec.tls.as_ref().map(|tls| reader.tls("spec.tls", tls, roots)).transpose()?;
        connection.sasl = spec.sasl.as_ref().map(|sasl| reader.sasl(sasl, &spec.bootstrap_servers)).transpose()?;
        (connection.prefix, reader.on_behalf_of) = (prefix, None);
        connection.registry = cluster.schema_registry.as_ref().map(|it| reader.registry(it)).transpose()?;
        Ok(ResolvedCluster { connection, keys: reader.keys })
    }
}

/// A cluster in the terms that need no platform.
struct Plain {
    spec: KafkaClusterSpec,
    /// CAs to trust that are in no Secret.
    roots: Vec<X509>,
    prefix: Prefix,
}

struct Reader<'a> {
    resolver: &'a Resolver,
    keys: BTreeSet<(String, String)>,
    /// The field that the user wrote, where a platform has filled in the others.
    on_behalf_of: Option<&'static str>,
}

impl<'a> Reader<'a> {
    fn wrong(&self, reason: Reason, field: &str, message: impl Into<String>) -> ResolveError {
        ResolveError::new(reason, self.on_behalf_of.unwrap_or(field), message)
    }

    fn secret(&self, field: &str, name: &str) -> Result<&'a BTreeMap<String, Vec<u8>>, ResolveError> {
        self.resolver.secrets.get(name).ok_or_else(|| ResolveError {
            missing: Some(ReferencedObject::Secret(name.into())),
            ..self.wrong(Reason::SecretNotFound, field, format!("there is no Secret {name}; create it"))
        })
    }

    fn bytes(&mut self, field: &str, place: &SecretRef) -> Result<Vec<u8>, ResolveError> {
        let absent = |why: String| self.wrong(Reason::SecretNotFound, field, format!("cannot read {why}"));
        // What is not found is not repeated, since it may be the secret itself in the place of its name.
        match place {
            SecretRef::Key { secret, key } => {
                let keys = self.secret(field, secret)?;
                let value = keys.get(key).ok_or_else(|| {
                    let present: Vec<&str> = keys.keys().map(String::as_str).take(16).collect();
                    let message = format!("Secret {secret} has no key {key}, only [{}]; add it", present.join(", "));
                    self.wrong(Reason::SecretKeyNotFound, field, message)
                })?;
                self.keys.insert((secret.clone(), key.clone()));
                Ok(value.clone())
            }
            _ if !self.resolver.local => Err(absent("a file or a variable in Kubernetes; name a Secret".into())),
            SecretRef::File { file } => {
                let read = File::open(file).and_then(|file| read_at_most(file, MAX_FILE_BYTES));
                read.map_err(|error| absent(format!("the file: {error}; give its path")))?
                    .ok_or_else(|| self.wrong(Reason::InvalidSecret, field, format!("{place} is larger than 1 MiB")))
            }
            SecretRef::Env { env } => env::var_os(env)
                .map(|value| value.into_encoded_bytes())
                .ok_or_else(|| absent("the variable; give the name of one that is set".into())),
        }
    }

    /// A password or the like, without what an editor or `echo` puts around it.
    fn text(&mut self, field: &str, place: &SecretRef) -> Result<Secret, ResolveError> {
        let text = String::from_utf8(self.bytes(field, place)?).unwrap_or_default();
        let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
        if text.is_empty() || text.contains('\0') {
            let message = format!("{place} is empty, or is not text; put UTF-8 text there");
            return Err(self.wrong(Reason::InvalidSecret, field, message));
        }
        Ok(Secret::new(text.into()))
    }

    fn pem<T>(
        &mut self,
        field: &str,
        place: &SecretRef,
        parse: fn(&[u8]) -> Result<T, &'static str>,
    ) -> Result<T, ResolveError> {
        parse(&self.bytes(field, place)?).map_err(|why| self.wrong(Reason::InvalidPem, field, format!("{place} {why}")))
    }

    fn bundles(&mut self, field: &str, places: &[SecretRef]) -> Result<Vec<X509>, ResolveError> {
        let read = |(index, place)| self.pem(&format!("{field}[{index}]"), place, pem::certificates);
        Ok(places.iter().enumerate().map(read).collect::<Result<Vec<_>, _>>()?.concat())
    }

    fn tls(&mut self, field: &str, tls: &spec::Tls, mut roots: Vec<X509>) -> Result<Tls, ResolveError> {
        roots.extend(self.bundles(&format!("{field}.trust"), &tls.trust)?);
        let mut identity = None;
        if let (Some(certificate), Some(key)) = (&tls.certificate, &tls.key) {
            let chain = self.pem(&format!("{field}.certificate"), certificate, pem::certificates)?;
            identity = Some(
                Identity::new(chain, self.pem(&format!("{field}.key"), key, pem::private_key)?).ok_or_else(|| {
                    let message =
                        format!("{key} is not the key of the first certificate in {certificate}; give a pair");
                    self.wrong(Reason::KeyMismatch, &format!("{field}.key"), message)
                })?,
            );
        }
        Tls::new(roots, identity, tls.verify_hostname).map_err(|error| {
            let why = error.errors().first().and_then(|error| error.reason()).unwrap_or("no reason");
            self.wrong(Reason::InvalidPem, field, format!("OpenSSL refuses a certificate ({why}); issue a new one"))
        })
    }

    fn registry(&mut self, registry: &spec::SchemaRegistry) -> Result<Registry, ResolveError> {
        let username = match &registry.username_from {
            Some(place) => Some(self.text("spec.schemaRegistry.usernameFrom", place)?),
            None => registry.username.clone().map(Secret::new),
        };
        let password =
            registry.password.as_ref().map(|it| self.text("spec.schemaRegistry.password", it)).transpose()?;
        let tls = registry.tls.as_ref().map(|tls| self.tls("spec.schemaRegistry.tls", tls, Vec::new())).transpose()?;
        Registry::new(&registry.url, username.zip(password), tls.as_ref())
            .map_err(|message| self.wrong(Reason::InvalidSpec, "spec.schemaRegistry", message))
    }

    fn sasl(&mut self, sasl: &spec::Sasl, addresses: &[String]) -> Result<Sasl, ResolveError> {
        let incomplete =
            || ResolveError::new(Reason::InvalidSpec, "spec.sasl", "the mechanism lacks a field that it needs");
        let mechanism = match sasl.mechanism {
            Mechanism::Plain => "PLAIN",
            Mechanism::ScramSha256 => "SCRAM-SHA-256",
            Mechanism::ScramSha512 => "SCRAM-SHA-512",
            Mechanism::OAuth => {
                let oauth = sasl.oauth.clone().ok_or_else(incomplete)?;
                let secret = self.text("spec.sasl.oauth.clientSecret", &oauth.client_secret)?;
                let (roots, extensions) =
                    (self.bundles("spec.sasl.oauth.trust", &oauth.trust)?, oauth.extensions.clone());
                let issuer = OAuth::new(oauth, secret, roots).map_err(|error| {
                    self.wrong(Reason::InvalidSpec, "spec.sasl.oauth.tokenUrl", format!("it is not a URL: {error}"))
                })?;
                return Ok(Sasl::Bearer { tokens: Tokens::new(Issuer::OAuth(issuer.into())), extensions });
            }
            Mechanism::AwsMskIam => {
                let issuer = Issuer::Aws(Aws::new(sasl.aws.clone().unwrap_or_default(), addresses));
                return Ok(Sasl::Bearer { tokens: Tokens::new(issuer), extensions: BTreeMap::new() });
            }
        };
        let username = match &sasl.username_from {
            Some(place) => self.text("spec.sasl.usernameFrom", place)?,
            None => Secret::new(sasl.username.clone().ok_or_else(incomplete)?),
        };
        if username.expose().contains('\0') {
            return Err(self.wrong(Reason::InvalidSpec, "spec.sasl.username", "it holds a NUL character; remove that"));
        }
        let password = self.text("spec.sasl.password", sasl.password.as_ref().ok_or_else(incomplete)?)?;
        Ok(Sasl::Password { mechanism, username, password })
    }
}
