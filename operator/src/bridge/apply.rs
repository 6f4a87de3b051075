//! Writes one of a bridge's child objects by server-side apply, and only if the live or the desired object has changed.
//! It never takes over an object that belongs to something else.

use std::{
    fmt::Debug,
    time::{Duration, Instant},
};

use k8s_openapi::NamespaceResourceScope;
use kampa_crds::{
    Reason,
    condition::{Health, Phase},
    status::config_hash,
};
use kampa_kafka::with_causes;
use kube::{
    Api, Client, Resource, ResourceExt,
    api::{ObjectMeta, Patch, PatchParams},
};
use serde_json::Value;

use crate::{
    cache::Metadata,
    settings::{BRIDGE_LABEL, MANAGER},
};

/// How long to wait before an object whose apply has failed is applied again unchanged.
const RETRY_BACKOFF: Duration = Duration::from_secs(10);

/// The last attempt to apply one child.
#[derive(Default)]
pub struct LastApply {
    /// The hash of the object that was sent.
    desired_hash: String,
    /// The child's `resourceVersion` afterwards, if the apply succeeded.
    resource_version: Option<String>,
    failure: Option<ApplyFailure>,
}

struct ApplyFailure {
    at: Instant,
    health: Health,
}

impl LastApply {
    /// Applies `desired`, unless it was the last object applied and `cached` shows that nobody has changed it since.
    pub async fn ensure<K>(&mut self, client: &Client, cached: Option<&K>, desired: Value) -> Result<(), Health>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug,
    {
        let desired_meta: ObjectMeta = serde_json::from_value(desired["metadata"].clone()).unwrap_or_default();
        let name = desired_meta.name.as_deref().unwrap_or_default();
        let namespace = desired_meta.namespace.as_deref().unwrap_or_default();
        let desired_hash = config_hash(&desired.to_string());
        if desired_hash == self.desired_hash {
            let is_unchanged = cached.is_some_and(|live| live.resource_version() == self.resource_version);
            match &self.failure {
                Some(failure) if failure.at.elapsed() < RETRY_BACKOFF => return Err(failure.health.clone()),
                None if is_unchanged => return Ok(()),
                _ => {}
            }
        }

        let api = Api::<Metadata<K>>::namespaced(client.clone(), namespace);
        let child = format!("{} {name}", K::kind(&()));
        let failed = |error| apply_failed(error, &child);
        // The cache has only objects with the operator's labels, so only the API server can tell that the name is free.
        let live_meta = match cached {
            Some(live) => Some(live.meta().clone()),
            None => api.get_opt(name).await.map_err(failed)?.map(|live| live.metadata),
        };
        if let Some(live_meta) = live_meta {
            check_ownership(&live_meta, &desired_meta, &child)?;
        }
        let applied =
            api.patch(name, &PatchParams::apply(MANAGER).force(), &Patch::Apply(&desired)).await.map_err(failed);
        *self = Self {
            desired_hash,
            resource_version: applied.as_ref().ok().and_then(ResourceExt::resource_version),
            failure: applied.as_ref().err().map(|health| ApplyFailure { at: Instant::now(), health: health.clone() }),
        };
        applied.map(drop)
    }
}

/// `child` is the object's kind and name, for the message.
pub fn apply_failed(error: kube::Error, child: &str) -> Health {
    match error {
        kube::Error::Api(response) => {
            // 400 Bad Request and 422 Invalid are about the object itself, so a retry will not help.
            let phase = if [400, 422].contains(&response.code) { Phase::Stalled } else { Phase::Reconciling };
            Health::new(phase, Reason::ApplyFailed, format!("Kubernetes refuses the {child}: {}", response.message))
        }
        other => Health::new(
            Phase::Reconciling,
            Reason::ApplyFailed,
            format!("cannot apply the {child}: {}", with_causes(&other)),
        ),
    }
}

/// Fails unless the live object is controlled by this bridge, or is an orphan that the bridge may adopt.
fn check_ownership(live: &ObjectMeta, desired: &ObjectMeta, child: &str) -> Result<(), Health> {
    let controller = |meta: &ObjectMeta| {
        meta.owner_references.iter().flatten().find(|owner| owner.controller == Some(true)).cloned()
    };
    let bridge_label = |meta: &ObjectMeta| meta.labels.as_ref()?.get(BRIDGE_LABEL).cloned();
    match (controller(live), controller(desired)) {
        (Some(owner), Some(bridge)) if owner.uid == bridge.uid => Ok(()),
        // Left behind by a deletion with `--cascade=orphan`.
        (None, _) if bridge_label(live) == bridge_label(desired) => Ok(()),
        // The bridge was deleted and created again, and the garbage collector has yet to delete the old children.
        (Some(owner), Some(bridge)) if owner.api_version == bridge.api_version && owner.name == bridge.name => {
            let message = format!("waiting for Kubernetes to delete the {child} of an earlier bridge of this name");
            Err(Health::new(Phase::Reconciling, Reason::Starting, message))
        }
        _ => {
            let message = format!("the {child} is not this bridge's; delete it, or give the bridge another name");
            Err(Health::new(Phase::Stalled, Reason::NameConflict, message))
        }
    }
}
