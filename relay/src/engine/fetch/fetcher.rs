//! Gathers the partitions' readers into requests to the source's brokers, and hands each reader its part of a response.
//!
//! Each broker has at most one Fetch request in flight, and each request names all of its partitions.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use kampa_kafka::{
    Code, Error,
    wire::{Backoff, EpochEnd, FetchLimits, FetchedPartition},
};

use super::{
    buffers::PinnedBuffers,
    decode::DecodeOptions,
    reader::{FetchPriority, PartitionReader, ReadStep},
    sizes::{FetchDemand, FetchSizes},
};
use crate::{
    engine::{
        assignment::CopyId,
        budget::MemoryBudget,
        copy_map::CopyMap,
        request::{Request, RequestId},
        settings::FetchSettings,
    },
    model::clock::Now,
};

/// The longest that a broker may hold a fetch while a partition that is not in it may soon want the next one.
const SHORT_MAX_WAIT: Duration = Duration::from_millis(10);

/// A copy that would take more records.
pub struct FetchCandidate<'a> {
    pub copy: CopyId,
    pub reader: &'a mut PartitionReader,
    /// The bytes that the copy has fetched, and has not yet handed to `produce`.
    pub queued_bytes: usize,
}

/// The partitions that need one kind of request of one broker.
#[derive(Default)]
struct BrokerReads<'a> {
    ready: Vec<FetchCandidate<'a>>,
    /// Whether some other partition of that broker cannot be in its next fetch.
    has_left_out: bool,
}

struct InFlightRead {
    broker: i32,
    /// In the order of the request's partitions.
    copies: Vec<CopyId>,
}

pub struct Fetcher {
    settings: FetchSettings,
    retry: Backoff,
    in_flight: BTreeMap<RequestId, InFlightRead>,
    /// The brokers that have a Fetch request in flight.
    fetching_from: BTreeSet<i32>,
    buffers: PinnedBuffers,
    last_request: RequestId,
}

impl Fetcher {
    pub fn new(settings: FetchSettings, retry: Backoff) -> Self {
        Self {
            settings,
            retry,
            in_flight: BTreeMap::new(),
            fetching_from: BTreeSet::new(),
            buffers: PinnedBuffers::default(),
            last_request: RequestId::default(),
        }
    }

    /// Returns the requests that can be sent now.
    pub fn poll<'a>(
        &mut self,
        candidates: impl Iterator<Item = FetchCandidate<'a>>,
        budget: &MemoryBudget,
        now: Now,
    ) -> Vec<Request> {
        self.buffers.release_unused();
        if budget.queue_room() == 0 {
            return Vec::new();
        }
        let mut reads: BTreeMap<(ReadStep, i32), BrokerReads<'_>> = BTreeMap::new();
        let mut demand = FetchDemand::default();
        for candidate in candidates {
            let reader = &candidate.reader;
            if reader.priority() != FetchPriority::CaughtUp {
                demand.partitions_behind += 1;
            }
            demand.largest_batch = demand.largest_batch.max(reader.largest_recent_batch());
            let Some((step, broker)) = reader.next_step(now) else { continue };
            let is_ready = reader.is_ready(now);
            let fetch = reads.entry((ReadStep::Fetch, broker)).or_default();
            if !is_ready {
                fetch.has_left_out = true;
            } else if step == ReadStep::Validate {
                fetch.has_left_out = true;
                reads.entry((ReadStep::Validate, broker)).or_default().ready.push(candidate);
            } else if !self.fetching_from.contains(&broker) {
                fetch.ready.push(candidate);
            }
        }
        demand.brokers = reads.keys().filter(|(step, _)| *step == ReadStep::Fetch).count();
        let sizes = FetchSizes::new(&demand, &self.settings, budget);

        let mut requests = Vec::new();
        for ((step, broker), reads) in reads {
            match step {
                ReadStep::Validate => requests.push(self.validation_request(broker, reads.ready)),
                ReadStep::Fetch => requests.extend(self.fetch_request(broker, reads, sizes)),
            }
        }
        requests
    }

    fn validation_request(&mut self, broker: i32, candidates: Vec<FetchCandidate<'_>>) -> Request {
        let id = self.begin_request(broker, &candidates);
        let partitions = candidates.into_iter().map(|candidate| candidate.reader.begin_request(id, 0)).collect();
        Request::OffsetForLeaderEpoch { id, broker, partitions }
    }

    fn fetch_request(&mut self, broker: i32, reads: BrokerReads<'_>, sizes: FetchSizes) -> Option<Request> {
        let BrokerReads { ready: mut candidates, mut has_left_out } = reads;
        let partition_bytes =
            |candidate: &FetchCandidate<'_>| sizes.partition_bytes(candidate.reader.largest_recent_batch());
        // A partition that still has half a fetch queued sits this one out.
        candidates.retain(|candidate| {
            let is_full = candidate.queued_bytes > partition_bytes(candidate) / 2;
            has_left_out |= is_full;
            !is_full
        });
        if candidates.is_empty() {
            return None;
        }
        candidates.sort_by_key(|candidate| (candidate.reader.priority(), candidate.reader.served_at()));
        let promoted = promote_passed_over(&mut candidates);

        // A shard waits for the first response about a partition, even if that is empty.
        let has_unknown = candidates.iter().any(|candidate| candidate.reader.priority() == FetchPriority::Unknown);
        let max_wait = self.settings.max_wait;
        let limits = FetchLimits {
            min_bytes: self.settings.min_bytes,
            max_bytes: sizes.request_bytes(),
            max_wait: if has_left_out || has_unknown { max_wait.min(SHORT_MAX_WAIT) } else { max_wait },
            committed_only: self.settings.read_committed,
        };
        let id = self.begin_request(broker, &candidates);
        self.fetching_from.insert(broker);
        let mut partitions = Vec::with_capacity(candidates.len());
        for candidate in candidates {
            let mut max_bytes = partition_bytes(&candidate);
            if promoted == Some(candidate.copy) {
                // Half of the response is left to the partitions that it has overtaken.
                max_bytes = max_bytes.min(sizes.request_bytes() / 2);
            }
            partitions.push(candidate.reader.begin_request(id, max_bytes));
        }
        Some(Request::Fetch { id, broker, partitions, limits })
    }

    fn begin_request(&mut self, broker: i32, candidates: &[FetchCandidate<'_>]) -> RequestId {
        let id = self.last_request.issue();
        let copies = candidates.iter().map(|candidate| candidate.copy).collect();
        self.in_flight.insert(id, InFlightRead { broker, copies });
        id
    }

    /// Hands a Fetch response to the readers. Returns whether any of them got an error, so that the metadata may be stale.
    ///
    /// `legacy_max_bytes` is given if the message formats v0 and v1 are to be read.
    pub fn handle_fetch(
        &mut self,
        id: RequestId,
        results: Vec<Result<FetchedPartition, Error>>,
        readers: &mut CopyMap<impl AsMut<PartitionReader>>,
        budget: &MemoryBudget,
        legacy_max_bytes: Option<usize>,
        now: Now,
    ) -> bool {
        let Some(request) = self.in_flight.remove(&id) else { return false };
        self.fetching_from.remove(&request.broker);
        let records = results.iter().flatten().map(|fetched| &fetched.log);
        let options =
            DecodeOptions { is_pinned: self.buffers.try_pin(records, budget.pinned_bytes()), legacy_max_bytes };

        let mut has_error = false;
        // A broker reads from tiered storage (KIP-405) only for the first partition of a fetch that needs it. The later
        // ones come back empty without having had a turn.
        let mut is_remote_read_taken = false;
        for (copy, result) in request.copies.into_iter().zip(results) {
            let Some(reader) = waiting_reader(readers, copy, id) else { continue };
            match result {
                Ok(fetched) => {
                    let is_withheld = fetched.first && fetched.log.is_empty() && reader.next_offset().0 < fetched.end;
                    reader.handle_records(fetched, options, now);
                    if is_withheld && !is_remote_read_taken {
                        is_remote_read_taken = true;
                        reader.handle_empty_fetch(now);
                    }
                }
                Err(error) => {
                    self.handle_error(copy, reader, error, now);
                    has_error = true;
                }
            }
        }
        has_error
    }

    /// Hands an OffsetForLeaderEpoch response to the readers. Returns whether any of them got an error.
    pub fn handle_epoch_ends(
        &mut self,
        id: RequestId,
        results: Vec<Result<EpochEnd, Error>>,
        readers: &mut CopyMap<impl AsMut<PartitionReader>>,
        now: Now,
    ) -> bool {
        let Some(request) = self.in_flight.remove(&id) else { return false };
        let mut has_error = false;
        for (copy, result) in request.copies.into_iter().zip(results) {
            let Some(reader) = waiting_reader(readers, copy, id) else { continue };
            match result {
                Ok(found) => reader.handle_epoch_end(found),
                // CLUSTER_AUTHORIZATION_FAILED: before Kafka 2.3, only other brokers may send this request. That leaves no
                // choice but to believe the log.
                Err(error) if error.code == Code::ClusterAuthorizationFailed => reader.skip_validation(),
                Err(error) => {
                    self.handle_error(copy, reader, error, now);
                    has_error = true;
                }
            }
        }
        has_error
    }

    fn handle_error(&self, copy: CopyId, reader: &mut PartitionReader, error: Error, now: Now) {
        tracing::debug!(?copy, "a read has failed: {error}");
        reader.handle_error(error, self.retry, now);
    }
}

/// A copy's reader, if the copy still runs and still waits for this request.
fn waiting_reader(
    readers: &mut CopyMap<impl AsMut<PartitionReader>>,
    copy: CopyId,
    id: RequestId,
) -> Option<&mut PartitionReader> {
    let reader = readers.get_mut(copy)?.as_mut();
    reader.end_request(id).then_some(reader)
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
