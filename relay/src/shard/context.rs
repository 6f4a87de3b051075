//! The handles that the drivers of a relay's shards use. The runtime builds them, and this file does no I/O.

use std::sync::Arc;

use kampa_kafka::{Admin, client::RetryingClient};
use tokio::sync::Semaphore;

use super::{counters::CounterSource, handle::OwnerHandles, table::ShardTable};
use crate::{
    cluster::{refresh::RefreshSignal, throttling::Quotas, topology_feed::TopologyFeed, watermarks::WatermarkFeed},
    config::BridgeConfig,
    engine::EngineHandle,
    start::positions::StartPositions,
    state::{State, log::StateLog},
};

pub struct ShardContext {
    pub config: Arc<BridgeConfig>,
    pub engine: EngineHandle,

    /// The clients of the target.
    pub target: Admin,
    pub target_client: RetryingClient,
    pub state_log: StateLog,
    /// Bounds how many target partitions are scanned at a time.
    pub scan_permits: Semaphore,

    /// What the owners decide from.
    pub topology_feed: Arc<TopologyFeed>,
    pub source_watermarks: Arc<WatermarkFeed>,
    pub target_watermarks: Arc<WatermarkFeed>,
    pub quotas: Arc<Quotas>,
    pub starts: StartPositions,
    /// The state of the bridge that this one rolls back.
    pub opposite: Option<State>,

    /// Where the owners publish their views and counts, and how other tasks reach them.
    pub shard_table: Arc<ShardTable>,
    pub owners: OwnerHandles,
    pub counters: CounterSource,
    pub refresh: RefreshSignal,
}
