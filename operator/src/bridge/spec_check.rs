//! The checks of a bridge's spec that the API server cannot make. They compile its patterns, expressions and module, so
//! each is made once for each version of what it checks. No I/O.

use std::sync::Arc;

use kampa_crds::{KafkaBridge, coherence, validation::Violation};
use kampa_kafka::{Attachments, ClusterConfig};
use kampa_pipeline::Pipeline;

use crate::tenant::Tenant;

/// The operator does not compile a spec whose patterns take more memory than this. The limits allow far more, so such a
/// spec is left to its relays, which make the same checks when they start.
const MAX_PATTERN_BYTES: usize = 8 << 20;

/// The outcome of the checks of one bridge.
#[derive(Default)]
pub struct SpecCheck {
    last: Option<Checked>,
}

struct Checked {
    generation: Option<i64>,
    is_left_to_relays: bool,
    spec: Result<(), Violation>,
    /// The content hash of the attachments that were checked last, with the outcome.
    attachments: Option<(String, Result<(), Violation>)>,
}

impl SpecCheck {
    pub async fn check_spec(&mut self, bridge: &Arc<KafkaBridge>, tenant: &Arc<Tenant>) -> Result<(), Violation> {
        if let Some(last) = self.last.as_ref().filter(|last| last.generation == bridge.metadata.generation) {
            return last.spec.clone();
        }
        let bridge = bridge.clone();
        self.last.insert(tenant.compute(move || check(&bridge)).await).spec.clone()
    }

    /// Checks the module and the hash key of the spec that was last given to [`Self::check_spec`].
    pub async fn check_attachments(
        &mut self,
        bridge: &Arc<KafkaBridge>,
        attachments: Attachments,
        content_hash: &str,
        tenant: &Arc<Tenant>,
    ) -> Result<(), Violation> {
        let Some(last) = self.last.as_mut().filter(|last| !last.is_left_to_relays && !content_hash.is_empty()) else {
            return Ok(());
        };
        if let Some((_, outcome)) = last.attachments.as_ref().filter(|(checked, _)| checked == content_hash) {
            return outcome.clone();
        }
        let bridge = bridge.clone();
        let outcome = tenant.compute(move || Pipeline::check(&bridge.spec, &attachments)).await;
        last.attachments = Some((content_hash.into(), outcome.clone()));
        outcome
    }
}

fn check(bridge: &KafkaBridge) -> Checked {
    let is_left_to_relays = !coherence::patterns_fit(&bridge.spec, MAX_PATTERN_BYTES);
    let spec = if is_left_to_relays { Ok(()) } else { first_violation(bridge) };
    Checked { generation: bridge.metadata.generation, is_left_to_relays, spec, attachments: None }
}

fn first_violation(bridge: &KafkaBridge) -> Result<(), Violation> {
    if let Some(violation) = coherence::check_bridge(bridge).into_iter().next() {
        return Err(violation);
    }
    let spec = &bridge.spec;
    for (side, config) in [("source", &spec.source.config), ("target", &spec.target.config)] {
        ClusterConfig::check_properties(config)
            .map_err(|error| Violation { field: format!("spec.{side}.config"), message: error.to_string() })?;
    }
    // This reports a wrong expression even while the module is still missing.
    Pipeline::check(spec, &Attachments::default())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::bridge::children::tests::bridge;

    #[tokio::test]
    async fn a_spec_is_checked_once_for_each_generation_and_not_at_all_if_its_patterns_are_huge() {
        let tenant = Arc::default();
        let mut check = SpecCheck::default();
        let mut is_valid = async |generation, changes| {
            let mut bridge = bridge("orders", changes);
            bridge.metadata.generation = Some(generation);
            check.check_spec(&Arc::new(bridge), &tenant).await.is_ok()
        };
        let wrong = json!({"filter": "kye != ''"});
        let huge = json!({"filter": "kye != ''", "topics": {"patterns": vec!["(a{1000}){80}"; 256]}});

        let outcomes = [is_valid(1, json!({})).await, is_valid(1, wrong.clone()).await, is_valid(2, wrong).await];

        assert_eq!(outcomes, [true, true, false]);
        assert!(is_valid(3, huge).await);
    }
}
