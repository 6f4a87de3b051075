//! Reads from Kubernetes for the `kampa` commands, with the user's own credentials, and asks relay pods for their
//! status over HTTP. It writes nothing.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use futures::future::join_all;
use kampa_crds::{
    KafkaBridge, KafkaCluster,
    status::{BridgeDetails, HTTP_PORT, RelayDetails},
};
use kampa_kafka::{Attachments, ClusterConfig, with_causes};
use kube::{
    Api, Client, Config, Resource, ResourceExt,
    api::{ApiResource, DynamicObject, GroupVersionKind, ListParams},
    config::KubeConfigOptions,
    core::Request,
};
use serde_json::{Value, json};

use crate::{
    bridge::{self, live::RelayPod, relays},
    connect,
    references::{ObjectReader, ReadError, Strimzi},
};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const DETAILS_PATH: &str = "status/details";
/// More than the details of a bridge with the most partitions and groups that it may have.
const MAX_DETAILS_BYTES: usize = 128 << 20;
/// The API group and the kind of the objects in which an application can name a cluster or a topic. Secrets are not
/// read.
const WORKLOAD_KINDS: [(&str, &str); 7] = [
    ("", "ConfigMap"),
    ("", "Pod"),
    ("apps", "Deployment"),
    ("apps", "StatefulSet"),
    ("apps", "DaemonSet"),
    ("batch", "CronJob"),
    ("batch", "Job"),
];

/// Why a command could not read what it needs. Each message is one line, and says how to fix the problem.
#[derive(Debug, thiserror::Error)]
pub enum LookupError {
    #[error("cannot read from Kubernetes: {0}; set KUBECONFIG or --context, or give files with -f")]
    Unreachable(String),
    /// The API server has answered 403 Forbidden.
    #[error("{0}; have that right granted, or give files with -f")]
    Forbidden(String),
    #[error("there is no {kind} {name} in namespace {namespace}; give its namespace with -n")]
    NotFound { kind: &'static str, name: String, namespace: String },
    #[error("\"{0}\" is not a valid name for a bridge; give its name alone, and its namespace with -n")]
    BadName(String),
    #[error("Kampa's CRDs are not in this cluster; install the chart, or choose another cluster with --context")]
    NotInstalled,
    /// An object that the KafkaCluster refers to is missing or wrong.
    #[error("KafkaCluster {name}: {message}")]
    Unusable { name: String, message: String },
    /// The bridge's WebAssembly module or hash key is missing or wrong.
    #[error("KafkaBridge {name}: {message}")]
    Unattached { name: String, message: String },
    /// A relay does not answer, or not with its status.
    #[error("{0}")]
    Silent(String),
}

fn unreachable(error: impl ToString) -> LookupError {
    LookupError::Unreachable(error.to_string().replace('\n', " "))
}

impl From<kube::Error> for LookupError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(response) if response.code == 403 => Self::Forbidden(response.message),
            kube::Error::Api(response) => unreachable(response.message.trim()),
            other => {
                // The innermost cause is the one that tells most, such as "Connection refused".
                let causes = std::iter::successors(Some(&other as &dyn std::error::Error), |error| error.source());
                unreachable(causes.last().unwrap_or(&other))
            }
        }
    }
}

async fn with_timeout<T>(call: impl Future<Output = T>) -> Result<T, LookupError> {
    tokio::time::timeout(REQUEST_TIMEOUT, call).await.map_err(|_| unreachable("the API server does not answer"))
}

/// Converts an error from `references`. `wrap` is given the message if the object itself is at fault.
fn from_read_error(error: ReadError, wrap: impl FnOnce(String) -> LookupError) -> LookupError {
    match error {
        ReadError::Kubernetes(error) => (*error).into(),
        other => wrap(other.to_string()),
    }
}

/// A read-only client for one namespace.
pub struct Kubernetes {
    client: Client,
    namespace: String,
}

impl Kubernetes {
    /// The context and the namespace default as they do for kubectl.
    pub async fn connect(namespace: Option<&str>, context: Option<String>) -> Result<Self, LookupError> {
        let options = KubeConfigOptions { context, ..KubeConfigOptions::default() };
        let config = match Config::from_kubeconfig(&options).await {
            Err(error) if options.context.is_none() => {
                Config::incluster().map_err(|_| unreachable(with_causes(&error)))?
            }
            config => config.map_err(|error| unreachable(with_causes(&error)))?,
        };
        let namespace = namespace.unwrap_or(&config.default_namespace).to_owned();
        Ok(Self { client: connect::client(config)?, namespace })
    }

    fn not_found(&self, kind: &'static str, name: &str) -> LookupError {
        LookupError::NotFound { kind, name: name.escape_debug().to_string(), namespace: self.namespace.clone() }
    }

    /// Reads the KafkaBridge of this name.
    pub async fn bridge(&self, name: &str) -> Result<KafkaBridge, LookupError> {
        let bridges = Api::namespaced(self.client.clone(), &self.namespace);
        if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || ".-".contains(c)) {
            return Err(LookupError::BadName(name.escape_debug().to_string()));
        }
        match with_timeout(bridges.get(name)).await? {
            // A 404 names the object only if the API server knows its kind. Otherwise the CRD is missing.
            Err(kube::Error::Api(response)) if response.code == 404 => Err(match response.details {
                Some(details) if details.name == name => self.not_found("KafkaBridge", name),
                _ => LookupError::NotInstalled,
            }),
            found => Ok(found?),
        }
    }

    /// The client settings of a bridge's source and target, in that order. The source of a failover may be
    /// [unresolved](ClusterConfig::unresolved).
    pub async fn connections(&self, bridge: &KafkaBridge) -> Result<[ClusterConfig; 2], LookupError> {
        let source = match self.connection(&bridge.spec.source.cluster).await {
            Err(LookupError::NotFound { .. } | LookupError::Unusable { .. }) if bridge.spec.is_failing_over() => {
                ClusterConfig::unresolved()
            }
            source => source?,
        };
        Ok([source, self.connection(&bridge.spec.target.cluster).await?])
    }

    async fn connection(&self, name: &str) -> Result<ClusterConfig, LookupError> {
        let clusters = Api::<KafkaCluster>::namespaced(self.client.clone(), &self.namespace);
        let cluster =
            with_timeout(clusters.get_opt(name)).await??.ok_or_else(|| self.not_found("KafkaCluster", name))?;
        let read =
            ObjectReader::new(&self.client, &self.namespace, &Arc::default()).read_cluster(&cluster.into()).await;
        let unusable = |message| LookupError::Unusable { name: name.into(), message };
        read.map(|(connection, _)| connection).map_err(|error| from_read_error(error, unusable))
    }

    /// The WebAssembly module and the hash key that a bridge refers to.
    pub async fn attachments(&self, bridge: &KafkaBridge) -> Result<Attachments, LookupError> {
        let namespace = bridge.namespace_or_default();
        let read =
            ObjectReader::new(&self.client, namespace, &Arc::default()).read_bridge(&bridge.clone().into()).await;
        let unattached = |message| LookupError::Unattached { name: bridge.name_any(), message };
        read.map(|(attachments, _)| attachments).map_err(|error| from_read_error(error, unattached))
    }

    /// The detailed status from each of a bridge's running relays, or why that relay gave none. If the bridge should have
    /// relays and none runs, the one item says so.
    pub async fn relays(
        &self,
        bridge: &KafkaBridge,
    ) -> Result<Vec<Result<Vec<BridgeDetails>, LookupError>>, LookupError> {
        let api = Api::<RelayPod>::namespaced(self.client.clone(), &self.namespace);
        let selector = bridge::selector(bridge);
        let pods = with_timeout(api.list(&ListParams::default().labels(&selector))).await??;
        let running = pods.iter().filter(|pod| pod.status.phase.as_deref() == Some("Running"));
        let running = running.filter_map(|pod| Some((pod.name_any(), relays::address(pod)?)));
        let answers = join_all(running.map(|(pod, address)| self.relay(pod, address))).await;
        if answers.is_empty() && !bridge.spec.suspend && bridge.spec.replicas > 0 {
            let message = format!(
                "no relay of {} runs, so nothing is copied; see `kubectl -n {} describe pods -l {selector}`, and check \
                 that the operator runs",
                bridge.name_any(),
                self.namespace
            );
            return Ok(vec![Err(LookupError::Silent(message))]);
        }
        Ok(answers)
    }

    /// Asks one relay through the API server's pod proxy or, if that fails, directly at its address.
    async fn relay(&self, pod: String, address: SocketAddr) -> Result<Vec<BridgeDetails>, LookupError> {
        let request = Request::new(RelayPod::url_path(&(), Some(&self.namespace)));
        let request = request.get_subresource(&format!("proxy/{DETAILS_PATH}"), &format!("{pod}:{HTTP_PORT}"));
        let proxied = with_timeout(self.client.request::<RelayDetails>(request.map_err(unreachable)?)).await;
        match proxied.and_then(|answer| Ok(answer?)) {
            Ok(details) => Ok(details.bridges),
            Err(proxy_error) => ask_relay(address).await.map_err(|_| match proxy_error {
                LookupError::Forbidden(_) => proxy_error,
                _ => LookupError::Silent(format!(
                    "pod {pod} does not answer on port {HTTP_PORT}; see `kubectl describe pod`, and any NetworkPolicy"
                )),
            }),
        }
    }

    /// The namespace's workloads, ConfigMaps and Strimzi resources, as manifests.
    pub async fn manifests(&self) -> Result<Vec<Value>, LookupError> {
        let mut manifests = self.strimzi(&self.namespace, &["Kafka", "KafkaTopic", "KafkaConnect"]).await?;
        for (group, kind) in WORKLOAD_KINDS {
            let resource = ApiResource::from_gvk(&GroupVersionKind::gvk(group, "v1", kind));
            manifests.extend(list(kind, Api::namespaced_with(self.client.clone(), &self.namespace, &resource)).await?);
        }
        Ok(manifests)
    }

    /// Strimzi's resources of these kinds in the given namespace, as manifests. There are none without Strimzi's CRDs.
    pub async fn strimzi(&self, namespace: &str, kinds: &[&str]) -> Result<Vec<Value>, LookupError> {
        let mut manifests = Vec::new();
        if let Some(strimzi) = with_timeout(Strimzi::discover(&self.client)).await?? {
            for kind in kinds {
                manifests.extend(list(kind, strimzi.api(namespace, kind)).await?);
            }
        }
        Ok(manifests)
    }
}

/// Lists objects as manifests. A kind that the API server does not know (404) has none.
async fn list(kind: &str, api: Api<DynamicObject>) -> Result<Vec<Value>, LookupError> {
    let objects = match with_timeout(api.list(&ListParams::default())).await? {
        Err(kube::Error::Api(response)) if response.code == 404 => Vec::new(),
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

/// Asks the relay at `address` for the detailed status of its bridges.
pub async fn ask_relay(address: SocketAddr) -> Result<Vec<BridgeDetails>, LookupError> {
    let no_status =
        |what: &str| LookupError::Silent(format!("{address} {what}; give the address of a relay's --listen"));
    let http = relays::http_client(REQUEST_TIMEOUT).map_err(|_| no_status("cannot be asked"))?;
    Ok(relays::get_json::<RelayDetails>(&http, address, DETAILS_PATH, |read, _| read < MAX_DETAILS_BYTES)
        .await
        .map_err(no_status)?
        .bridges)
}

/// [`Kubernetes::bridge`] and [`Kubernetes::connections`] in one call.
pub async fn lookup(
    name: &str,
    namespace: Option<&str>,
    context: Option<String>,
) -> Result<(KafkaBridge, [ClusterConfig; 2]), LookupError> {
    let kubernetes = Kubernetes::connect(namespace, context).await?;
    let bridge = kubernetes.bridge(name).await?;
    kubernetes.connections(&bridge).await.map(|connections| (bridge, connections))
}

/// [`Kubernetes::attachments`] in one call.
pub async fn lookup_attachments(bridge: &KafkaBridge, context: Option<String>) -> Result<Attachments, LookupError> {
    Kubernetes::connect(None, context).await?.attachments(bridge).await
}
