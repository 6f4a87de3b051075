//! Decides how many bytes a Fetch request asks for, in all and for each partition.

use crate::engine::{budget::MemoryBudget, settings::FetchSettings};

/// A partition asks for at least this many of its batches, since the last one of a response is cut off and fetched again.
const MIN_BATCHES: usize = 8;
/// The most that a partition is expected to have in a batch just because another partition has. If the guess were far
/// too large, a few partitions would fill the queues with their whole backlogs while the others waited.
const MAX_GUESSED_BATCH_BYTES: usize = 128 << 10;
/// The budget for fetches is divided by at least this many brokers.
const MIN_BROKERS: usize = 4;

/// What the sizes depend on, counted over all partitions that are being read.
#[derive(Default)]
pub struct FetchDemand {
    /// How many brokers are fetched from.
    pub brokers: usize,
    /// How many partitions are not known to have caught up.
    pub partitions_behind: usize,
    /// The largest batch that any of them has fetched lately.
    pub largest_batch: Option<usize>,
}

#[derive(Clone, Copy)]
pub struct FetchSizes {
    request_bytes: usize,
    /// An equal share of the budget for each partition that is behind.
    partition_share: usize,
    /// The batch size to expect of a partition that has shown none.
    guessed_batch_bytes: usize,
    /// The user's size for every partition.
    fixed_partition_bytes: Option<usize>,
}

impl FetchSizes {
    pub fn new(demand: &FetchDemand, settings: &FetchSettings, budget: &MemoryBudget) -> Self {
        Self {
            request_bytes: settings.max_bytes.unwrap_or(budget.fetch_bytes() / demand.brokers.max(MIN_BROKERS)),
            partition_share: budget.fetch_bytes() / demand.partitions_behind.max(1),
            guessed_batch_bytes: demand.largest_batch.unwrap_or(0).min(MAX_GUESSED_BATCH_BYTES),
            fixed_partition_bytes: settings.partition_max_bytes,
        }
    }

    /// The request's `max_bytes`.
    pub fn request_bytes(&self) -> usize {
        self.request_bytes
    }

    /// The `partition_max_bytes` of a partition whose batches have lately had up to this size.
    pub fn partition_bytes(&self, largest_batch: Option<usize>) -> usize {
        let several_batches = largest_batch.unwrap_or(self.guessed_batch_bytes) * MIN_BATCHES;
        let wanted = self.fixed_partition_bytes.unwrap_or(self.partition_share.max(several_batches));
        wanted.min(self.request_bytes)
    }
}
