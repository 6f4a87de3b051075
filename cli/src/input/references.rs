//! The Secrets, ConfigMaps and Strimzi resources that clusters and bridges can refer to, in place of a Kubernetes API
//! server. Reads the folder given with `--secrets`, and resolves references through `kampa_kafka`.

use std::{collections::BTreeMap, fs, io, path::Path};

use base64::{Engine, prelude::BASE64_STANDARD};
use kampa_crds::{
    KafkaBridge, KafkaCluster, Reason,
    limits::{FILE_BYTES, read_at_most},
};
use kampa_kafka::{Attachments, ClusterConfig, ReferencedObject, ResolveError, Resolver};
use serde_json::Value;

/// The data of a Secret or a ConfigMap, by key.
type Data = BTreeMap<String, Vec<u8>>;

#[derive(Default)]
pub struct References {
    documents: Vec<Referable>,
    /// The Secrets from `--secrets`, by name. They are visible in every namespace.
    mounted: BTreeMap<String, Data>,
    /// Whether a reference may name a local file or an environment variable.
    pub local_access: bool,
}

/// A document that a resource can refer to. It is decoded late, so that an error in it matters only if it is used.
struct Referable {
    namespace: String,
    object: ReferencedObject,
    document: Value,
}

impl References {
    /// Keeps a document, if it is of a kind that can be referred to.
    pub fn add_if_referable(&mut self, document: Value) {
        let text = |value: &Value| value.as_str().map(String::from);
        let name = text(&document["metadata"]["name"]).unwrap_or_default();
        let group = document["apiVersion"].as_str().and_then(|version| version.split('/').next());
        let object = match (group, document["kind"].as_str()) {
            // A Secret that SOPS has encrypted cannot be read, so it counts as absent.
            (Some("v1"), Some("Secret")) if document["sops"].is_null() => ReferencedObject::Secret(name),
            (Some("v1"), Some("ConfigMap")) => ReferencedObject::ConfigMap(name),
            (Some("kafka.strimzi.io"), Some("Kafka")) => ReferencedObject::Kafka(name),
            (Some("kafka.strimzi.io"), Some("KafkaUser")) => ReferencedObject::KafkaUser(name),
            _ => return,
        };
        let namespace = text(&document["metadata"]["namespace"]).unwrap_or("default".into());
        self.documents.push(Referable { namespace, object, document });
    }

    /// Reads a folder that has a subfolder for each Secret, with a file for each key.
    pub fn read_secrets_folder(&mut self, folder: &Path) -> io::Result<()> {
        // In a mounted volume, names that start with two dots belong to the kubelet.
        let entries = |folder: &Path| -> io::Result<Vec<_>> {
            let named = |entry: fs::DirEntry| (entry.file_name().to_string_lossy().into_owned(), entry.path());
            let all: Vec<_> = fs::read_dir(folder)?.map(|entry| entry.map(named)).collect::<io::Result<_>>()?;
            Ok(all.into_iter().filter(|(name, _)| !name.starts_with("..")).collect())
        };
        let read = |path: &Path| {
            let too_large = || format!("{} is larger than {} MiB; remove it", path.display(), FILE_BYTES >> 20);
            read_at_most(fs::File::open(path)?, FILE_BYTES)?.ok_or_else(|| io::Error::other(too_large()))
        };
        for (secret, path) in entries(folder)?.into_iter().filter(|(_, path)| path.is_dir()) {
            let mut data = Data::new();
            for (key, file) in entries(&path)?.into_iter().filter(|(_, file)| file.is_file()) {
                data.insert(key, read(&file)?);
            }
            self.mounted.insert(secret, data);
        }
        Ok(())
    }

    pub fn connection(&self, namespace: &str, cluster: &KafkaCluster) -> Result<ClusterConfig, ResolveError> {
        self.resolve_in(namespace, |surroundings| {
            surroundings.resolve(&cluster.spec).map(|resolved| resolved.connection)
        })
    }

    pub fn attachments(&self, bridge: &KafkaBridge) -> Result<Attachments, ResolveError> {
        self.resolve_in(bridge.namespace_or_default(), |surroundings| surroundings.attachments(&bridge.spec))
    }

    /// Calls `resolve` with the objects of one namespace. If it misses one, the error says how to supply that object,
    /// or why the one that was supplied cannot be read.
    fn resolve_in<T>(
        &self,
        namespace: &str,
        resolve: impl FnOnce(&Resolver) -> Result<T, ResolveError>,
    ) -> Result<T, ResolveError> {
        let mut surroundings =
            Resolver { secrets: self.mounted.clone(), local: self.local_access, ..Resolver::default() };
        let mut unreadable = BTreeMap::new();
        for Referable { object, document, .. } in self.documents.iter().filter(|other| other.namespace == namespace) {
            match object {
                ReferencedObject::Secret(name) => match decode_data(document, "data", "stringData") {
                    Ok(data) => {
                        surroundings.secrets.insert(name.clone(), data);
                    }
                    Err(why) => {
                        unreadable.insert(object, (Reason::InvalidSecret, format!("Secret {name} has {why}")));
                    }
                },
                ReferencedObject::ConfigMap(name) => match decode_data(document, "binaryData", "data") {
                    Ok(data) => {
                        surroundings.config_maps.insert(name.clone(), data);
                    }
                    Err(why) => {
                        unreadable.insert(object, (Reason::InvalidSpec, format!("ConfigMap {name} has {why}")));
                    }
                },
                _ => {
                    surroundings.resources.insert(object.clone(), document.clone());
                }
            }
        }
        resolve(&surroundings).map_err(|unusable| {
            let Some(missing) = &unusable.missing else { return unusable };
            if let Some((reason, message)) = unreadable.remove(missing) {
                return ResolveError { reason, message, ..unusable };
            }
            let alternative = if unusable.reason == Reason::SecretNotFound { ", or with --secrets" } else { "" };
            let message = format!("{}, and give it with -f, in namespace {namespace}{alternative}", unusable.message);
            ResolveError { message, ..unusable }
        })
    }
}

/// Merges the Base64 field and the plain field of a Secret or a ConfigMap, as the API server would.
fn decode_data(document: &Value, base64_field: &str, plain_field: &str) -> Result<Data, String> {
    let mut data = Data::new();
    for field in [base64_field, plain_field] {
        let Some(entries) = document[field].as_object() else { continue };
        for (key, value) in entries {
            let text = value.as_str().ok_or_else(|| format!("no text in {field}.{key}; put the value in quotes"))?;
            let bytes = if field == base64_field {
                BASE64_STANDARD
                    .decode(text.replace(['\r', '\n'], ""))
                    .map_err(|_| format!("no Base64 in {field}.{key}; encode it, or use {plain_field}"))?
            } else {
                text.into()
            };
            data.insert(key.clone(), bytes);
        }
    }
    Ok(data)
}
