//! The part `groups`: how long a round of group sync takes, with 1,000 groups over 1,000 partitions.

use kampa_kafka::{Commit, Commits, TopicPartition};
use kampa_tests::{Bridge, Cluster, Record, block_on, until};
use serde_json::json;

use crate::{
    median,
    table::{Table, figure},
};

const GROUPS: i32 = 1000;
const PARTITIONS: i32 = 1000;
const ROUNDS: i64 = crate::ROUNDS as i64;

pub fn run([source, target]: &[Cluster; 2]) -> String {
    let defaults =
        json!({"groups": {"patterns": ["group-.*"]}, "state": null, "tuning": null, "target": {"config": null}});
    let bridge = Bridge::new(source.address(), target.address()).with(defaults);
    let topic = bridge.name.as_str();
    source.create_topic(topic, PARTITIONS, &[]);
    source.write(topic, (0..PARTITIONS * 10).map(|n| Record { partition: n % PARTITIONS, ..Record::of(n) }));
    let relay = bridge.start();
    relay.await_metric("kampa_records_total", f64::from(PARTITIONS * 10));

    let mut table = Table::new(&["Partitions of each group", "Seconds"]);
    for (width, first) in [(10, 1), (100, 1 + ROUNDS)] {
        let mut longest: Vec<f64> = Vec::new();
        for offset in first..first + ROUNDS {
            let commit = |partition| {
                (TopicPartition::new(topic, partition % PARTITIONS), Commit { offset, ..Commit::default() })
            };
            let groups: Vec<(String, Commits)> =
                (0..GROUPS).map(|n| (format!("group-{n}"), (n..n + width).map(commit).collect())).collect();
            // Commit just after a round has ended, so that all the changes fall into the next round.
            let ended = || relay.metric("kampa_groups_last_sync_timestamp_seconds");
            let await_round = || {
                let before = ended();
                until("a round", ended, |now| *now > before);
            };
            if ended().is_some() {
                await_round();
            }
            source.commit_all(groups.clone());
            let mut seconds: f64 = 0.0;
            let differing = || {
                await_round();
                seconds = seconds.max(relay.metric("kampa_groups_last_sync_duration_seconds").unwrap_or_default());
                let found = block_on(target.admin().commits(groups.iter().map(|(group, _)| group.clone()).collect()))
                    .unwrap_or_default();
                groups
                    .iter()
                    .filter(|(group, commits)| {
                        found.get(group).and_then(|answer| answer.as_ref().ok()) != Some(commits)
                    })
                    .count()
            };
            until("every group", differing, |differing| *differing == 0);
            longest.push(seconds);
        }
        table.row([width.to_string(), figure(median(longest))]);
    }
    table.end()
}
