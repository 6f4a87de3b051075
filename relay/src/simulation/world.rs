//! All of a run but its relays: the clock, the random numbers, the bridge, the two clusters and the network.

use std::time::Duration;

use fastrand::Rng;
use serde_json::json;

use super::{
    GROUP, PARTITIONS, SHARDS,
    network::{Call, Network},
    plan::Plan,
    source::Source,
    target::{Request, Target},
};
use crate::{
    config::BridgeConfig,
    model::{
        clock::Now,
        topology::{TargetTopic, Topic, Topology},
        watermarks::Watermarks,
    },
    shard::{counters::CounterSource, inputs::OwnerInputs},
    start::positions::StartPositions,
    status::metrics::Metrics,
};

/// The simulated time of one step.
pub const STEP: Duration = Duration::from_millis(50);

pub struct World {
    pub rng: Rng,
    pub now: Now,
    pub step: u64,
    /// See [`Plan::upgraded_at`].
    pub upgraded_at: u64,
    pub config: BridgeConfig,
    pub topology: Topology,
    pub counters: CounterSource,
    pub source: Source,
    pub target: Target,
    pub network: Network,
    /// Every event so far, to be printed after a failure.
    pub trace: Vec<String>,
    starts: StartPositions,
}

impl World {
    pub fn new(plan: Plan, mut rng: Rng) -> Self {
        // This property calls for the record lane. With few records in a batch, a partition has several batches in flight.
        // Transactions need larger ones, since a short checkpoint interval leaves time for only one batch in each.
        let batch_records = if plan.exactly_once { 8 } else { 2 };
        let client_properties = if plan.record_lane { json!({"batch.num.messages": batch_records}) } else { json!({}) };
        let config = BridgeConfig::example(json!({
            "state": {"shards": SHARDS},
            "groups": {"names": [GROUP]},
            "delivery": if plan.exactly_once { "ExactlyOnce" } else { "AtLeastOnce" },
            "offsets": plan.identical.then(|| json!({"mode": "Identical", "onMismatch": "Continue"})),
            "cutover": plan.promote.then(|| json!({"mode": "Promote", "quietPeriod": "1s"})),
            "target": {"cluster": "b", "config": client_properties},
            "tuning": {"checkpointInterval": format!("{}ms", rng.u32(50..1500))},
        }));
        let partitions = PARTITIONS as i32;
        let target = Some(TargetTopic { name: "orders".into(), partitions, ..TargetTopic::default() });
        let tombstone_retention = plan.compacted.then_some(Duration::from_secs(24 * 3600));
        let topics = [(
            "orders".into(),
            Topic { partitions, target, may_be_compacted: plan.compacted, tombstone_retention, ..Topic::default() },
        )]
        .into();
        let source = Source::new(plan, &mut rng);
        Self {
            rng,
            now: Now { millis: 1_700_000_000_000, ..Now::read() },
            step: 0,
            upgraded_at: plan.upgraded_at,
            counters: Metrics::default().bridge(&mut config.clone()).counter_source(),
            config,
            topology: Topology { topics, ..Topology::default() },
            source,
            target: Target::default(),
            network: Network::new(plan.faults()),
            trace: vec![format!("{plan:?}")],
            starts: StartPositions::default(),
        }
    }

    pub fn advance_clock(&mut self) {
        self.step += 1;
        self.now = Now { instant: self.now.instant + STEP, millis: self.now.millis + STEP.as_millis() as i64 };
    }

    pub fn chance(&mut self, one_in: u32) -> bool {
        self.rng.u32(..one_in) == 0
    }

    pub fn note(&mut self, event: String) {
        self.trace.push(format!("{:>5} {event}", self.step));
    }

    /// Sends a request to the target.
    pub fn send(&mut self, request: Request) -> Call {
        self.network.send(request, self.step, &mut self.rng)
    }

    /// What an owner decides from, given its relay's last watermarks of the source and of the target.
    pub fn inputs<'a>(&'a self, [source, target]: &'a [Watermarks; 2]) -> OwnerInputs<'a> {
        OwnerInputs {
            config: &self.config,
            topology: &self.topology,
            discovered: true,
            opposite: None,
            starts: &self.starts,
            source,
            target,
            target_allowance: Duration::ZERO,
        }
    }
}
