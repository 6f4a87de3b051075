//! Produces the same numbers to every partition of the load's topics on the source, and keeps going through any fault
//! there.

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

use super::{audit::Payload, tasks::PeriodicTask};
use crate::{Client, Record};

pub const PARTITIONS: i32 = 3;
/// The pause between two writes. The six brokers are kept busy by the number of requests and not of records, so writes
/// are few and large.
const WRITE_INTERVAL: Duration = Duration::from_millis(400);
/// Limits one write, so that the load catches up gradually after an outage.
const MAX_NUMBERS_PER_WRITE: i64 = 5000;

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

/// Two producers in threads of their own: an idempotent one and a transactional one.
pub struct Load {
    streams: [Arc<Stream>; 2],
    tasks: Vec<PeriodicTask>,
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

        let partitions = 2 * plain.topics.len() as i64 * i64::from(PARTITIONS);
        let begun = Instant::now();
        let due = move |stream: &Stream| {
            let written = stream.written.load(SeqCst);
            written
                ..(begun.elapsed().as_millis() as i64 * rate / 1000 / partitions)
                    .clamp(written + 1, written + MAX_NUMBERS_PER_WRITE)
        };
        let mut random = Rng::with_seed(seed);
        let tasks = vec![
            PeriodicTask::start(WRITE_INTERVAL, move || plain.write(due(&plain))),
            PeriodicTask::start(WRITE_INTERVAL, move || transactional.transact(due(&transactional), &mut random)),
        ];
        Ok(Self { streams, tasks })
    }

    /// Each topic, with how many numbers each of its partitions has.
    pub fn written(&self) -> Vec<(String, i64)> {
        let of = |stream: &Stream| {
            let written = stream.written.load(SeqCst);
            stream.topics.clone().into_iter().map(move |topic| (topic, written))
        };
        self.streams.iter().flat_map(|stream| of(stream)).collect()
    }

    /// How many records have been written, over all partitions.
    pub fn total(&self) -> i64 {
        self.written().iter().map(|(_, written)| written * i64::from(PARTITIONS)).sum()
    }

    pub fn stop(&mut self) -> Result<()> {
        self.tasks.drain(..).try_for_each(PeriodicTask::stop)
    }
}

impl Stream {
    fn send(&self, payloads: impl Iterator<Item = Payload> + Clone) -> KafkaResult<()> {
        for (topic, partition) in
            self.topics.iter().flat_map(|topic| (0..PARTITIONS).map(move |partition| (topic, partition)))
        {
            let mark = Payload::mark(topic, partition);
            for value in payloads.clone().map(|payload| payload.encode(mark)) {
                let record = BaseRecord::<(), _>::to(topic).partition(partition).payload(&value);
                self.producer.send(record).map_err(|(error, _)| error)?;
            }
        }
        Ok(())
    }

    /// Queues the numbers without waiting for acknowledgements, so that one partition without a leader holds up no
    /// other.
    fn write(&self, numbers: Range<i64>) {
        self.send(numbers.clone().map(Payload::Number)).expect("the load is queued");
        self.written.store(numbers.end, SeqCst);
        self.producer.poll(Duration::ZERO);
    }

    /// Commits the numbers, or one time in four aborts other records instead.
    fn transact(&self, numbers: Range<i64>, random: &mut Rng) {
        let producer = &self.producer;
        producer.begin_transaction().expect("a transaction");
        if random.u8(..4) == 0 {
            self.send(std::iter::repeat_n(Payload::Aborted, random.usize(1..50))).ok();
            // The records must reach the log before the abort, which would drop those that are still queued.
            producer.flush(Timeout::Never).ok();
        } else if self.send(numbers.clone().map(Payload::Number)).is_ok() {
            match retry_transaction_call(|| producer.commit_transaction(Timeout::Never)) {
                Ok(()) => return self.written.store(numbers.end, SeqCst),
                Err(KafkaError::Transaction(error)) if error.txn_requires_abort() => {}
                Err(error) => panic!("the load's transaction has an unknown outcome: {error}"),
            }
        }
        retry_transaction_call(|| producer.abort_transaction(Timeout::Never)).expect("an abort");
    }
}

/// Repeats a commit or an abort for as long as librdkafka calls its error retriable.
fn retry_transaction_call(call: impl Fn() -> KafkaResult<()>) -> KafkaResult<()> {
    loop {
        match call() {
            Err(KafkaError::Transaction(error)) if error.is_retriable() => {}
            outcome => return outcome,
        }
    }
}

/// These numbers, as records of one partition.
pub fn records(topic: &str, partition: i32, numbers: Range<i64>) -> impl Iterator<Item = Record> + use<> {
    let mark = Payload::mark(topic, partition);
    numbers.map(move |number| Record {
        partition,
        value: Some(Payload::Number(number).encode(mark).into()),
        ..Record::default()
    })
}
