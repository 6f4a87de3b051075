//! The KafkaBridge controller.
//!
//! `inputs` are what the relays run on, `children` renders a bridge's objects and `apply` writes them;
//! `relays` asks the pods, `startup` finds why one does not run, and `status` judges.

mod apply;
mod children;
mod inputs;
pub mod relays;
mod startup;
mod status;

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use apply::Applied;
pub use children::selector;
use children::{BRIDGE_LABEL, CHILD_LABELS};
use futures::StreamExt;
use inputs::{Cluster, Inputs};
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
use kampa_kafka::Connection;
use kube::{Client, Resource, ResourceExt};
use kube_runtime::{
    Config, Controller,
    controller::Action,
    reflector::{ObjectRef, Store},
};
use status::Observed;

use crate::{
    Error, RelayDefaults,
    access::{Access, Readings},
    cache::{self, Guarded},
    report::{self, Reporter},
    vitals::Vitals,
};

/// How many bridges are reconciled at a time. The queue behind them holds each bridge once. A relay that does not answer
/// takes up a place for 2 s, and many such must not delay an edit of another bridge.
const AT_ONCE: u16 = 256;

type Bridge = Guarded<KafkaBridge>;

struct Context {
    client: Client,
    http: reqwest::Client,
    reporter: Reporter,
    defaults: RelayDefaults,
    bridges: Store<Bridge>,
    clusters: Store<Guarded<KafkaCluster>>,
    deployments: Store<Deployment>,
    config_maps: Store<ConfigMap>,
    services: Store<Service>,
    pods: Store<Pod>,
    readings: Readings,
    synced: AtomicBool,
    memories: Mutex<HashMap<ObjectRef<Bridge>, Memory>>,
}

/// What spares writes between one reconcile and the next. Losing it costs one write that changes nothing.
#[derive(Default)]
struct Memory {
    config_map: Applied,
    service: Applied,
    deployment: Applied,
    status_written_at: Option<Instant>,
}

pub async fn run(client: Client, namespace: Option<&str>, defaults: RelayDefaults, vitals: Arc<Vitals>) -> Error {
    let http = match relays::client(Duration::from_secs(2)) {
        Ok(http) => http,
        Err(error) => return error.into(),
    };
    let (bridges, bridge_changes) = cache::watch::<Bridge>(&client, namespace, "");
    let (clusters, cluster_changes) = cache::watch::<Guarded<KafkaCluster>>(&client, namespace, "");
    let (deployments, deployment_changes) = cache::watch(&client, namespace, CHILD_LABELS);
    let (config_maps, config_map_changes) = cache::watch(&client, namespace, CHILD_LABELS);
    let (services, service_changes) = cache::watch(&client, namespace, CHILD_LABELS);
    let (pods, pod_changes) = cache::watch::<Pod>(&client, namespace, CHILD_LABELS);
    let context = Arc::new(Context {
        reporter: Reporter::new(&client),
        client,
        http,
        defaults,
        bridges: bridges.clone(),
        clusters,
        deployments,
        config_maps,
        services,
        pods,
        readings: Readings::default(),
        synced: AtomicBool::new(false),
        memories: Mutex::default(),
    });
    let all = bridges.clone();
    let controller = Controller::for_stream(bridge_changes, bridges)
        .with_config(Config::default().concurrency(AT_ONCE))
        .watches_stream(cluster_changes, move |cluster| users_of(&cluster, &all))
        .watches_stream(pod_changes, |pod| {
            Some(ObjectRef::new(pod.labels().get(BRIDGE_LABEL)?).within(&pod.namespace()?))
        })
        .owns_stream(deployment_changes)
        .owns_stream(config_map_changes)
        .owns_stream(service_changes)
        .run(|it, context| vitals.clone().timed("KafkaBridge", reconcile(it, context)), retry, context.clone())
        .for_each(async |_| {});
    tokio::join!(controller, async {
        let Context { clusters, deployments, config_maps, services, pods, .. } = &*context;
        let listed = tokio::try_join!(
            clusters.wait_until_ready(),
            deployments.wait_until_ready(),
            config_maps.wait_until_ready(),
            services.wait_until_ready(),
            pods.wait_until_ready(),
        );
        context.synced.store(listed.is_ok(), Relaxed);
        listed.inspect(|_| vitals.listed(context.bridges.clone())).ok();
        tracing::info!(namespace, "watching bridges");
    });
    Error::Stopped
}

fn users_of(cluster: &Guarded<KafkaCluster>, bridges: &Store<Bridge>) -> Vec<ObjectRef<Bridge>> {
    let (name, namespace) = (cluster.name_any(), &cluster.meta().namespace);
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
    let Some(bridge) = cache::readable(&guarded).filter(|bridge| bridge.metadata.deletion_timestamp.is_none()) else {
        return Ok(Action::await_change());
    };
    // A store that is still empty would make clusters and pods seem to be missing.
    if !context.synced.load(Relaxed) {
        return Ok(Action::requeue(Duration::from_millis(200)));
    }
    let key = ObjectRef::from_obj(&*guarded);
    let memories = || context.memories.lock().unwrap_or_else(PoisonError::into_inner);
    let mut memory = memories().remove(&key).unwrap_or_default();
    let outcome = context.converge(bridge, &mut memory).await;
    tracing::debug!("reconciled");
    let mut memories = memories();
    memories.insert(key, memory);
    if memories.len() > context.bridges.len() {
        memories.retain(|key, _| context.bridges.get(key).is_some());
    }
    outcome
}

fn retry(_: Arc<Bridge>, error: &kube::Error, _: Arc<Context>) -> Action {
    tracing::warn!("cannot write the status: {error}");
    Action::requeue(timers::READY_BRIDGE_POLL.period())
}

impl Context {
    async fn converge(&self, bridge: &KafkaBridge, memory: &mut Memory) -> Result<Action, kube::Error> {
        let (name, namespace) = (bridge.name_any(), bridge.namespace_or_default());
        let deployment = self.deployments.get(&ObjectRef::new(&children::name(bridge)).within(namespace));

        let mut pods = self.pods.state();
        pods.retain(|pod| {
            pod.metadata.namespace.as_deref() == Some(namespace) && pod.labels().get(BRIDGE_LABEL) == Some(&name)
        });
        let expected = self.apply_children(bridge, deployment.as_deref(), &pods, memory).await;
        let observed = Observed { expected, deployment, relays: relays::ask(&self.http, pods).await };

        let before = bridge.status.clone().unwrap_or_default();
        let after = status::judge(bridge, &observed, Timestamp::now());
        if status::is_worth_writing(&before, &after, memory.status_written_at.map(|at| at.elapsed())) {
            self.reporter.write(bridge, &after, report::transitions(&before.conditions, &after.conditions)).await?;
            memory.status_written_at = Some(Instant::now());
        }
        Ok(Action::requeue(if condition::is_true(&after.conditions, READY) {
            timers::READY_BRIDGE_POLL.period()
        } else {
            timers::UNREADY_BRIDGE_POLL.period()
        }))
    }

    /// Returns what a pod of the current spec looks like, or why there can be none.
    async fn apply_children(
        &self,
        bridge: &KafkaBridge,
        live: Option<&Deployment>,
        pods: &[Arc<Pod>],
        memory: &mut Memory,
    ) -> Result<children::Hashes, Health> {
        let rendered = self.check(bridge).await.map(|(clusters, own)| inputs::render(bridge, &clusters, &own));
        let inputs = match &rendered {
            Ok((text, inputs)) => {
                let files = self
                    .config_maps
                    .get(&ObjectRef::new(&children::name(bridge)).within(bridge.namespace_or_default()));
                let (config_map, service) =
                    (children::config_map(bridge, text, files.as_deref(), pods), children::service(bridge));
                memory.config_map.ensure(&self.client, &self.config_maps, config_map).await?;
                memory.service.ensure(&self.client, &self.services, service).await?;
                inputs.clone()
            }
            // Relays that already run keep their configuration, and can still be scaled and suspended.
            Err(health) => live.and_then(Inputs::of).ok_or_else(|| health.clone())?,
        };
        let (deployment, hashes) = children::deployment(bridge, &self.defaults, inputs);
        memory.deployment.ensure(&self.client, &self.deployments, deployment).await?;
        rendered.map(|_| hashes)
    }

    /// Checks what the API server cannot. Returns the source and the target, and what the bridge itself refers to.
    async fn check(&self, bridge: &KafkaBridge) -> Result<([Cluster; 2], Access), Health> {
        let invalid = |message: String| Health::new(Phase::Stalled, Reason::InvalidSpec, message);
        if let Some(violation) = validation::check_bridge(bridge).first() {
            return Err(invalid(violation.to_string()));
        }
        let namespace = bridge.namespace_or_default();
        let (source, target) = (&bridge.spec.source, &bridge.spec.target);
        for (side, config) in [("source", &source.config), ("target", &target.config)] {
            Connection::check(config).map_err(|error| invalid(format!("spec.{side}.config: {error}")))?;
        }
        let own = self.readings.of_bridge(&self.client, bridge).await?;
        let clusters = [
            self.cluster(namespace, "source", &source.cluster).await?,
            self.cluster(namespace, "target", &target.cluster).await?,
        ];
        for cluster in &clusters {
            coherence::check_cluster(bridge, &cluster.resource).map_err(|violation| invalid(violation.to_string()))?;
        }
        Ok((clusters, own))
    }

    async fn cluster(&self, namespace: &str, side: &str, name: &str) -> Result<Cluster, Health> {
        let found = self.clusters.get(&ObjectRef::new(name).within(namespace));
        let resource = found.as_deref().and_then(cache::readable).cloned().ok_or_else(|| {
            let message =
                format!("spec.{side}.cluster: there is no KafkaCluster {name} in namespace {namespace}; create it");
            Health::new(Phase::Reconciling, Reason::ClusterNotFound, message)
        })?;
        match self.readings.of(&self.client, &resource).await {
            Ok(access) => Ok(Cluster { resource, access }),
            Err(health) => Err(Health { message: format!("KafkaCluster {name}: {}", health.message), ..health }),
        }
    }
}
