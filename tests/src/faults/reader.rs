//! Consumes topics as an application would, with librdkafka, and adds each record to its
//! partition's audit.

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
    audit::{PartitionAudit, Payload},
    tasks::PeriodicTask,
};
use crate::Client;

const SETTINGS: [(&str, &str); 9] = [
    ("group.id", "reader"),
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

/// The audit of each partition of each topic, shared with the thread that fills them.
#[derive(Clone)]
pub struct Audits(Arc<Mutex<HashMap<String, Vec<PartitionAudit>>>>);

impl Audits {
    /// Calls `at` with one partition's audit, under the lock.
    pub fn inspect<T>(&self, topic: &str, partition: i32, at: impl FnOnce(&PartitionAudit) -> T) -> T {
        at(&self.0.lock().unwrap()[topic][partition as usize])
    }
}

/// Consumers that read topics from their beginning, each in a thread, until this is dropped.
pub struct Reader {
    pub audits: Audits,
    tasks: Vec<PeriodicTask>,
}

impl Reader {
    /// Reads with `read_committed`.
    pub fn start(cluster: &Client, topics: &[String], partitions: i32) -> Self {
        Self { audits: Audits(Arc::default()), tasks: Vec::new() }.and(cluster, topics, partitions, "read_committed")
    }

    /// Also reads these topics, with this `isolation.level`.
    pub fn and(mut self, cluster: &Client, topics: &[String], partitions: i32, isolation: &str) -> Self {
        let consumer: BaseConsumer =
            cluster.config(&SETTINGS).set("isolation.level", isolation).create().expect("a consumer");
        let mut assignment = TopicPartitionList::new();
        for topic in topics {
            assignment.add_partition_range(topic, 0, partitions - 1);
        }
        assignment
            .set_all_offsets(Offset::Beginning)
            .and_then(|()| consumer.assign(&assignment))
            .expect("an assignment");

        let empty = topics.iter().map(|topic| (topic.clone(), vec![PartitionAudit::default(); partitions as usize]));
        self.audits.0.lock().unwrap().extend(empty);
        let filled = self.audits.clone();
        let task = PeriodicTask::start(Duration::from_millis(50), move || {
            // Errors are ignored, since librdkafka retries by itself. If it did not, the audit would show missing
            // records.
            for message in std::iter::from_fn(|| consumer.poll(Duration::from_millis(1))).flatten() {
                let topic = message.topic();
                let partition = message.partition();
                let payload = Payload::decode(message.payload().unwrap_or_default(), Payload::mark(topic, partition));
                filled.0.lock().unwrap().get_mut(topic).expect("ours")[partition as usize]
                    .add(message.offset(), payload);
            }
        });
        self.tasks.push(task);
        self
    }
}
