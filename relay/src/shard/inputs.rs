//! What a shard's owner decides from. This is plain data, which the driver gathers for each call.

use std::time::Duration;

use crate::{
    config::BridgeConfig,
    model::{topology::Topology, watermarks::Watermarks},
    start::positions::StartPositions,
    state::State,
};

/// The bridge's configuration, and the latest that is known of both clusters.
pub struct OwnerInputs<'a> {
    pub config: &'a BridgeConfig,
    pub topology: &'a Topology,
    /// False until the first discovery has succeeded. `topology` is then empty only because nothing is known yet.
    pub discovered: bool,
    /// The state of the bridge that this one rolls back.
    pub opposite: Option<&'a State>,
    pub starts: &'a StartPositions,
    pub source: &'a Watermarks,
    /// The target's watermarks, each under the name of the source partition that is copied there.
    pub target: &'a Watermarks,
    /// How much longer than usual a write may take, because the target throttles the relay for a quota.
    pub target_allowance: Duration,
}
