//! Generates the benchmark's records, writes them to the source, and checks their copy on the target.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Write,
    time::Duration,
};

use fastrand::Rng;
use kampa_kafka::{OffsetSpec, TopicPartition};
use kampa_tests::{Audit, Cluster, Record, block_on};
use rdkafka::{
    Message, Offset, TopicPartitionList,
    consumer::{BaseConsumer, Consumer},
    error::KafkaError,
};

const WORDS: [&str; 12] = [
    "pending",
    "shipped",
    "returned",
    "warehouse",
    "express",
    "standard",
    "Amsterdam",
    "Lisbon",
    "invoice",
    "credit",
    "discount",
    "gift",
];

/// A JSON order of exactly `size` bytes, its key included. The key is its number in its partition.
pub fn order(partition: i32, number: i64, size: usize, rng: &mut Rng) -> Record {
    let key = format!("{number:08}");
    let word = |rng: &mut Rng| WORDS[rng.usize(..WORDS.len())];
    let mut value =
        format!(r#"{{"id":{number},"customer":"c-{:06x}","status":"{}","lines":["#, rng.u32(..1 << 24), word(rng));
    let space_for_lines = size - key.len() - "],\"note\":\"\"}".len();
    while value.len() + 90 < space_for_lines {
        let comma = if value.ends_with('}') { "," } else { "" };
        let sku = rng.u16(..500);
        let count = rng.u8(1..4);
        let cents = rng.u16(..99);
        write!(
            value,
            r#"{comma}{{"sku":"SKU-{sku:05}","quantity":{count},"price":"19.{cents:02}","kind":"{}"}}"#,
            word(rng)
        )
        .unwrap();
    }
    let value = format!("{value}],\"note\":\"{}\"}}", " ".repeat(space_for_lines - value.len()));
    Record { partition, key: Some(key.into()), value: Some(value.into()), ..Record::default() }
}

/// What the records are, and how many bytes each has.
#[derive(Clone, Copy)]
pub enum Content {
    Orders(usize),
    /// Orders with two headers: a `type` that is one of twelve, and a `trace` that is never the same.
    Typed(usize),
    /// Spaces, which compress as well as anything can.
    Padding(usize),
}

impl Content {
    fn record(self, partition: i32, number: i64, rng: &mut Rng) -> Record {
        match self {
            Self::Orders(size) => order(partition, number, size, rng),
            Self::Typed(size) => {
                let values =
                    [("type", WORDS[rng.usize(..WORDS.len())].into()), ("trace", format!("{:016x}", rng.u64(..)))];
                let headers = values.map(|(name, value): (_, String)| (name.into(), Some(value.into()))).into();
                Record { headers, ..order(partition, number, size, rng) }
            }
            Self::Padding(size) => Record { value: Some(vec![b' '; size - 8]), ..order(partition, number, 100, rng) },
        }
    }
}

/// A topic on the source that is waiting to be copied.
pub struct Backlog {
    pub topic: String,
    pub partitions: i32,
    /// How many records each partition has.
    pub length: i64,
    /// Of keys and values, before compression.
    pub bytes: f64,
    /// The sum of the values' CRCs.
    digest: u64,
}

impl Backlog {
    pub fn write(source: &Cluster, partitions: i32, bytes: f64, content: Content, producer: &[(&str, &str)]) -> Self {
        let (Content::Orders(size) | Content::Typed(size) | Content::Padding(size)) = content;
        let topic = kampa_tests::unique("backlog");
        let length = (bytes / size as f64) as i64 / i64::from(partitions);
        source.create_topic(&topic, partitions, &[]);
        let writer = source.writer(producer);
        let mut rng = Rng::with_seed(1);
        let mut digest = 0;
        // The records are written in parts, since the producer's queue has no bound.
        let part = (100_000_000 / size / partitions as usize).max(1_000_000 / size);
        for first in (0..length).step_by(part) {
            let positions = (first..length.min(first + part as i64))
                .flat_map(|n| (0..partitions).map(move |partition| (partition, n)));
            let records = positions.map(|(partition, number)| content.record(partition, number, &mut rng));
            writer.write(
                &topic,
                records.inspect(|record| digest += u64::from(crc32c::crc32c(record.value.as_ref().unwrap()))),
            );
        }
        Self { topic, partitions, length, bytes: (length * i64::from(partitions)) as f64 * size as f64, digest }
    }

    pub fn records(&self) -> i64 {
        self.length * i64::from(self.partitions)
    }

    /// What is wrong with the copy on the target, if anything is.
    pub fn check(&self, target: &Cluster) -> Option<String> {
        let reader = reader(target, &self.topic, self.partitions, Offset::Beginning, true);
        let mut numbers = vec![Vec::new(); self.partitions as usize];
        let mut digest = 0;
        let mut unfinished = BTreeSet::from_iter(0..self.partitions);
        while !unfinished.is_empty() {
            let message = match reader.poll(Duration::from_secs(60)).expect("the target answers") {
                Err(KafkaError::PartitionEOF(partition)) => {
                    unfinished.remove(&partition);
                    continue;
                }
                message => message.unwrap(),
            };
            numbers[message.partition() as usize]
                .push(str::from_utf8(message.key().unwrap()).unwrap().parse().unwrap());
            digest += u64::from(crc32c::crc32c(message.payload().unwrap()));
        }
        let mut audit = Audit::default();
        for numbers in &numbers {
            audit.count(numbers, self.length);
        }
        let Audit { missing, repeated, reordered } = audit;
        let counts = [(missing, "missing"), (repeated, "repeated"), (reordered, "out of order")];
        let mut faults: Vec<_> =
            counts.iter().filter(|(count, _)| *count > 0).map(|(n, what)| format!("{n} {what}")).collect();
        if missing + repeated == 0 && digest != self.digest {
            faults.push("values changed".into());
        }
        (!faults.is_empty()).then(|| faults.join(", "))
    }
}

/// The high watermark of each of these partitions for which the cluster gives one.
pub fn ends(cluster: &Cluster, partitions: impl IntoIterator<Item = TopicPartition>) -> BTreeMap<TopicPartition, i64> {
    let answers = block_on(cluster.admin().offsets(partitions.into_iter().collect(), OffsetSpec::End));
    answers.into_iter().flatten().filter_map(|(partition, end)| Some((partition, end.ok()?))).collect()
}

/// A consumer of every partition of a topic. With `ends`, it also reports each partition's end, as `PartitionEOF`.
pub fn reader(cluster: &Cluster, topic: &str, partitions: i32, from: Offset, ends: bool) -> BaseConsumer {
    let settings = [("group.id", "reader"), ("enable.auto.commit", "false"), ("fetch.queue.backoff.ms", "5")];
    let reader: BaseConsumer =
        cluster.config(&settings).set("enable.partition.eof", ends.to_string()).create().unwrap();
    let mut all = TopicPartitionList::new();
    for partition in 0..partitions {
        all.add_partition_offset(topic, partition, from).unwrap();
    }
    reader.assign(&all).unwrap();
    reader
}
