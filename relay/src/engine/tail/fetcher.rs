//! Gathers what the copies need of their tails into requests to the target's brokers, and hands each reader its part of a
//! response.

use std::{collections::BTreeMap, time::Duration};

use kampa_kafka::{
    Error, TopicIdPartition,
    wire::{Backoff, EpochEnd, FetchLimits, FetchPartition, FetchedPartition, Leader},
};

use super::reader::{TailReader, TailStep};
use crate::{
    engine::{
        assignment::CopyId,
        budget::MemoryBudget,
        copy_map::CopyMap,
        request::{Request, RequestId},
    },
    model::clock::Now,
};

/// The least that is asked for one partition.
const MIN_PARTITION_BYTES: usize = 256 << 10;

/// A copy that may be reading its tail.
pub trait HasTail {
    fn tail_reader(&mut self) -> Option<&mut TailReader>;
}

/// A copy that waits for its tail.
pub struct TailCandidate<'a> {
    pub copy: CopyId,
    pub partition: &'a TopicIdPartition,
    pub leader: Leader,
    pub reader: &'a mut TailReader,
    /// The size of the batches that the copy has ready. A longer part of the tail could not be compared with anything.
    pub ready_bytes: usize,
}

struct InFlight {
    step: TailStep,
    broker: i32,
    /// In the order of the request's partitions.
    copies: Vec<CopyId>,
}

pub struct TailFetcher {
    in_flight: BTreeMap<RequestId, InFlight>,
    retry: Backoff,
    last_request: RequestId,
}

impl TailFetcher {
    pub fn new(retry: Backoff) -> Self {
        Self { in_flight: BTreeMap::new(), retry, last_request: RequestId::default() }
    }

    /// Returns the requests that can be sent now. A broker has at most one of each kind in flight.
    pub fn poll<'a>(
        &mut self,
        candidates: impl Iterator<Item = TailCandidate<'a>>,
        budget: &MemoryBudget,
        now: Now,
    ) -> Vec<Request> {
        let mut due: BTreeMap<(TailStep, i32), Vec<TailCandidate<'a>>> = BTreeMap::new();
        for candidate in candidates {
            let broker = candidate.leader.broker;
            if let Some(step) = candidate.reader.next_step(candidate.leader, now)
                && !self.in_flight.values().any(|request| request.step == step && request.broker == broker)
            {
                due.entry((step, broker)).or_default().push(candidate);
            }
        }
        let mut requests = Vec::new();
        for ((step, broker), mut candidates) in due {
            let id = self.last_request.issue();
            // The copies take turns at being first, or one whose followers lag would keep that place.
            let turn = id.0 as usize % candidates.len();
            candidates.rotate_left(turn);
            candidates.sort_by_key(|candidate| !candidate.reader.needs_whole_batch());
            for candidate in &mut candidates {
                candidate.reader.begin_request(id);
            }
            let partitions = candidates.iter().map(fetch_partition).collect();
            let copies = candidates.iter().map(|candidate| candidate.copy).collect();
            self.in_flight.insert(id, InFlight { step, broker, copies });
            requests.push(match step {
                TailStep::AskLogEnd => Request::LogEnds { id, broker, partitions },
                TailStep::Fetch => {
                    let max_bytes = budget.fetch_bytes() / 4;
                    let limits =
                        FetchLimits { min_bytes: 0, max_bytes, max_wait: Duration::ZERO, committed_only: false };
                    Request::FetchTail { id, broker, partitions, limits }
                }
            });
        }
        requests
    }

    /// Returns whether the response has any error, so that the metadata may be stale.
    pub fn handle_log_ends(
        &mut self,
        id: RequestId,
        results: Vec<Result<EpochEnd, Error>>,
        copies: &mut CopyMap<impl HasTail>,
        now: Now,
    ) -> bool {
        let retry = self.retry;
        self.hand_out(id, results, copies, |reader, result| reader.handle_log_end(result, retry, now))
    }

    /// Returns whether the response has any error, so that the metadata may be stale.
    pub fn handle_fetch(
        &mut self,
        id: RequestId,
        results: Vec<Result<FetchedPartition, Error>>,
        copies: &mut CopyMap<impl HasTail>,
        now: Now,
    ) -> bool {
        let retry = self.retry;
        self.hand_out(id, results, copies, |reader, result| reader.handle_fetch(result, retry, now))
    }

    fn hand_out<T>(
        &mut self,
        id: RequestId,
        results: Vec<Result<T, Error>>,
        copies: &mut CopyMap<impl HasTail>,
        handle: impl Fn(&mut TailReader, Result<T, Error>),
    ) -> bool {
        let Some(request) = self.in_flight.remove(&id) else { return false };
        let has_error = results.iter().any(Result::is_err);
        for (copy, result) in request.copies.into_iter().zip(results) {
            if let Some(reader) = copies.activate(copy).and_then(HasTail::tail_reader)
                && reader.end_request(id)
            {
                handle(reader, result);
            }
        }
        has_error
    }
}

fn fetch_partition(candidate: &TailCandidate<'_>) -> FetchPartition {
    FetchPartition {
        place: candidate.partition.clone(),
        leader_epoch: candidate.leader.epoch,
        offset: candidate.reader.fetch_offset().0,
        last_epoch: Some(candidate.leader.epoch),
        max_bytes: candidate.ready_bytes.max(MIN_PARTITION_BYTES),
    }
}
