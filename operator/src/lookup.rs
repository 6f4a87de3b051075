//! Reads from Kubernetes for the commands, with the user's own rights. Each error is one line with its fix.

use std::{net::SocketAddr, time::Duration};

use futures::future::join_all;
use k8s_openapi::api::core::v1::Pod;
use kampa_crds::{
    KafkaBridge, KafkaCluster,
    status::{BridgeDetails, HTTP_PORT, RelayDetails},
};
use kampa_kafka::{Attachments, Connection};
use kube::{
    Api, Client, Config, Resource, ResourceExt,
    api::{ApiResource, DynamicObject, GroupVersionKind, ListParams},
    config::KubeConfigOptions,
    core::Request,
};
use serde_json::{Value, json};

use crate::{
    access::{self, Failure, Strimzi},
    bridge::{self, relays},
};

const PATIENCE: Duration = Duration::from_secs(10);
const DETAILS: &str = "status/details";
/// Above what the most partitions and groups that a bridge may have come to.
const MAX_DETAILS_BYTES: usize = 128 << 20;
/// The group and the kind of all that can name a cluster or a topic, but for Secrets.
const WORKLOADS: [(&str, &str); 7] = [
    ("", "ConfigMap"),
    ("", "Pod"),
    ("apps", "Deployment"),
    ("apps", "StatefulSet"),
    ("apps", "DaemonSet"),
    ("batch", "CronJob"),
    ("batch", "Job"),
];

#[derive(Debug, thiserror::Error)]
pub enum LookupError {
    #[error("cannot read from Kubernetes: {0}; set KUBECONFIG or --context, or give files with -f")]
    Unreachable(String),
    #[error("{0}; have that right granted, or give files with -f")]
    Forbidden(String),
    #[error("there is no {kind} {name} in namespace {namespace}; give its namespace with -n")]
    NotFound { kind: &'static str, name: String, namespace: String },
    #[error("\"{0}\" is no name of a bridge; give its name alone, and its namespace with -n")]
    BadName(String),
    #[error("Kampa's CRDs are not in this cluster; install the chart, or choose another cluster with --context")]
    NotInstalled,
    #[error("KafkaCluster {name}: {message}")]
    Unusable { name: String, message: String },
    #[error("KafkaBridge {name}: {message}")]
    Unattached { name: String, message: String },
    #[error("{0}")]
    Silent(String),
}

fn unreachable(error: impl ToString) -> LookupError {
    LookupError::Unreachable(error.to_string().replace('\n', " "))
}

impl From<kube::Error> for LookupError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(refusal) if refusal.code == 403 => Self::Forbidden(refusal.message),
            kube::Error::Api(refusal) => unreachable(refusal.message.trim()),
            other => {
                let causes = std::iter::successors(Some(&other as &dyn std::error::Error), |error| error.source());
                unreachable(causes.last().unwrap_or(&other))
            }
        }
    }
}

async fn in_time<T>(call: impl Future<Output = T>) -> Result<T, LookupError> {
    tokio::time::timeout(PATIENCE, call).await.map_err(|_| unreachable("the API server does not answer"))
}

/// `wrap` takes what is wrong with the thing itself.
fn explain(failure: Failure, wrap: impl FnOnce(String) -> LookupError) -> LookupError {
    match failure {
        Failure::Kubernetes(error) => (*error).into(),
        other => wrap(other.to_string()),
    }
}

/// One namespace.
pub struct Kubernetes {
    client: Client,
    namespace: String,
}

impl Kubernetes {
    /// The context and the namespace default as they do for kubectl.
    pub async fn connect(namespace: Option<&str>, context: Option<String>) -> Result<Self, LookupError> {
        let options = KubeConfigOptions { context, ..KubeConfigOptions::default() };
        let config = match Config::from_kubeconfig(&options).await {
            Err(error) if options.context.is_none() => Config::incluster().map_err(|_| unreachable(error))?,
            config => config.map_err(unreachable)?,
        };
        let namespace = namespace.unwrap_or(&config.default_namespace).to_owned();
        Ok(Self { client: Client::try_from(config)?, namespace })
    }

    fn missing(&self, kind: &'static str, name: &str) -> LookupError {
        LookupError::NotFound { kind, name: name.escape_debug().to_string(), namespace: self.namespace.clone() }
    }

    pub async fn bridge(&self, name: &str) -> Result<KafkaBridge, LookupError> {
        let bridges = Api::namespaced(self.client.clone(), &self.namespace);
        if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || ".-".contains(c)) {
            return Err(LookupError::BadName(name.escape_debug().to_string()));
        }
        match in_time(bridges.get(name)).await? {
            // Only the answer about a kind that is known names the object.
            Err(kube::Error::Api(refusal)) if refusal.code == 404 => Err(match refusal.details {
                Some(details) if details.name == name => self.missing("KafkaBridge", name),
                _ => LookupError::NotInstalled,
            }),
            found => Ok(found?),
        }
    }

    /// The source and the target.
    pub async fn connections(&self, bridge: &KafkaBridge) -> Result<[Connection; 2], LookupError> {
        let clusters = Api::<KafkaCluster>::namespaced(self.client.clone(), &self.namespace);
        let cluster = async |name: &str| {
            let cluster = in_time(clusters.get_opt(name)).await??.ok_or_else(|| self.missing("KafkaCluster", name))?;
            let read = in_time(access::read(&self.client, &cluster)).await?.map(|(connection, _)| connection);
            read.map_err(|failure| explain(failure, |message| LookupError::Unusable { name: name.into(), message }))
        };
        Ok([cluster(&bridge.spec.source.cluster).await?, cluster(&bridge.spec.target.cluster).await?])
    }

    /// The module and the hash key that a bridge refers to.
    pub async fn attachments(&self, bridge: &KafkaBridge) -> Result<Attachments, LookupError> {
        let read = in_time(access::read_attachments(&self.client, bridge)).await?.map(|(attachments, _)| attachments);
        read.map_err(|failure| explain(failure, |message| LookupError::Unattached { name: bridge.name_any(), message }))
    }

    /// What each of a bridge's running relays tells, by the API server's proxy or else directly.
    pub async fn relays(
        &self,
        bridge: &KafkaBridge,
    ) -> Result<Vec<Result<Vec<BridgeDetails>, LookupError>>, LookupError> {
        let (pods, ours) = (Api::<Pod>::namespaced(self.client.clone(), &self.namespace), bridge::selector(bridge));
        let pods = in_time(pods.list(&ListParams::default().labels(&ours))).await??;
        let is_running = |pod: &&Pod| pod.status.as_ref().is_some_and(|it| it.phase.as_deref() == Some("Running"));
        let running = pods.iter().filter(is_running).filter_map(|pod| Some((pod.name_any(), relays::address(pod)?)));
        Ok(join_all(running.map(|(pod, address)| self.relay(pod, address))).await)
    }

    async fn relay(&self, pod: String, address: SocketAddr) -> Result<Vec<BridgeDetails>, LookupError> {
        let request = Request::new(Pod::url_path(&(), Some(&self.namespace)));
        let request = request.get_subresource(&format!("proxy/{DETAILS}"), &format!("{pod}:{HTTP_PORT}"));
        let proxied = in_time(self.client.request::<RelayDetails>(request.map_err(unreachable)?)).await;
        match proxied.and_then(|answer| Ok(answer?)) {
            Ok(details) => Ok(details.bridges),
            Err(refusal) => ask_relay(address).await.map_err(|_| match refusal {
                LookupError::Forbidden(_) => refusal,
                _ => LookupError::Silent(format!(
                    "pod {pod} does not answer on port {HTTP_PORT}; see `kubectl describe pod`, and any NetworkPolicy"
                )),
            }),
        }
    }

    /// Its workloads, its ConfigMaps and Strimzi's resources, as manifests.
    pub async fn manifests(&self) -> Result<Vec<Value>, LookupError> {
        let mut manifests = self.strimzi(&self.namespace, &["Kafka", "KafkaTopic", "KafkaConnect"]).await?;
        for (group, kind) in WORKLOADS {
            let resource = ApiResource::from_gvk(&GroupVersionKind::gvk(group, "v1", kind));
            manifests.extend(list(kind, Api::namespaced_with(self.client.clone(), &self.namespace, &resource)).await?);
        }
        Ok(manifests)
    }

    /// Strimzi's resources of some kinds in any namespace, as manifests.
    pub async fn strimzi(&self, namespace: &str, kinds: &[&str]) -> Result<Vec<Value>, LookupError> {
        let mut manifests = Vec::new();
        if let Some(strimzi) = in_time(Strimzi::find(&self.client)).await?? {
            for kind in kinds {
                manifests.extend(list(kind, strimzi.api(namespace, kind)).await?);
            }
        }
        Ok(manifests)
    }
}

async fn list(kind: &str, api: Api<DynamicObject>) -> Result<Vec<Value>, LookupError> {
    let objects = match in_time(api.list(&ListParams::default())).await? {
        Err(kube::Error::Api(refusal)) if refusal.code == 404 => Vec::new(),
        objects => objects?.items,
    };
    // The items of a list have no kind of their own.
    let manifest = |object| {
        let mut manifest = json!(object);
        manifest["kind"] = kind.into();
        manifest
    };
    Ok(objects.into_iter().map(manifest).collect())
}

/// What the relay at an address tells of its bridges.
pub async fn ask_relay(address: SocketAddr) -> Result<Vec<BridgeDetails>, LookupError> {
    let silent = |what: &str| LookupError::Silent(format!("{address} {what}; give the address of a relay's --listen"));
    let http = relays::client(PATIENCE).map_err(|_| silent("cannot be asked"))?;
    Ok(relays::get::<RelayDetails>(&http, address, DETAILS, MAX_DETAILS_BYTES).await.map_err(silent)?.bridges)
}

/// [`Kubernetes::bridge`] and [`Kubernetes::connections`] in one call.
pub async fn lookup(
    name: &str,
    namespace: Option<&str>,
    context: Option<String>,
) -> Result<(KafkaBridge, [Connection; 2]), LookupError> {
    let kubernetes = Kubernetes::connect(namespace, context).await?;
    let bridge = kubernetes.bridge(name).await?;
    kubernetes.connections(&bridge).await.map(|connections| (bridge, connections))
}

/// [`Kubernetes::attachments`] in one call.
pub async fn lookup_attachments(bridge: &KafkaBridge, context: Option<String>) -> Result<Attachments, LookupError> {
    Kubernetes::connect(None, context).await?.attachments(bridge).await
}
