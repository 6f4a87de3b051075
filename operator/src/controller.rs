//! What the two controllers share: when a reconcile may run, how it is measured, and what happens to a resource that does
//! not fit in the cache.

use std::{fmt::Debug, sync::Arc};

use jiff::Timestamp;
use k8s_openapi::NamespaceResourceScope;
use kampa_crds::{
    Reason,
    condition::{self, Condition, DATA_LOST, Health, Phase},
    timers,
};
use kampa_kafka::with_causes;
use kube::{Api, Client, Resource, ResourceExt, api::ListParams};
use kube_runtime::controller::Action;
use serde_json::{Value, json};

use crate::{
    cache::{Cache, Content, Guarded, OVER_LIMIT_MESSAGE, StatusOnly},
    leadership::Leadership,
    metrics::Metrics,
    status_writer::{StatusWriter, transition_events},
    tenant::{Tenant, Tenants},
};

/// The parts of the operator that both controllers use, in all scopes.
pub struct Shared {
    pub client: Client,
    pub leadership: Leadership,
    pub metrics: Arc<Metrics>,
    pub status_writer: StatusWriter,
    pub tenants: Tenants,
}

impl Shared {
    /// Runs `reconcile` on a resource that is cached whole, for as long as this replica leads.
    pub async fn reconcile<K, F>(
        &self,
        guarded: &Guarded<K>,
        cache: &Cache<Guarded<K>>,
        reconcile: impl FnOnce(Arc<K>, Arc<Tenant>) -> F,
    ) -> Result<Action, kube::Error>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug,
        F: Future<Output = Result<Action, kube::Error>>,
    {
        let tenant = self.tenants.of(guarded.metadata.namespace.as_deref().unwrap_or_default());
        let work = async {
            if matches!(guarded.content, Content::OverLimit) {
                let _permit = tenant.api_calls.acquire().await;
                return self.report_over_limit(guarded, cache).await;
            }
            match guarded.readable().filter(|_| guarded.metadata.deletion_timestamp.is_none()) {
                Some(resource) => self.metrics.timed(&K::kind(&()), reconcile(resource.clone(), tenant)).await,
                None => Ok(Action::await_change()),
            }
        };
        // A replica that begins to lead reconciles everything.
        self.leadership.while_held(work).await.unwrap_or(Ok(Action::await_change()))
    }

    /// Says in the status that a resource is ignored. Once there is room for it, another write of its status makes the
    /// watch deliver it again.
    async fn report_over_limit<K>(&self, guarded: &Guarded<K>, cache: &Cache<Guarded<K>>) -> Result<Action, kube::Error>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug,
    {
        let health = if cache.has_room_for(guarded) {
            Some(Health::new(Phase::Reconciling, Reason::Starting, "the operator's cache has room for it again"))
        } else {
            (!guarded.is_reported_over_limit)
                .then(|| Health::new(Phase::Stalled, Reason::LimitExceeded, OVER_LIMIT_MESSAGE))
        };
        if let Some(health) = health {
            let generation = guarded.metadata.generation;
            let mut conditions = health.conditions();
            condition::stamp(&mut conditions, &[], generation, Timestamp::now());
            let events = transition_events(&[], &conditions);
            // A known loss and Strimzi's last known address may be recorded nowhere else.
            let before = self.read_status(guarded).await?;
            let previous: Vec<Condition> = serde_json::from_value(before["conditions"].clone()).unwrap_or_default();
            conditions.extend(previous.into_iter().filter(|known| known.type_ == DATA_LOST && known.status == "True"));
            let mut status = json!({"observedGeneration": generation, "conditions": conditions});
            if let Some(strimzi) = before.get("strimzi") {
                status["strimzi"] = strimzi.clone();
            }
            self.status_writer.write(guarded, &status, events).await?;
        }
        Ok(Action::requeue(timers::CLUSTER_PROBE.period()))
    }

    /// Reads a status from the API server. The operator may list its resources, but not get them.
    async fn read_status<K>(&self, guarded: &Guarded<K>) -> Result<Value, kube::Error>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug,
    {
        let api = Api::<StatusOnly<K>>::namespaced(self.client.clone(), &guarded.namespace().unwrap_or_default());
        let mut found =
            api.list(&ListParams::default().fields(&format!("metadata.name={}", guarded.name_any()))).await?;
        Ok(found.items.pop().map(|resource| resource.status).unwrap_or_default())
    }
}

/// The only error that ends a reconcile is a failure to write the status.
pub fn error_policy<K, C>(_: Arc<K>, error: &kube::Error, _: Arc<C>) -> Action {
    tracing::warn!("cannot write the status: {}", with_causes(error));
    Action::requeue(timers::READY_BRIDGE_POLL.period())
}
