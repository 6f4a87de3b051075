//! The handles that the drivers of a relay's shards use. The runtime builds them, and this file does no I/O.

use std::sync::Arc;

use kampa_kafka::{Admin, client::RetryingClient};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::{counters::CounterSource, handle::OwnerHandles, table::ShardTable};
use crate::{
    cluster::{refresh::RefreshSignal, throttling::Quotas, topology_feed::TopologyFeed, watermarks::WatermarkFeed},
    config::BridgeConfig,
    engine::EngineHandle,
    model::rate_limiter::RateLimiter,
    start::positions::StartPositions,
    state::{State, log::StateLog},
};

pub struct ShardContext {
    pub config: Arc<BridgeConfig>,
    pub engine: EngineHandle,

    /// For counting the records of a compacted topic.
    pub source: Admin,
    /// The clients of the target.
    pub target: Admin,
    pub target_client: RetryingClient,
    pub state_log: StateLog,
    /// Bounds how many partitions are scanned or counted at a time.
    pub scan_permits: Semaphore,
    /// Bounds how many target partitions are padded at a time.
    pub padding_permits: Semaphore,
    /// The engine's, which padding counts against too.
    pub rate_limiter: Option<Arc<Mutex<RateLimiter>>>,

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
