//! The part `delivery`: what `ExactlyOnce` costs in throughput and CPU on each lane.

use kampa_kafka::{OffsetSpec, TopicPartition};
use kampa_tests::{Bridge, Cluster, block_on, until};
use serde_json::json;

use crate::{
    contender::default_bridge,
    data::{Backlog, Content},
    rounds::{self, median},
    table::{Table, figure},
    usage::Usage,
};

/// Each lane with each delivery mode.
pub const CASES: [(&str, &str); 4] =
    [("Record", "AtLeastOnce"), ("Record", "ExactlyOnce"), ("Batch", "AtLeastOnce"), ("Batch", "ExactlyOnce")];

pub fn run(clusters: &[Cluster; 2]) -> String {
    let mut table = Table::new(&["Partitions", "Lane", "Delivery", "MB/s", "CPU s/GB"]);
    for partitions in [12, 300] {
        let producer = [("compression.type", "lz4"), ("batch.size", "500000"), ("linger.ms", "500")];
        let backlog = Backlog::write(&clusters[0], partitions, 4e9, Content::Orders(1000), &producer);
        // An unmeasured copy warms up the brokers.
        let copy = |(lane, delivery): (&str, &str)| {
            eprint!("{lane}, {delivery}: ");
            time_copy(clusters, &backlog, lane, |bridge| bridge.with(json!({"delivery": delivery})))
        };
        copy(CASES[3]);
        let rounds: Vec<_> = (0..rounds::count()).map(|_| CASES.map(copy)).collect();
        for (index, (lane, delivery)) in CASES.into_iter().enumerate() {
            let medians = [0, 1].map(|column| figure(median(rounds.iter().map(|round| round[index][column]))));
            table.row([partitions.to_string(), lane.into(), delivery.into()].into_iter().chain(medians));
        }
        clusters[0].delete_topic(&backlog.topic);
    }
    table.end()
}

/// Returns MB/s and CPU seconds per GB, from the first record on the target until a `read_committed` consumer can see
/// the last. `change` is applied to a bridge with the defaults.
pub fn time_copy(
    [source, target]: &[Cluster; 2],
    backlog: &Backlog,
    lane: &str,
    change: impl Fn(Bridge) -> Bridge,
) -> [f64; 2] {
    target.create_topic(&backlog.topic, backlog.partitions, &[]);
    let ends = |edge| {
        let partitions =
            (0..backlog.partitions).map(|partition| TopicPartition::new(backlog.topic.as_str(), partition)).collect();
        block_on(target.admin().offsets(partitions, edge)).unwrap().into_values().flatten().sum::<i64>()
    };
    let bridge = default_bridge(source.address(), target.address(), lane, &backlog.topic);
    let relay = change(bridge).start();
    let usage = Usage::of(&relay.process);
    let mut stopwatch = usage.stopwatch();
    let first = || {
        let before = usage.stopwatch();
        let end = ends(OffsetSpec::End);
        if end == 0 {
            stopwatch = before;
        }
        end
    };
    until("the first record", first, |end| *end > 0);
    relay.await_metric("kampa_records_total", backlog.records() as f64);
    until("the last commit", || ends(OffsetSpec::End) - ends(OffsetSpec::StableEnd), |open| *open <= 0);
    let outcome = [backlog.bytes / 1e6 / stopwatch.seconds(), stopwatch.cpu_seconds() / (backlog.bytes / 1e9)];
    eprintln!("{outcome:.3?}");
    relay.stop();
    assert_eq!(backlog.check(target), None);
    target.delete_topic(&backlog.topic);
    outcome
}
