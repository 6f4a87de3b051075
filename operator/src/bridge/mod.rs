//! The KafkaBridge controller. It watches bridges, clusters, children and pods, and does the I/O of each reconcile:
//!
//! 1. Check the spec, and read what it refers to.
//! 2. Render the relays' configuration (`inputs`) and the child objects (`children`), and write those (`apply`).
//! 3. Poll the relay pods (`relays`).
//! 4. Decide the status (`status`, with `startup` for a pod that does not run), and write it if it is worth a write.

mod apply;
mod children;
mod inputs;
pub mod relays;
mod startup;
mod status;

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use apply::LastApply;
pub use children::selector;
use children::{BRIDGE_LABEL, CHILD_SELECTOR, SpecHashes};
use futures::StreamExt;
use inputs::{PodInputs, ResolvedBridge, ResolvedCluster};
use jiff::Timestamp;
use k8s_openapi::api::{
    apps::v1::Deployment,
    core::v1::{ConfigMap, Pod, Service},
};
use kampa_crds::{
    KafkaBridge, KafkaCluster, Reason, coherence,
    condition::{self, Health, Phase, READY},
    timers, validation,
};
use kampa_kafka::ClusterConfig;
use kube::{Client, Resource, ResourceExt};
use kube_runtime::{
    Config, Controller,
    controller::Action,
    reflector::{ObjectRef, Store},
};
use parking_lot::Mutex;
use status::Observed;

use crate::{
    error::Error,
    metrics::Metrics,
    references::ReferenceCache,
    settings::RelayDefaults,
    status_writer::{StatusWriter, transition_events},
    watch::{self, Guarded},
};

/// How many bridges are reconciled at a time. The work queue behind them holds each bridge once. A relay that does not
/// answer occupies a reconcile for [`RELAY_POLL_TIMEOUT`], and many such relays must not delay an edit of another
/// bridge.
const CONCURRENT_RECONCILES: u16 = 256;
const RELAY_POLL_TIMEOUT: Duration = Duration::from_secs(2);
/// How soon a bridge is reconciled again while the caches are still syncing.
const UNSYNCED_REQUEUE: Duration = Duration::from_millis(200);

type Bridge = Guarded<KafkaBridge>;

/// What all reconciles of one controller share.
struct Context {
    client: Client,
    http: reqwest::Client,
    status_writer: StatusWriter,
    defaults: RelayDefaults,
    bridges: Store<Bridge>,
    clusters: Store<Guarded<KafkaCluster>>,
    deployments: Store<Deployment>,
    config_maps: Store<ConfigMap>,
    services: Store<Service>,
    pods: Store<Pod>,
    references: ReferenceCache,
    /// True once the stores of clusters, children and pods have their initial lists.
    synced: AtomicBool,
    last_writes: Mutex<HashMap<ObjectRef<Bridge>, LastWrites>>,
}

/// What the operator last wrote for one bridge, kept between reconciles to skip writes that would change nothing.
/// Losing it, as in a restart, costs one such write of each object.
#[derive(Default)]
struct LastWrites {
    config_map: LastApply,
    service: LastApply,
    deployment: LastApply,
    status_written_at: Option<Instant>,
}

/// Runs the controller for one namespace, or for all. Returns only if it stops.
pub async fn run(client: Client, namespace: Option<&str>, defaults: RelayDefaults, metrics: Arc<Metrics>) -> Error {
    let http = match relays::http_client(RELAY_POLL_TIMEOUT) {
        Ok(http) => http,
        Err(error) => return error.into(),
    };
    let (bridges, bridge_changes) = watch::start::<Bridge>(&client, namespace, "");
    let (clusters, cluster_changes) = watch::start::<Guarded<KafkaCluster>>(&client, namespace, "");
    let (deployments, deployment_changes) = watch::start(&client, namespace, CHILD_SELECTOR);
    let (config_maps, config_map_changes) = watch::start(&client, namespace, CHILD_SELECTOR);
    let (services, service_changes) = watch::start(&client, namespace, CHILD_SELECTOR);
    let (pods, pod_changes) = watch::start::<Pod>(&client, namespace, CHILD_SELECTOR);
    let context = Arc::new(Context {
        status_writer: StatusWriter::new(&client),
        client,
        http,
        defaults,
        bridges: bridges.clone(),
        clusters,
        deployments,
        config_maps,
        services,
        pods,
        references: ReferenceCache::default(),
        synced: AtomicBool::new(false),
        last_writes: Mutex::default(),
    });
    let all_bridges = bridges.clone();
    let controller = Controller::for_stream(bridge_changes, bridges)
        .with_config(Config::default().concurrency(CONCURRENT_RECONCILES))
        .watches_stream(cluster_changes, move |cluster| bridges_using(&cluster, &all_bridges))
        // A pod is owned by a ReplicaSet, so its bridge is found by the label.
        .watches_stream(pod_changes, |pod| {
            Some(ObjectRef::new(pod.labels().get(BRIDGE_LABEL)?).within(&pod.namespace()?))
        })
        .owns_stream(deployment_changes)
        .owns_stream(config_map_changes)
        .owns_stream(service_changes)
        .run(
            |bridge, context| metrics.clone().timed("KafkaBridge", reconcile(bridge, context)),
            error_policy,
            context.clone(),
        )
        .for_each(async |_| {});
    let wait_for_sync = async {
        let Context { clusters, deployments, config_maps, services, pods, .. } = &*context;
        let listed = tokio::try_join!(
            clusters.wait_until_ready(),
            deployments.wait_until_ready(),
            config_maps.wait_until_ready(),
            services.wait_until_ready(),
            pods.wait_until_ready(),
        );
        context.synced.store(listed.is_ok(), Relaxed);
        if listed.is_ok() {
            metrics.add_synced(context.bridges.clone());
        }
        tracing::info!(namespace, "watching bridges");
    };
    tokio::join!(controller, wait_for_sync);
    Error::Stopped
}

/// The bridges to reconcile when a KafkaCluster changes.
fn bridges_using(cluster: &Guarded<KafkaCluster>, bridges: &Store<Bridge>) -> Vec<ObjectRef<Bridge>> {
    let name = cluster.name_any();
    let namespace = &cluster.meta().namespace;
    let uses = |bridge: &KafkaBridge| {
        bridge.metadata.namespace == *namespace
            && [&bridge.spec.source.cluster, &bridge.spec.target.cluster].contains(&&name)
    };
    bridges
        .state()
        .iter()
        .filter(|bridge| bridge.0.as_ref().is_ok_and(uses))
        .map(|bridge| ObjectRef::from_obj(&**bridge))
        .collect()
}

async fn reconcile(guarded: Arc<Bridge>, context: Arc<Context>) -> Result<Action, kube::Error> {
    let Some(bridge) = watch::readable(&guarded).filter(|bridge| bridge.metadata.deletion_timestamp.is_none()) else {
        return Ok(Action::await_change());
    };
    // A store that is still empty would make clusters and pods seem to be missing.
    if !context.synced.load(Relaxed) {
        return Ok(Action::requeue(UNSYNCED_REQUEUE));
    }
    let key = ObjectRef::from_obj(&*guarded);
    // The controller never reconciles one bridge twice at once, so its entry can be taken out of the map meanwhile.
    let mut last = context.last_writes.lock().remove(&key).unwrap_or_default();
    let outcome = context.reconcile(bridge, &mut last).await;
    tracing::debug!("reconciled");
    let mut last_writes = context.last_writes.lock();
    last_writes.insert(key, last);
    // Forget the bridges that have been deleted.
    if last_writes.len() > context.bridges.len() {
        last_writes.retain(|key, _| context.bridges.get(key).is_some());
    }
    outcome
}

fn error_policy(_: Arc<Bridge>, error: &kube::Error, _: Arc<Context>) -> Action {
    tracing::warn!("cannot write the status: {error}");
    Action::requeue(timers::READY_BRIDGE_POLL.period())
}

impl Context {
    async fn reconcile(&self, bridge: &KafkaBridge, last: &mut LastWrites) -> Result<Action, kube::Error> {
        let name = bridge.name_any();
        let namespace = bridge.namespace_or_default();
        let deployment = self.deployments.get(&ObjectRef::new(&children::name(bridge)).within(namespace));

        let mut pods = self.pods.state();
        pods.retain(|pod| {
            pod.metadata.namespace.as_deref() == Some(namespace) && pod.labels().get(BRIDGE_LABEL) == Some(&name)
        });
        let expected = self.apply_children(bridge, deployment.as_deref(), &pods, last).await;
        let observed = Observed { expected, deployment, relays: relays::poll(&self.http, pods).await };

        let before = bridge.status.clone().unwrap_or_default();
        let after = status::decide(bridge, &observed, Timestamp::now());
        if status::is_worth_writing(&before, &after, last.status_written_at.map(|at| at.elapsed())) {
            self.status_writer.write(bridge, &after, transition_events(&before.conditions, &after.conditions)).await?;
            last.status_written_at = Some(Instant::now());
        }
        Ok(Action::requeue(if condition::is_true(&after.conditions, READY) {
            timers::READY_BRIDGE_POLL.period()
        } else {
            timers::UNREADY_BRIDGE_POLL.period()
        }))
    }

    /// Applies the ConfigMap, the Service and the Deployment. Returns the hashes that a relay of the current spec has,
    /// or why there can be no such relay.
    async fn apply_children(
        &self,
        bridge: &KafkaBridge,
        live_deployment: Option<&Deployment>,
        pods: &[Arc<Pod>],
        last: &mut LastWrites,
    ) -> Result<SpecHashes, Health> {
        let config = self.resolve(bridge).await.map(|resolved| inputs::render(bridge, &resolved));
        let inputs = match &config {
            Ok(config) => {
                let key = ObjectRef::new(&children::name(bridge)).within(bridge.namespace_or_default());
                let config_map =
                    children::config_map(bridge, &config.file, self.config_maps.get(&key).as_deref(), pods);
                last.config_map.ensure(&self.client, &self.config_maps, config_map).await?;
                last.service.ensure(&self.client, &self.services, children::service(bridge)).await?;
                config.inputs.clone()
            }
            // Relays that already run keep their configuration, and can still be scaled and suspended.
            Err(health) => live_deployment.and_then(PodInputs::from_deployment).ok_or_else(|| health.clone())?,
        };
        let (deployment, hashes) = children::deployment(bridge, &self.defaults, inputs);
        last.deployment.ensure(&self.client, &self.deployments, deployment).await?;
        config.map(|_| hashes)
    }

    /// Checks what the CRD's schema cannot, and reads the bridge's clusters and all that the three refer to.
    async fn resolve(&self, bridge: &KafkaBridge) -> Result<ResolvedBridge, Health> {
        let invalid = |message: String| Health::new(Phase::Stalled, Reason::InvalidSpec, message);
        if let Some(violation) = validation::check_bridge(bridge).first() {
            return Err(invalid(violation.to_string()));
        }
        let spec = &bridge.spec;
        for (side, config) in [("source", &spec.source.config), ("target", &spec.target.config)] {
            ClusterConfig::check_properties(config).map_err(|error| invalid(format!("spec.{side}.config: {error}")))?;
        }
        let references = self.references.of_bridge(&self.client, bridge).await?;
        let namespace = bridge.namespace_or_default();
        let source = self.resolve_cluster(namespace, "source", &spec.source.cluster).await?;
        let target = self.resolve_cluster(namespace, "target", &spec.target.cluster).await?;
        for cluster in [&source, &target] {
            coherence::check_cluster(bridge, &cluster.resource).map_err(|violation| invalid(violation.to_string()))?;
        }
        Ok(ResolvedBridge { source, target, references })
    }

    /// `side` is `source` or `target`, for the message.
    async fn resolve_cluster(&self, namespace: &str, side: &str, name: &str) -> Result<ResolvedCluster, Health> {
        let found = self.clusters.get(&ObjectRef::new(name).within(namespace));
        let resource = found.as_deref().and_then(watch::readable).cloned().ok_or_else(|| {
            let message =
                format!("spec.{side}.cluster: there is no KafkaCluster {name} in namespace {namespace}; create it");
            Health::new(Phase::Reconciling, Reason::ClusterNotFound, message)
        })?;
        match self.references.of_cluster(&self.client, &resource).await {
            Ok(references) => Ok(ResolvedCluster { resource, references }),
            Err(health) => Err(Health { message: format!("KafkaCluster {name}: {}", health.message), ..health }),
        }
    }
}
