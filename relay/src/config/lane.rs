//! Chooses the lane.

use kampa_crds::{Reason, bridge::KafkaBridgeSpec, tuning::LaneChoice};
use kampa_kafka::Connection;
use kampa_pipeline::Pipeline;

use crate::model::problem::Problem;

/// The client properties that are about batches which the relay builds.
const OF_BUILDING: [&str; 2] = ["batch.num.messages", "compression.level"];

/// The lane in use, as status gives it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LaneDecision {
    pub lane: LaneChoice,
    pub reason: String,
}

impl LaneDecision {
    pub fn new(spec: &KafkaBridgeSpec, target: &Connection) -> Result<Self, Problem> {
        let obstacle = OF_BUILDING.into_iter().find(|name| target.property(name).is_some());
        let obstacle = obstacle.map(|name| format!("the client property {name} is set"));
        let obstacle = Pipeline::needed_by(spec).map(|field| format!("{field} needs each record")).or(obstacle);
        let (lane, reason) = match (spec.tuning.lane, obstacle) {
            (LaneChoice::Record, _) => (LaneChoice::Record, "spec.tuning.lane is Record".into()),
            (LaneChoice::Batch, Some(obstacle)) => return Err(unavailable(&obstacle)),
            (LaneChoice::Batch, None) => (LaneChoice::Batch, "spec.tuning.lane is Batch".into()),
            (LaneChoice::Auto, None) => (LaneChoice::Batch, "the bridge leaves its records as they are".into()),
            (LaneChoice::Auto, Some(obstacle)) => return Ok(Self::despite(&obstacle)),
        };
        Ok(Self { lane, reason })
    }

    pub fn despite(obstacle: &str) -> Self {
        Self { lane: LaneChoice::Record, reason: format!("the batch lane cannot be used, as {obstacle}") }
    }
}

/// For a bridge that insists on the batch lane.
pub fn unavailable(obstacle: &str) -> Problem {
    let message = format!("the batch lane cannot be used, as {obstacle}; set spec.tuning.lane to Auto");
    Problem::held(Reason::LaneUnavailable, message)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn choose(lane: &str, config: serde_json::Value) -> Result<LaneDecision, Problem> {
        let target = json!({"cluster": "b", "config": config});
        crate::config::BridgeConfig::example(json!({"tuning": {"lane": lane}, "target": target})).lane()
    }

    #[test]
    fn a_property_that_the_batch_lane_cannot_obey_is_never_ignored() {
        assert_eq!(choose("Auto", json!({"client.id": "mine"})).unwrap().lane, LaneChoice::Batch);
        let chosen = choose("Auto", json!({"compression.level": 9})).unwrap();
        assert!(chosen.lane == LaneChoice::Record && chosen.reason.contains("compression.level"), "{chosen:?}");
        assert_eq!(choose("Batch", json!({"compression.level": 9})).unwrap_err().reason, Reason::LaneUnavailable);
    }
}
