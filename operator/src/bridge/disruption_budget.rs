//! Creates, updates and deletes a bridge's PodDisruptionBudget.
//!
//! Budgets are read by name and not watched, so an operator whose permissions were granted by hand needs none for them
//! until a bridge asks for one.

use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kampa_crds::{KafkaBridge, condition::Health};
use kube::{Api, Client, ResourceExt, api::DeleteParams};

use super::{
    apply::{LastApply, apply_failed},
    children,
};
use crate::cache::Metadata;

#[derive(Default)]
pub struct DisruptionBudget {
    last_apply: LastApply,
    /// True once a bridge that asks for no budget is known to have none.
    is_absent: bool,
}

impl DisruptionBudget {
    pub async fn ensure(&mut self, client: &Client, bridge: &KafkaBridge) -> Result<(), Health> {
        let desired = children::disruption_budget(bridge);
        if desired.is_none() && self.is_absent {
            return Ok(());
        }
        let api = Api::<Metadata<PodDisruptionBudget>>::namespaced(client.clone(), bridge.namespace_or_default());
        let name = children::name(bridge);
        let failed = |error| apply_failed(error, &format!("PodDisruptionBudget {name}"));
        let live = match api.get_opt(&name).await {
            // Without the permission, the operator has never created one.
            Err(kube::Error::Api(response)) if response.code == 403 && desired.is_none() => None,
            live => live.map_err(failed)?,
        };
        if let Some(desired) = desired {
            self.is_absent = false;
            return self.last_apply.ensure(client, live.as_ref(), desired).await;
        }
        let owner = live.as_ref().and_then(|live| live.owner_references().first());
        if owner.is_some_and(|owner| Some(&owner.uid) == bridge.metadata.uid.as_ref()) {
            api.delete(&name, &DeleteParams::default()).await.map_err(failed)?;
        }
        self.is_absent = true;
        Ok(())
    }
}
