//! The methods of [`Client`] that commit offsets, read commits and join consumer groups.

use std::{
    sync::mpsc,
    thread::{self, JoinHandle},
    time::Duration,
};

use kampa_kafka::{Commit, Commits, TopicPartition};
use rdkafka::{
    Message, Offset, TopicPartitionList,
    consumer::{BaseConsumer, Consumer},
};

use crate::{Client, block_on, eventually, until};

/// A member of a consumer group that polls in a thread and commits nothing. The member leaves the group on drop.
pub struct Member(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

impl Drop for Member {
    fn drop(&mut self) {
        if let Some((keep_running, thread)) = self.0.take() {
            drop(keep_running);
            thread.join().ok();
        }
    }
}

impl Client {
    fn consumer(&self, group: &str, protocol: &str) -> BaseConsumer {
        let mut config =
            self.config(&[("group.id", group), ("enable.auto.commit", "false"), ("auto.offset.reset", "error")]);
        config.set("group.protocol", protocol).create().unwrap()
    }

    /// Commits an offset, with the metadata `at OFFSET`, for a group that has no members.
    pub fn commit(&self, group: &str, topic: &str, partition: i32, offset: i64) {
        let commit = Commit { offset, metadata: format!("at {offset}") };
        self.commit_all(vec![(group.into(), [(TopicPartition::new(topic, partition), commit)].into())]);
    }

    /// Commits the offsets of several groups that have no members, and retries until all have succeeded.
    pub fn commit_all(&self, commits: Vec<(String, Commits)>) {
        eventually("the commits", || {
            block_on(self.admin().commit(commits.clone()))?.into_values().collect::<Result<(), _>>()
        });
    }

    /// A group's committed offset, as librdkafka's consumer finds it.
    pub fn committed(&self, group: &str, topic: &str, partition: i32) -> Option<Commit> {
        let consumer = self.consumer(group, "classic");
        let mut asked = TopicPartitionList::new();
        asked.add_partition(topic, partition);
        let found = eventually("the commit", || consumer.committed_offsets(asked.clone(), Duration::from_secs(10)));
        let found = found.find_partition(topic, partition)?;
        let Offset::Offset(offset) = found.offset() else { return None };
        Some(Commit { offset, metadata: found.metadata().into() })
    }

    /// Waits until a group's commit in partition 0 is `offset`.
    #[track_caller]
    pub fn await_commit(&self, group: &str, topic: &str, offset: i64) {
        until(
            "the commit",
            || self.committed(group, topic, 0).map(|commit| commit.offset),
            |found| *found == Some(offset),
        );
    }

    /// The value of the record that a consumer of the group would read next in a partition. The group is not joined.
    pub fn next_of(&self, group: &str, topic: &str, partition: i32) -> String {
        let consumer = self.consumer(group, "classic");
        let mut assignment = TopicPartitionList::new();
        assignment.add_partition_offset(topic, partition, Offset::Stored).unwrap();
        consumer.assign(&assignment).unwrap();
        let message = consumer.poll(Duration::from_secs(60)).expect("a record").unwrap();
        String::from_utf8_lossy(message.payload().unwrap_or_default()).into()
    }

    /// Joins a group on the classic protocol, and waits until the member is assigned partitions of the topic.
    pub fn join(&self, group: &str, topic: &str) -> Member {
        self.join_with(group, topic, "classic")
    }

    /// Like [`Self::join`], on the `classic` or the `consumer` (KIP-848) protocol.
    pub fn join_with(&self, group: &str, topic: &str, protocol: &str) -> Member {
        let consumer = self.consumer(group, protocol);
        let (keep_running, running) = mpsc::channel::<()>();
        consumer.subscribe(&[topic]).unwrap();
        until(
            "an assignment",
            || {
                consumer.poll(Duration::ZERO);
                consumer.assignment().unwrap().count()
            },
            |count| *count > 0,
        );
        let thread = thread::spawn(move || {
            while running.try_recv() == Err(mpsc::TryRecvError::Empty) {
                consumer.poll(Duration::from_millis(100));
            }
        });
        Member(Some((keep_running, thread)))
    }
}
