//! Creates and fills the source topics on which `losses` injects the faults that destroy records.
//!
//! Each such fault has its own topic of one partition in every bridge, apart from the load's topics. The numbers in
//! that topic keep counting up across every loss, so once a bridge has continued, its copy must have them all.

use std::ops::Range;

use super::{deployment::Deployment, load, tasks::in_parallel};
use crate::{Client, ReplicatedCluster};

/// The suffix of the topics that are deleted and created again on the source.
pub const RECREATED: &str = "recreated";
/// The suffix of the topics that are deleted on the target.
pub const REFILLED: &str = "refilled";
/// The suffix of the topics whose source log an unclean leader election truncates.
pub const TRUNCATED: &str = "truncated";
pub const ALL_BROKERS: [&[i32]; 1] = [&[1, 2, 3]];
/// The replicas of the truncated topics.
pub const TRUNCATED_REPLICAS: [i32; 2] = [1, 2];
/// The broker that has no replica of the truncated topics, and so can be asked while the other two are frozen.
pub const OBSERVER: i32 = 3;

/// How much has been written to each topic of one suffix.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    /// How many numbers have been written, including those that were lost since.
    pub numbers: i64,
    /// The end offset of the source's log, which is less than `numbers` after a loss.
    pub end: i64,
}

/// The progress of each of the three kinds of topic.
#[derive(Default)]
pub struct LossTopics {
    pub recreated: Progress,
    pub refilled: Progress,
    pub truncated: Progress,
}

impl LossTopics {
    pub fn create(source: &ReplicatedCluster, deployments: &[Deployment]) -> Self {
        let unclean = [("unclean.leader.election.enable", "true"), ("min.insync.replicas", "1")];
        for_each_topic(deployments, TRUNCATED, |topic| {
            source.create_topic_with_replicas(topic, &[&TRUNCATED_REPLICAS], &unclean)
        });
        for suffix in [RECREATED, REFILLED] {
            for_each_topic(deployments, suffix, |topic| source.create_topic_with_replicas(topic, &ALL_BROKERS, &[]));
        }
        Self::default()
    }
}

impl Progress {
    /// Writes `count` more numbers to each bridge's topic.
    pub fn write(&mut self, source: &Client, deployments: &[Deployment], suffix: &str, count: i64) {
        let numbers: Range<i64> = self.numbers..self.numbers + count;
        // An idempotent producer would carry its sequence numbers over the loss, so each write has a new one.
        let writer = source.writer(&[("enable.idempotence", "true"), ("topic.metadata.refresh.interval.ms", "500")]);
        for topic in topics(deployments, suffix) {
            writer.write(&topic, load::records(&topic, 0, numbers.clone()));
        }
        self.numbers = numbers.end;
        self.end += count;
    }
}

pub fn topics(deployments: &[Deployment], suffix: &str) -> Vec<String> {
    deployments.iter().map(|deployment| deployment.topic(suffix)).collect()
}

pub fn for_each_topic(deployments: &[Deployment], suffix: &str, act: impl Fn(&str) + Sync) {
    in_parallel(topics(deployments, suffix), |topic| act(&topic));
}
