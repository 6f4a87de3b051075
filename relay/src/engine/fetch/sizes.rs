//! Decides how many Fetch requests a broker gets at a time, and how many bytes each asks for, in all and for each
//! partition.

use super::session::SessionKind;
use crate::engine::{budget::MemoryBudget, settings::FetchSettings};

/// The most sessionless fetches that one broker has in flight. Each has a connection of its own, since a broker serves
/// one request of a connection at a time, and one connection on a long link is limited by its TCP window.
pub const MAX_SESSIONLESS_FETCHES: usize = 4;
/// A broker's share of the budget is not divided into smaller requests than this. The first batch of a response comes whole
/// whatever was asked for, so many small requests could exceed the budget.
const MIN_DIVIDED_BYTES: usize = 1 << 20;
/// A partition asks for at least this many of its batches, since the last one of a response is cut off and fetched again.
const MIN_BATCHES: usize = 8;
/// The most that a partition is expected to have in a batch just because another partition has. If the guess were far
/// too large, a few partitions would fill the queues with their whole backlogs while the others waited.
const MAX_GUESSED_BATCH_BYTES: usize = 128 << 10;
/// One request asks for no more than the budget for fetches divided by this.
const MIN_REQUESTS: usize = 4;

/// What the sizes depend on, counted over all partitions that are being read.
#[derive(Default)]
pub struct FetchDemand {
    /// How many brokers are fetched from.
    pub brokers: usize,
    /// How many of those have a partition that is not known to have caught up, and how many such partitions there are.
    pub brokers_behind: usize,
    pub partitions_behind: usize,
    /// The largest batch that any active copy has fetched lately.
    pub largest_batch: Option<usize>,
}

#[derive(Clone, Copy)]
pub struct FetchSizes {
    max_request_bytes: usize,
    /// An equal share of the budget for each broker, and for each broker with a partition that is behind.
    broker_share: usize,
    backlog_share: usize,
    /// An equal share of the budget for each partition that is behind.
    partition_share: usize,
    /// The batch size to expect of a partition that has shown none.
    guessed_batch_bytes: usize,
    /// The user's sizes for every request and for every partition.
    fixed_request_bytes: Option<usize>,
    fixed_partition_bytes: Option<usize>,
}

/// How one broker's backlog is divided among sessionless fetches.
#[derive(Clone, Copy)]
pub struct BacklogSplit {
    pub requests: usize,
    pub partitions_per_request: usize,
    pub request_bytes: usize,
}

impl FetchSizes {
    pub fn new(demand: &FetchDemand, settings: &FetchSettings, budget: &MemoryBudget) -> Self {
        let total = budget.fetch_bytes();
        Self {
            max_request_bytes: settings.max_bytes.unwrap_or(total / MIN_REQUESTS),
            broker_share: total / demand.brokers.max(MIN_REQUESTS),
            backlog_share: total / demand.brokers_behind.max(1),
            partition_share: total / demand.partitions_behind.max(1),
            guessed_batch_bytes: demand.largest_batch.unwrap_or(0).min(MAX_GUESSED_BATCH_BYTES),
            fixed_request_bytes: settings.max_bytes,
            fixed_partition_bytes: settings.partition_max_bytes,
        }
    }

    /// The split for a broker of which this many partitions are known to be behind.
    pub fn split(&self, partitions_behind: usize) -> BacklogSplit {
        let requests =
            (self.backlog_share / MIN_DIVIDED_BYTES).min(partitions_behind).clamp(1, MAX_SESSIONLESS_FETCHES);
        let request_bytes =
            self.fixed_request_bytes.unwrap_or(self.backlog_share / requests).min(self.max_request_bytes);
        BacklogSplit { requests, partitions_per_request: partitions_behind.div_ceil(requests), request_bytes }
    }

    /// The `max_bytes` of a session's request. A broker's two sessions divide its share between them.
    pub fn session_bytes(&self, kind: SessionKind) -> usize {
        let idle_bytes = self.broker_share / 4;
        self.fixed_request_bytes.unwrap_or(match kind {
            SessionKind::Active => self.broker_share - idle_bytes,
            SessionKind::Idle => idle_bytes,
        })
    }

    /// The `partition_max_bytes` of a partition whose batches have lately had up to this size.
    pub fn partition_bytes(&self, largest_batch: Option<usize>) -> usize {
        let several_batches = largest_batch.unwrap_or(self.guessed_batch_bytes) * MIN_BATCHES;
        let wanted = self.fixed_partition_bytes.unwrap_or(self.partition_share.max(several_batches));
        wanted.min(self.max_request_bytes)
    }
}
