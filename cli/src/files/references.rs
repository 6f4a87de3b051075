//! The Secrets, ConfigMaps and Strimzi resources that clusters and bridges can refer to.

use std::{collections::BTreeMap, fs, io, path::Path};

use base64::{Engine, prelude::BASE64_STANDARD};
use kampa_crds::{
    KafkaBridge, KafkaCluster, Reason,
    limits::{FILE_BYTES, read_at_most},
};
use kampa_kafka::{Attachments, Connection, Object, Surroundings, Unusable};
use serde_json::Value;

type Keys = BTreeMap<String, Vec<u8>>;

#[derive(Default)]
pub struct References {
    /// By namespace. What is wrong with one only matters if it is used.
    documents: Vec<(String, Object, Value)>,
    /// These serve every namespace.
    mounted: BTreeMap<String, Keys>,
    /// Whether this process's files and variables may be read.
    pub local: bool,
}

impl References {
    /// Keeps a document, if it is of a kind that can be referred to.
    pub fn offer(&mut self, document: Value) {
        let text = |value: &Value| value.as_str().map(String::from);
        let name = text(&document["metadata"]["name"]).unwrap_or_default();
        let group = document["apiVersion"].as_str().and_then(|version| version.split('/').next());
        let object = match (group, document["kind"].as_str()) {
            // One that SOPS has encrypted is as good as absent.
            (Some("v1"), Some("Secret")) if document["sops"].is_null() => Object::Secret(name),
            (Some("v1"), Some("ConfigMap")) => Object::ConfigMap(name),
            (Some("kafka.strimzi.io"), Some("Kafka")) => Object::Kafka(name),
            (Some("kafka.strimzi.io"), Some("KafkaUser")) => Object::KafkaUser(name),
            _ => return,
        };
        self.documents.push((text(&document["metadata"]["namespace"]).unwrap_or("default".into()), object, document));
    }

    /// Reads a folder with a folder for each Secret, and in that a file for each key.
    pub fn mount(&mut self, folder: &Path) -> io::Result<()> {
        // The kubelet keeps its own bookkeeping under names that begin with two dots.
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
            let files = entries(&path)?.into_iter().filter(|(_, path)| path.is_file());
            self.mounted.insert(secret, files.map(|(key, path)| Ok((key, read(&path)?))).collect::<io::Result<_>>()?);
        }
        Ok(())
    }

    pub fn connection(&self, namespace: &str, cluster: &KafkaCluster) -> Result<Connection, Unusable> {
        self.within(namespace, |surroundings| surroundings.resolve(&cluster.spec).map(|resolved| resolved.connection))
    }

    pub fn attachments(&self, bridge: &KafkaBridge) -> Result<Attachments, Unusable> {
        self.within(bridge.namespace_or_default(), |surroundings| surroundings.attachments(&bridge.spec))
    }

    fn within<T>(
        &self,
        namespace: &str,
        resolve: impl FnOnce(&Surroundings) -> Result<T, Unusable>,
    ) -> Result<T, Unusable> {
        let mut surroundings =
            Surroundings { secrets: self.mounted.clone(), local: self.local, ..Surroundings::default() };
        let mut unreadable = BTreeMap::new();
        for (_, object, document) in self.documents.iter().filter(|(within, ..)| within == namespace) {
            match object {
                Object::Secret(name) => match keys(document, ["data", "stringData"]) {
                    Ok(keys) => drop(surroundings.secrets.insert(name.clone(), keys)),
                    Err(why) => {
                        drop(unreadable.insert(object, (Reason::InvalidSecret, format!("Secret {name} has {why}"))))
                    }
                },
                Object::ConfigMap(name) => match keys(document, ["binaryData", "data"]) {
                    Ok(keys) => drop(surroundings.config_maps.insert(name.clone(), keys)),
                    Err(why) => {
                        drop(unreadable.insert(object, (Reason::InvalidSpec, format!("ConfigMap {name} has {why}"))))
                    }
                },
                _ => drop(surroundings.resources.insert(object.clone(), document.clone())),
            }
        }
        resolve(&surroundings).map_err(|unusable| {
            match unusable.missing.as_ref().map(|object| unreadable.remove(object)) {
                Some(Some((reason, message))) => Unusable { reason, message, ..unusable },
                Some(None) => {
                    let or = if unusable.reason == Reason::SecretNotFound { ", or with --secrets" } else { "" };
                    let message = format!("{}, and give it with -f, in namespace {namespace}{or}", unusable.message);
                    Unusable { message, ..unusable }
                }
                None => unusable,
            }
        })
    }
}

/// A Secret's or a ConfigMap's content, as the API server would store it, from its field in Base64 and its plain one.
fn keys(document: &Value, [encoded, plain]: [&str; 2]) -> Result<Keys, String> {
    let mut keys = Keys::new();
    for field in [encoded, plain] {
        for (key, value) in document[field].as_object().into_iter().flatten() {
            let text = value.as_str().ok_or_else(|| format!("no text in {field}.{key}; put the value in quotes"))?;
            let bytes = match field {
                _ if field == encoded => BASE64_STANDARD.decode(text.replace(['\r', '\n'], "")).ok(),
                _ => Some(text.into()),
            };
            keys.insert(
                key.clone(),
                bytes.ok_or_else(|| format!("no Base64 in {encoded}.{key}; encode it, or use {plain}"))?,
            );
        }
    }
    Ok(keys)
}
