//! A broker's side of fetch sessions (KIP-227), as Apache Kafka's `FetchManager` has it.

use std::collections::BTreeMap;

use kampa_kafka::{
    Code, Error,
    wire::{FetchPartition, FetchedPartition, SessionFetch, SessionFetched},
};

#[derive(Default)]
pub struct SessionCache {
    sessions: BTreeMap<i32, Session>,
    last_id: i32,
    /// Whether a request for a new session is answered without one.
    pub is_full: bool,
}

#[derive(Clone, Default)]
struct Session {
    next_epoch: i32,
    /// Each entry, with the high watermark that the client was last told.
    partitions: Vec<(FetchPartition, Option<i64>)>,
}

/// A request that the broker has accepted, and not yet answered.
pub struct AcceptedFetch {
    id: i32,
    session: Session,
}

impl AcceptedFetch {
    /// All partitions that the broker reads for it.
    pub fn partitions(&self) -> Vec<FetchPartition> {
        self.session.partitions.iter().map(|(entry, _)| entry.clone()).collect()
    }
}

impl SessionCache {
    pub fn evict_all(&mut self) {
        self.sessions.clear();
    }

    pub fn len(&self) -> usize {
        self.sessions.len()
    }

    /// Applies a request to its session, or returns the response that refuses it.
    pub fn accept(&mut self, fetch: SessionFetch) -> Result<AcceptedFetch, SessionFetched> {
        let lost = |code| SessionFetched::SessionLost(Error::new(code, "the session is lost"));
        let (id, mut session) = if fetch.epoch <= 0 {
            self.sessions.remove(&fetch.session_id);
            self.last_id += 1;
            (if self.is_full || fetch.epoch < 0 { 0 } else { self.last_id }, Session::default())
        } else {
            let session = self.sessions.get(&fetch.session_id).ok_or_else(|| lost(Code::FetchSessionIdNotFound))?;
            if session.next_epoch != fetch.epoch {
                return Err(lost(Code::InvalidFetchSessionEpoch));
            }
            (fetch.session_id, session.clone())
        };
        session.next_epoch += 1;
        for entry in fetch.partitions {
            match session.partitions.iter_mut().find(|(cached, _)| cached.place == entry.place) {
                Some((cached, _)) => *cached = entry,
                None => session.partitions.push((entry, None)),
            }
        }
        session.partitions.retain(|(entry, _)| !fetch.forgotten.contains(&entry.place));
        if id != 0 {
            self.sessions.insert(id, session.clone());
        }
        Ok(AcceptedFetch { id, session })
    }

    /// The response, given what was read for each of [`AcceptedFetch::partitions`]. It leaves out what is unchanged.
    pub fn respond(
        &mut self,
        accepted: AcceptedFetch,
        results: Vec<Result<FetchedPartition, Error>>,
    ) -> SessionFetched {
        let AcceptedFetch { id, mut session } = accepted;
        let mut partitions = Vec::new();
        for ((entry, told), result) in session.partitions.iter_mut().zip(results) {
            let high_watermark = result.as_ref().ok().map(|fetched| fetched.high_watermark);
            let is_empty = result.as_ref().is_ok_and(|fetched| fetched.log.is_empty() && fetched.replica.is_none());
            if std::mem::replace(told, high_watermark) != high_watermark || !is_empty {
                partitions.push((entry.place.name.clone(), result));
            }
        }
        if let Some(cached) = self.sessions.get_mut(&id) {
            *cached = session;
        }
        SessionFetched::Partitions { session_id: id, is_throttled: false, partitions }
    }
}
