//! A reader of chosen partitions that is polled from outside any runtime. It is a [`LogReader`] on a thread of its own.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use kampa_crds::properties::Scope;
use tokio::{sync::mpsc, task::AbortHandle};

use super::background::{Background, Wake, property};
use crate::{
    client::{LogEvent, LogReader, LogRecord, ReadFrom},
    config::ClusterConfig,
    error::Error,
    types::TopicPartition,
    wire::{FetchLimits, Options},
};

const QUEUED_EVENTS: usize = 1024;

/// What a partition yields.
#[deprecated(note = "use rdkafka's consumer with `Authenticated`, or `wire::Brokers::fetch`")]
pub enum Fetched {
    Record(Record),
    /// All before this offset has been yielded, and for now there is no more.
    End(i64),
    /// The partition cannot be read on. An offset that its log no longer has is [`crate::Code::AutoOffsetReset`].
    Failed(Error),
}

/// A fetcher. `T` is the caller's name for a partition, which comes back with all that the partition yields.
#[deprecated(note = "use rdkafka's consumer with `Authenticated`, or `wire::Brokers::fetch`")]
pub struct Fetcher<T> {
    reader: LogReader,
    /// Each start of a partition has a number, by which the events of one that was stopped are told apart.
    starts: u64,
    started: HashMap<TopicPartition, (u64, AbortHandle)>,
    tags: BTreeMap<u64, T>,
    sender: mpsc::Sender<(u64, LogEvent)>,
    events: mpsc::Receiver<(u64, LogEvent)>,
    wake: Wake,
    background: Background,
}

impl<T: Copy> Fetcher<T> {
    /// `settings` must be valid properties of librdkafka's. The connection's own properties override them.
    ///
    /// These have an effect: `isolation.level`, `fetch.min.bytes`, `fetch.max.bytes`, `fetch.wait.max.ms`, and the client
    /// properties that [`kampa_crds::properties::ALLOWED`] lists for a fetcher, except `client.rack`.
    ///
    /// Those that only librdkafka knows have none, such as `auto.offset.reset`, `check.crcs`, `enable.partition.eof`,
    /// `queued.*`, `fetch.*.backoff.ms`, `socket.timeout.ms` and `debug`. The fetcher always reads from the leader, checks
    /// CRCs and reports ends. Its addresses, TLS and SASL come from the connection alone.
    pub fn new(connection: &ClusterConfig, settings: &[(&str, &str)], wake: Wake) -> Result<Self, Error> {
        let options = Options::with_settings(connection, Scope::Fetcher, settings)?;
        let limits = fetch_limits(connection, settings)?;
        let background = Background::start()?;
        let reader = {
            let _runtime = background.handle.enter();
            LogReader::with_options(options, limits)
        };
        let (sender, events) = mpsc::channel(QUEUED_EVENTS);
        Ok(Self { reader, starts: 0, started: HashMap::new(), tags: BTreeMap::new(), sender, events, wake, background })
    }

    /// Reads from `offset`, or from the log's start. Given the leader epoch of the record before `offset`, it first
    /// checks that the log has not been truncated below that record.
    pub fn start(
        &mut self,
        tag: T,
        from: &TopicPartition,
        offset: Option<i64>,
        epoch: Option<i32>,
    ) -> Result<(), Error> {
        self.stop(from);
        self.starts += 1;
        let start = self.starts;
        let mut reader = self.reader.read(from, ReadFrom { offset, last_epoch: offset.and(epoch) });
        let sender = self.sender.clone();
        let wake = self.wake.clone();
        let task = self.background.handle.spawn(async move {
            loop {
                let event = reader.next().await;
                let is_last = matches!(event, LogEvent::Failed(_));
                sender.send((start, event)).await.ok();
                wake();
                if is_last {
                    return;
                }
            }
        });
        self.tags.insert(start, tag);
        self.started.insert(from.clone(), (start, task.abort_handle()));
        Ok(())
    }

    /// Stops reading a partition. It yields nothing more, not even what was already fetched.
    pub fn stop(&mut self, partition: &TopicPartition) {
        if let Some((start, task)) = self.started.remove(partition) {
            self.tags.remove(&start);
            task.abort();
        }
    }

    /// The next thing that is ready, without waiting.
    pub fn poll(&mut self) -> Option<(T, Fetched)> {
        loop {
            let (start, event) = self.events.try_recv().ok()?;
            let Some(&tag) = self.tags.get(&start) else { continue };
            let fetched = match event {
                LogEvent::Record(record) => Fetched::Record(Record(record)),
                LogEvent::End(offset) => Fetched::End(offset),
                LogEvent::Failed(error) => Fetched::Failed(error),
            };
            return Some((tag, fetched));
        }
    }

    /// Does nothing: this fetcher needs no serving.
    pub fn serve(&self) {}
}

pub(super) fn fetch_limits(cluster: &ClusterConfig, settings: &[(&str, &str)]) -> Result<FetchLimits, Error> {
    let config = cluster.librdkafka_config(Scope::Fetcher, settings).create_native_config()?;
    // librdkafka has checked that each of these is a number.
    let number = |name| property(&config, name).map(|value| value.parse::<usize>().unwrap_or_default());
    Ok(FetchLimits {
        min_bytes: number("fetch.min.bytes")?,
        max_bytes: number("fetch.max.bytes")?,
        max_wait: Duration::from_millis(number("fetch.wait.max.ms")? as u64),
        committed_only: property(&config, "isolation.level")? == "read_committed",
    })
}

/// A fetched record.
#[deprecated(note = "use `batch::Message`")]
pub struct Record(LogRecord);

impl Record {
    pub fn offset(&self) -> i64 {
        self.0.offset
    }

    pub fn key(&self) -> Option<&[u8]> {
        self.0.message.key.as_deref()
    }

    pub fn value(&self) -> Option<&[u8]> {
        self.0.message.value.as_deref()
    }

    /// Milliseconds since the epoch, or -1 for none.
    pub fn timestamp(&self) -> i64 {
        self.0.message.timestamp
    }

    pub fn leader_epoch(&self) -> Option<i32> {
        self.0.leader_epoch
    }

    /// Shows `visit` each header's name and value.
    pub fn headers<'a>(&'a self, mut visit: impl FnMut(&'a [u8], Option<&'a [u8]>)) -> Result<(), Error> {
        for (name, value) in &self.0.message.headers {
            visit(name, value.as_deref());
        }
        Ok(())
    }
}
