//! Partitions that have caught up, against a broker that keeps fetch sessions.

use kampa_kafka::{
    Code, Error,
    wire::{FetchPartition, FetchedPartition, SessionFetch, SessionFetched},
};

use super::{Rig, fetched, records};
use crate::{
    engine::{
        request::{Request, RequestId},
        testing::SessionCache,
    },
    model::offsets::{Position, SourceOffset},
};

/// A rig whose partitions have all caught up, and one broker that leads them.
struct Source {
    rig: Rig,
    cache: SessionCache,
    /// Where each partition's log ends. Every record is a batch of its own.
    ends: Vec<i64>,
}

impl Source {
    fn caught_up(partitions: usize) -> Self {
        let mut source = Self {
            rig: Rig::at_offsets(&vec![0; partitions]),
            cache: SessionCache::default(),
            ends: vec![0; partitions],
        };
        assert_eq!(source.serve(), [format!("sessionless {partitions}")]);
        assert_eq!(source.serve(), [format!("new session {partitions}")]);
        source
    }

    fn read(&self, partitions: &[FetchPartition]) -> Vec<Result<FetchedPartition, Error>> {
        let read = |entry: &FetchPartition| {
            let end = self.ends[entry.place.name.partition as usize];
            Ok(fetched(&Vec::from_iter((entry.offset..end).map(|offset| records(offset..offset + 1))), end))
        };
        partitions.iter().map(read).collect()
    }

    /// Answers the requests that are due. Returns the kind of each, and how many partitions it names and forgets.
    fn serve(&mut self) -> Vec<String> {
        self.rig.poll().into_iter().map(|request| self.answer(request)).collect()
    }

    fn answer(&mut self, request: Request) -> String {
        match request {
            Request::Fetch { id, partitions, .. } => {
                let results = self.read(&partitions);
                let (fetcher, context) = self.rig.for_response();
                fetcher.handle_fetch(id, results, context);
                format!("sessionless {}", partitions.len())
            }
            Request::SessionFetch { id, fetch, .. } => {
                let description = describe(&fetch);
                let response = match self.cache.accept(fetch) {
                    Ok(accepted) => {
                        let results = self.read(&accepted.partitions());
                        self.cache.respond(accepted, results)
                    }
                    Err(refusal) => refusal,
                };
                self.respond(id, Ok(response));
                description
            }
            other => panic!("not a fetch: {other:?}"),
        }
    }

    /// The one request that is due, which must be a session's.
    fn session_request(&mut self) -> (RequestId, SessionFetch) {
        match <[Request; 1]>::try_from(self.rig.poll()) {
            Ok([Request::SessionFetch { id, fetch, .. }]) => (id, fetch),
            other => panic!("not one fetch of a session: {other:?}"),
        }
    }

    fn respond(&mut self, id: RequestId, response: Result<SessionFetched, Error>) {
        let (fetcher, context) = self.rig.for_response();
        fetcher.handle_session_fetch(id, response, context);
    }
}

fn describe(fetch: &SessionFetch) -> String {
    let named = fetch.partitions.len();
    match fetch.epoch {
        -1 => format!("no session {named}"),
        0 => format!("new session {named}"),
        _ => format!("incremental {named} -{}", fetch.forgotten.len()),
    }
}

#[test]
fn a_session_of_idle_partitions_names_none_of_them() {
    let mut source = Source::caught_up(100);
    source.serve();
    assert_eq!([source.serve(), source.serve()], [["incremental 0 -0"]; 2]);
}

#[test]
fn a_partition_with_records_has_a_session_apart_from_the_idle_ones_until_it_is_idle_again() {
    let mut source = Source::caught_up(100);
    source.ends[7] = 2;
    source.serve();
    assert_eq!(source.serve(), ["new session 1", "incremental 0 -1"]);
    assert_eq!(source.rig.queued_offsets(7), [(0, 1), (1, 2)]);

    source.rig.now = source.rig.now.later(10);
    assert_eq!(source.serve(), ["incremental 1 -0"]);
}

#[test]
fn an_evicted_session_costs_one_full_request_and_no_record() {
    let mut source = Source::caught_up(3);
    source.serve();
    source.cache.evict_all();
    source.ends[1] = 1;
    assert_eq!([source.serve(), source.serve()], [["incremental 0 -0"], ["new session 3"]]);
    assert_eq!(source.rig.queued_offsets(1), [(0, 1)]);
    assert_eq!(source.rig.reader(0).failure(), None);
}

#[test]
fn a_lost_response_has_its_records_fetched_again_and_its_session_closed() {
    let mut source = Source::caught_up(3);
    source.ends[1] = 1;
    let (id, fetch) = source.session_request();
    source.cache.accept(fetch).unwrap();
    source.respond(id, Err(Error::in_doubt(Code::BrokerTransportFailure, "no answer")));
    assert_eq!(source.serve(), ["sessionless 3"]);
    assert_eq!(source.rig.queued_offsets(1), [(0, 1)]);
    assert_eq!(source.serve(), ["new session 1", "new session 2"]);
    assert_eq!(source.cache.len(), 2);
}

#[test]
fn a_broker_without_room_for_a_session_is_asked_for_one_again_each_time() {
    let mut source = Source::caught_up(3);
    source.cache.evict_all();
    source.cache.is_full = true;
    source.serve();
    assert_eq!([source.serve(), source.serve()], [["new session 3"]; 2]);
    source.ends[2] = 1;
    source.serve();
    assert_eq!(source.rig.queued_offsets(2), [(0, 1)]);
}

#[test]
fn a_service_that_refuses_a_new_session_with_an_error_is_not_asked_for_another() {
    let mut source = Source::caught_up(3);
    for _ in 0..2 {
        let (id, _) = source.session_request();
        source.respond(id, Ok(SessionFetched::SessionLost(Error::new(Code::FetchSessionIdNotFound, ""))));
    }
    assert_eq!([source.serve(), source.serve()], [["no session 3"]; 2]);
}

#[test]
fn a_response_that_names_a_stranger_starts_the_session_over() {
    let mut source = Source::caught_up(3);
    let (id, fetch) = source.session_request();
    let stranger = (crate::engine::testing::orders(9).name, Ok(fetched(&[], 0)));
    let response =
        SessionFetched::Partitions { session_id: fetch.session_id, is_throttled: false, partitions: vec![stranger] };
    source.respond(id, Ok(response));
    assert_eq!(source.serve(), ["new session 3"]);
}

#[test]
fn a_sessions_response_from_before_a_rewind_is_dropped() {
    let mut source = Source::caught_up(1);
    source.ends[0] = 2;
    source.serve();
    let held = source.rig.poll();
    let now = source.rig.now;
    source.rig.reader(0).rewind(Position::at(SourceOffset(0)), now);
    source.ends[0] = 3;
    for request in held {
        source.answer(request);
    }
    assert!(source.rig.reader(0).queue().is_empty());
    assert_eq!(source.serve(), ["sessionless 1"]);
    assert_eq!(source.rig.queued_offsets(0), [(0, 1), (1, 2), (2, 3)]);
}

#[test]
fn a_response_vouches_for_the_watermarks_that_it_leaves_out_unless_a_quota_has_emptied_it() {
    let mut source = Source::caught_up(1);
    let measured_at = |source: &mut Source| {
        let Rig { fetcher, readers, .. } = &source.rig;
        fetcher.measurement(readers.all().next().unwrap()).unwrap().asked_at
    };
    source.serve();
    source.serve();
    let last_sent_at = source.rig.now.instant;
    assert_eq!(measured_at(&mut source), last_sent_at);

    let (id, fetch) = source.session_request();
    source.respond(
        id,
        Ok(SessionFetched::Partitions { session_id: fetch.session_id, is_throttled: true, partitions: Vec::new() }),
    );
    assert_eq!(measured_at(&mut source), last_sent_at);
}
