//! Writes records to chosen partitions, and reports the offset that each one got.

use std::{ffi::c_void, ptr, sync::Arc};

use kampa_crds::properties::Scope;
use rdkafka::bindings::{self as c, rd_kafka_vtype_t as Field};

use super::{Client, Owned, Queue, Wake, check, check_code};
use crate::{
    config::ClusterConfig,
    error::{Code, Error},
    types::TopicPartition,
};

/// What became of one record. Failures can be reported before earlier records' successes.
pub struct Delivery {
    /// As given when the record was sent.
    pub token: u64,
    pub offset: Result<i64, Error>,
}

/// A partition to write to, through the producer that it came from.
pub struct Destination {
    topic: Owned<c::rd_kafka_topic_t>,
    partition: i32,
    client: Arc<Client>,
}

/// A producer. Its queue has no bound and its records no deadline: the caller sets both.
pub struct Producer {
    queue: Queue,
}

impl Producer {
    pub fn new(connection: &ClusterConfig, settings: &[(&str, &str)], wake: Wake) -> Result<Self, Error> {
        let always = [
            ("message.max.bytes", "1000000000"),
            ("message.timeout.ms", "0"),
            ("queue.buffering.max.kbytes", "2147483647"),
            ("queue.buffering.max.messages", "0"),
        ];
        let order = match connection.idempotent {
            // Without this, the records behind a refused one would still be sent.
            true => [("enable.idempotence", "true"), ("enable.gapless.guarantee", "true")],
            // Only a single request at a time keeps the order through a retry.
            false => [("enable.idempotence", "false"), ("max.in.flight", "1")],
        };
        let client = Client::new(connection, Scope::Producer, &[&always, settings, &order].concat())?;
        Ok(Self { queue: Queue::main(&client).waking(wake) })
    }

    pub fn destination(&self, to: &TopicPartition) -> Result<Destination, Error> {
        let client = self.queue.client.clone();
        Ok(Destination { topic: client.topic(&to.topic)?, partition: to.partition, client })
    }

    /// Shows `report` every delivery that is ready, without waiting.
    pub fn poll(&self, mut report: impl FnMut(Delivery)) {
        // SAFETY: the event is live, and owns the messages that it yields. Only a delivery report yields any.
        self.queue.client.serve(|event| unsafe {
            while let Some(message) = c::rd_kafka_event_message_next(event.0.get()).as_ref() {
                let offset = check_code(message.err).and_then(|()| match message.offset {
                    ..0 => Err(Error::new(Code::OffsetNotAvailable, "the broker gave the record no offset")),
                    offset => Ok(offset),
                });
                report(Delivery { token: message._private.addr() as u64, offset });
            }
        });
    }

    /// Why the producer has failed for good, if it has. It must then be replaced.
    pub fn failure(&self) -> Option<Error> {
        let mut message = [0; 512];
        // SAFETY: the client is live, and librdkafka leaves a C string of at most the given length.
        unsafe {
            let code = c::rd_kafka_fatal_error(self.queue.client.get(), message.as_mut_ptr(), message.len());
            check(code, message.as_ptr()).err()
        }
    }
}

impl Drop for Producer {
    fn drop(&mut self) {
        // SAFETY: the client is live.
        unsafe { c::rd_kafka_purge(self.queue.client.get(), c::RD_KAFKA_PURGE_F_QUEUE | c::RD_KAFKA_PURGE_F_INFLIGHT) };
        self.poll(|_| {});
    }
}

impl Destination {
    /// Sends a new record, with the time now.
    pub fn send(&self, key: &[u8], value: Option<&[u8]>, token: u64) -> Result<(), Error> {
        let parts = |bytes: Option<&[u8]>| bytes.map_or((ptr::null(), 0), |bytes| (bytes.as_ptr(), bytes.len()));
        let ((key, key_length), (value, value_length)) = (parts(Some(key)), parts(value));
        // SAFETY: each field is followed by arguments of the types that librdkafka reads for it. Key and value are
        // copied, and the token is never dereferenced.
        check_code(unsafe {
            c::rd_kafka_producev(
                self.client.get(),
                Field::RD_KAFKA_VTYPE_RKT,
                self.topic.get(),
                Field::RD_KAFKA_VTYPE_PARTITION,
                self.partition,
                Field::RD_KAFKA_VTYPE_MSGFLAGS,
                c::RD_KAFKA_MSG_F_COPY,
                Field::RD_KAFKA_VTYPE_KEY,
                key,
                key_length,
                Field::RD_KAFKA_VTYPE_VALUE,
                value,
                value_length,
                Field::RD_KAFKA_VTYPE_OPAQUE,
                ptr::without_provenance_mut::<c_void>(token as usize),
                Field::RD_KAFKA_VTYPE_END,
            )
        })
    }
}

const _: () = assert!(usize::BITS == u64::BITS, "a token travels as a pointer");
