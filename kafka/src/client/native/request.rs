//! Making admin requests, and reading their answers.

use std::{ptr, slice, sync::Arc, time::Duration};

use rdkafka::bindings as c;

use super::{Client, Event, Owned, Queue, check, check_code, millis};
use crate::error::{Code, Error};

/// librdkafka answers a request that times out. This is in case it does not.
const MARGIN: Duration = Duration::from_secs(2);

pub type Answers<K, V> = Result<Vec<(K, Result<V, Error>)>, Error>;
type Options = *mut c::rd_kafka_AdminOptions_t;
type Replies = *mut c::rd_kafka_queue_t;

/// Has `send` make one request with the given options and reply queue, and waits for its answer.
pub(super) fn request(
    client: &Arc<Client>,
    timeout: Duration,
    send: impl FnOnce(Options, Replies),
) -> Result<Event, Error> {
    let queue = Queue::new(client);
    send(options(client, timeout)?.get(), queue.queue.get());
    succeeded(queue.event(timeout + MARGIN).ok_or_else(unanswered)?)
}

fn options(client: &Client, timeout: Duration) -> Result<Owned<c::rd_kafka_AdminOptions_t>, Error> {
    // SAFETY: the client is live; the options are ours; an error string of length 0 is never written to.
    unsafe {
        let options = c::rd_kafka_AdminOptions_new(client.get(), c::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_ANY);
        let options = Owned::new(options, c::rd_kafka_AdminOptions_destroy).ok_or_else(invalid)?;
        check_code(c::rd_kafka_AdminOptions_set_request_timeout(options.get(), millis(timeout), ptr::null_mut(), 0))?;
        Ok(options)
    }
}

fn succeeded(event: Event) -> Result<Event, Error> {
    // SAFETY: the event is live.
    unsafe { check(c::rd_kafka_event_error(event.0.get()), c::rd_kafka_event_error_string(event.0.get())) }
        .map(|()| event)
}

/// # Safety
/// `error` is null or live.
pub(super) unsafe fn check_error(error: *const c::rd_kafka_error_t) -> Result<(), Error> {
    if error.is_null() {
        return Ok(());
    }
    // SAFETY: by this function's contract.
    unsafe { check(c::rd_kafka_error_code(error), c::rd_kafka_error_string(error)) }
}

type Arguments<T> = (Vec<Owned<T>>, Vec<*mut T>);

/// Builds a request's objects, and the array of pointers to them that librdkafka takes.
pub(super) fn arguments<I, T>(
    items: &[I],
    make: impl Fn(&I) -> Result<Owned<T>, Error>,
) -> Result<Arguments<T>, Error> {
    let objects: Vec<Owned<T>> = items.iter().map(make).collect::<Result<_, _>>()?;
    let pointers = objects.iter().map(Owned::get).collect();
    Ok((objects, pointers))
}

/// Reads an array through librdkafka's accessor for it.
///
/// # Safety
/// `owner` is live for `'a`, and of the kind that `get` expects.
pub(super) unsafe fn list<'a, O, T>(
    owner: *const O,
    get: unsafe extern "C" fn(*const O, *mut usize) -> *mut *const T,
) -> &'a [*const T] {
    let mut count = 0;
    // SAFETY: by this function's contract.
    unsafe {
        let items = get(owner, &mut count);
        if items.is_null() { &[] } else { slice::from_raw_parts(items, count) }
    }
}

pub(super) fn invalid() -> Error {
    Error::new(Code::InvalidArgument, "librdkafka refused the request's arguments")
}

fn unanswered() -> Error {
    Error::in_doubt(Code::OperationTimedOut, "no answer")
}
