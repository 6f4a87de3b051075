//! The parts `groups` and `far-groups`: how long a round of group sync takes after every group has committed.

use std::{
    thread,
    time::{Duration, Instant},
};

use kampa_kafka::{Commit, Commits, TopicPartition};
use kampa_tests::{Cluster, Record, Relay, block_on, unique};
use serde_json::json;

use crate::{
    brokers,
    contender::default_bridge,
    is_chosen_workload,
    rounds::{self, median},
    table::{Table, figure},
};

const PARTITIONS: i32 = 1000;
/// How long the groups' new offsets may take to reach the target.
const SYNC_TIMEOUT: Duration = Duration::from_secs(300);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// 1,000 groups, with both clusters near.
pub fn run(clusters: &[Cluster; 2]) -> String {
    let mut table = Table::new(&["Partitions of each group", "Seconds"]);
    let mut sync = GroupSync::start(clusters, brokers::addresses(clusters), PARTITIONS);
    for width in [10, 100] {
        let seconds = sync.median_round(Groups { count: 1000, width });
        table.row_or_failure([width.to_string()], seconds.map(|seconds| [figure(seconds)]));
    }
    drop(sync.relay);
    for cluster in clusters {
        cluster.delete_topic(&sync.topic);
    }
    table.end()
}

/// 10,000 groups, with a round trip of 150 ms to either cluster or to both.
pub fn run_over_long_links(clusters: &[Cluster; 2]) -> String {
    let mut table = Table::new(&["Far side", "Longest round, s"]);
    let groups = Groups { count: 10_000, width: 10 };
    let links = clusters.each_ref().map(Cluster::link);
    let mut sync = GroupSync::start(clusters, links.each_ref().map(|link| link.address()), PARTITIONS);
    // The first commits create the groups and warm up the brokers.
    sync.advance(groups).expect("the groups are synced without a delay");
    for (far_side, delays) in [("Source", [75, 0]), ("Target", [0, 75]), ("Both", [75, 75])] {
        if is_chosen_workload(&format!("{} groups, far {far_side}", groups.count)) {
            for (link, millis) in links.iter().zip(delays) {
                link.delay(millis);
            }
            table.row_or_failure([far_side.into()], sync.median_round(groups).map(|seconds| [figure(seconds)]));
        }
    }
    table.end()
}

/// Consumer groups without members, spread evenly over the partitions of one topic.
#[derive(Clone, Copy)]
pub struct Groups {
    pub count: i32,
    /// In how many partitions each group commits.
    pub width: i32,
}

/// A relay with default settings that copies one topic and syncs its groups.
pub struct GroupSync<'a> {
    clusters: &'a [Cluster; 2],
    relay: Relay,
    pub topic: String,
    pub state_topic: String,
    partitions: i32,
    /// The offset that the groups last committed.
    offset: i64,
}

impl<'a> GroupSync<'a> {
    /// Creates the topic, and waits until the relay has copied it. The relay reaches the clusters at `addresses`.
    pub fn start(clusters: &'a [Cluster; 2], [from, to]: [String; 2], partitions: i32) -> Self {
        let topic = unique("groups");
        // Each call of `advance` needs one more record in each partition.
        let records = partitions * (3 * rounds::count() as i32 + 1);
        clusters[0].create_topic(&topic, partitions, &[]);
        clusters[0].write(&topic, (0..records).map(|n| Record { partition: n % partitions, ..Record::of(n) }));
        let bridge = default_bridge(from, to, "Auto", &topic).with(json!({"groups": {"patterns": ["group-.*"]}}));
        let relay = bridge.start();
        relay.await_metric("kampa_records_total", records.into());
        Self { clusters, relay, topic, state_topic: bridge.state_topic(), partitions, offset: 0 }
    }

    fn median_round(&mut self, groups: Groups) -> Result<f64, String> {
        let longest: Result<Vec<f64>, String> = (0..rounds::count()).map(|_| self.advance(groups)).collect();
        longest.map(median)
    }

    /// Commits the next offset for every group on the source, and waits until the target has the same. Returns the
    /// longest round of group sync in that time, in seconds.
    pub fn advance(&mut self, groups: Groups) -> Result<f64, String> {
        let [source, target] = self.clusters;
        self.offset += 1;
        let commit = |partition| {
            let partition = TopicPartition::new(self.topic.as_str(), partition % self.partitions);
            (partition, Commit { offset: self.offset, ..Commit::default() })
        };
        let commits: Vec<(String, Commits)> =
            (0..groups.count).map(|n| (format!("group-{n}"), (n..n + groups.width).map(commit).collect())).collect();

        // Commit just after a round has ended, so that all the changes fall into the next round.
        let mut round_ended = self.last_round_end();
        if round_ended.is_some() {
            round_ended = self.await_round_after(round_ended, Instant::now())?;
        }
        let start = Instant::now();
        source.commit_all(commits.clone());
        let committing = start.elapsed();

        let mut longest: f64 = 0.0;
        loop {
            round_ended = self.await_round_after(round_ended, start)?;
            longest = longest.max(self.relay.metric("kampa_groups_last_sync_duration_seconds").unwrap_or_default());
            let names = commits.iter().map(|(group, _)| group.clone()).collect();
            let found = block_on(target.admin().commits(names)).unwrap_or_default();
            let on_target = |group: &String| found.get(group).and_then(|answer| answer.as_ref().ok());
            if commits.iter().all(|(group, expected)| on_target(group) == Some(expected)) {
                eprintln!("{} groups: commits {committing:.1?}, longest round {longest:.2} s", groups.count);
                return Ok(longest);
            }
        }
    }

    /// When a round of group sync last succeeded, if one has.
    fn last_round_end(&self) -> Option<f64> {
        self.relay.metric("kampa_groups_last_sync_timestamp_seconds")
    }

    /// Waits for a round that ends after `previous`, and returns its end. The timeout counts from `start`.
    fn await_round_after(&self, previous: Option<f64>, start: Instant) -> Result<Option<f64>, String> {
        while start.elapsed() < SYNC_TIMEOUT {
            let ended = self.last_round_end();
            if ended > previous {
                return Ok(ended);
            }
            thread::sleep(POLL_INTERVAL);
        }
        Err(format!("not synced within {} s", SYNC_TIMEOUT.as_secs()))
    }
}
