//! A client of Confluent's schema registry API. It makes HTTP requests to one registry, with TLS from `security`.

use std::{fmt, time::Duration};

use kampa_crds::limits::SCHEMA_BYTES;
use reqwest::{Method, Url, header};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::security::{Secret, Tls, excerpt, with_causes};

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Schema {
    #[serde(default)]
    pub schema_type: Format,
    pub schema: String,
    #[serde(default, deserialize_with = "null_as_empty", skip_serializing_if = "Vec::is_empty")]
    pub references: Vec<Reference>,
    /// With `rule_set`, the schema's data contract.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub metadata: Value,
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub rule_set: Value,
}

fn null_as_empty<'de, D: serde::Deserializer<'de>>(list: D) -> Result<Vec<Reference>, D::Error> {
    Option::deserialize(list).map(Option::unwrap_or_default)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Format {
    #[default]
    Avro,
    Protobuf,
    Json,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reference {
    /// The name by which the referring schema knows the other.
    pub name: String,
    #[serde(flatten)]
    pub at: SubjectVersion,
}

/// One version of one subject.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SubjectVersion {
    pub subject: String,
    pub version: i32,
}

/// A schema as a subject has it.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct RegisteredSchema {
    pub id: i32,
    pub version: i32,
    #[serde(flatten)]
    pub schema: Schema,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the schema registry at {address} {what}")]
pub struct RegistryError {
    address: String,
    what: String,
    /// Whether the registry has understood the request and refused it, so that a retry is of no use.
    pub refused: bool,
}

#[derive(Clone)]
pub struct Registry {
    url: Url,
    credentials: Option<(Secret, Secret)>,
    http: reqwest::Client,
}

impl Registry {
    pub(crate) fn new(url: &str, credentials: Option<(Secret, Secret)>, tls: Option<&Tls>) -> Result<Self, String> {
        let url = Url::parse(url).map_err(|error| format!("it is not a URL: {error}"))?;
        // A redirect would take the password elsewhere.
        let http = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).timeout(TIMEOUT);
        let http = match tls {
            Some(tls) => tls.apply_to(http),
            None => Ok(http),
        };
        let http = http.and_then(reqwest::ClientBuilder::build).map_err(|error| with_causes(&error))?;
        Ok(Self { url, credentials, http })
    }

    pub async fn schema(&self, id: i32) -> Result<Option<Schema>, RegistryError> {
        self.call(&["schemas", "ids", &id.to_string()], "", None).await
    }

    /// The versions of subjects that have this schema ID, including those that are soft-deleted.
    pub async fn subject_versions(&self, id: i32) -> Result<Vec<SubjectVersion>, RegistryError> {
        Ok(self.call(&["schemas", "ids", &id.to_string(), "versions"], "deleted=true", None).await?.unwrap_or_default())
    }

    pub async fn versions(&self, subject: &str) -> Result<Vec<i32>, RegistryError> {
        Ok(self.call(&["subjects", subject, "versions"], "", None).await?.unwrap_or_default())
    }

    /// Records can outlive their schema's version, so one that is soft-deleted is found too.
    pub async fn registered(&self, at: &SubjectVersion) -> Result<Option<RegisteredSchema>, RegistryError> {
        self.call(&["subjects", &at.subject, "versions", &at.version.to_string()], "deleted=true", None).await
    }

    /// The version of a subject that has this schema, if there is one.
    pub async fn find(&self, subject: &str, schema: &Schema) -> Result<Option<RegisteredSchema>, RegistryError> {
        self.call(&["subjects", subject], "", Some(json!(schema))).await
    }

    /// Registers a schema, and returns its ID. `keep` has the ID and the version for a subject in IMPORT mode.
    pub async fn register(
        &self,
        subject: &str,
        schema: &Schema,
        keep: Option<(i32, i32)>,
    ) -> Result<i32, RegistryError> {
        let mut body = json!(schema);
        if let Some((id, version)) = keep {
            body["id"] = id.into();
            body["version"] = version.into();
        }
        let answer: Option<Value> = self.call(&["subjects", subject, "versions"], "", Some(body)).await?;
        let id = answer.and_then(|answer| answer["id"].as_i64()?.try_into().ok());
        id.ok_or_else(|| self.error("gives no ID for a new schema".into(), false))
    }

    /// The mode that is in effect for a subject, or `None` if the registry gives none.
    pub async fn mode(&self, subject: &str) -> Option<String> {
        let answer: Value = self.call(&["mode", subject], "defaultToGlobal=true", None).await.ok()??;
        Some(answer["mode"].as_str()?.chars().filter(char::is_ascii_graphic).take(32).collect())
    }

    /// Makes a GET request or, with a body, a POST. `None` if the registry does not have the subject, version or schema.
    async fn call<T: DeserializeOwned>(
        &self,
        path: &[&str],
        query: &str,
        body: Option<Value>,
    ) -> Result<Option<T>, RegistryError> {
        let mut url = self.url.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(path);
        }
        url.set_query(Some(query).filter(|query| !query.is_empty()));
        let mut request = self.http.request(if body.is_some() { Method::POST } else { Method::GET }, url);
        if let Some(body) = body {
            request =
                request.header(header::CONTENT_TYPE, "application/vnd.schemaregistry.v1+json").body(body.to_string());
        }
        if let Some((username, password)) = &self.credentials {
            request = request.basic_auth(username.expose(), Some(password.expose()));
        }
        let unanswered = |error: reqwest::Error| {
            self.error(format!("does not answer ({})", with_causes(&error.without_url())), false)
        };
        let mut response = request.send().await.map_err(unanswered)?;
        let mut bytes = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(unanswered)? {
            bytes.extend(chunk);
            if bytes.len() > SCHEMA_BYTES {
                return Err(self.error(format!("answers with more than {} MiB", SCHEMA_BYTES >> 20), false));
            }
        }
        let status = response.status();
        if status.is_success() {
            let unreadable = |_| {
                self.error("answers with what is not Avro, Protobuf or JSON Schema in Confluent's API".into(), false)
            };
            return serde_json::from_slice(&bytes).map(Some).map_err(unreadable);
        }
        // Only a registry's error message is shown. The URL may name an internal service, whose responses the user
        // must not see.
        let error_body: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        match (status.as_u16(), error_body["error_code"].as_i64(), error_body["message"].as_str()) {
            (404, Some(40401..=40499), _) => Ok(None),
            (401 | 403, ..) => {
                Err(self.error(format!("answers {status}; check its username, its password and their rights"), false))
            }
            (code, Some(_), Some(message)) => {
                Err(self.error(format!("answers {status}: {message}"), matches!(code, 409 | 422)))
            }
            _ => Err(self.error(format!("answers {status}; check its url"), false)),
        }
    }

    fn error(&self, what: String, refused: bool) -> RegistryError {
        let what = match &self.credentials {
            Some((_, password)) => password.scrub(&what),
            None => excerpt(&what),
        };
        RegistryError { address: self.url.authority().into(), what, refused }
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Registry").field(&self.url.authority()).finish()
    }
}
