//! The handles that the sync tasks use. The runtime builds them, and this file does no I/O.

use std::sync::Arc;

use kampa_kafka::Admin;
use parking_lot::Mutex;

use super::{padded_topics::PaddedTopics, round::SyncResults};
use crate::{
    cluster::{probe::Probe, topology_feed::TopologyFeed},
    config::BridgeConfig,
    shard::{handle::OwnerHandles, table::ShardTable},
};

pub struct SyncContext {
    pub config: Arc<BridgeConfig>,
    pub source: Admin,
    pub target: Admin,
    pub source_probe: Arc<Probe>,
    pub topology_feed: Arc<TopologyFeed>,
    pub shard_table: Arc<ShardTable>,
    pub owners: OwnerHandles,
    pub padded_topics: PaddedTopics,
    /// Where the tasks publish their results for status.
    pub results: Arc<Mutex<SyncResults>>,
}
