//! librdkafka's C interface, and the `allocator`. All of Kampa's `unsafe` is in this module.
//!
//! The safe wrapper has no topic IDs or leader epochs, does not say which partition a fetch error is about, cannot
//! read without a consumer group, and panics on a header name that is not UTF-8.
#![allow(unsafe_code)]

pub mod acls;
pub mod admin;
#[cfg(target_os = "linux")]
mod allocator;
pub mod fetcher;
pub mod producer;
mod request;
pub mod sasl;

use std::{
    ffi::{CStr, CString, c_char, c_int, c_void},
    ptr::{self, NonNull},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use kampa_crds::properties::Scope;
use rdkafka::{bindings as c, client::DefaultClientContext, config::RDKafkaLogLevel, types::RDKafkaType};

use self::sasl::Authenticated;
use crate::{
    config::ClusterConfig,
    error::{Code, Error},
    types::Prefix,
};

/// Called on one of librdkafka's threads when a client has something to be polled. It must not block.
pub type Wake = Arc<dyn Fn() + Send + Sync>;

/// A librdkafka object, destroyed on drop.
struct Owned<T> {
    pointer: NonNull<T>,
    destroy: unsafe extern "C" fn(*mut T),
}

// SAFETY: no librdkafka object is tied to the thread that made it.
unsafe impl<T> Send for Owned<T> {}

impl<T> Owned<T> {
    /// # Safety
    /// `pointer` is null, or an object that the caller owns and that `destroy` frees.
    unsafe fn new(pointer: *mut T, destroy: unsafe extern "C" fn(*mut T)) -> Option<Self> {
        NonNull::new(pointer).map(|pointer| Self { pointer, destroy })
    }

    fn get(&self) -> *mut T {
        self.pointer.as_ptr()
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: by the contract of `new`.
        unsafe { (self.destroy)(self.get()) }
    }
}

/// A client. Whatever is made from it holds it, in its last field, since it must be destroyed last.
pub struct Client {
    inner: Authenticated<rdkafka::client::Client>,
    prefix: Prefix,
    last_failure: Mutex<Option<String>>,
}

impl Client {
    pub fn new(connection: &ClusterConfig, scope: Scope, settings: &[(&str, &str)]) -> Result<Arc<Self>, Error> {
        let kind =
            if scope == Scope::Fetcher { RDKafkaType::RD_KAFKA_CONSUMER } else { RDKafkaType::RD_KAFKA_PRODUCER };
        let mut config = connection.librdkafka_config(scope, settings);
        config.set_log_level(RDKafkaLogLevel::Info).set("log.thread.name", "false");
        let native = config.create_native_config()?;
        // SAFETY: `native` is a live configuration.
        unsafe { c::rd_kafka_conf_set_events(native.ptr(), c::RD_KAFKA_EVENT_DR | c::RD_KAFKA_EVENT_ERROR) };
        let inner = rdkafka::client::Client::new(&config, native, kind, DefaultClientContext)?;
        let (inner, prefix) = (Authenticated::client(inner, connection)?, connection.prefix.clone());
        Ok(Arc::new(Self { inner, prefix, last_failure: Mutex::default() }))
    }

    fn c_name(&self, name: &str) -> Result<CString, Error> {
        c_string(&self.prefix.add(name))
    }

    /// The entries of an answer that are this tenant's, by their names without the prefix.
    fn short_names<V>(&self, answers: impl Iterator<Item = (String, V)>) -> Vec<(String, V)> {
        answers.filter_map(|(name, answer)| Some((self.prefix.strip(&name)?.into(), answer))).collect()
    }

    /// The cluster ID in the last metadata, if there has been any.
    pub(crate) fn cluster_id(&self) -> Option<String> {
        self.inner.fetch_cluster_id(Duration::ZERO)
    }

    fn get(&self) -> *mut c::rd_kafka_t {
        self.inner.native_ptr()
    }

    /// Empties the main queue, which would otherwise grow: takes in log lines, and passes on every other event.
    pub(crate) fn serve(self: &Arc<Self>, mut other: impl FnMut(&Event)) {
        let queue = Queue::main(self);
        while let Some(event) = queue.event(Duration::ZERO) {
            let (mut facility, mut line, mut level) = (ptr::null(), ptr::null(), 0);
            // SAFETY: the event is live, and the strings that it yields are copied at once.
            let log = unsafe {
                (c::rd_kafka_event_log(event.0.get(), &mut facility, &mut line, &mut level) == 0)
                    .then(|| (text(facility), text(line)))
            };
            let Some((facility, line)) = log else {
                other(&event);
                continue;
            };
            tracing::debug!(target: "librdkafka", facility, "{line}");
            if facility == "FAIL" {
                // The rest gives timings, which would make every status differ from the last.
                let cause = line.split(" (after ").next().unwrap_or_default();
                let cause = cause.split_once(": ").map_or(cause, |(_broker, cause)| cause);
                *self.last_failure.lock().unwrap_or_else(PoisonError::into_inner) = Some(cause.into());
            }
        }
    }

    /// Why a connection last failed.
    pub(crate) fn last_failure(&self) -> Option<String> {
        self.last_failure.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn forget_failure(&self) {
        self.last_failure.lock().unwrap_or_else(PoisonError::into_inner).take();
    }

    fn topic(&self, name: &str) -> Result<Owned<c::rd_kafka_topic_t>, Error> {
        let c_name = self.c_name(name)?;
        // SAFETY: the client is live, and the handle that it returns is ours.
        unsafe {
            Owned::new(c::rd_kafka_topic_new(self.get(), c_name.as_ptr(), ptr::null_mut()), c::rd_kafka_topic_destroy)
        }
        .ok_or_else(|| Error::new(Code::InvalidTopic, format!("{name:?} is not a topic name")))
    }
}

pub(crate) struct Event(Owned<c::rd_kafka_event_t>);

struct Queue {
    queue: Owned<c::rd_kafka_queue_t>,
    wake: Option<Box<Wake>>,
    client: Arc<Client>,
}

impl Queue {
    fn new(client: &Arc<Client>) -> Self {
        Self::from(client, c::rd_kafka_queue_new)
    }

    fn main(client: &Arc<Client>) -> Self {
        Self::from(client, c::rd_kafka_queue_get_main)
    }

    fn from(client: &Arc<Client>, get: unsafe extern "C" fn(*mut c::rd_kafka_t) -> *mut c::rd_kafka_queue_t) -> Self {
        // SAFETY: both callers pass a function that returns a new reference to a queue of the live client.
        let queue = unsafe { Owned::new(get(client.get()), c::rd_kafka_queue_destroy) };
        Self { queue: queue.expect("librdkafka aborts when it cannot allocate"), wake: None, client: client.clone() }
    }

    /// Has `wake` called whenever the queue stops being empty.
    fn waking(mut self, wake: Wake) -> Self {
        unsafe extern "C" fn call(_: *mut c::rd_kafka_t, wake: *mut c_void) {
            // SAFETY: this is the box below, which outlives the callback's registration.
            unsafe { (*wake.cast::<Wake>())() }
        }
        let wake = self.wake.insert(Box::new(wake));
        // SAFETY: the queue is live, and `drop` removes the callback before it frees the box.
        unsafe { c::rd_kafka_queue_cb_event_enable(self.queue.get(), Some(call), (&raw mut **wake).cast()) };
        self
    }

    fn event(&self, timeout: Duration) -> Option<Event> {
        // SAFETY: the queue is live, and the event that it returns is ours.
        unsafe { Owned::new(c::rd_kafka_queue_poll(self.queue.get(), millis(timeout)), c::rd_kafka_event_destroy) }
            .map(Event)
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        if self.wake.is_some() {
            // SAFETY: the queue is live. This takes the lock under which the callback runs.
            unsafe { c::rd_kafka_queue_cb_event_enable(self.queue.get(), None, ptr::null_mut()) };
        }
    }
}

fn millis(duration: Duration) -> c_int {
    duration.as_millis().try_into().unwrap_or(c_int::MAX)
}

fn c_string(text: &str) -> Result<CString, Error> {
    CString::new(text).map_err(|_| Error::new(Code::InvalidArgument, format!("{text:?} holds a NUL character")))
}

/// # Safety
/// `pointer` is null or a C string.
unsafe fn text(pointer: *const c_char) -> String {
    // SAFETY: by this function's contract.
    if pointer.is_null() { String::new() } else { unsafe { CStr::from_ptr(pointer) }.to_string_lossy().into_owned() }
}

/// Turns a result code, and the message beside it, into a `Result`.
///
/// # Safety
/// `message` is null or a C string.
unsafe fn check(code: c::rd_kafka_resp_err_t, message: *const c_char) -> Result<(), Error> {
    if code == c::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR {
        return Ok(());
    }
    // SAFETY: by this function's contract; `err2str` always returns a C string.
    let message = unsafe { text(if message.is_null() || *message == 0 { c::rd_kafka_err2str(code) } else { message }) };
    Err(Error::new(code.into(), message))
}

fn check_code(code: c::rd_kafka_resp_err_t) -> Result<(), Error> {
    // SAFETY: the message may be null.
    unsafe { check(code, ptr::null()) }
}
