//! Reads chosen partitions from chosen offsets. It uses no consumer group, so it needs no right but to read.

use std::{
    collections::{BTreeMap, HashMap},
    ffi::{CStr, c_void},
    ptr, slice,
    sync::Arc,
};

use kampa_crds::properties::Scope;
use rdkafka::{Offset, TopicPartitionList, bindings as c};

use super::{Client, Owned, Queue, Wake, check, check_code};
use crate::{
    config::ClusterConfig,
    error::{Code, Error},
    types::TopicPartition,
};

/// What a partition yields.
pub enum Fetched {
    Record(Record),
    /// All before this offset has been yielded, and for now there is no more.
    End(i64),
    /// The partition cannot be read on. An offset that its log no longer has is [`Code::AutoOffsetReset`].
    Failed(Error),
}

/// A fetcher. `T` is the caller's name for a partition, which comes back with all that the partition yields.
pub struct Fetcher<T> {
    started: HashMap<TopicPartition, Owned<c::rd_kafka_topic_t>>,
    /// By the address of the topic's handle, since that is what a message names its topic with.
    tags: BTreeMap<(usize, i32), T>,
    queue: Queue,
}

impl<T: Copy> Fetcher<T> {
    pub fn new(connection: &ClusterConfig, settings: &[(&str, &str)], wake: Wake) -> Result<Self, Error> {
        let always = [
            ("auto.offset.reset", "error"),
            ("check.crcs", "true"),
            ("enable.auto.commit", "false"),
            ("enable.auto.offset.store", "false"),
            ("enable.partition.eof", "true"),
            // The default pauses for a second whenever the queue is full.
            ("fetch.queue.backoff.ms", "5"),
            // A fetch may not be smaller than this, which otherwise only concerns producers.
            ("message.max.bytes", "1000"),
            ("receive.message.max.bytes", "2147483647"),
        ];
        let client = Client::new(connection, Scope::Fetcher, &[&always, settings].concat())?;
        Ok(Self { started: HashMap::new(), tags: BTreeMap::new(), queue: Queue::new(&client).waking(wake) })
    }

    /// Reads from `offset`, or from the log's start. Given the leader epoch of the record before `offset`, it first
    /// checks that the log has not been cut back below that record.
    pub fn start(
        &mut self,
        tag: T,
        from: &TopicPartition,
        offset: Option<i64>,
        epoch: Option<i32>,
    ) -> Result<(), Error> {
        self.stop(from);
        let topic = self.queue.client.topic(&from.topic)?;
        let first = offset.unwrap_or(c::RD_KAFKA_OFFSET_BEGINNING.into());
        // SAFETY: the topic and the queue are live, and `stop` is called before either is dropped.
        unsafe {
            if c::rd_kafka_consume_start_queue(topic.get(), from.partition, first, self.queue.queue.get()) != 0 {
                check_code(c::rd_kafka_last_error())?;
            }
        }
        self.tags.insert((topic.get().addr(), from.partition), tag);
        self.started.insert(from.clone(), topic);
        if let (Some(offset), Some(epoch)) = (offset, epoch) {
            // Only a seek checks the epoch. It also discards whatever was fetched before it.
            let mut list = TopicPartitionList::with_capacity(1);
            list.add_partition(&self.queue.client.prefix.add(&from.topic), from.partition)
                .set_offset(Offset::Offset(offset))?;
            // SAFETY: the list has the one element just added, and the client is live.
            unsafe {
                c::rd_kafka_topic_partition_set_leader_epoch((*list.ptr()).elems, epoch);
                Owned::new(
                    c::rd_kafka_seek_partitions(self.queue.client.get(), list.ptr(), 0),
                    c::rd_kafka_error_destroy,
                );
            }
        }
        Ok(())
    }

    /// Stops reading a partition. It yields nothing more, not even what was already fetched.
    pub fn stop(&mut self, partition: &TopicPartition) {
        if let Some(topic) = self.started.remove(partition) {
            self.tags.remove(&(topic.get().addr(), partition.partition));
            // SAFETY: the topic is live, and this partition was started.
            unsafe { c::rd_kafka_consume_stop(topic.get(), partition.partition) };
        }
    }

    /// The next thing that is ready, without waiting.
    pub fn poll(&mut self) -> Option<(T, Fetched)> {
        loop {
            // SAFETY: the queue is live, and the message that it returns is ours.
            let message = unsafe {
                Owned::new(c::rd_kafka_consume_queue(self.queue.queue.get(), 0), c::rd_kafka_message_destroy)
            }?;
            let record = Record { message, _client: self.queue.client.clone() };
            let fields = *record.fields();
            let Some(&tag) = self.tags.get(&(fields.rkt.addr(), fields.partition)) else { continue };
            // SAFETY: the message is live, and its error string is null or a C string.
            let fetched = match unsafe { check(fields.err, c::rd_kafka_message_errstr(record.message.get())) } {
                Ok(()) => Fetched::Record(record),
                Err(error) if error.code == Code::PartitionEOF => Fetched::End(fields.offset),
                Err(error) => Fetched::Failed(error),
            };
            return Some((tag, fetched));
        }
    }

    /// Takes in the client's log lines. Call it now and then.
    pub fn serve(&self) {
        self.queue.client.serve(|_| {});
    }
}

impl<T> Drop for Fetcher<T> {
    fn drop(&mut self) {
        for (started, topic) in &self.started {
            // SAFETY: the topic is live, and this partition was started.
            unsafe { c::rd_kafka_consume_stop(topic.get(), started.partition) };
        }
    }
}

/// A fetched record. It keeps the whole fetch that it came in alive.
pub struct Record {
    pub(super) message: Owned<c::rd_kafka_message_t>,
    _client: Arc<Client>,
}

impl Record {
    fn fields(&self) -> &c::rd_kafka_message_t {
        // SAFETY: the message is live, and nothing else writes to it.
        unsafe { self.message.pointer.as_ref() }
    }

    fn bytes(&self, pointer: *mut c_void, length: usize) -> Option<&[u8]> {
        // SAFETY: every caller passes a part of this message.
        (!pointer.is_null()).then(|| unsafe { slice::from_raw_parts(pointer.cast(), length) })
    }

    pub fn offset(&self) -> i64 {
        self.fields().offset
    }

    pub fn key(&self) -> Option<&[u8]> {
        self.bytes(self.fields().key, self.fields().key_len)
    }

    pub fn value(&self) -> Option<&[u8]> {
        self.bytes(self.fields().payload, self.fields().len)
    }

    /// Milliseconds since the epoch, or -1 for none.
    pub fn timestamp(&self) -> i64 {
        let mut kind = c::rd_kafka_timestamp_type_t::RD_KAFKA_TIMESTAMP_NOT_AVAILABLE;
        // SAFETY: the message is live.
        let timestamp = unsafe { c::rd_kafka_message_timestamp(self.message.get(), &mut kind) };
        // librdkafka gives 0 for a message in format v0.
        if kind == c::rd_kafka_timestamp_type_t::RD_KAFKA_TIMESTAMP_NOT_AVAILABLE { -1 } else { timestamp }
    }

    pub fn leader_epoch(&self) -> Option<i32> {
        // SAFETY: the message is live.
        Some(unsafe { c::rd_kafka_message_leader_epoch(self.message.get()) }).filter(|epoch| *epoch >= 0)
    }

    /// Shows `visit` each header's name and value. It fails if the headers cannot be read.
    pub fn headers<'a>(&'a self, mut visit: impl FnMut(&'a [u8], Option<&'a [u8]>)) -> Result<(), Error> {
        let mut headers = ptr::null_mut();
        // SAFETY: the message is live and owns its headers, whose names are C strings.
        unsafe {
            match c::rd_kafka_message_headers(self.message.get(), &mut headers) {
                c::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR__NOENT => return Ok(()),
                code => check_code(code)?,
            }
            for index in 0..c::rd_kafka_header_cnt(headers) {
                let (mut name, mut value, mut length) = (ptr::null(), ptr::null(), 0);
                check_code(c::rd_kafka_header_get_all(headers, index, &mut name, &mut value, &mut length))?;
                visit(CStr::from_ptr(name).to_bytes(), self.bytes(value.cast_mut(), length));
            }
        }
        Ok(())
    }
}
