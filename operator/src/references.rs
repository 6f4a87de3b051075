//! Reads from the API server the Secrets, ConfigMaps and Strimzi resources that a KafkaCluster or a KafkaBridge refers
//! to. It writes nothing.
//!
//! They are read by name and never watched. So the operator needs no right to list Secrets, keeps none in memory, and
//! works whether or not Strimzi's CRDs exist.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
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
use kampa_kafka::{
    Attachments, ClusterConfig, ReferencedObject, ResolveError, ResolvedCluster, Resolver, strimzi_relevant_fields,
};
use kampa_pipeline::Pipeline;
use kube::{
    Api, Client, Resource, ResourceExt,
    api::{ApiResource, DynamicObject, GroupVersionKind},
};
use parking_lot::Mutex;
use serde_json::{Value, json};

const STRIMZI_GROUP: &str = "kafka.strimzi.io";

/// Pairs of a Secret's name and one of its keys.
pub type SecretKeys = BTreeSet<(String, String)>;

/// What a relay needs of the objects that a spec refers to. None of it is secret.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct References {
    /// Strimzi's resources, reduced to the fields that a relay reads.
    pub strimzi_documents: Vec<Value>,
    /// The keys to mount in the relay's pod.
    pub secret_keys: SecretKeys,
    /// A hash of the content of those keys and, for a bridge, of its WebAssembly module. It is salted with the Secrets'
    /// UIDs, so a password cannot be guessed from it.
    pub content_hash: String,
}

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    /// An object or a key is missing, or its content is wrong.
    #[error(transparent)]
    Unusable(ResolveError),
    /// The bridge's pipeline does not compile.
    #[error(transparent)]
    Invalid(Violation),
    #[error("cannot read what it refers to from Kubernetes: {0}")]
    Kubernetes(Box<kube::Error>),
}

impl ReadError {
    /// An object that is missing may be about to be created, so that is `Reconciling`. One that is wrong is `Stalled`.
    pub fn health(&self) -> Health {
        let (phase, reason) = match self {
            Self::Unusable(unusable) if unusable.is_not_found() => (Phase::Reconciling, unusable.reason),
            Self::Unusable(unusable) => (Phase::Stalled, unusable.reason),
            Self::Invalid(_) => (Phase::Stalled, Reason::InvalidSpec),
            Self::Kubernetes(_) => (Phase::Reconciling, Reason::ReferenceUnreadable),
        };
        Health::new(phase, reason, self.to_string())
    }
}

/// Reads objects from one namespace as a spec turns out to need them.
struct ObjectReader<'a> {
    client: &'a Client,
    namespace: &'a str,
    objects: Resolver,
    /// Each Secret's UID, by its name.
    secret_uids: BTreeMap<String, Option<String>>,
}

impl<'a> ObjectReader<'a> {
    fn new(client: &'a Client, namespace: &'a str) -> Self {
        Self { client, namespace, objects: Resolver::default(), secret_uids: BTreeMap::new() }
    }

    /// Calls `resolve` until it has all that it needs. Each failed attempt names the next object to read.
    async fn resolve<T>(&mut self, resolve: impl Fn(&Resolver) -> Result<T, ResolveError>) -> Result<T, ReadError> {
        loop {
            let unusable = match resolve(&self.objects) {
                Ok(resolved) => return Ok(resolved),
                Err(unusable) => unusable,
            };
            let Some(missing) = &unusable.missing else { return Err(ReadError::Unusable(unusable)) };
            let exists = self.read(missing).await.map_err(|error| ReadError::Kubernetes(error.into()))?;
            if !exists {
                return Err(ReadError::Unusable(unusable));
            }
        }
    }

    /// Adds an object to `objects`. Returns false if it does not exist.
    async fn read(&mut self, object: &ReferencedObject) -> Result<bool, kube::Error> {
        match object {
            ReferencedObject::Secret(name) => {
                let api = Api::<Secret>::namespaced(self.client.clone(), self.namespace);
                let Some(secret) = api.get_opt(name).await? else { return Ok(false) };
                let data = secret.data.into_iter().flatten().map(|(key, value)| (key, value.0));
                self.objects.secrets.insert(name.clone(), data.collect());
                self.secret_uids.insert(name.clone(), secret.metadata.uid);
            }
            ReferencedObject::ConfigMap(name) => {
                let api = Api::<ConfigMap>::namespaced(self.client.clone(), self.namespace);
                let Some(config_map) = api.get_opt(name).await? else { return Ok(false) };
                let binary = config_map.binary_data.into_iter().flatten().map(|(key, value)| (key, value.0));
                let text = config_map.data.into_iter().flatten().map(|(key, value)| (key, value.into_bytes()));
                self.objects.config_maps.insert(name.clone(), binary.chain(text).collect());
            }
            ReferencedObject::Kafka(name) | ReferencedObject::KafkaUser(name) => {
                let kind = if matches!(object, ReferencedObject::Kafka(_)) { "Kafka" } else { "KafkaUser" };
                let Some(strimzi) = Strimzi::discover(self.client).await? else { return Ok(false) };
                let Some(resource) = strimzi.api(self.namespace, kind).get_opt(name).await? else { return Ok(false) };
                self.objects.resources.insert(object.clone(), json!(resource));
            }
        }
        Ok(true)
    }

    /// The hash goes into the pod template, so a change to the text that is hashed here would restart users' relays.
    fn content_hash(&self, keys: &SecretKeys) -> String {
        let salted_content = |(secret, key): &(String, String)| {
            (self.secret_uids.get(secret), self.objects.secrets.get(secret).map(|data| data.get(key)))
        };
        config_hash(&format!("{:?}", Vec::from_iter(keys.iter().map(salted_content))))
    }
}

/// Reads what a KafkaCluster refers to, and resolves it into the settings of a client.
pub async fn read_cluster(client: &Client, cluster: &KafkaCluster) -> Result<(ClusterConfig, References), ReadError> {
    let namespace = cluster.namespace().unwrap_or_default();
    let mut reader = ObjectReader::new(client, &namespace);
    let ResolvedCluster { connection, keys } = reader.resolve(|objects| objects.resolve(&cluster.spec)).await?;
    let strimzi_documents = match &cluster.spec.strimzi {
        Some(strimzi) => {
            reader.objects.resources.values().map(|resource| strimzi_relevant_fields(resource, strimzi)).collect()
        }
        None => Vec::new(),
    };
    Ok((connection, References { strimzi_documents, content_hash: reader.content_hash(&keys), secret_keys: keys }))
}

/// Reads the hash key and the WebAssembly module that a KafkaBridge refers to. With neither, the content hash is empty.
pub async fn read_bridge(client: &Client, bridge: &KafkaBridge) -> Result<(Attachments, References), ReadError> {
    let mut reader = ObjectReader::new(client, bridge.namespace_or_default());
    let attachments = reader.resolve(|objects| objects.attachments(&bridge.spec)).await?;
    let secret_keys = attachments.keys.clone();
    let mut content_hash = String::new();
    if !secret_keys.is_empty() {
        content_hash += &reader.content_hash(&secret_keys);
    }
    if let Some(module) = &attachments.module {
        content_hash += &config_hash(&module.escape_ascii().to_string());
    }
    Ok((attachments, References { strimzi_documents: Vec::new(), secret_keys, content_hash }))
}

/// Strimzi's API group, in the version that the API server prefers.
pub struct Strimzi {
    client: Client,
    version: String,
}

impl Strimzi {
    /// Returns `None` if Strimzi's CRDs are not installed.
    pub async fn discover(client: &Client) -> Result<Option<Self>, kube::Error> {
        let group = client.list_api_groups().await?.groups.into_iter().find(|group| group.name == STRIMZI_GROUP);
        let preferred = group.and_then(|group| group.preferred_version);
        Ok(preferred.map(|preferred| Self { client: client.clone(), version: preferred.version }))
    }

    pub fn api(&self, namespace: &str, kind: &str) -> Api<DynamicObject> {
        let resource = ApiResource::from_gvk(&GroupVersionKind::gvk(STRIMZI_GROUP, &self.version, kind));
        Api::namespaced_with(self.client.clone(), namespace, &resource)
    }
}

/// Identifies one version of one resource's spec.
#[derive(PartialEq, Eq, Hash)]
struct SpecVersion {
    uid: Option<String>,
    generation: Option<i64>,
}

#[derive(Clone)]
struct CachedRead {
    read_at: Instant,
    result: Result<References, Health>,
}

/// Keeps the result of each spec's last read for a few seconds, so that all bridges of a cluster share one read.
#[derive(Default)]
pub struct ReferenceCache {
    reads: Mutex<HashMap<SpecVersion, CachedRead>>,
}

impl ReferenceCache {
    pub async fn of_cluster(&self, client: &Client, cluster: &KafkaCluster) -> Result<References, Health> {
        let read = async { read_cluster(client, cluster).await.map(|(_, references)| references) };
        self.get_or_read(cluster, read).await
    }

    /// Also checks that the bridge's expressions and its module compile.
    pub async fn of_bridge(&self, client: &Client, bridge: &KafkaBridge) -> Result<References, Health> {
        let read = async {
            // The first check reports a wrong expression even while the module is still missing.
            Pipeline::check(&bridge.spec, &Attachments::default()).map_err(ReadError::Invalid)?;
            let (attachments, references) = read_bridge(client, bridge).await?;
            Pipeline::check(&bridge.spec, &attachments).map_err(ReadError::Invalid)?;
            Ok(references)
        };
        self.get_or_read(bridge, read).await
    }

    async fn get_or_read(
        &self,
        resource: &impl Resource,
        read: impl Future<Output = Result<References, ReadError>>,
    ) -> Result<References, Health> {
        let fresh_for = timers::REFERENCE_CACHE.period();
        let usable_for = 6 * fresh_for;
        let key = SpecVersion { uid: resource.uid(), generation: resource.meta().generation };
        let cached = self.reads.lock().get(&key).cloned();
        if let Some(cached) = &cached
            && cached.read_at.elapsed() < fresh_for
        {
            return cached.result.clone();
        }
        let result = match (read.await, cached) {
            (Ok(references), _) => Ok(references),
            // A brief failure of the API server says nothing about the resource, so the previous result stands. Its
            // time is not renewed, so a failure that lasts is reported.
            (Err(ReadError::Kubernetes(_)), Some(cached)) if cached.read_at.elapsed() < usable_for => {
                return cached.result;
            }
            (Err(error), _) => Err(error.health()),
        };
        let mut reads = self.reads.lock();
        reads.retain(|_, cached| cached.read_at.elapsed() < usable_for);
        reads.insert(key, CachedRead { read_at: Instant::now(), result: result.clone() });
        result
    }
}
