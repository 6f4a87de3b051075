//! The parts of a cluster's spec that say how to authenticate: TLS, SASL, Strimzi, Heroku and the schema registry.
//! These types only refer to secrets, and never read them. No I/O.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::formats::{
    REGION_PATTERN, RESOURCE_NAME_PATTERN, ROLE_PATTERN, SECRET_KEY_PATTERN, URL_PATTERN, VARIABLE_PATTERN,
};

/// Where a password, a key or a certificate is stored. The CRDs allow only `Key`. `File` and `Env` are for use without
/// Kubernetes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum SecretRef {
    Key { secret: String, key: String },
    File { file: String },
    Env { env: String },
}

impl SecretRef {
    pub fn key(secret: &str, key: &str) -> Self {
        Self::Key { secret: secret.into(), key: key.into() }
    }
}

impl std::fmt::Display for SecretRef {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Key { secret, key } => write!(f, "key {key} of Secret {secret}"),
            Self::File { file } => write!(f, "the file {file}"),
            Self::Env { env } => write!(f, "the variable {env}"),
        }
    }
}

impl JsonSchema for SecretRef {
    fn schema_name() -> Cow<'static, str> {
        "SecretRef".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        key_schema("secret", "The name of a Secret in this namespace.", "A key of that Secret.")
    }
}

/// The schema of a reference to one key of a Secret or a ConfigMap. `field` is the property that holds the object's
/// name.
pub(crate) fn key_schema(field: &str, about_name: &str, about_key: &str) -> Schema {
    let text =
        |about, pattern| json_schema!({"type": "string", "description": about, "maxLength": 253, "pattern": pattern});
    json_schema!({
        "type": "object",
        "required": BTreeSet::from([field, "key"]),
        "properties": {field: text(about_name, RESOURCE_NAME_PATTERN), "key": text(about_key, SECRET_KEY_PATTERN)},
    })
}

/// The TLS settings for connections to brokers or to a schema registry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.certificate) == has(self.key)",
    "message": "give both certificate and key, or neither",
}]))]
pub struct Tls {
    /// PEM bundles of the CAs that sign the servers' certificates. If the list is empty, the system's root certificates
    /// are trusted.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16))]
    pub trust: Vec<SecretRef>,
    /// The client certificate in PEM, followed by any intermediate certificates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<SecretRef>,
    /// The client certificate's private key in PEM, as PKCS#1, PKCS#8 or SEC1, without a passphrase.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<SecretRef>,
    /// Whether a server's certificate must match its host name. The certificate chain is verified in either case.
    pub verify_hostname: bool,
}

impl Default for Tls {
    fn default() -> Self {
        Self { trust: Vec::new(), certificate: None, key: None, verify_hostname: true }
    }
}

/// A SASL mechanism and its credentials.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {
        "rule": "self.mechanism in ['OAuth', 'AwsMskIam'] || (has(self.password) && has(self.username) != has(self.usernameFrom))",
        "message": "this mechanism needs password, and either username or usernameFrom",
    },
    {
        "rule": "!(self.mechanism in ['OAuth', 'AwsMskIam']) || !(has(self.password) || has(self.username) || has(self.usernameFrom))",
        "message": "this mechanism takes no username or password; remove them",
    },
    {"rule": "has(self.oauth) == (self.mechanism == 'OAuth')", "message": "give oauth if, and only if, mechanism is OAuth"},
    {"rule": "!has(self.aws) || self.mechanism == 'AwsMskIam'", "message": "give aws only if mechanism is AwsMskIam"},
]))]
pub struct Sasl {
    /// The SASL mechanism.
    pub mechanism: Mechanism,
    /// The username, for `Plain` and SCRAM.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub username: Option<String>,
    /// A secret that holds the username. Use this instead of `username` if the name is stored with the password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username_from: Option<SecretRef>,
    /// A secret that holds the password. Trailing line breaks are removed from it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password: Option<SecretRef>,
    /// The settings of the `OAuth` mechanism, which gets its tokens with the client credentials grant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oauth: Option<OAuth>,
    /// The settings of the `AwsMskIam` mechanism, which takes the relay's own identity from AWS's standard credential
    /// chain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub aws: Option<Aws>,
}

/// The values of [`Sasl::mechanism`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Mechanism {
    Plain,
    ScramSha256,
    ScramSha512,
    OAuth,
    AwsMskIam,
}

/// The settings for getting tokens with OAuth's client credentials grant.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct OAuth {
    /// The URL of the issuer's token endpoint.
    #[schemars(length(max = 2048), pattern(URL_PATTERN))]
    pub token_url: String,
    /// The client ID that is registered with the issuer.
    #[schemars(length(min = 1, max = 1024))]
    pub client_id: String,
    /// A secret that holds the client secret.
    pub client_secret: SecretRef,
    /// The scopes to ask for, separated by spaces.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 2048))]
    pub scope: Option<String>,
    /// The audience to ask for, if the issuer requires one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 2048))]
    pub audience: Option<String>,
    /// SASL extensions to send to the broker with each token.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend(
        "maxProperties" = 16,
        "additionalProperties" = {"type": "string", "maxLength": 1024},
        "x-kubernetes-validations" = [{
            "rule": "self.all(name, name != 'auth' && name.matches('^[A-Za-z]+$') && self[name].matches('^[ -~]+$'))",
            "message": "give names of letters only, other than auth, and values of printable ASCII",
        }],
    ))]
    pub extensions: BTreeMap<String, String>,
    /// PEM bundles of the CAs that sign the issuer's certificate. If the list is empty, the system's root certificates
    /// are trusted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16))]
    pub trust: Vec<SecretRef>,
}

/// The settings for IAM authentication to Amazon MSK.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Aws {
    /// The cluster's AWS region. By default, it is read from the brokers' host names, or else from the environment.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 64), pattern(REGION_PATTERN))]
    pub region: Option<String>,
    /// The ARN of a role to assume before authenticating, for example if the cluster is in another account.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 2048), pattern(ROLE_PATTERN))]
    pub role_arn: Option<String>,
}

/// The Strimzi resources that describe a cluster and its credentials.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Strimzi {
    /// The name of a Strimzi `Kafka` resource in this namespace.
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub kafka: String,
    /// The name of one of that cluster's listeners. You can leave it out if the cluster has only one listener.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 63))]
    pub listener: Option<String>,
    /// The name of a `KafkaUser` in this namespace. It must use `tls` or `scram-sha-512` authentication.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub user: Option<String>,
}

/// Where to find the config variables of a Heroku Kafka add-on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("required" = ["secret"]))]
pub struct Heroku {
    /// The name of a Secret in this namespace whose keys are the add-on's config variables. Without Kubernetes, leave
    /// this out to read the variables from the environment.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub secret: Option<String>,
    /// The name under which the add-on is attached. The names of its config variables begin with this name.
    #[serde(default = "default_heroku_name")]
    #[schemars(length(max = 200), pattern(VARIABLE_PATTERN))]
    pub name: String,
}

fn default_heroku_name() -> String {
    "KAFKA".into()
}

/// How to connect and authenticate to a schema registry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {
        "rule": "has(self.password) ? has(self.username) != has(self.usernameFrom) : !has(self.username) && !has(self.usernameFrom)",
        "message": "give password with either username or usernameFrom, or none of them",
    },
    {"rule": "!has(self.tls) || self.url.startsWith('https://')", "message": "tls needs a url that begins with https://"},
]))]
pub struct SchemaRegistry {
    /// The URL at which the registry serves Confluent's Schema Registry API.
    #[schemars(length(max = 2048), pattern(URL_PATTERN))]
    pub url: String,
    /// The username, for HTTP Basic authentication.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub username: Option<String>,
    /// A secret that holds the username. Use this instead of `username` if the name is stored with the password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username_from: Option<SecretRef>,
    /// A secret that holds the password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password: Option<SecretRef>,
    /// The trusted CAs and the client certificate for an `https://` URL. By default, the system's root certificates are
    /// trusted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
}
