//! Writes the same numbers to every partition of some topics, through whatever befalls the source.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use anyhow::Result;
use fastrand::Rng;
use rdkafka::{
    error::{KafkaError, KafkaResult},
    producer::{BaseProducer, BaseRecord, Producer},
    util::Timeout,
};

use super::{pace::Routine, tally::Entry};
use crate::{Client, Record};

pub const PARTITIONS: i32 = 3;
/// Requests, not records, are what keeps six brokers busy.
const PAUSE: Duration = Duration::from_millis(400);
/// The most numbers in one turn, so that an outage is made up for by degrees.
const BURST: i64 = 5000;

const SETTINGS: [(&str, &str); 6] = [
    ("enable.idempotence", "true"),
    ("message.timeout.ms", "0"),
    ("queue.buffering.max.messages", "0"),
    ("delivery.report.only.error", "true"),
    ("topic.metadata.refresh.interval.ms", "2000"),
    ("reconnect.backoff.max.ms", "500"),
];

/// Topics that one producer writes.
struct Stream {
    topics: Vec<String>,
    /// How many numbers each partition has, or is sure to get.
    written: AtomicI64,
    producer: BaseProducer,
}

pub struct Load {
    streams: [Arc<Stream>; 2],
    routines: Vec<Routine>,
}

impl Load {
    /// Writes `rate` records a second in all: half to the `plain` topics, and half in transactions to the others.
    pub fn start(source: &Client, [plain, transactional]: [Vec<String>; 2], rate: i64, seed: u64) -> Result<Self> {
        let stream = |topics, settings: &[(&str, &str)]| {
            let producer = source.config(&[&SETTINGS, settings].concat()).create()?;
            anyhow::Ok(Arc::new(Stream { topics, written: AtomicI64::new(0), producer }))
        };
        let streams = [
            stream(plain, &[("compression.type", "lz4")])?,
            stream(transactional, &[("transactional.id", "load"), ("transaction.timeout.ms", "600000")])?,
        ];
        let [plain, transactional] = streams.clone();
        transactional.producer.init_transactions(Duration::from_secs(90))?;

        let (partitions, begun) = (2 * plain.topics.len() as i64 * i64::from(PARTITIONS), Instant::now());
        let due = move |stream: &Stream| {
            let written = stream.written.load(SeqCst);
            written..(begun.elapsed().as_millis() as i64 * rate / 1000 / partitions).clamp(written + 1, written + BURST)
        };
        let mut random = Rng::with_seed(seed);
        let routines = vec![
            Routine::start(PAUSE, move || plain.write(due(&plain))),
            Routine::start(PAUSE, move || transactional.transact(due(&transactional), &mut random)),
        ];
        Ok(Self { streams, routines })
    }

    /// Each topic, with how many numbers each of its partitions has.
    pub fn written(&self) -> Vec<(String, i64)> {
        let of = |stream: &Stream| {
            let written = stream.written.load(SeqCst);
            stream.topics.clone().into_iter().map(move |topic| (topic, written))
        };
        self.streams.iter().flat_map(|stream| of(stream)).collect()
    }

    pub fn total(&self) -> i64 {
        self.written().iter().map(|(_, written)| written * i64::from(PARTITIONS)).sum()
    }

    pub fn stop(&mut self) -> Result<()> {
        self.routines.drain(..).try_for_each(Routine::stop)
    }
}

impl Stream {
    fn send(&self, entries: impl Iterator<Item = Entry> + Clone) -> KafkaResult<()> {
        for (topic, partition) in self.topics.iter().flat_map(|topic| (0..PARTITIONS).map(move |it| (topic, it))) {
            let mark = Entry::mark(topic, partition);
            for value in entries.clone().map(|entry| entry.encode(mark)) {
                let record = BaseRecord::<(), _>::to(topic).partition(partition).payload(&value);
                self.producer.send(record).map_err(|(error, _)| error)?;
            }
        }
        Ok(())
    }

    /// Does not wait for answers, so that one partition without a leader holds up no other.
    fn write(&self, numbers: Range<i64>) {
        self.send(numbers.clone().map(Entry::Number)).expect("the load is queued");
        self.written.store(numbers.end, SeqCst);
        self.producer.poll(Duration::ZERO);
    }

    /// Commits the numbers, or one time in four aborts other records instead.
    fn transact(&self, numbers: Range<i64>, random: &mut Rng) {
        let producer = &self.producer;
        producer.begin_transaction().expect("a transaction");
        if random.u8(..4) == 0 {
            self.send(std::iter::repeat_n(Entry::Aborted, random.usize(1..50))).ok();
            // An abort would drop what is still queued.
            producer.flush(Timeout::Never).ok();
        } else if self.send(numbers.clone().map(Entry::Number)).is_ok() {
            match insist(|| producer.commit_transaction(Timeout::Never)) {
                Ok(()) => return self.written.store(numbers.end, SeqCst),
                Err(KafkaError::Transaction(error)) if error.txn_requires_abort() => {}
                Err(error) => panic!("the load's transaction has an unknown outcome: {error}"),
            }
        }
        insist(|| producer.abort_transaction(Timeout::Never)).expect("an abort");
    }
}

fn insist(call: impl Fn() -> KafkaResult<()>) -> KafkaResult<()> {
    loop {
        match call() {
            Err(KafkaError::Transaction(error)) if error.is_retriable() => {}
            outcome => return outcome,
        }
    }
}

/// These numbers, as records of one partition.
pub fn records(topic: &str, partition: i32, numbers: Range<i64>) -> impl Iterator<Item = Record> + use<> {
    let mark = Entry::mark(topic, partition);
    numbers.map(move |it| Record { partition, value: Some(Entry::Number(it).encode(mark).into()), ..Record::default() })
}
