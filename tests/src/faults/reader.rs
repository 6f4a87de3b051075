//! Follows topics as an application would: with librdkafka's consumer, reading only what is committed.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use rdkafka::{
    Message, Offset, TopicPartitionList,
    consumer::{BaseConsumer, Consumer},
};

use super::{
    pace::Routine,
    tally::{Entry, Tally},
};
use crate::Client;

const SETTINGS: [(&str, &str); 10] = [
    ("group.id", "reader"),
    ("isolation.level", "read_committed"),
    ("enable.auto.commit", "false"),
    ("auto.offset.reset", "earliest"),
    ("check.crcs", "true"),
    // Few large fetches leave the processors to the brokers and the relays.
    ("fetch.min.bytes", "1000000"),
    ("fetch.wait.max.ms", "500"),
    ("fetch.queue.backoff.ms", "20"),
    ("topic.metadata.refresh.interval.ms", "2000"),
    ("reconnect.backoff.max.ms", "500"),
];

/// A tally for each partition of each topic.
#[derive(Clone)]
pub struct Tallies(Arc<Mutex<HashMap<String, Vec<Tally>>>>);

impl Tallies {
    pub fn look<T>(&self, topic: &str, partition: i32, at: impl FnOnce(&Tally) -> T) -> T {
        at(&self.0.lock().unwrap()[topic][partition as usize])
    }
}

pub struct Reader {
    pub tallies: Tallies,
    _routine: Routine,
}

impl Reader {
    pub fn start(cluster: &Client, topics: &[String], partitions: i32) -> Self {
        let consumer: BaseConsumer = cluster.config(&SETTINGS).create().expect("a consumer");
        let mut assignment = TopicPartitionList::new();
        topics.iter().for_each(|topic| assignment.add_partition_range(topic, 0, partitions - 1));
        assignment.set_all_offsets(Offset::Beginning).and_then(|()| consumer.assign(&assignment)).expect("a place");

        let empty = topics.iter().map(|topic| (topic.clone(), vec![Tally::default(); partitions as usize]));
        let tallies = Tallies(Arc::new(Mutex::new(empty.collect())));
        let filled = tallies.clone();
        let routine = Routine::start(Duration::from_millis(50), move || {
            // The consumer gets over its errors by itself. If it did not, records would be missing.
            for message in std::iter::from_fn(|| consumer.poll(Duration::from_millis(1))).flatten() {
                let (topic, partition) = (message.topic(), message.partition());
                let entry = Entry::decode(message.payload().unwrap_or_default(), Entry::mark(topic, partition));
                filled.0.lock().unwrap().get_mut(topic).expect("ours")[partition as usize].add(message.offset(), entry);
            }
        });
        Self { tallies, _routine: routine }
    }
}
