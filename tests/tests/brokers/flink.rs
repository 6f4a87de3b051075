//! A Flink job moves with its savepoint. This area runs only when it is named: `make test AREA=flink`.

use std::{fs, path::Path};

use kampa_tests::{Bridge, Client, Record, process::scratch, shared, until};
use serde_json::json;

const PARTITIONS: i32 = 12;

fn write_to_each_partition(cluster: &Client, topic: &str, values: impl Iterator<Item = String>) {
    let records = |value: String| (0..PARTITIONS).map(move |partition| Record { partition, ..Record::of(&value) });
    cluster.write(topic, values.flat_map(records));
}

/// Runs the job until it has read `last` from every partition, and stops it with a savepoint. Returns what it read.
fn run_job(cluster: &Client, topic: &str, folder: &Path, last: &str) -> Vec<String> {
    let mut job = cluster.start_flink_job(topic, folder);
    let read =
        |log: &String| Vec::from_iter(log.lines().filter_map(|line| Some(line.strip_prefix("read> ")?.to_owned())));
    let has_ended = |log: &String| read(log).iter().filter(|value| *value == last).count() == PARTITIONS as usize;
    let log = until("the job to read every partition", || job.log(), has_ended);
    fs::write(folder.join("stop"), "").unwrap();
    assert!(job.wait().success(), "{}", job.tail());
    read(&log)
}

#[test]
fn a_savepoint_is_restored_exactly_with_identical_offsets_and_skips_records_without() {
    let (source, target) = shared();
    let bridge = Bridge::new(source.address(), target.address());
    let topic = &bridge.name;
    let numbers = |range: std::ops::Range<i64>| range.map(|number| number.to_string());
    source.create_topic(topic, PARTITIONS, &[]);
    write_to_each_partition(source, topic, numbers(0..200));
    (0..PARTITIONS).for_each(|partition| source.delete_records(topic, partition, 80));
    let folder = scratch("savepoint");
    assert_eq!(run_job(source, topic, &folder, "199").len(), 120 * 12);
    write_to_each_partition(source, topic, numbers(200..310));

    let restore = |bridge: Bridge| {
        bridge.copy();
        let mut read = run_job(target, topic, &folder, "309");
        target.delete_topic(topic);
        read.sort();
        read
    };

    let exact = restore(bridge.with_identical_offsets());
    assert_eq!(exact, Vec::from_iter(numbers(200..310).flat_map(|value| vec![value; 12])));
    let translated = restore(bridge.with(json!({"state": {"topic": format!("state-{topic}")}})));
    assert_eq!((exact.len(), translated.len()), (1320, 360));
}
