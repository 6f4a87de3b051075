//! Fetch sessions (KIP-227) on a real broker, behind a proxy that counts its responses and can falsify them.

use std::sync::{
    Mutex,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use kafka_protocol::{
    ResponseError,
    messages::{ApiKey, FetchResponse},
};
use kampa_crds::{Reason, condition::CAUGHT_UP};
use kampa_tests::{Audit, Bridge, Load, Record, Service, rewrite, shared, until};

#[test]
fn idle_partitions_are_in_no_response_and_their_lag_is_known_without_list_offsets() {
    static EMPTY_RESPONSES: AtomicUsize = AtomicUsize::new(0);
    static EMPTY_RESPONSES_AT_LAST_LISTING: AtomicUsize = AtomicUsize::new(0);
    let rewrites = |key, version, body: &mut _| {
        if key == ApiKey::ListOffsets {
            EMPTY_RESPONSES_AT_LAST_LISTING.store(EMPTY_RESPONSES.load(SeqCst), SeqCst);
        }
        rewrite(ApiKey::Fetch, key, version, body, |response: &mut FetchResponse| {
            if response.session_id != 0 && response.responses.is_empty() {
                EMPTY_RESPONSES.fetch_add(1, SeqCst);
            }
        });
    };
    let (source, target) = shared();
    let link = source.emulate(Service { rewrites, ..Service::default() });
    let bridge = Bridge::new(link.address(), target.address());
    source.create_topic(&bridge.name, 6, &[]);
    let relay = bridge.start();

    // The broker holds each fetch for half a second. So these take longer than a measurement counts for `CaughtUp`.
    let since_last_listing = || EMPTY_RESPONSES.load(SeqCst) - EMPTY_RESPONSES_AT_LAST_LISTING.load(SeqCst);
    until("responses that name no partition", since_last_listing, |responses| *responses >= 14);
    relay.await_condition(CAUGHT_UP, Reason::CaughtUp);

    source.write(&bridge.name, [Record { partition: 4, ..Record::of(0) }]);
    relay.await_metric("kampa_records_total", 1.0);
}

#[test]
fn a_session_that_is_evicted_refused_or_out_of_step_costs_no_record_and_no_error() {
    type Fault = fn(&mut FetchResponse);
    /// Each is applied to a response with records, which the relay then never sees unless the fault keeps them.
    const FAULTS: [Fault; 5] = [
        |response| *response = FetchResponse::default().with_error_code(ResponseError::FetchSessionIdNotFound.code()),
        |response| *response = FetchResponse::default().with_error_code(ResponseError::InvalidFetchSessionEpoch.code()),
        |response| *response = FetchResponse::default().with_error_code(ResponseError::FetchSessionTopicIdError.code()),
        |response| response.session_id = 0,
        |response| response.session_id ^= 1,
    ];
    static NEXT_FAULT: Mutex<Option<Fault>> = Mutex::new(None);
    /// The ID of each session that has had a response, so that a later one is known to be incremental.
    static SESSIONS: Mutex<Vec<i32>> = Mutex::new(Vec::new());
    let rewrites = |key, version, body: &mut _| {
        rewrite(ApiKey::Fetch, key, version, body, |response: &mut FetchResponse| {
            let mut sessions = SESSIONS.lock().unwrap();
            if !sessions.contains(&response.session_id) {
                sessions.extend(Some(response.session_id).filter(|id| *id != 0));
            } else if let Some(fault) = NEXT_FAULT.lock().unwrap().take_if(|_| !response.responses.is_empty()) {
                fault(response);
            }
        });
    };
    let (source, target) = shared();
    let link = source.emulate(Service { rewrites, ..Service::default() });
    let bridge = Bridge::new(link.address(), target.address());
    let load = Load::start(source, &bridge.name, 3);
    let relay = bridge.start();

    for fault in FAULTS {
        *NEXT_FAULT.lock().unwrap() = Some(fault);
        until("a response to falsify", || NEXT_FAULT.lock().unwrap().is_none(), |is_applied| *is_applied);
        load.await_flow(target);
    }

    assert_eq!(load.finish(target), Audit::default());
    assert_eq!(relay.metric("kampa_errors_total"), None);
}
