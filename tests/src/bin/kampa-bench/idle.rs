//! Creates many topics without traffic on both clusters, and finds out when a contender has started on them.
//!
//! Not every tool reports that it has started, so some partitions hold one record. A contender has started once it has
//! copied all of those records.

use std::{
    collections::BTreeSet,
    thread,
    time::{Duration, Instant},
};

use kampa_kafka::TopicPartition;
use kampa_tests::{Cluster, block_on, unique, until};
use rdkafka::{
    admin::{AdminClient, AdminOptions, NewTopic, TopicReplication},
    client::DefaultClientContext,
    producer::BaseRecord,
};

use crate::{
    contender::{Contender, CopyJob, Running, START_TIMEOUT},
    data,
};

/// How many partitions are created, written or polled at a time. The controller refuses a request that makes more than
/// 10,000 metadata records.
const PARTITIONS_AT_A_TIME: usize = 500;
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Topics of one size, whose names have a common prefix.
pub struct IdleTopics {
    prefix: String,
    partitions_each: i32,
    pub names: Vec<String>,
    /// The source partitions that hold a record.
    written: BTreeSet<TopicPartition>,
}

/// A contender that has copied what the idle topics hold, and is ready.
pub struct Started {
    pub running: Running,
    /// How long that took.
    pub seconds: f64,
}

impl IdleTopics {
    /// A set with no topics yet.
    pub fn new(partitions_each: i32) -> Self {
        Self { prefix: unique("idle"), partitions_each, names: Vec::new(), written: BTreeSet::new() }
    }

    /// A regular expression that matches these topics and no others.
    pub fn pattern(&self) -> String {
        format!("{}-.*", self.prefix)
    }

    /// Creates topics on both clusters, until there are `count`.
    pub fn grow_to(&mut self, clusters: &[Cluster; 2], count: usize) {
        let new: Vec<String> = (self.names.len()..count).map(|number| format!("{}-{number}", self.prefix)).collect();
        thread::scope(|scope| {
            for cluster in clusters {
                scope.spawn(|| self.create(cluster, &new));
            }
        });
        self.names.extend(new);
    }

    fn create(&self, cluster: &Cluster, names: &[String]) {
        let admin: AdminClient<DefaultClientContext> = cluster.config(&[]).create().unwrap();
        for names in names.chunks(PARTITIONS_AT_A_TIME / self.partitions_each as usize) {
            let topics: Vec<_> = names
                .iter()
                .map(|name| NewTopic::new(name, self.partitions_each, TopicReplication::Fixed(1)))
                .collect();
            for result in block_on(admin.create_topics(&topics, &AdminOptions::new())).unwrap() {
                result.unwrap();
            }
            let partitions = self.partitions_of(names);
            let with_leader = || data::ends(cluster, partitions.clone()).len();
            until("the partitions", with_leader, |count| *count == partitions.len());
        }
    }

    fn partitions_of(&self, names: &[String]) -> Vec<TopicPartition> {
        let numbers = || 0..self.partitions_each;
        names.iter().flat_map(|name| numbers().map(|number| TopicPartition::new(name.as_str(), number))).collect()
    }

    /// Sees to it that every `step`th partition on the source holds one record, beginning with the first.
    pub fn write_to_every(&mut self, step: usize, source: &Cluster) {
        let chosen = self.partitions_of(&self.names).into_iter().step_by(step);
        let empty: Vec<_> = chosen.filter(|partition| !self.written.contains(partition)).collect();
        // A producer slows down with each topic that it knows, so each chunk gets a new one.
        for partitions in empty.chunks(PARTITIONS_AT_A_TIME) {
            let writer = source.writer(&[("max.in.flight", "100")]);
            for TopicPartition { topic, partition } in partitions {
                let record = BaseRecord::to(topic).partition(*partition).key("0").payload("0");
                writer.0.send(record).map_err(|(error, _)| error).unwrap();
            }
            // Writing no more records waits for the acknowledgements of those above.
            writer.write(&self.prefix, []);
        }
        self.written.extend(empty);
    }

    /// Starts a contender on a job that includes these topics, and waits until it has started on all of them. The error
    /// says how the contender failed.
    pub fn start(&self, contender: &Contender, job: &CopyJob<'_>, target: &Cluster) -> Result<Started, String> {
        // Earlier contenders have left their copies on the target.
        let ends = || data::ends(target, self.written.iter().cloned());
        let mut uncopied = until("the end offsets", ends, |ends| ends.len() == self.written.len());
        let start = Instant::now();
        let mut running = contender.start(job);
        loop {
            running.ensure_alive()?;
            let found = data::ends(target, uncopied.keys().take(PARTITIONS_AT_A_TIME).cloned());
            let count_before = uncopied.len();
            uncopied.retain(|partition, before| found.get(partition).is_none_or(|end| end <= before));
            if uncopied.is_empty() && running.is_ready() {
                return Ok(Started { running, seconds: start.elapsed().as_secs_f64() });
            }
            if start.elapsed() > START_TIMEOUT {
                eprintln!("{} records are not copied. The log ends with:\n{}", uncopied.len(), running.process.tail());
                return Err(format!("did not start within {} s", START_TIMEOUT.as_secs()));
            }
            if count_before - uncopied.len() < PARTITIONS_AT_A_TIME {
                thread::sleep(POLL_INTERVAL);
            }
        }
    }
}
