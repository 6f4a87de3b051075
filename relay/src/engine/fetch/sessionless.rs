//! Chooses the partitions of a broker's next Fetch request outside any session, and their order.

use std::time::Duration;

use kampa_kafka::wire::{FetchLimits, FetchPartition};

use super::{
    reader::{FetchPriority, PartitionReader},
    sizes::{BacklogSplit, FetchSizes},
};
use crate::engine::{assignment::CopyId, request::RequestId, settings::FetchSettings};

/// The longest that a broker may hold a fetch whose response is wanted even if it is empty.
const SHORT_MAX_WAIT: Duration = Duration::from_millis(10);

/// A copy as the fetcher sees it.
pub struct FetchCandidate<'a> {
    pub copy: CopyId,
    pub reader: &'a mut PartitionReader,
    /// Whether the copy would take more records, now or soon.
    pub wants_records: bool,
    /// The bytes that the copy has fetched, and has not yet handed to `produce`.
    pub queued_bytes: usize,
}

/// The partitions of one sessionless fetch, in the order in which the broker fills the response (KIP-74).
pub struct SessionlessFetch<'a> {
    candidates: Vec<FetchCandidate<'a>>,
    /// The passed-over partition that was moved forward.
    promoted: Option<CopyId>,
    request_bytes: usize,
}

impl<'a> SessionlessFetch<'a> {
    /// Takes the next request's partitions out of those that are `ready`: one request's part of the backlog, and all that
    /// may have nothing to fetch.
    pub fn take(ready: &mut Vec<FetchCandidate<'a>>, split: BacklogSplit) -> Self {
        ready.sort_by_key(|candidate| (candidate.reader.priority(), candidate.reader.served_at()));
        let mut behind = 0;
        let is_taken = |candidate: &mut FetchCandidate<'_>| {
            if !candidate.reader.is_known_behind() {
                return true;
            }
            behind += 1;
            behind <= split.partitions_per_request
        };
        let mut candidates: Vec<_> = ready.extract_if(.., is_taken).collect();
        let promoted = promote_passed_over(&mut candidates);
        Self { candidates, promoted, request_bytes: split.request_bytes }
    }

    pub fn copies(&self) -> Vec<CopyId> {
        self.candidates.iter().map(|candidate| candidate.copy).collect()
    }

    /// How large the response is likely to be.
    pub fn expected_bytes(&self) -> usize {
        let is_caught_up = |candidate: &FetchCandidate<'_>| candidate.reader.priority() == FetchPriority::CaughtUp;
        if self.candidates.iter().all(is_caught_up) { 0 } else { self.request_bytes }
    }

    /// A partition that may have nothing to fetch must not have the request held for long. Its shard may be waiting for the
    /// first response, and other partitions for the connection.
    pub fn limits(&self, settings: &FetchSettings) -> FetchLimits {
        let is_all_backlog = self.candidates.iter().all(|candidate| candidate.reader.is_known_behind());
        let max_wait = if is_all_backlog { settings.max_wait } else { settings.max_wait.min(SHORT_MAX_WAIT) };
        FetchLimits { max_wait, ..settings.limits(self.request_bytes) }
    }

    /// The request's entries. The readers then wait for its response.
    pub fn begin_request(self, id: RequestId, sizes: FetchSizes) -> Vec<FetchPartition> {
        let entry = |candidate: FetchCandidate<'_>| {
            // A promoted partition leaves half of the response to those that it has overtaken.
            let room = if self.promoted == Some(candidate.copy) { self.request_bytes / 2 } else { self.request_bytes };
            let max_bytes = sizes.partition_bytes(candidate.reader.largest_recent_batch()).min(room);
            candidate.reader.begin_request(id, max_bytes)
        };
        self.candidates.into_iter().map(entry).collect()
    }
}

/// Moves the passed-over partition that has waited longest in front of those that have caught up, and returns its copy.
///
/// A batch that is larger than its partition's `partition_max_bytes` is sent only to the first partition that gets
/// anything. A busy partition that has caught up would otherwise be the first every time.
fn promote_passed_over(sorted: &mut [FetchCandidate<'_>]) -> Option<CopyId> {
    let first_caught_up = sorted.iter().position(|candidate| candidate.reader.priority() == FetchPriority::CaughtUp)?;
    let rest = &mut sorted[first_caught_up..];
    let passed_over = rest.iter().position(|candidate| candidate.reader.was_passed_over())?;
    rest[..=passed_over].rotate_right(1);
    Some(rest[0].copy)
}
