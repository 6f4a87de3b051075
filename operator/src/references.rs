//! Reads from the API server the Secrets, ConfigMaps and Strimzi resources that a KafkaCluster or a KafkaBridge refers
//! to. It writes nothing.
//!
//! They are read by name and never watched. So the operator needs no right to list Secrets, keeps none in memory, and
//! works whether or not Strimzi's CRDs exist.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::Arc,
    time::Duration,
};

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kampa_crds::{
    KafkaBridge, KafkaCluster, Reason,
    cluster::StrimziStatus,
    condition::{Health, Phase},
    status::config_hash,
    validation::Violation,
};
use kampa_kafka::{
    Attachments, ClusterConfig, PodDns, ReferencedObject, ResolveError, ResolvedCluster, Resolver,
    restore_strimzi_status, strimzi_relevant_fields, with_causes,
};
use kube::{
    Api, Client,
    api::{ApiResource, DynamicObject, GroupVersionKind},
};
use serde_json::{Value, json};
use tokio::time::timeout;

use crate::tenant::Tenant;

/// A read can hang, as when the conversion webhook of Strimzi's CRDs is down, and a failover must not wait for that.
const READ_TIMEOUT: Duration = Duration::from_secs(5);
/// The most bytes in all the Secrets and ConfigMaps that one spec refers to, including the keys that it does not use.
const MAX_OBJECT_BYTES: usize = 8 << 20;
/// The most bytes in the fields that are used of one of Strimzi's resources.
const MAX_STRIMZI_BYTES: usize = 32 << 10;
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
    /// A sentence for each of Strimzi's resources whose last known status is used, because it has none now.
    pub stale: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    /// An object or a key is missing, or its content is wrong.
    #[error(transparent)]
    Unusable(ResolveError),
    /// The spec is wrong, or refers to too much.
    #[error(transparent)]
    Invalid(Violation),
    #[error("cannot read what it refers to from Kubernetes: {}", with_causes(.0))]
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

/// Reads objects from one namespace as one spec turns out to need them.
pub struct ObjectReader<'a> {
    client: &'a Client,
    namespace: &'a str,
    tenant: &'a Arc<Tenant>,
    objects: Resolver,
    /// Each Secret's UID, by its name.
    secret_uids: BTreeMap<String, Option<String>>,
    /// What to use if Strimzi's resources have lost their status.
    last_strimzi_status: Option<StrimziStatus>,
    /// See [`References::stale`].
    stale: Vec<String>,
}

impl<'a> ObjectReader<'a> {
    pub fn new(client: &'a Client, namespace: &'a str, tenant: &'a Arc<Tenant>) -> Self {
        Self {
            client,
            namespace,
            tenant,
            objects: Resolver::default(),
            secret_uids: BTreeMap::new(),
            last_strimzi_status: None,
            stale: Vec::new(),
        }
    }

    /// Makes the cluster's clients resolve host names as the pods of its namespace do.
    pub fn on_behalf_of(mut self, dns: PodDns) -> Self {
        self.objects.on_behalf_of = Some(dns);
        self
    }

    /// Reads what a KafkaCluster refers to, and resolves it into the settings of a client.
    pub async fn read_cluster(mut self, cluster: &Arc<KafkaCluster>) -> Result<(ClusterConfig, References), ReadError> {
        self.last_strimzi_status = cluster.status.as_ref().and_then(|status| status.strimzi.clone());
        let resource = cluster.clone();
        let ResolvedCluster { connection, keys } = self.resolve(move |objects| objects.resolve(&resource.spec)).await?;
        let mut strimzi_documents = Vec::new();
        if let Some(strimzi) = &cluster.spec.strimzi {
            strimzi_documents
                .extend(self.objects.resources.values().map(|found| strimzi_relevant_fields(found, strimzi)));
        }
        if strimzi_documents.iter().any(|document| document.to_string().len() > MAX_STRIMZI_BYTES) {
            let message = "the listener's status exceeds 32 KiB; give spec.bootstrapServers and spec.tls instead";
            return Err(ReadError::Invalid(Violation { field: "spec.strimzi".into(), message: message.into() }));
        }
        let stale = mem::take(&mut self.stale);
        let tenant = self.tenant;
        let secrets = self.into_secrets();
        let references = tenant.compute(move || References {
            strimzi_documents,
            content_hash: secrets.hash(&keys),
            secret_keys: keys,
            stale,
        });
        Ok((connection, references.await))
    }

    /// Reads the hash key and the WebAssembly module that a KafkaBridge refers to. With neither, the content hash is
    /// empty.
    pub async fn read_bridge(mut self, bridge: &Arc<KafkaBridge>) -> Result<(Attachments, References), ReadError> {
        let resource = bridge.clone();
        let attachments = self.resolve(move |objects| objects.attachments(&resource.spec)).await?;
        let tenant = self.tenant;
        let secrets = self.into_secrets();
        let with_references = move || {
            let mut references = References { secret_keys: attachments.keys.clone(), ..References::default() };
            if !attachments.keys.is_empty() {
                references.content_hash += &secrets.hash(&attachments.keys);
            }
            if let Some(module) = &attachments.module {
                references.content_hash += &config_hash(&module.escape_ascii().to_string());
            }
            (attachments, references)
        };
        Ok(tenant.compute(with_references).await)
    }

    /// Calls `resolve` until it has all that it needs. Each failed attempt names the next object to read.
    async fn resolve<T: Send + 'static>(
        &mut self,
        resolve: impl Fn(&Resolver) -> Result<T, ResolveError> + Clone + Send + 'static,
    ) -> Result<T, ReadError> {
        loop {
            let objects = mem::take(&mut self.objects);
            let resolve = resolve.clone();
            let (outcome, objects) = self.tenant.compute(move || (resolve(&objects), objects)).await;
            self.objects = objects;
            let unusable = match outcome {
                Ok(resolved) => return Ok(resolved),
                Err(unusable) => unusable,
            };
            let Some(missing) = &unusable.missing else { return Err(ReadError::Unusable(unusable)) };
            let values = self.objects.secrets.values().chain(self.objects.config_maps.values()).flatten();
            if values.map(|(key, value)| 128 + key.len() + value.len()).sum::<usize>() > MAX_OBJECT_BYTES {
                let message = "the Secrets that the spec refers to exceed 8 MiB together; move the keys in use to a smaller Secret";
                return Err(ReadError::Invalid(Violation { field: unusable.field, message: message.into() }));
            }
            let read = timeout(READ_TIMEOUT, self.read(missing)).await;
            let read = read.unwrap_or_else(|elapsed| Err(kube::Error::Service(elapsed.into())));
            if !read.map_err(|error| ReadError::Kubernetes(error.into()))? {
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
                let mut resource = json!(resource);
                if let Some(last) = &self.last_strimzi_status {
                    self.stale.extend(restore_strimzi_status(&mut resource, last));
                }
                self.objects.resources.insert(object.clone(), resource);
            }
        }
        Ok(true)
    }

    fn into_secrets(self) -> ReadSecrets {
        ReadSecrets { data: self.objects.secrets, uids: self.secret_uids }
    }
}

/// The Secrets that a spec refers to, by their names.
struct ReadSecrets {
    data: BTreeMap<String, BTreeMap<String, Vec<u8>>>,
    uids: BTreeMap<String, Option<String>>,
}

impl ReadSecrets {
    /// The hash goes into the pod template, so a change to the text that is hashed here would restart users' relays.
    fn hash(&self, keys: &SecretKeys) -> String {
        let salted_content =
            |(secret, key): &(String, String)| (self.uids.get(secret), self.data.get(secret).map(|data| data.get(key)));
        config_hash(&format!("{:?}", Vec::from_iter(keys.iter().map(salted_content))))
    }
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
