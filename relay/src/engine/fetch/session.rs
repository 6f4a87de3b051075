//! The client's side of one fetch session (KIP-227): which partitions the broker has cached, and what the next request
//! must tell it. Java's consumer has the same in `FetchSessionHandler`.
//!
//! The session only saves bytes. Whenever the two sides may disagree on its state, the next request is a full one, which
//! names every partition at its reader's offset. So no record depends on what a broker remembers.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Instant,
};

use kampa_kafka::{
    Code, Error, TopicPartition,
    wire::{FetchPartition, FetchedPartition, SessionFetch, SessionFetched},
};
use uuid::Uuid;

use crate::{
    engine::{assignment::CopyId, request::RequestId},
    model::clock::Now,
};

/// The session ID that stands for no session.
const NO_SESSION: i32 = 0;
/// The epoch of a full request that asks for a new session.
const INITIAL_EPOCH: i32 = 0;
/// The epoch of a full request that asks for none.
const FINAL_EPOCH: i32 = -1;

/// A broker reads every partition of a session for each request, whether or not the request names it. So the partitions
/// that have had no records lately get a session of their own, where they do not slow the others' fetches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SessionKind {
    Active,
    Idle,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SessionKey {
    pub broker: i32,
    pub kind: SessionKind,
}

/// A request of a session, and when it was sent.
#[derive(Clone, Copy, Debug)]
pub struct SentRequest {
    pub id: RequestId,
    pub at: Instant,
}

struct Member {
    copy: CopyId,
    entry: FetchPartition,
}

#[derive(Default)]
pub struct FetchSession {
    id: i32,
    /// The epoch of the request that is in flight, or else of the next.
    epoch: i32,
    /// The partitions as of the last request.
    members: BTreeMap<TopicPartition, Member>,
    /// What has changed since then. `None` stands for a partition that leaves.
    changes: BTreeMap<TopicPartition, Option<Member>>,
    /// How many members the next request will have.
    size: usize,
    topic_names: Arc<HashMap<Uuid, Arc<str>>>,
    in_flight: Option<SentRequest>,
    /// The last request whose response has told all that was new.
    last_answered: Option<SentRequest>,
}

impl FetchSession {
    pub fn is_empty(&self) -> bool {
        self.size == 0
    }

    pub fn has_request_in_flight(&self) -> bool {
        self.in_flight.is_some()
    }

    /// A partition that was in this request, and that no response has named since, was unchanged when the request was sent.
    pub fn last_answered(&self) -> Option<SentRequest> {
        self.last_answered
    }

    /// Adds a copy's partition, or replaces its entry, from the next request on.
    pub fn set(&mut self, copy: CopyId, entry: FetchPartition) {
        let name = entry.place.name.clone();
        if self.next_member(&name).is_none() {
            self.size += 1;
        }
        self.changes.insert(name, Some(Member { copy, entry }));
    }

    /// Removes a copy's partition from the next request on, unless a later copy of it has taken its place.
    pub fn remove(&mut self, copy: CopyId, name: &TopicPartition) {
        if self.next_member(name).is_some_and(|member| member.copy == copy) {
            self.size -= 1;
            self.changes.insert(name.clone(), None);
        }
    }

    fn next_member(&self, name: &TopicPartition) -> Option<&Member> {
        self.changes.get(name).map_or_else(|| self.members.get(name), Option::as_ref)
    }

    /// The next request, which is then in flight.
    pub fn begin_request(&mut self, id: RequestId, now: Now) -> SessionFetch {
        self.in_flight = Some(SentRequest { id, at: now.instant });
        let mut partitions = Vec::new();
        let mut forgotten = Vec::new();
        for (name, change) in std::mem::take(&mut self.changes) {
            let Some(member) = change else {
                forgotten.extend(self.members.remove(&name).map(|member| member.entry.place));
                continue;
            };
            let entry = member.entry.clone();
            if self.members.insert(name, member).is_some_and(|former| former.entry.place != entry.place) {
                // The topic was created again. A request with topic names cannot both add and forget one name.
                self.start_over();
            }
            partitions.push(entry);
        }
        let is_full = self.is_full();
        if is_full {
            partitions = self.members.values().map(|member| member.entry.clone()).collect();
            forgotten.clear();
        }
        if is_full || self.topic_names.len() > 2 * self.members.len() {
            self.topic_names = Arc::default();
            add_topic_names(&mut self.topic_names, self.members.values().map(|member| &member.entry));
        } else {
            add_topic_names(&mut self.topic_names, partitions.iter());
        }
        SessionFetch {
            session_id: self.id,
            epoch: self.epoch,
            partitions,
            forgotten,
            topic_names: self.topic_names.clone(),
        }
    }

    /// Takes the response to the request in flight, and returns what it has for each copy. It has nothing for a copy whose
    /// partition is unchanged, and nothing at all if the session is lost.
    pub fn handle_response(
        &mut self,
        response: Result<SessionFetched, Error>,
    ) -> Vec<(CopyId, Result<FetchedPartition, Error>)> {
        let request = self.in_flight.take();
        let was_full = self.is_full();
        let (session_id, is_throttled, partitions) = match response {
            Ok(SessionFetched::Partitions { session_id, is_throttled, partitions }) => {
                (session_id, is_throttled, partitions)
            }
            Ok(SessionFetched::SessionLost(error)) if self.epoch != FINAL_EPOCH => {
                tracing::debug!("a fetch session is lost, so the next fetch is a full one: {error}");
                // Apache Kafka refuses a new session by answering without one. A service that answers with an error
                // is not asked again.
                self.epoch = if was_full { FINAL_EPOCH } else { INITIAL_EPOCH };
                return Vec::new();
            }
            Ok(SessionFetched::SessionLost(error)) | Err(error) => {
                self.start_over();
                return self.members.values().map(|member| (member.copy, Err(error.clone()))).collect();
            }
        };

        let mut results = Vec::with_capacity(partitions.len());
        let mut is_in_step = was_full || session_id == self.id;
        for (name, result) in partitions {
            match self.members.get(&name) {
                Some(member) => results.push((member.copy, result)),
                None => is_in_step = false,
            }
        }
        if was_full && !is_throttled && results.len() < self.members.len() {
            self.add_errors_for_left_out(&mut results);
            is_in_step = false;
        }
        if is_in_step && !is_throttled {
            self.last_answered = request;
        }
        self.id = session_id;
        if !is_in_step || session_id == NO_SESSION {
            self.start_over();
        } else if self.epoch != FINAL_EPOCH {
            self.epoch = self.epoch.checked_add(1).unwrap_or(1);
        }
        results
    }

    /// The response to a full request must name every partition.
    fn add_errors_for_left_out(&self, results: &mut Vec<(CopyId, Result<FetchedPartition, Error>)>) {
        let mut named: Vec<CopyId> = results.iter().map(|(copy, _)| *copy).collect();
        named.sort();
        let error = Error::new(Code::UnknownPartition, "the broker left it out of its answer");
        let left_out = self.members.values().filter(|member| named.binary_search(&member.copy).is_err());
        results.extend(left_out.map(|member| (member.copy, Err(error.clone()))));
    }

    fn is_full(&self) -> bool {
        self.epoch <= INITIAL_EPOCH
    }

    /// Makes the next request a full one. That keeps the session's ID, so that the broker closes the old session.
    fn start_over(&mut self) {
        self.epoch = self.epoch.min(INITIAL_EPOCH);
    }
}

fn add_topic_names<'a>(names: &mut Arc<HashMap<Uuid, Arc<str>>>, entries: impl Iterator<Item = &'a FetchPartition>) {
    for FetchPartition { place, .. } in entries {
        if !names.contains_key(&place.topic.0) {
            Arc::make_mut(names).insert(place.topic.0, place.name.topic.clone());
        }
    }
}
