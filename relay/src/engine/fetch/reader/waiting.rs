//! Which response a reader waits for, and which fetch session it waits in once it has caught up.

use std::time::{Duration, Instant};

use kampa_kafka::{
    LogRange,
    wire::{FetchPartition, FetchedPartition},
};

use super::{FetchPriority, PartitionReader, ReadStep};
use crate::{
    engine::{
        fetch::session::{SessionKey, SessionKind},
        request::RequestId,
    },
    model::clock::Now,
};

/// A partition that has had no records for this long goes to its broker's idle session.
const IDLE_AFTER: Duration = Duration::from_secs(10);

/// The response that a reader waits for. Any other is out of date.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Awaited {
    Request(RequestId),
    /// Any response of this session that names the partition. The session's requests after `since` have the reader's offset.
    Session {
        key: SessionKey,
        since: RequestId,
    },
}

/// The log range in a leader's response, and when the request was sent.
#[derive(Clone, Copy)]
pub struct FetchedRange {
    pub range: LogRange,
    pub asked_at: Instant,
}

impl PartitionReader {
    /// Whether the reader needs nothing from the fetcher until a response names its partition, or until more time has passed.
    pub fn is_waiting_in_session(&self, now: Now) -> bool {
        self.awaited_session().is_some_and(|(key, _)| Some(key) == self.wanted_session(now))
    }

    /// The session to wait in, if the partition has caught up. After an error only a sessionless fetch is sure to get an
    /// answer for it.
    pub(in crate::engine::fetch) fn wanted_session(&self, now: Now) -> Option<SessionKey> {
        let (ReadStep::Fetch, broker) = self.next_step(now)? else { return None };
        let is_active = self.had_records_at.is_some_and(|at| now.since(at) < IDLE_AFTER);
        let kind = if is_active { SessionKind::Active } else { SessionKind::Idle };
        (self.priority == FetchPriority::CaughtUp && self.failures == 0).then_some(SessionKey { broker, kind })
    }

    pub(in crate::engine::fetch) fn session(&self) -> Option<SessionKey> {
        self.session
    }

    /// The session whose responses the reader waits for, and the last request from before it began to.
    pub(in crate::engine::fetch) fn awaited_session(&self) -> Option<(SessionKey, RequestId)> {
        if let Some(Awaited::Session { key, since }) = self.awaited { Some((key, since)) } else { None }
    }

    /// Whether the reader waits for no response, and is not backing off.
    pub(in crate::engine::fetch) fn is_ready(&self, now: Now) -> bool {
        self.awaited.is_none() && now.instant >= self.retry_at
    }

    /// The partition's entry in a request outside any session. The reader then waits for that request's response.
    pub(in crate::engine::fetch) fn begin_request(&mut self, id: RequestId, max_bytes: usize) -> FetchPartition {
        self.awaited = Some(Awaited::Request(id));
        self.entry(max_bytes)
    }

    /// Returns whether the reader was waiting for this request. It is not after a rewind, a change of leader or a move to a
    /// session, and the response must then be dropped.
    pub(in crate::engine::fetch) fn end_request(&mut self, id: RequestId) -> bool {
        self.awaited.take_if(|awaited| *awaited == Awaited::Request(id)).is_some()
    }

    /// The partition's entry in a session, whose next request is the first after `since`.
    pub(in crate::engine::fetch) fn join_session(
        &mut self,
        key: SessionKey,
        since: RequestId,
        max_bytes: usize,
    ) -> FetchPartition {
        self.session = Some(key);
        self.awaited = Some(Awaited::Session { key, since });
        self.entry(max_bytes)
    }

    /// Returns whether the reader was waiting for a response of this session. It stays a member, and must join again for the
    /// session's next request to have its new offset.
    pub(in crate::engine::fetch) fn end_session_wait(&mut self, session: SessionKey) -> bool {
        self.awaited.take_if(|awaited| matches!(awaited, Awaited::Session { key, .. } if *key == session)).is_some()
    }

    /// Returns the session that the partition was a member of.
    pub(in crate::engine::fetch) fn leave_session(&mut self) -> Option<SessionKey> {
        let session = self.session.take()?;
        self.end_session_wait(session);
        Some(session)
    }

    pub(in crate::engine::fetch) fn fetched_range(&self) -> Option<FetchedRange> {
        self.fetched_range.filter(|_| self.last_error.is_none() && self.halt.is_none())
    }

    /// Keeps the log range in a response of the leader. A follower's may lag behind.
    pub(in crate::engine::fetch) fn note_range(&mut self, fetched: &FetchedPartition, broker: i32, asked_at: Instant) {
        let is_from_leader = self.leader.is_some_and(|leader| leader.broker == broker) && fetched.replica.is_none();
        self.fetched_range = fetched.log_start.filter(|_| is_from_leader).map(|start| FetchedRange {
            range: LogRange { topic: self.partition.topic, start, end: fetched.end.max(start) },
            asked_at,
        });
    }

    fn entry(&self, max_bytes: usize) -> FetchPartition {
        FetchPartition {
            place: self.partition.clone(),
            leader_epoch: self.leader.map_or(-1, |leader| leader.epoch),
            offset: self.position.fetch_offset(),
            last_epoch: self.position.last_epoch(),
            max_bytes,
        }
    }
}
