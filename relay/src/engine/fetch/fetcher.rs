//! Gathers the partitions' readers into requests to the source's brokers, and hands each reader its part of a response.
//!
//! A partition that has caught up waits for new records in one of its broker's two fetch sessions, and costs nothing
//! until it gets some. Every other partition is named in a sessionless fetch, where the client decides the order.

use std::{collections::BTreeMap, time::Instant};

use kampa_kafka::{
    Code, Error,
    wire::{Backoff, EpochEnd, FetchedPartition, SessionFetched},
};

use super::{
    buffers::PinnedBuffers,
    decode::DecodeOptions,
    reader::{FetchPriority, FetchedRange, PartitionReader, ReadStep},
    session::{FetchSession, SessionKey, SessionKind},
    sessionless::{FetchCandidate, SessionlessFetch},
    sizes::{FetchDemand, FetchSizes, MAX_SESSIONLESS_FETCHES},
};
use crate::{
    engine::{
        assignment::CopyId,
        budget::MemoryBudget,
        copy_map::CopyMap,
        request::{Request, RequestId},
        settings::FetchSettings,
    },
    model::{clock::Now, watermarks::Measurement},
};

/// The partitions of one broker that need a request outside its sessions.
#[derive(Default)]
struct BrokerReads<'a> {
    to_validate: Vec<FetchCandidate<'a>>,
    to_fetch: Vec<FetchCandidate<'a>>,
    /// Whether any of the broker's partitions is not known to have caught up, and how many are known to be behind. Both
    /// include partitions that cannot be in a request now.
    may_have_backlog: bool,
    behind: usize,
}

struct InFlightFetch {
    broker: i32,
    connection: usize,
    expected_bytes: usize,
    sent_at: Instant,
    /// In the order of the request's partitions.
    copies: Vec<CopyId>,
}

/// What the engine lends the fetcher to take in a response.
pub struct ResponseContext<'a, T> {
    pub readers: &'a mut CopyMap<T>,
    pub budget: &'a MemoryBudget,
    /// Given if the message formats v0 and v1 are to be read.
    pub legacy_max_bytes: Option<usize>,
    pub now: Now,
}

pub struct Fetcher {
    settings: FetchSettings,
    retry: Backoff,
    sessionless_fetches: BTreeMap<RequestId, InFlightFetch>,
    /// The copies of each OffsetForLeaderEpoch request in flight, in the order of its partitions.
    validations: BTreeMap<RequestId, Vec<CopyId>>,
    sessions: BTreeMap<SessionKey, FetchSession>,
    /// The session of each request in flight, and when that was sent.
    session_fetches: BTreeMap<RequestId, (SessionKey, Instant)>,
    buffers: PinnedBuffers,
    last_request: RequestId,
}

impl Fetcher {
    pub fn new(settings: FetchSettings, retry: Backoff) -> Self {
        Self {
            settings,
            retry,
            sessionless_fetches: BTreeMap::new(),
            validations: BTreeMap::new(),
            sessions: BTreeMap::new(),
            session_fetches: BTreeMap::new(),
            buffers: PinnedBuffers::default(),
            last_request: RequestId::default(),
        }
    }

    /// Returns the requests that can be sent now. `candidates` must include every copy whose reader is not
    /// [`PartitionReader::is_waiting_in_session`], or that wants no more records.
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
        let candidates: Vec<FetchCandidate<'_>> = candidates.collect();
        let mut reads: BTreeMap<i32, BrokerReads<'_>> = BTreeMap::new();
        let sizes = FetchSizes::new(&self.count_demand(&candidates, &mut reads, now), &self.settings, budget);

        for candidate in candidates {
            let partition_bytes = sizes.partition_bytes(candidate.reader.largest_recent_batch());
            // A partition that still has half a fetch queued sits the next one out.
            let has_room = candidate.wants_records && candidate.queued_bytes <= partition_bytes / 2;
            let Some((step, broker)) = candidate.reader.next_step(now).filter(|_| has_room) else {
                self.leave_session(candidate.copy, candidate.reader);
                continue;
            };
            if let Some(session) = candidate.reader.wanted_session(now)
                && self.wait_in_session(session, candidate.copy, candidate.reader, partition_bytes)
            {
                continue;
            }
            self.leave_session(candidate.copy, candidate.reader);
            if candidate.reader.is_ready(now) {
                let reads = reads.entry(broker).or_default();
                match step {
                    ReadStep::Validate => reads.to_validate.push(candidate),
                    ReadStep::Fetch => reads.to_fetch.push(candidate),
                }
            }
        }

        let mut requests = self.session_requests(sizes, now);
        for (broker, mut reads) in reads {
            requests.extend(self.validation_request(broker, std::mem::take(&mut reads.to_validate)));
            while let Some(request) = self.sessionless_fetch_request(broker, &mut reads, sizes, budget, now) {
                requests.push(request);
            }
        }
        requests
    }

    /// Takes a copy's partition out of its session, if it is in one.
    pub fn leave_session(&mut self, copy: CopyId, reader: &mut PartitionReader) {
        if let Some(session) = reader.leave_session().and_then(|key| self.sessions.get_mut(&key)) {
            session.remove(copy, reader.name());
        }
    }

    /// The log range that a reader's leader last gave, and the latest time at which that is known to have held.
    pub fn measurement(&self, reader: &PartitionReader) -> Option<Measurement> {
        let FetchedRange { range, asked_at } = reader.fetched_range()?;
        let unchanged_at = reader.awaited_session().and_then(|(key, since)| {
            let answered = self.sessions.get(&key)?.last_answered()?;
            (answered.id > since).then_some(answered.at)
        });
        Some(Measurement { range: Ok(range), asked_at: unchanged_at.map_or(asked_at, |at| at.max(asked_at)) })
    }

    /// Also notes in `reads` each broker that is fetched from.
    fn count_demand(
        &self,
        candidates: &[FetchCandidate<'_>],
        reads: &mut BTreeMap<i32, BrokerReads<'_>>,
        now: Now,
    ) -> FetchDemand {
        let mut demand = FetchDemand::default();
        for (key, _) in self.sessions.iter().filter(|(_, session)| !session.is_empty()) {
            reads.entry(key.broker).or_default();
        }
        for FetchCandidate { reader, .. } in candidates.iter().filter(|candidate| candidate.wants_records) {
            demand.largest_batch = demand.largest_batch.max(reader.largest_recent_batch());
            let Some((_, broker)) = reader.next_step(now) else { continue };
            let reads = reads.entry(broker).or_default();
            if reader.priority() != FetchPriority::CaughtUp {
                demand.partitions_behind += 1;
                reads.may_have_backlog = true;
            }
            if reader.is_known_behind() {
                reads.behind += 1;
            }
        }
        demand.brokers = reads.len();
        demand.brokers_behind = reads.values().filter(|reads| reads.may_have_backlog).count();
        demand
    }

    /// Has a partition that has caught up wait in a session, if possible in the `wanted` one. Returns false if it needs a
    /// sessionless fetch for now.
    ///
    /// A session takes a partition only as it sends a request, which the broker can hold for `max_wait`. Until then, the
    /// partition stays in the broker's other session if it is there. Otherwise only an idle partition can afford to wait.
    fn wait_in_session(
        &mut self,
        wanted: SessionKey,
        copy: CopyId,
        reader: &mut PartitionReader,
        partition_bytes: usize,
    ) -> bool {
        let can_send = |key| self.sessions.get(&key).is_none_or(|session| !session.has_request_in_flight());
        let current = reader.session().filter(|current| current.broker == wanted.broker);
        let Some(key) = Some(wanted).filter(|wanted| can_send(*wanted)).or(current) else {
            self.leave_session(copy, reader);
            return wanted.kind == SessionKind::Idle;
        };
        if can_send(key) && reader.awaited_session().is_none_or(|(awaited, _)| awaited != key) {
            if current != Some(key) {
                self.leave_session(copy, reader);
            }
            let entry = reader.join_session(key, self.last_request, partition_bytes);
            self.sessions.entry(key).or_default().set(copy, entry);
        }
        true
    }

    fn session_requests(&mut self, sizes: FetchSizes, now: Now) -> Vec<Request> {
        let mut requests = Vec::new();
        for (key, session) in &mut self.sessions {
            if session.is_empty() || session.has_request_in_flight() {
                continue;
            }
            let id = self.last_request.issue();
            self.session_fetches.insert(id, (*key, now.instant));
            requests.push(Request::SessionFetch {
                id,
                broker: key.broker,
                connection: MAX_SESSIONLESS_FETCHES + key.kind as usize,
                fetch: session.begin_request(id, now),
                limits: self.settings.limits(sizes.session_bytes(key.kind)),
            });
        }
        requests
    }

    fn validation_request(&mut self, broker: i32, candidates: Vec<FetchCandidate<'_>>) -> Option<Request> {
        if candidates.is_empty() {
            return None;
        }
        let id = self.last_request.issue();
        self.validations.insert(id, candidates.iter().map(|candidate| candidate.copy).collect());
        let partitions = candidates.into_iter().map(|candidate| candidate.reader.begin_request(id, 0)).collect();
        Some(Request::OffsetForLeaderEpoch { id, broker, partitions })
    }

    /// A broker can always have one sessionless fetch of a backlog in flight. It gets more only while the queues have
    /// room for all responses that are on their way, which is so when the round trip to the source limits the rate.
    fn sessionless_fetch_request(
        &mut self,
        broker: i32,
        reads: &mut BrokerReads<'_>,
        sizes: FetchSizes,
        budget: &MemoryBudget,
        now: Now,
    ) -> Option<Request> {
        if reads.to_fetch.is_empty() {
            return None;
        }
        let in_flight = || self.sessionless_fetches.values().filter(|fetch| fetch.broker == broker);
        let connection =
            (0..MAX_SESSIONLESS_FETCHES).find(|number| in_flight().all(|fetch| fetch.connection != *number))?;
        let split = sizes.split(reads.behind);
        let backlog_fetches = in_flight().filter(|fetch| fetch.expected_bytes > 0).count();
        let expected_bytes: usize = self.sessionless_fetches.values().map(|fetch| fetch.expected_bytes).sum();
        if backlog_fetches > 0 && (backlog_fetches >= split.requests || expected_bytes >= budget.queue_room()) {
            return None;
        }

        let fetch = SessionlessFetch::take(&mut reads.to_fetch, split);
        let id = self.last_request.issue();
        let expected_bytes = fetch.expected_bytes();
        let in_flight =
            InFlightFetch { broker, connection, expected_bytes, sent_at: now.instant, copies: fetch.copies() };
        self.sessionless_fetches.insert(id, in_flight);
        let limits = fetch.limits(&self.settings);
        Some(Request::Fetch { id, broker, connection, partitions: fetch.begin_request(id, sizes), limits })
    }

    /// Hands the response to a sessionless fetch to the readers. Returns whether any of them got an error, so that the
    /// metadata may be stale.
    pub fn handle_fetch(
        &mut self,
        id: RequestId,
        results: Vec<Result<FetchedPartition, Error>>,
        context: ResponseContext<'_, impl AsMut<PartitionReader>>,
    ) -> bool {
        let Some(request) = self.sessionless_fetches.remove(&id) else { return false };
        let results = request.copies.into_iter().zip(results).collect();
        self.deliver(results, request.broker, request.sent_at, |reader| reader.end_request(id), context)
    }

    /// The same for the response to a session's request.
    pub fn handle_session_fetch(
        &mut self,
        id: RequestId,
        response: Result<SessionFetched, Error>,
        context: ResponseContext<'_, impl AsMut<PartitionReader>>,
    ) -> bool {
        let Some((key, sent_at)) = self.session_fetches.remove(&id) else { return false };
        let results = self.sessions.entry(key).or_default().handle_response(response);
        self.deliver(results, key.broker, sent_at, |reader| reader.end_session_wait(key), context)
    }

    /// `end_wait` returns whether a reader still waits for this response.
    fn deliver(
        &mut self,
        results: Vec<(CopyId, Result<FetchedPartition, Error>)>,
        broker: i32,
        sent_at: Instant,
        end_wait: impl Fn(&mut PartitionReader) -> bool,
        context: ResponseContext<'_, impl AsMut<PartitionReader>>,
    ) -> bool {
        let ResponseContext { readers, budget, legacy_max_bytes, now } = context;
        let records = results.iter().flat_map(|(_, result)| result).map(|fetched| &fetched.log);
        let options =
            DecodeOptions { is_pinned: self.buffers.try_pin(records, budget.pinned_bytes()), legacy_max_bytes };

        readers.activate_all(results.iter().map(|(copy, _)| *copy));
        let mut has_error = false;
        // A broker reads from tiered storage (KIP-405) only for the first partition of a fetch that needs it. The later
        // ones come back empty without having had a turn.
        let mut is_remote_read_taken = false;
        for (copy, result) in results {
            let Some(reader) = readers.activate(copy).map(AsMut::as_mut) else { continue };
            if !end_wait(reader) {
                continue;
            }
            match result {
                Ok(fetched) => {
                    let is_withheld = fetched.first && fetched.log.is_empty() && reader.next_offset().0 < fetched.end;
                    reader.note_range(&fetched, broker, sent_at);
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
        let Some(copies) = self.validations.remove(&id) else { return false };
        let mut has_error = false;
        for (copy, result) in copies.into_iter().zip(results) {
            let Some(reader) = readers.activate(copy).map(AsMut::as_mut) else { continue };
            if !reader.end_request(id) {
                continue;
            }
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
