//! What tests do with consumer groups.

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

/// A member of a group that commits nothing. It leaves on drop.
pub struct Member(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

impl Drop for Member {
    fn drop(&mut self) {
        if let Some((stay, thread)) = self.0.take() {
            drop(stay);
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

    /// Commits an offset for a group that has no members.
    pub fn commit(&self, group: &str, topic: &str, partition: i32, offset: i64) {
        let commit = Commit { offset, metadata: format!("at {offset}") };
        self.commit_all(vec![(group.into(), [(TopicPartition::new(topic, partition), commit)].into())]);
    }

    pub fn commit_all(&self, commits: Vec<(String, Commits)>) {
        eventually("the commits", || {
            block_on(self.admin().commit(commits.clone()))?.into_values().collect::<Result<(), _>>()
        });
    }

    /// A group's commit, as a consumer of it would find it.
    pub fn committed(&self, group: &str, topic: &str, partition: i32) -> Option<Commit> {
        let (consumer, mut asked) = (self.consumer(group, "classic"), TopicPartitionList::new());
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

    /// The value that a consumer of the group would read first in a partition. It does not join the group.
    pub fn next_of(&self, group: &str, topic: &str, partition: i32) -> String {
        let (consumer, mut assignment) = (self.consumer(group, "classic"), TopicPartitionList::new());
        assignment.add_partition_offset(topic, partition, Offset::Stored).unwrap();
        consumer.assign(&assignment).unwrap();
        let message = consumer.poll(Duration::from_secs(60)).expect("a record").unwrap();
        String::from_utf8_lossy(message.payload().unwrap_or_default()).into()
    }

    /// Joins a group, and waits for partitions of the topic.
    pub fn join(&self, group: &str, topic: &str) -> Member {
        self.join_with(group, topic, "classic")
    }

    pub fn join_with(&self, group: &str, topic: &str, protocol: &str) -> Member {
        let (consumer, (stay, staying)) = (self.consumer(group, protocol), mpsc::channel::<()>());
        consumer.subscribe(&[topic]).unwrap();
        until(
            "an assignment",
            || (consumer.poll(Duration::ZERO).is_some(), consumer.assignment().unwrap().count()).1,
            |count| *count > 0,
        );
        let thread = thread::spawn(move || {
            while staying.try_recv() == Err(mpsc::TryRecvError::Empty) {
                consumer.poll(Duration::from_millis(100));
            }
        });
        Member(Some((stay, thread)))
    }
}
