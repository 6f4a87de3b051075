//! Reads the Secrets, ConfigMaps and Strimzi resources that a KafkaCluster or a KafkaBridge refers to.
//!
//! They are asked for by name and never watched. So the operator needs no right to list Secrets, keeps none in memory,
//! and does not care whether Strimzi's CRDs exist.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::{Mutex, PoisonError},
    time::Instant,
};

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kampa_crds::{
    KafkaBridge, KafkaCluster, Reason,
    condition::{Health, Phase},
    status::config_hash,
    timers,
    validation::Violation,
};
use kampa_kafka::{Attachments, Connection, Object, Resolved, Surroundings, Unusable, strimzi_essence};
use kampa_pipeline::Pipeline;
use kube::{
    Api, Client, Resource, ResourceExt,
    api::{ApiResource, DynamicObject, GroupVersionKind},
};
use serde_json::{Value, json};

const STRIMZI: &str = "kafka.strimzi.io";

/// What a relay needs beside a spec. None of it is secret.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Access {
    /// What counts of Strimzi's resources.
    pub documents: Vec<Value>,
    /// Each Secret and key to mount.
    pub keys: BTreeSet<(String, String)>,
    /// Changes with their content. It is salted with the Secrets' UIDs, so a password cannot be guessed from it.
    pub fingerprint: String,
}

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Unusable(Unusable),
    #[error(transparent)]
    Invalid(Violation),
    #[error("cannot read what it refers to from Kubernetes: {0}")]
    Kubernetes(Box<kube::Error>),
}

impl Failure {
    pub fn health(&self) -> Health {
        let (phase, reason) = match self {
            Self::Unusable(it) if !it.is_absence() => (Phase::Stalled, it.reason),
            Self::Unusable(it) => (Phase::Reconciling, it.reason),
            Self::Invalid(_) => (Phase::Stalled, Reason::InvalidSpec),
            Self::Kubernetes(_) => (Phase::Reconciling, Reason::ReferenceUnreadable),
        };
        Health::new(phase, reason, self.to_string())
    }
}

/// What has been read from one namespace.
#[derive(Default)]
struct Found {
    surroundings: Surroundings,
    /// Each Secret's UID.
    salts: BTreeMap<String, Option<String>>,
}

impl Found {
    /// Each attempt to `resolve` names the next thing that it needs.
    async fn resolve<T>(
        &mut self,
        client: &Client,
        namespace: &str,
        resolve: impl Fn(&Surroundings) -> Result<T, Unusable>,
    ) -> Result<T, Failure> {
        loop {
            let unusable = match resolve(&self.surroundings) {
                Ok(resolved) => return Ok(resolved),
                Err(unusable) => unusable,
            };
            let Some(missing) = &unusable.missing else { return Err(Failure::Unusable(unusable)) };
            let found =
                self.fetch(client, namespace, missing).await.map_err(|error| Failure::Kubernetes(error.into()))?;
            found.ok_or(Failure::Unusable(unusable))?;
        }
    }

    async fn fetch(&mut self, client: &Client, namespace: &str, object: &Object) -> Result<Option<()>, kube::Error> {
        let Self { surroundings, salts } = self;
        Ok(match object {
            Object::Secret(name) => {
                Api::<Secret>::namespaced(client.clone(), namespace).get_opt(name).await?.map(|it| {
                    let data = it.data.into_iter().flatten().map(|(key, value)| (key, value.0));
                    surroundings.secrets.insert(name.clone(), data.collect());
                    salts.insert(name.clone(), it.metadata.uid);
                })
            }
            Object::ConfigMap(name) => {
                Api::<ConfigMap>::namespaced(client.clone(), namespace).get_opt(name).await?.map(|it| {
                    let binary = it.binary_data.into_iter().flatten().map(|(key, value)| (key, value.0));
                    let text = it.data.into_iter().flatten().map(|(key, value)| (key, value.into_bytes()));
                    surroundings.config_maps.insert(name.clone(), binary.chain(text).collect());
                })
            }
            Object::Kafka(name) | Object::KafkaUser(name) => {
                let kind = if matches!(object, Object::Kafka(_)) { "Kafka" } else { "KafkaUser" };
                let Some(strimzi) = Strimzi::find(client).await? else { return Ok(None) };
                let found = strimzi.api(namespace, kind).get_opt(name).await?;
                found.map(|it| drop(surroundings.resources.insert(object.clone(), json!(it))))
            }
        })
    }

    fn fingerprint(&self, keys: &BTreeSet<(String, String)>) -> String {
        let content = |(secret, key): &(String, String)| {
            (self.salts.get(secret), self.surroundings.secrets.get(secret).map(|it| it.get(key)))
        };
        config_hash(&format!("{:?}", Vec::from_iter(keys.iter().map(content))))
    }
}

pub async fn read(client: &Client, cluster: &KafkaCluster) -> Result<(Connection, Access), Failure> {
    let (namespace, mut found) = (cluster.namespace().unwrap_or_default(), Found::default());
    let Resolved { connection, keys } = found.resolve(client, &namespace, |it| it.resolve(&cluster.spec)).await?;
    let resources = &found.surroundings.resources;
    let essences = |strimzi| resources.values().map(move |resource| strimzi_essence(resource, strimzi));
    let documents = cluster.spec.strimzi.iter().flat_map(essences).collect();
    Ok((connection, Access { documents, fingerprint: found.fingerprint(&keys), keys }))
}

/// The fingerprint is empty if the bridge refers to nothing.
pub async fn read_attachments(client: &Client, bridge: &KafkaBridge) -> Result<(Attachments, Access), Failure> {
    let mut found = Found::default();
    let attachments = found.resolve(client, bridge.namespace_or_default(), |it| it.attachments(&bridge.spec)).await?;
    let keys = attachments.keys.clone();
    let module = attachments.module.as_ref().map(|bytes| config_hash(&bytes.escape_ascii().to_string()));
    let fingerprint = (!keys.is_empty()).then(|| found.fingerprint(&keys)).into_iter().chain(module).collect();
    Ok((attachments, Access { documents: Vec::new(), keys, fingerprint }))
}

/// Strimzi's API, in the version that the cluster prefers.
pub struct Strimzi(Client, String);

impl Strimzi {
    pub async fn find(client: &Client) -> Result<Option<Self>, kube::Error> {
        let group = client.list_api_groups().await?.groups.into_iter().find(|group| group.name == STRIMZI);
        Ok(group.and_then(|group| group.preferred_version).map(|it| Self(client.clone(), it.version)))
    }

    pub fn api(&self, namespace: &str, kind: &str) -> Api<DynamicObject> {
        let resource = ApiResource::from_gvk(&GroupVersionKind::gvk(STRIMZI, &self.1, kind));
        Api::namespaced_with(self.0.clone(), namespace, &resource)
    }
}

/// A resource's UID and generation.
type Version = (Option<String>, Option<i64>);
type Reading = (Instant, Result<Access, Health>);

/// The last reading for each spec. A cluster's bridges share one.
#[derive(Default)]
pub struct Readings(Mutex<HashMap<Version, Reading>>);

impl Readings {
    pub async fn of(&self, client: &Client, cluster: &KafkaCluster) -> Result<Access, Health> {
        self.recall(cluster, async { read(client, cluster).await.map(|(_, access)| access) }).await
    }

    /// It also checks the bridge's expressions and its module.
    pub async fn of_bridge(&self, client: &Client, bridge: &KafkaBridge) -> Result<Access, Health> {
        let read = async {
            // A wrong expression is told of while the module is still missing.
            Pipeline::check(&bridge.spec, &Attachments::default()).map_err(Failure::Invalid)?;
            let (attachments, access) = read_attachments(client, bridge).await?;
            Pipeline::check(&bridge.spec, &attachments).map(|()| access).map_err(Failure::Invalid)
        };
        self.recall(bridge, read).await
    }

    async fn recall(
        &self,
        resource: &impl Resource,
        read: impl Future<Output = Result<Access, Failure>>,
    ) -> Result<Access, Health> {
        let (readings, key) =
            (|| self.0.lock().unwrap_or_else(PoisonError::into_inner), (resource.uid(), resource.meta().generation));
        let last = readings().get(&key).cloned();
        let longest_reuse = 6 * timers::REFERENCE_CACHE.period();
        if let Some((_, reading)) = last.as_ref().filter(|(at, _)| at.elapsed() < timers::REFERENCE_CACHE.period()) {
            return reading.clone();
        }
        let reading = match (read.await, last) {
            (Ok(access), _) => Ok(access),
            // A hiccup of the API server says nothing about the resource. It is not remembered, so it cannot last.
            (Err(Failure::Kubernetes(_)), Some((at, last))) if at.elapsed() < longest_reuse => return last,
            (Err(failure), _) => Err(failure.health()),
        };
        let mut readings = readings();
        readings.retain(|_, (at, _)| at.elapsed() < longest_reuse);
        readings.insert(key, (Instant::now(), reading.clone()));
        reading
    }
}
