//! The part `scale`: how start-up time, and the CPU and memory of an idle relay, grow with the number of partitions.

use std::{
    thread,
    time::{Duration, Instant},
};

use kampa_tests::{Cluster, Record, unique};
use serde_json::json;

use crate::{
    ROUNDS,
    contender::{Usage, default_bridge},
    median,
    table::{Table, figure},
};

const TOPIC_PARTITIONS: i32 = 50;
const IDLE: Duration = Duration::from_secs(10);

pub fn run([source, target]: &[Cluster; 2]) -> String {
    let prefix = unique("scale");
    let mut topics = 0;
    let mut table = Table::new(&["Partitions", "Lane", "Start, s", "Idle cores", "Peak MiB"]);
    for partitions in [500, 2000, 5000] {
        while topics < partitions / TOPIC_PARTITIONS {
            let topic = format!("{prefix}-{topics}");
            for cluster in [source, target] {
                cluster.create_topic(&topic, TOPIC_PARTITIONS, &[]);
            }
            source.write(&topic, (0..TOPIC_PARTITIONS).map(|partition| Record { partition, ..Record::of(0) }));
            topics += 1;
        }
        for lane in ["Batch", "Record"] {
            let measure = |_| {
                let bridge = default_bridge(source.address(), target.address(), lane, &prefix);
                let start = Instant::now();
                let relay =
                    bridge.with(json!({"topics": {"names": null, "patterns": [format!("{prefix}-.*")]}})).start();
                relay.await_metric("kampa_records_total", partitions.into());
                relay.await_ready();
                let started = start.elapsed().as_secs_f64();
                let usage = Usage::of(&relay.process);
                let before = usage.cpu_seconds();
                thread::sleep(IDLE);
                [started, (usage.cpu_seconds() - before) / IDLE.as_secs_f64(), usage.peak_mebibytes()]
            };
            let rounds: Vec<_> = (0..ROUNDS).map(measure).collect();
            let [start, cores, peak] = [0, 1, 2].map(|column| median(rounds.iter().map(|round| round[column])));
            table.row([partitions.to_string(), lane.into(), figure(start), format!("{cores:.3}"), figure(peak)]);
        }
    }
    table.end()
}
