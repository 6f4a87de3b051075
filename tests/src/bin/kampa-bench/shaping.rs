//! The part `shaping`: what a filter costs the record lane, and how closely a rate limit is met.

use std::{
    thread,
    time::{Duration, Instant},
};

use kampa_tests::{Cluster, Relay, until};
use serde_json::{Value, json};

use crate::{
    contender::default_bridge,
    data::{Backlog, Content},
    rounds::{self, median},
    table::{Table, figure},
    usage::Usage,
};

const PARTITIONS: i32 = 12;
const PRODUCER: [(&str, &str); 3] = [("compression.type", "lz4"), ("batch.size", "500000"), ("linger.ms", "500")];
/// Each filter keeps every record, so that as much is written as with no filter.
const FILTERS: [Option<&str>; 4] =
    [None, Some(r#"headers["type"] != "debug""#), Some("offset >= 0 && key != ''"), Some("valueJson.id >= 0")];
const SETTLING: Duration = Duration::from_secs(3);
const MEASURED: Duration = Duration::from_secs(10);

pub fn run(clusters: &[Cluster; 2]) -> String {
    let backlog = Backlog::write(&clusters[0], PARTITIONS, 1.5e9, Content::Typed(1000), &PRODUCER);
    let tables = [filters(clusters, &backlog), limits(clusters, &backlog)].join("\n");
    clusters[0].delete_topic(&backlog.topic);
    tables
}

fn filters([source, target]: &[Cluster; 2], backlog: &Backlog) -> String {
    let copy = |filter: Option<&str>| {
        target.create_topic(&backlog.topic, PARTITIONS, &[]);
        let bridge = default_bridge(source.address(), target.address(), "Record", &backlog.topic);
        let relay = bridge.with(json!({"filter": filter})).start();
        let usage = Usage::of(&relay.process);
        let size = || target.ends_of(&backlog.topic, PARTITIONS).iter().sum::<i64>();
        let first = until("the first record", size, |size| *size > 0);
        let stopwatch = usage.stopwatch();
        until("the last record", size, |size| *size == backlog.records());
        let bytes = backlog.bytes * (1.0 - first as f64 / backlog.records() as f64);
        let outcome = [bytes / 1e6 / stopwatch.seconds(), stopwatch.cpu_seconds() / (bytes / 1e9)];
        eprintln!("{filter:?}: {outcome:.2?}");
        relay.stop();
        assert_eq!(backlog.check(target), None);
        target.delete_topic(&backlog.topic);
        outcome
    };
    // An unmeasured copy warms up the brokers.
    copy(None);
    let rounds: Vec<_> = (0..rounds::count()).map(|_| FILTERS.map(copy)).collect();
    let mut table = Table::new(&["Filter", "MB/s", "CPU s/GB"]);
    for (index, filter) in FILTERS.into_iter().enumerate() {
        let medians = [0, 1].map(|column| figure(median(rounds.iter().map(|round| round[index][column]))));
        table.row([filter.map_or("None".into(), |filter| format!("`{filter}`"))].into_iter().chain(medians));
    }
    table.end()
}

fn limits([source, target]: &[Cluster; 2], backlog: &Backlog) -> String {
    let mut table = Table::new(&["Limit", "Relays", "Partitions with a backlog", "Part of the limit, %"]);
    let by_bytes = ("bytesPerSecond", 2_000_000, "kampa_bytes_total");
    let by_records = ("recordsPerSecond", 5000, "kampa_records_total");
    for ((field, limit, metric), count, busy) in
        [(by_bytes, 1, 12), (by_bytes, 3, 12), (by_records, 1, 12), (by_records, 3, 12), (by_records, 3, 1)]
    {
        let bridge = default_bridge(source.address(), target.address(), "Batch", &backlog.topic);
        let offsets = Value::from_iter((0..busy).map(|partition| json!({"partition": partition, "offset": 0})));
        let from = json!({"type": "Offsets", "offsets": offsets, "fallback": "Latest"});
        let bridge = bridge.with(json!({"rateLimit": {field: limit}, "startFrom": from}));
        let relays: Vec<Relay> = (0..count).map(|_| bridge.start()).collect();
        until(
            "the shards to be shared",
            || relays.iter().all(|relay| relay.report().shards.len() == 12 / count),
            |shared| *shared,
        );
        let total = || (relays.iter().filter_map(|relay| relay.metric(metric)).sum::<f64>(), Instant::now());
        thread::sleep(SETTLING);
        let (before, start) = total();
        thread::sleep(MEASURED);
        let (after, end) = total();
        let part = (after - before) / (end - start).as_secs_f64() / f64::from(limit);
        table.row([format!("`{field}: {limit}`"), count.to_string(), busy.to_string(), format!("{:.1}", 100.0 * part)]);
        for relay in relays {
            relay.stop();
        }
        target.delete_topic(&backlog.topic);
    }
    table.end()
}
