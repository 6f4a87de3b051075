//! The KafkaBridge controller. It watches bridges, clusters, children and pods, and `reconcile` takes these steps:
//!
//! 1. Check the spec (`spec_check`), and read what it refers to (`resolve`, through `reference_cache`).
//! 2. Render the relays' configuration (`inputs`) and the child objects (`children`), and write those (`apply` and
//!    `disruption_budget`).
//! 3. Poll the relay pods (`relays`). `live` has the types in which they and their Deployment are cached.
//! 4. Decide the status (`status`, with `startup` for a pod that does not run), and write it if it is worth a write.

mod apply;
mod children;
mod disruption_budget;
mod inputs;
pub mod live;
mod reconcile;
mod reference_cache;
pub mod relays;
mod resolve;
mod spec_check;
mod startup;
mod status;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use children::CHILD_SELECTOR;
pub use children::selector;
use futures::StreamExt;
use kampa_crds::{KafkaBridge, KafkaCluster};
use kube::ResourceExt;
use kube_runtime::{
    Controller,
    controller::Action,
    reflector::{ObjectRef, Store},
};
use live::RelayPod;
use parking_lot::Mutex;
use reconcile::Reconciler;
use reference_cache::ReferenceCache;
use resolve::BridgeResolver;

use crate::{
    cache::{BRIDGES, CLUSTERS, Content, Guarded, Scope, WatchSettings},
    controller::{Shared, error_policy},
    error::Error,
    settings::{BRIDGE_LABEL, RelayDefaults},
};

const CHILDREN: WatchSettings = WatchSettings { label_selector: CHILD_SELECTOR, page_size: 20, percent: 25 };
const PODS: WatchSettings = WatchSettings { percent: 50, ..CHILDREN };
const RELAY_POLL_TIMEOUT: Duration = Duration::from_secs(2);
/// How soon a bridge is reconciled again while the caches are still syncing.
const UNSYNCED_REQUEUE: Duration = Duration::from_millis(200);

type Bridge = Guarded<KafkaBridge>;

struct Context {
    reconciler: Reconciler,
    /// True once the caches of clusters, Deployments and pods have their initial lists.
    synced: AtomicBool,
}

/// Runs the controller for one scope. Returns only if it stops.
pub async fn run(scope: &Scope, defaults: RelayDefaults, shared: Arc<Shared>) -> Error {
    let http = match relays::http_client(RELAY_POLL_TIMEOUT) {
        Ok(http) => http,
        Err(error) => return error.into(),
    };
    let (bridges, bridge_changes) = scope.watch::<Bridge>(BRIDGES);
    let (clusters, cluster_changes) = scope.watch::<Guarded<KafkaCluster>>(CLUSTERS);
    let (deployments, deployment_changes) = scope.watch(CHILDREN);
    let (config_maps, config_map_changes) = scope.watch(CHILDREN);
    let (services, service_changes) = scope.watch(CHILDREN);
    let (pods, pod_changes) = scope.watch::<RelayPod>(PODS);
    let bridge_store = bridges.store.clone();
    let reconciler = Reconciler {
        http,
        shared: shared.clone(),
        defaults,
        resolver: BridgeResolver { client: scope.client.clone(), clusters, references: ReferenceCache::default() },
        bridges,
        deployments,
        config_maps,
        services,
        pods,
        histories: Mutex::default(),
    };
    let context = Arc::new(Context { reconciler, synced: AtomicBool::new(false) });
    // The controller does not limit how many reconciles run at a time, since the limits are those of each namespace.
    let controller = Controller::for_stream(bridge_changes, bridge_store.clone())
        .reconcile_all_on(shared.leadership.acquisitions())
        .watches_stream(cluster_changes, move |cluster| bridges_using(&cluster, &bridge_store))
        // A pod is owned by a ReplicaSet, so its bridge is found by the label.
        .watches_stream(pod_changes, |pod| {
            Some(ObjectRef::new(pod.labels().get(BRIDGE_LABEL)?).within(&pod.namespace()?))
        })
        .owns_stream(deployment_changes)
        .owns_stream(config_map_changes)
        .owns_stream(service_changes)
        .run(reconcile, error_policy, context.clone())
        .for_each(async |_| {});
    let wait_for_sync = async {
        // ConfigMaps and Services are not waited for, since a reconcile asks the API server for one that is not cached.
        let Reconciler { bridges, resolver, deployments, pods, .. } = &context.reconciler;
        let listed = tokio::try_join!(
            resolver.clusters.store.wait_until_ready(),
            deployments.store.wait_until_ready(),
            pods.store.wait_until_ready(),
        );
        if listed.is_ok() {
            context.synced.store(true, Relaxed);
            shared.metrics.add_synced(bridges.store.clone());
            tracing::info!(namespace = scope.namespace, "watching bridges");
        }
    };
    tokio::join!(controller, wait_for_sync);
    Error::Stopped
}

/// The bridges to reconcile when a KafkaCluster changes.
fn bridges_using(cluster: &Guarded<KafkaCluster>, bridges: &Store<Bridge>) -> Vec<ObjectRef<Bridge>> {
    let name = cluster.name_any();
    let uses = |bridge: &Bridge| {
        let Content::Read(bridge) = &bridge.content else { return false };
        bridge.metadata.namespace == cluster.metadata.namespace
            && [&bridge.spec.source.cluster, &bridge.spec.target.cluster].contains(&&name)
    };
    bridges.state_filter(uses).iter().map(|bridge| ObjectRef::from_obj(&**bridge)).collect()
}

async fn reconcile(guarded: Arc<Bridge>, context: Arc<Context>) -> Result<Action, kube::Error> {
    // A cache that is still empty would make clusters and pods seem to be missing.
    if !context.synced.load(Relaxed) {
        return Ok(Action::requeue(UNSYNCED_REQUEUE));
    }
    let reconciler = &context.reconciler;
    reconciler
        .shared
        .reconcile(&guarded, &reconciler.bridges, |bridge, tenant| reconciler.reconcile(bridge, tenant))
        .await
}
