//! Reads partitions record by record, and follows them as they grow. The reader is meant for topics with little traffic.
//!
//! No consumer group is used, so the only right needed is to read the topic. Each partition has a task (`partition`) that
//! finds its leader and turns batches into records (`records`). Those tasks share their requests (`shared`).

mod partition;
mod records;
mod shared;

use std::sync::Arc;

use kampa_crds::properties::Scope;
use tokio::sync::mpsc;

use self::{
    partition::PartitionTask,
    shared::{FETCH_BYTES, FETCH_MAX_WAIT, SharedRequests},
};
pub use self::{
    partition::{LogEvent, ReadFrom},
    records::LogRecord,
};
use super::retrying::RetryingClient;
use crate::{
    config::ClusterConfig,
    error::{Code, Error},
    types::TopicPartition,
    wire::{FetchLimits, Options},
};

/// How many events a partition's task may be ahead of its reader.
const QUEUED_EVENTS: usize = 256;

/// Starts readers of one cluster's partitions. Their tasks and connections live on the runtime on which this was made.
#[doc(hidden)]
pub struct LogReader(Arc<SharedRequests>);

impl LogReader {
    /// With `committed_only`, the isolation level is `read_committed`.
    pub fn new(cluster: &ClusterConfig, committed_only: bool) -> Result<Self, Error> {
        let limits = FetchLimits { min_bytes: 1, max_bytes: FETCH_BYTES, max_wait: FETCH_MAX_WAIT, committed_only };
        Ok(Self::with_options(Options::new(cluster, Scope::Fetcher)?, limits))
    }

    pub(crate) fn with_options(options: Options, limits: FetchLimits) -> Self {
        Self(Arc::new(SharedRequests::new(RetryingClient::new(options.unobserved()), limits)))
    }

    pub fn read(&self, partition: &TopicPartition, from: ReadFrom) -> PartitionStream {
        let (sender, events) = mpsc::channel(QUEUED_EVENTS);
        self.0.client.spawn(PartitionTask::new(self.0.clone(), partition, from, sender).run());
        PartitionStream(events)
    }
}

/// One partition's records, in order. Reading stops when this is dropped.
#[doc(hidden)]
pub struct PartitionStream(mpsc::Receiver<LogEvent>);

impl PartitionStream {
    /// Waits for as long as the partition is idle or its cluster is away. Cancelling the call loses no event.
    pub async fn next(&mut self) -> LogEvent {
        let event = self.0.recv().await;
        event.unwrap_or_else(|| LogEvent::Failed(Error::new(Code::Fail, "the partition's reader has ended")))
    }
}
