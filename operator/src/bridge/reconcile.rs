//! One reconcile of one bridge. It writes the bridge's children and its status, and polls its relays.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
    time::Instant,
};

use jiff::Timestamp;
use k8s_openapi::api::core::v1::{ConfigMap, Service};
use kampa_crds::{
    KafkaBridge,
    condition::{self, Health, READY},
    status::Problem,
    timers,
};
use kube::{Api, ResourceExt};
use kube_runtime::controller::Action;
use parking_lot::Mutex;

use super::{
    apply::{LastApply, apply_failed},
    children::{self, SpecHashes},
    disruption_budget::DisruptionBudget,
    inputs::{self, RelayConfig},
    live::{RelayDeployment, RelayPod},
    relays::{self, PollHistory, ReportMemory},
    resolve::BridgeResolver,
    spec_check::SpecCheck,
    status::{self, Observed},
};
use crate::{
    cache::{Cache, Guarded, Metadata},
    controller::Shared,
    settings::{BRIDGE_LABEL, RelayDefaults},
    status_writer::transition_events,
    tenant::Tenant,
};

/// What all reconciles of one controller share.
pub struct Reconciler {
    pub http: reqwest::Client,
    pub shared: Arc<Shared>,
    pub defaults: RelayDefaults,
    pub resolver: BridgeResolver,
    pub bridges: Cache<Guarded<KafkaBridge>>,
    pub deployments: Cache<RelayDeployment>,
    pub config_maps: Cache<Metadata<ConfigMap>>,
    pub services: Cache<Metadata<Service>>,
    pub pods: Cache<RelayPod>,
    /// By the bridge's UID.
    pub histories: Mutex<HashMap<Option<String>, History>>,
}

/// What is kept of one bridge between reconciles, mostly to skip work that would change nothing. Losing it, as in a
/// restart, costs one check of the spec and one such write of each object.
#[derive(Default)]
pub struct History {
    spec_check: SpecCheck,
    config_map: LastApply,
    service: LastApply,
    deployment: LastApply,
    disruption_budget: DisruptionBudget,
    polls: PollHistory,
    status_written_at: Option<Instant>,
}

impl Reconciler {
    pub async fn reconcile(&self, bridge: Arc<KafkaBridge>, tenant: Arc<Tenant>) -> Result<Action, kube::Error> {
        let _permit = tenant.reconciles.acquire().await;
        // The controller never reconciles one bridge twice at once, so its entry can be taken out of the map meanwhile.
        let mut history = self.histories.lock().remove(&bridge.uid()).unwrap_or_default();
        // Without the box, each reconcile that waits for a permit would already take the memory of a running one.
        let outcome = Box::pin(self.reconcile_with(&bridge, &mut history, &tenant)).await;
        tracing::debug!("reconciled");
        let mut histories = self.histories.lock();
        histories.insert(bridge.uid(), history);
        // Forget the bridges that have been deleted.
        if histories.len() > self.bridges.store.len() {
            let existing: HashSet<_> = self.bridges.store.state().iter().map(|bridge| bridge.uid()).collect();
            histories.retain(|uid, _| existing.contains(uid));
        }
        outcome
    }

    async fn reconcile_with(
        &self,
        bridge: &Arc<KafkaBridge>,
        history: &mut History,
        tenant: &Arc<Tenant>,
    ) -> Result<Action, kube::Error> {
        let api_permit = tenant.api_calls.acquire().await;
        let mut warnings = Vec::new();
        let expected = self.apply_children(bridge, history, &mut warnings, tenant).await;
        // Records flow without a disruption budget, so a failure here is only a warning.
        if let Err(health) = history.disruption_budget.ensure(&self.shared.client, bridge).await {
            warnings.push(Problem::of_bridge(health.reason, health.message));
        }
        drop(api_permit);

        let memory = ReportMemory::new(&tenant.report_bytes);
        let mut reports = relays::poll(&self.http, &self.pods_of(bridge), &memory).await;
        // The pods are read again, since one that was deleted during the poll has a reason not to answer.
        let answers = self.pods_of(bridge).into_iter().map(|pod| (pod.clone(), reports.remove(&pod.name_any())));
        let relays = history.polls.observe(answers.collect(), Instant::now());
        let pods_unchanged_for = history.polls.unchanged_for(Instant::now());
        let observed =
            Observed { expected, warnings, deployment: self.deployment_of(bridge), relays, pods_unchanged_for };

        let before = bridge.status.clone().unwrap_or_default();
        let after = status::decide(bridge, &observed, Timestamp::now());
        if status::is_worth_writing(&before, &after, history.status_written_at.map(|at| at.elapsed())) {
            let events = transition_events(&before.conditions, &after.conditions);
            self.shared.status_writer.write(&**bridge, &after, events).await?;
            history.status_written_at = Some(Instant::now());
        }
        Ok(Action::requeue(if condition::is_true(&after.conditions, READY) {
            timers::READY_BRIDGE_POLL.period()
        } else {
            timers::UNREADY_BRIDGE_POLL.period()
        }))
    }

    /// The bridge's pods that have not terminated, sorted by name.
    fn pods_of(&self, bridge: &KafkaBridge) -> Vec<Arc<RelayPod>> {
        let mut pods = self.pods.store.state_filter(|pod| {
            pod.metadata.namespace == bridge.metadata.namespace
                && pod.labels().get(BRIDGE_LABEL) == bridge.metadata.name.as_ref()
                && !pod.has_terminated()
        });
        pods.sort_by(|a, b| a.metadata.name.cmp(&b.metadata.name));
        pods
    }

    fn deployment_of(&self, bridge: &KafkaBridge) -> Option<Arc<RelayDeployment>> {
        self.deployments.get(bridge.namespace_or_default(), &children::name(bridge))
    }

    /// Applies the ConfigMap, the Service and the Deployment. Returns the hashes that a relay of the current spec has,
    /// or why there can be no such relay.
    async fn apply_children(
        &self,
        bridge: &Arc<KafkaBridge>,
        history: &mut History,
        warnings: &mut Vec<Problem>,
        tenant: &Arc<Tenant>,
    ) -> Result<SpecHashes, Health> {
        let (inputs, unresolved) = match self.resolver.resolve(bridge, &mut history.spec_check, tenant).await {
            Ok((resolved, stale)) => {
                warnings.extend(stale);
                let resource = bridge.clone();
                let config = tenant.compute(move || inputs::render(&resource, &resolved)).await;
                self.apply_config_map_and_service(bridge, &config, history).await?;
                (config.inputs, None)
            }
            // Relays that already run keep their configuration, and can still be scaled and suspended.
            Err(mut health) => {
                let Some(inputs) = self.deployment_of(bridge).and_then(|live| live.inputs.clone()) else {
                    return Err(health);
                };
                health.message += "; until then, the relays keep their last working configuration";
                (inputs, Some(health))
            }
        };
        let (deployment, hashes) = children::deployment(bridge, &self.defaults, inputs);
        let live = self.deployment_of(bridge);
        history.deployment.ensure(&self.shared.client, live.as_deref(), deployment).await?;
        unresolved.map_or(Ok(hashes), Err)
    }

    async fn apply_config_map_and_service(
        &self,
        bridge: &KafkaBridge,
        config: &RelayConfig,
        history: &mut History,
    ) -> Result<(), Health> {
        let namespace = bridge.namespace_or_default();
        let name = children::name(bridge);
        let config_map = children::config_map(bridge, config, self.former_files(bridge, config).await?);
        let live = self.config_maps.get(namespace, &name);
        history.config_map.ensure(&self.shared.client, live.as_deref(), config_map).await?;
        let live = self.services.get(namespace, &name);
        history.service.ensure(&self.shared.client, live.as_deref(), children::service(bridge)).await
    }

    /// The earlier configurations that pods still run. The cache has no content of ConfigMaps, so during a rollout they
    /// are read from the API server.
    async fn former_files(
        &self,
        bridge: &KafkaBridge,
        config: &RelayConfig,
    ) -> Result<BTreeMap<String, String>, Health> {
        let in_use = children::former_files(&config.inputs.config_hash, &self.pods_of(bridge));
        if in_use.is_empty() {
            return Ok(BTreeMap::new());
        }
        let name = children::name(bridge);
        let live = Api::<ConfigMap>::namespaced(self.shared.client.clone(), bridge.namespace_or_default())
            .get_opt(&name)
            .await;
        let live = live.map_err(|error| apply_failed(error, &format!("ConfigMap {name}")))?;
        let mut files = live.and_then(|live| live.data).unwrap_or_default();
        files.retain(|file, _| in_use.contains(file));
        Ok(files)
    }
}
