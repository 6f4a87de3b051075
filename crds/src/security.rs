//! How a cluster is signed in to: TLS, SASL, and the platforms that describe both.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::bridge::RESOURCE_NAME_PATTERN;

pub(crate) const SECRET_KEY_PATTERN: &str = r"^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$";
pub(crate) const URL_PATTERN: &str = r"^https?://[^/@\s]+(/\S*)?$";
pub(crate) const VARIABLE_PATTERN: &str = "^[A-Z_][A-Z0-9_]*$";
pub(crate) const REGION_PATTERN: &str = "^[a-z]+(-[a-z]+)+-[0-9]+$";
pub(crate) const ROLE_PATTERN: &str = r"^arn:[a-z-]+:iam::[0-9]{12}:role/\S+$";

/// Where a password, a key or a certificate is kept. The CRDs offer only the first.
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

/// The schema of a reference to one key of the Secret or the ConfigMap that `field` names.
pub(crate) fn key_schema(field: &str, about_name: &str, about_key: &str) -> Schema {
    let text =
        |about, pattern| json_schema!({"type": "string", "description": about, "maxLength": 253, "pattern": pattern});
    json_schema!({
        "type": "object",
        "required": BTreeSet::from([field, "key"]),
        "properties": {field: text(about_name, RESOURCE_NAME_PATTERN), "key": text(about_key, SECRET_KEY_PATTERN)},
    })
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.certificate) == has(self.key)",
    "message": "give both certificate and key, or neither",
}]))]
pub struct Tls {
    /// PEM bundles of the CAs that sign the servers' certificates. None means the system's roots.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16))]
    pub trust: Vec<SecretRef>,
    /// The client's certificate in PEM, followed by any intermediate ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<SecretRef>,
    /// Its private key in PEM, as PKCS#1, PKCS#8 or SEC1, without a passphrase.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<SecretRef>,
    /// Whether a server's certificate must have its host name. The chain is verified either way.
    pub verify_hostname: bool,
}

impl Default for Tls {
    fn default() -> Self {
        Self { trust: Vec::new(), certificate: None, key: None, verify_hostname: true }
    }
}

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
    /// How to sign in.
    pub mechanism: Mechanism,
    /// The user's name, for `Plain` and SCRAM.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub username: Option<String>,
    /// The user's name, where it is kept with the password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username_from: Option<SecretRef>,
    /// The user's password. Line breaks at its end are left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password: Option<SecretRef>,
    /// Where `OAuth` gets its tokens, with the client credentials grant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oauth: Option<OAuth>,
    /// Settings for `AwsMskIam`, which takes the relay's own identity from AWS's standard credential chain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub aws: Option<Aws>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Mechanism {
    Plain,
    ScramSha256,
    ScramSha512,
    OAuth,
    AwsMskIam,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct OAuth {
    /// The issuer's token endpoint.
    #[schemars(length(max = 2048), pattern(URL_PATTERN))]
    pub token_url: String,
    /// The client's ID at the issuer.
    #[schemars(length(min = 1, max = 1024))]
    pub client_id: String,
    /// The client's secret.
    pub client_secret: SecretRef,
    /// The scopes to ask for, separated by spaces.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 2048))]
    pub scope: Option<String>,
    /// The audience to ask for, where the issuer wants one.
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
    /// PEM bundles of the CAs that sign the issuer's certificate. None means the system's roots.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16))]
    pub trust: Vec<SecretRef>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Aws {
    /// The cluster's region. By default it is read from the brokers' host names, or else from the environment.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 64), pattern(REGION_PATTERN))]
    pub region: Option<String>,
    /// A role to assume first, as for a cluster in another account.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 2048), pattern(ROLE_PATTERN))]
    pub role_arn: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Strimzi {
    /// The name of a Strimzi `Kafka` in this namespace.
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub kafka: String,
    /// The name of one of its listeners. It may be left out if there is only one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 63))]
    pub listener: Option<String>,
    /// The name of a `KafkaUser` in this namespace, with `tls` or `scram-sha-512` authentication.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub user: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("required" = ["secret"]))]
pub struct Heroku {
    /// A Secret in this namespace whose keys are the add-on's variables. Without Kubernetes, leave it out to read the
    /// environment.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub secret: Option<String>,
    /// The name under which the add-on is attached, with which its variables begin.
    #[serde(default = "kafka")]
    #[schemars(length(max = 200), pattern(VARIABLE_PATTERN))]
    pub name: String,
}

fn kafka() -> String {
    "KAFKA".into()
}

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
    /// Where it serves Confluent's API.
    #[schemars(length(max = 2048), pattern(URL_PATTERN))]
    pub url: String,
    /// The user's name, for basic authentication.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub username: Option<String>,
    /// The user's name, where it is kept with the password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username_from: Option<SecretRef>,
    /// The user's password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password: Option<SecretRef>,
    /// The CAs and the client's certificate for an `https://` URL. The default is the system's roots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
}
