//! A Kafka Streams instance keeps its changelogs' offsets in its state folder.

use std::{collections::BTreeMap, ops::Range, path::Path};

use kampa_crds::{Reason, condition::CUTOVER_COMPLETE};
use kampa_tests::{Bridge, Client, process::scratch, shared, until};
use serde_json::json;

use super::numbers;

/// Runs an instance until it has counted each of `values` once more, and stops it. Returns the counts that it logged.
fn count(cluster: &Client, topic: &str, folder: &Path, values: Range<i64>) -> BTreeMap<i64, i64> {
    let application = format!("{topic}-app");
    cluster.write(topic, numbers(values.clone()));
    let properties = ["processing.guarantee=exactly_once_v2"];
    let mut instance = cluster.start_streams_in(&application, topic, folder, &properties);
    let parse = |line: &str| {
        let (value, count) = line.strip_prefix("count ")?.split_once(' ')?;
        Some((value.parse().ok()?, count.parse().ok()?))
    };
    let logged = || instance.log().lines().filter_map(parse).collect::<BTreeMap<i64, i64>>();
    let counts = until("the counts", logged, |counts| values.clone().all(|value| counts.contains_key(&value)));
    instance.signal("TERM");
    instance.wait();
    counts
}

#[test]
fn an_instance_that_stopped_before_the_others_counts_exactly_on_the_target_with_its_state_folder() {
    let (source, target) = shared();
    let bridge = Bridge::new(source.address(), target.address()).by_pattern();
    let topic = &bridge.name;
    let changelog = format!("{topic}-app-counts-changelog");
    let cutover = json!({"mode": "Promote", "quietPeriod": "0s"});
    let bridge = bridge.with(json!({"groups": {"names": [format!("{topic}-app")], "interval": "300ms"}}));
    source.create_topic(topic, 1, &[]);
    let folder = scratch("streams");
    count(source, topic, &folder, 0..20);
    // The second instance replaces half of the first one's counts, which compaction then removes.
    count(source, topic, &scratch("streams"), 10..100);
    source.compact(&changelog, |offsets| offsets.len() == 101);

    let (_, plan) = bridge.command("plan");
    assert!(plan.contains(&format!("{changelog}: OffsetsDiffer")) && plan.contains("state folder"), "{plan}");
    let relay = bridge.with_identical_offsets().with(json!({"cutover": cutover})).start();
    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);

    let counts = count(target, topic, &folder, 0..100);
    assert_eq!(counts, (0..100).map(|value| (value, if (10..20).contains(&value) { 3 } else { 2 })).collect());
}
