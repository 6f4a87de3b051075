//! Checks a bridge's spec, and reads its two clusters and all that the three refer to. It writes nothing.

use std::sync::Arc;

use kampa_crds::{
    KafkaBridge, KafkaCluster, Reason, coherence,
    condition::{Health, Phase},
    status::Problem,
    validation::Violation,
};
use kube::{Client, ResourceExt};

use super::{
    inputs::{ResolvedBridge, ResolvedCluster},
    reference_cache::ReferenceCache,
    spec_check::SpecCheck,
};
use crate::{
    cache::{Cache, Content, Guarded},
    references::{ObjectReader, ReadError},
    tenant::Tenant,
};

pub struct BridgeResolver {
    pub client: Client,
    pub clusters: Cache<Guarded<KafkaCluster>>,
    pub references: ReferenceCache,
}

fn invalid(violation: Violation) -> Health {
    ReadError::Invalid(violation).health()
}

impl BridgeResolver {
    /// Also returns the warnings for the bridge's status, about what is stale or is being done without.
    pub async fn resolve(
        &self,
        bridge: &Arc<KafkaBridge>,
        check: &mut SpecCheck,
        tenant: &Arc<Tenant>,
    ) -> Result<(ResolvedBridge, Vec<Problem>), Health> {
        check.check_spec(bridge, tenant).await.map_err(invalid)?;
        let read = async {
            let reader = ObjectReader::new(&self.client, bridge.namespace_or_default(), tenant);
            let (attachments, references) = reader.read_bridge(bridge).await?;
            let checked = check.check_attachments(bridge, attachments, &references.content_hash, tenant).await;
            checked.map(|()| references).map_err(ReadError::Invalid)
        };
        let references = self.references.get_or_read(&**bridge, read).await?;

        let spec = &bridge.spec;
        let mut warnings = Vec::new();
        let source = match self.resolve_cluster(bridge, "source", &spec.source.cluster, tenant).await {
            Ok(source) => Some(source),
            Err(health) if spec.is_failing_over() => {
                let message =
                    format!("the relays fail over without the source, and cannot check it: {}", health.message);
                warnings.push(Problem::of_bridge(health.reason, message));
                None
            }
            Err(health) => return Err(health),
        };
        let target = self.resolve_cluster(bridge, "target", &spec.target.cluster, tenant).await?;
        for ResolvedCluster { resource, references } in source.iter().chain([&target]) {
            let warning = |note| {
                Problem::of_bridge(Reason::StrimziNotReady, format!("KafkaCluster {}: {note}", resource.name_any()))
            };
            warnings.extend(references.stale.iter().map(warning));
        }
        warnings.dedup();
        Ok((ResolvedBridge { source, target, references }, warnings))
    }

    /// `side` is `source` or `target`, for the message.
    async fn resolve_cluster(
        &self,
        bridge: &KafkaBridge,
        side: &str,
        name: &str,
        tenant: &Arc<Tenant>,
    ) -> Result<ResolvedCluster, Health> {
        let namespace = bridge.namespace_or_default();
        let found = self.clusters.get(namespace, name);
        if found.as_ref().is_some_and(|found| matches!(found.content, Content::OverLimit)) {
            let message = format!("spec.{side}.cluster: the operator ignores KafkaCluster {name}; see its status");
            return Err(Health::new(Phase::Stalled, Reason::LimitExceeded, message));
        }
        let resource = found.as_deref().and_then(Guarded::readable).cloned().ok_or_else(|| {
            let message =
                format!("spec.{side}.cluster: there is no KafkaCluster {name} in namespace {namespace}; create it");
            Health::new(Phase::Reconciling, Reason::ClusterNotFound, message)
        })?;
        let read = async { Ok(ObjectReader::new(&self.client, namespace, tenant).read_cluster(&resource).await?.1) };
        let references = self.references.get_or_read(&*resource, read).await;
        let references = references
            .map_err(|health| Health { message: format!("KafkaCluster {name}: {}", health.message), ..health })?;
        coherence::check_cluster(bridge, &resource).map_err(invalid)?;
        Ok(ResolvedCluster { resource, references })
    }
}
