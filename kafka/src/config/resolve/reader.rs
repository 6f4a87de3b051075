//! Reads the Secrets, files and variables that a spec names, and builds TLS, SASL and registry settings from them.

use std::{
    collections::{BTreeMap, BTreeSet},
    env,
    fs::File,
};

use kampa_crds::{
    Reason,
    cluster::KafkaClusterSpec,
    limits::{CREDENTIAL_BYTES, read_at_most},
    security::{self as spec, Mechanism, SecretRef},
};
use openssl::x509::X509;

use super::sources::{ReferencedObject, ResolveError, Resolver};
use crate::{
    registry::Registry,
    security::{Identity, Issuer, Sasl, Secret, Tls, Tokens, aws::Aws, oauth::OAuth, pem},
    types::Prefix,
};

/// The most that is read of a file, which is also the most that a Secret holds.
const MAX_FILE_BYTES: usize = 1 << 20;

/// A cluster's spec, with the fields filled in that its `strimzi` or `heroku` section stands for.
pub struct ExpandedSpec {
    pub spec: KafkaClusterSpec,
    /// CAs to trust that are in no Secret.
    pub roots: Vec<X509>,
    pub prefix: Prefix,
}

pub struct SecretReader<'a> {
    pub resolver: &'a Resolver,
    /// Each Secret and key that has been read.
    pub keys: BTreeSet<(String, String)>,
    /// The field that errors name, where the user wrote only that one and a platform has filled in the others.
    pub blamed_field: Option<&'static str>,
    /// The size of the values that have been read from Secrets.
    bytes_read: usize,
}

impl<'a> SecretReader<'a> {
    pub fn new(resolver: &'a Resolver) -> Self {
        Self { resolver, keys: BTreeSet::new(), blamed_field: None, bytes_read: 0 }
    }

    fn error(&self, reason: Reason, field: &str, message: impl Into<String>) -> ResolveError {
        ResolveError::new(reason, self.blamed_field.unwrap_or(field), message)
    }

    pub fn secret(&self, field: &str, name: &str) -> Result<&'a BTreeMap<String, Vec<u8>>, ResolveError> {
        self.resolver.secrets.get(name).ok_or_else(|| ResolveError {
            missing: Some(ReferencedObject::Secret(name.into())),
            ..self.error(Reason::SecretNotFound, field, format!("there is no Secret {name}; create it"))
        })
    }

    pub fn bytes(&mut self, field: &str, reference: &SecretRef) -> Result<Vec<u8>, ResolveError> {
        let absent = |why: String| self.error(Reason::SecretNotFound, field, format!("cannot read {why}"));
        // An error does not repeat a name that was not found, since a user may have put the secret itself there.
        match reference {
            SecretRef::Key { secret, key } => {
                let keys = self.secret(field, secret)?;
                let value = keys.get(key).ok_or_else(|| {
                    let present: Vec<&str> = keys.keys().map(String::as_str).take(16).collect();
                    let message = format!("Secret {secret} has no key {key}, only [{}]; add it", present.join(", "));
                    self.error(Reason::SecretKeyNotFound, field, message)
                })?;
                self.bytes_read += value.len();
                if self.bytes_read > CREDENTIAL_BYTES && !self.resolver.local {
                    let message = "the values that the spec refers to exceed 1 MiB together; trust fewer CAs";
                    return Err(self.error(Reason::InvalidSecret, field, message));
                }
                self.keys.insert((secret.clone(), key.clone()));
                Ok(value.clone())
            }
            _ if !self.resolver.local => Err(absent("a file or a variable in Kubernetes; name a Secret".into())),
            SecretRef::File { file } => {
                let read = File::open(file).and_then(|file| read_at_most(file, MAX_FILE_BYTES));
                read.map_err(|error| absent(format!("the file: {error}; give its path")))?.ok_or_else(|| {
                    self.error(Reason::InvalidSecret, field, format!("{reference} is larger than 1 MiB"))
                })
            }
            SecretRef::Env { env } => env::var_os(env)
                .map(|value| value.into_encoded_bytes())
                .ok_or_else(|| absent("the variable; give the name of one that is set".into())),
        }
    }

    /// A password or the like, without the byte-order mark and the line end that an editor or `echo` adds.
    pub fn text(&mut self, field: &str, reference: &SecretRef) -> Result<Secret, ResolveError> {
        let text = String::from_utf8(self.bytes(field, reference)?).unwrap_or_default();
        let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
        if text.is_empty() || text.contains('\0') {
            let message = format!("{reference} is empty, or is not text; put UTF-8 text there");
            return Err(self.error(Reason::InvalidSecret, field, message));
        }
        Ok(Secret::new(text.into()))
    }

    fn pem<T>(
        &mut self,
        field: &str,
        reference: &SecretRef,
        parse: fn(&[u8]) -> Result<T, &'static str>,
    ) -> Result<T, ResolveError> {
        parse(&self.bytes(field, reference)?)
            .map_err(|why| self.error(Reason::InvalidPem, field, format!("{reference} {why}")))
    }

    fn ca_bundles(&mut self, field: &str, references: &[SecretRef]) -> Result<Vec<X509>, ResolveError> {
        let read = |(index, reference)| self.pem(&format!("{field}[{index}]"), reference, pem::certificates);
        Ok(references.iter().enumerate().map(read).collect::<Result<Vec<_>, _>>()?.concat())
    }

    pub fn tls(&mut self, field: &str, tls: &spec::Tls, mut roots: Vec<X509>) -> Result<Tls, ResolveError> {
        roots.extend(self.ca_bundles(&format!("{field}.trust"), &tls.trust)?);
        let mut identity = None;
        if let (Some(certificate), Some(key)) = (&tls.certificate, &tls.key) {
            let chain = self.pem(&format!("{field}.certificate"), certificate, pem::certificates)?;
            let private_key = self.pem(&format!("{field}.key"), key, pem::private_key)?;
            identity = Identity::new(chain, private_key);
            if identity.is_none() {
                let message = format!("{key} is not the key of the first certificate in {certificate}; give a pair");
                return Err(self.error(Reason::KeyMismatch, &format!("{field}.key"), message));
            }
        }
        Tls::new(roots, identity, tls.verify_hostname).map_err(|error| {
            let why = error.errors().first().and_then(|error| error.reason()).unwrap_or("no reason");
            self.error(Reason::InvalidPem, field, format!("OpenSSL refuses a certificate ({why}); issue a new one"))
        })
    }

    pub fn registry(&mut self, registry: &spec::SchemaRegistry) -> Result<Registry, ResolveError> {
        let username = match &registry.username_from {
            Some(reference) => Some(self.text("spec.schemaRegistry.usernameFrom", reference)?),
            None => registry.username.clone().map(Secret::new),
        };
        let password = match &registry.password {
            Some(reference) => Some(self.text("spec.schemaRegistry.password", reference)?),
            None => None,
        };
        let tls = registry.tls.as_ref().map(|tls| self.tls("spec.schemaRegistry.tls", tls, Vec::new())).transpose()?;
        Registry::new(&registry.url, username.zip(password), tls.as_ref())
            .map_err(|message| self.error(Reason::InvalidSpec, "spec.schemaRegistry", message))
    }

    pub fn sasl(&mut self, sasl: &spec::Sasl, addresses: &[String]) -> Result<Sasl, ResolveError> {
        let incomplete =
            || ResolveError::new(Reason::InvalidSpec, "spec.sasl", "the mechanism lacks a field that it needs");
        let mechanism = match sasl.mechanism {
            Mechanism::Plain => "PLAIN",
            Mechanism::ScramSha256 => "SCRAM-SHA-256",
            Mechanism::ScramSha512 => "SCRAM-SHA-512",
            Mechanism::OAuth => {
                let oauth = sasl.oauth.clone().ok_or_else(incomplete)?;
                let secret = self.text("spec.sasl.oauth.clientSecret", &oauth.client_secret)?;
                let roots = self.ca_bundles("spec.sasl.oauth.trust", &oauth.trust)?;
                let extensions = oauth.extensions.clone();
                let issuer = OAuth::new(oauth, secret, roots, self.resolver.on_behalf_of.clone()).map_err(|error| {
                    self.error(Reason::InvalidSpec, "spec.sasl.oauth.tokenUrl", format!("it is not a URL: {error}"))
                })?;
                return Ok(Sasl::Bearer { tokens: Tokens::new(Issuer::OAuth(issuer.into())), extensions });
            }
            Mechanism::AwsMskIam => {
                let issuer = Issuer::Aws(Aws::new(sasl.aws.clone().unwrap_or_default(), addresses));
                return Ok(Sasl::Bearer { tokens: Tokens::new(issuer), extensions: BTreeMap::new() });
            }
        };
        let username = match &sasl.username_from {
            Some(reference) => self.text("spec.sasl.usernameFrom", reference)?,
            None => Secret::new(sasl.username.clone().ok_or_else(incomplete)?),
        };
        if username.expose().contains('\0') {
            return Err(self.error(Reason::InvalidSpec, "spec.sasl.username", "it holds a NUL character; remove that"));
        }
        let password = self.text("spec.sasl.password", sasl.password.as_ref().ok_or_else(incomplete)?)?;
        Ok(Sasl::Password { mechanism, username, password })
    }
}
