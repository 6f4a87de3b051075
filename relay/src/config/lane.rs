//! Chooses the lane: whether the engine forwards the source's batches whole, or builds new ones from their records. No
//! I/O.

use kampa_crds::{Reason, bridge::KafkaBridgeSpec, tuning::LaneChoice};
use kampa_kafka::ClusterConfig;
use kampa_pipeline::Pipeline;

use crate::model::problem::Problem;

/// The producer properties that only apply to batches which the relay builds itself, and so rule out the batch lane.
const RECORD_LANE_PROPERTIES: [&str; 2] = ["batch.num.messages", "compression.level"];

/// The lane in use and the reason for it, as status reports them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LaneDecision {
    pub lane: LaneChoice,
    pub reason: String,
}

impl LaneDecision {
    /// Fails if the spec insists on the batch lane, and the pipeline or a producer property rules it out.
    pub fn new(spec: &KafkaBridgeSpec, target: &ClusterConfig) -> Result<Self, Problem> {
        let obstacle = match Pipeline::needed_by(spec) {
            Some(field) => Some(format!("{field} needs each record")),
            None => {
                let property = RECORD_LANE_PROPERTIES.into_iter().find(|name| target.property(name).is_some());
                property.map(|name| format!("the client property {name} is set"))
            }
        };
        let (lane, reason) = match (spec.tuning.lane, obstacle) {
            (LaneChoice::Record, _) => (LaneChoice::Record, "spec.tuning.lane is Record".into()),
            (LaneChoice::Batch, Some(obstacle)) => return Err(batch_lane_unavailable(&obstacle)),
            (LaneChoice::Batch, None) => (LaneChoice::Batch, "spec.tuning.lane is Batch".into()),
            (LaneChoice::Auto, None) => (LaneChoice::Batch, "the bridge leaves its records as they are".into()),
            (LaneChoice::Auto, Some(obstacle)) => return Ok(Self::fall_back_to_records(&obstacle)),
        };
        Ok(Self { lane, reason })
    }

    /// The record lane, for a bridge with `lane: Auto` that `obstacle` keeps from the batch lane.
    pub fn fall_back_to_records(obstacle: &str) -> Self {
        Self { lane: LaneChoice::Record, reason: format!("the batch lane cannot be used, as {obstacle}") }
    }
}

/// The problem for a bridge that insists on the batch lane, which `obstacle` rules out.
pub fn batch_lane_unavailable(obstacle: &str) -> Problem {
    let message = format!("the batch lane cannot be used, as {obstacle}; set spec.tuning.lane to Auto");
    Problem::held(Reason::LaneUnavailable, message)
}
