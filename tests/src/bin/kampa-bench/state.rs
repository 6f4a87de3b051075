//! The part `state`: how much a relay writes to its state topic while few records flow and its groups are idle.

use std::time::{Duration, Instant};

use kampa_tests::{Cluster, Record};
use rdkafka::Offset;

use crate::{
    brokers, data,
    groups::{GroupSync, Groups},
    is_chosen_workload,
    table::Table,
};

const PARTITIONS: i32 = 12;
/// Each partition gets one record of this size a second, so that each checkpoint has progress to store.
const RECORD_SIZE: usize = 250;
/// For how long writes do not count, so that the groups' last change is stored. It exceeds one `groups.interval`.
const SETTLING_SECONDS: usize = 7;
const MEASURED_SECONDS: usize = 20;

pub fn run(clusters: &[Cluster; 2]) -> String {
    let mut table = Table::new(&["Idle groups", "Records, B/s", "State, B/s"]);
    let mut sync = GroupSync::start(clusters, brokers::addresses(clusters), PARTITIONS);
    for count in [0, 500, 10_000].into_iter().filter(|count| is_chosen_workload(&format!("{count} idle groups"))) {
        if count > 0 {
            sync.advance(Groups { count, width: 3 }).expect("the groups are synced");
        }
        let records = PARTITIONS as usize * RECORD_SIZE;
        table.row([count.to_string(), records.to_string(), state_bytes_a_second(clusters, &sync).to_string()]);
    }
    table.end()
}

/// Counts the uncompressed keys and values in the state topic as they are written, before compaction can remove any.
fn state_bytes_a_second([source, target]: &[Cluster; 2], sync: &GroupSync<'_>) -> usize {
    let shards = target.partitions(&sync.state_topic).expect("the state topic exists");
    let reader = data::reader(target, &sync.state_topic, shards, Offset::End, false);
    let writer = source.writer(&[]);
    let mut second_ends = Instant::now();
    let mut bytes = 0;
    for second in 0..SETTLING_SECONDS + MEASURED_SECONDS {
        writer
            .write(&sync.topic, (0..PARTITIONS).map(|partition| Record { partition, ..Record::of_size(RECORD_SIZE) }));
        second_ends += Duration::from_secs(1);
        while let Some(left) = second_ends.checked_duration_since(Instant::now()) {
            if let Some(message) = reader.poll(left).transpose().unwrap()
                && second >= SETTLING_SECONDS
            {
                bytes += message.key_len() + message.payload_len();
            }
        }
    }
    bytes / MEASURED_SECONDS
}
