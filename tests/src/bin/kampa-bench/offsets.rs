//! The part `offsets`: what `offsets.mode: Identical` costs on a log without gaps, how fast it pads, and how fast it copies
//! transactions with each kind of marker.

use std::{
    env, thread,
    time::{Duration, Instant},
};

use kafka_protocol::messages::ApiKey;
use kampa_tests::{Cluster, LANES, Record, ScriptedCluster, Service, unique};

use crate::{
    contender::{START_TIMEOUT, default_bridge},
    data::{Backlog, Content},
    delivery::time_copy,
    is_chosen_workload,
    rounds::{self, median},
    table::{Table, figure},
    usage::Usage,
};

const LOG_START: i64 = 1_000_000_000;
const TRANSACTIONS: i64 = 1000;
const RECORDS_PER_TRANSACTION: i64 = 10;

pub fn run(clusters: &[Cluster; 2]) -> String {
    let tables = [
        is_chosen_workload("no gaps").then(|| without_gaps(clusters)),
        is_chosen_workload("padding").then(|| padding(clusters)),
        is_chosen_workload("transactions").then(|| transactions(clusters)),
    ];
    tables.into_iter().flatten().collect()
}

/// Also measures the binary that `KAMPA_BENCH_BASELINE` names, if any, in the same rounds.
fn without_gaps(clusters: &[Cluster; 2]) -> String {
    let baseline = env::var("KAMPA_BENCH_BASELINE").ok();
    let modes = Vec::from_iter(["Translated", "Identical"].into_iter().chain(baseline.as_ref().map(|_| "Baseline")));
    let mut table = Table::new(&["Batches", "Lane", "Offsets", "MB/s", "CPU s/GB"]);
    for (batches, batch_size, lanes) in [("500 KB", "500000", &LANES[..]), ("16 KB", "16384", &LANES[..1])] {
        let producer = [("compression.type", "lz4"), ("batch.size", batch_size), ("linger.ms", "500")];
        let backlog = Backlog::write(&clusters[0], 12, 3e9, Content::Orders(1000), &producer);
        for lane in lanes {
            let copy = |mode: &&str| {
                eprint!("{batches}, {lane}, {mode}: ");
                time_copy(clusters, &backlog, lane, |bridge| match (*mode, &baseline) {
                    ("Identical", _) => bridge.with_identical_offsets(),
                    ("Baseline", Some(binary)) => bridge.with_binary(binary),
                    _ => bridge,
                })
            };
            // An unmeasured copy warms up the brokers.
            copy(&modes[0]);
            let rounds = Vec::from_iter((0..rounds::count()).map(|_| Vec::from_iter(modes.iter().map(copy))));
            for (index, mode) in modes.iter().enumerate() {
                let [rate, cpu] = [0, 1].map(|column| median(rounds.iter().map(|round| round[index][column])));
                table.row([batches.into(), lane.to_string(), mode.to_string(), figure(rate), format!("{cpu:.3}")]);
            }
        }
        clusters[0].delete_topic(&backlog.topic);
    }
    table.end()
}

/// The source is scripted, since a real one would need a billion records first. It is measured once.
fn padding([_, target]: &[Cluster; 2]) -> String {
    let source = ScriptedCluster::start(1);
    let topic = unique("padded");
    source.script().create_topic(&topic, 1, &[]);
    source.script().partition(&topic, 0).start_at(LOG_START).append(0..10);
    let relay = default_bridge(source.address(), target.address(), "Auto", &topic).with_identical_offsets().start();
    let stopwatch = Usage::of(&relay.process).stopwatch();
    await_growth_to(target, &topic, LOG_START + 10);
    let seconds = stopwatch.seconds();
    let mut table = Table::new(&["Log start", "Seconds", "Million offsets a second", "The relay's CPU seconds"]);
    let figures = [seconds, LOG_START as f64 / 1e6 / seconds, stopwatch.cpu_seconds()].map(figure);
    table.row([LOG_START.to_string()].into_iter().chain(figures));
    let offsets = Vec::from_iter(target.read_with_isolation(&topic, "read_uncommitted").into_iter().map(|read| read.0));
    assert_eq!(offsets, Vec::from_iter(LOG_START..LOG_START + 10));
    relay.stop();
    target.delete_topic(&topic);
    table.end()
}

/// Each case reaches the target through a proxy, which hides WriteTxnMarkers from the relays that are to use transactions.
fn transactions([source, target]: &[Cluster; 2]) -> String {
    let mut table =
        Table::new(&["Partitions", "Gaps are filled by", "Transaction markers a second", "Records a second"]);
    for partitions in [1, 12] {
        let topic = unique("transactional");
        source.create_topic(&topic, partitions, &[]);
        let writer = source.transactional_writer_with(&[("linger.ms", "0"), ("retry.backoff.ms", "2")]);
        for _ in 0..TRANSACTIONS {
            let records =
                |partition| (0..RECORDS_PER_TRANSACTION).map(move |_| Record { partition, ..Record::of_size(1000) });
            writer.begin(&topic, (0..partitions).flat_map(records)).commit();
        }
        let markers = TRANSACTIONS * i64::from(partitions);
        let records = markers * RECORDS_PER_TRANSACTION;
        let cases: [(&str, &'static [ApiKey], bool); 3] = [
            ("Nothing, with `Translated`", &[], false),
            ("WriteTxnMarkers", &[], true),
            ("Empty transactions", &[ApiKey::WriteTxnMarkers], true),
        ];
        for (name, lacks, keeps_offsets) in cases {
            let size = if keeps_offsets { records + markers } else { records };
            let link = target.emulate(Service { lacks, ..Service::default() });
            let seconds = median((0..rounds::count()).map(|_| {
                target.create_topic(&topic, partitions, &[]);
                let bridge = default_bridge(source.address(), link.address(), "Auto", &topic);
                let relay = if keeps_offsets { bridge.with_identical_offsets() } else { bridge }.start();
                let seconds = await_growth_to(target, &topic, size);
                relay.stop();
                assert_eq!((target.size(&topic), target.read(&topic).len() as i64), (size, records));
                target.delete_topic(&topic);
                seconds
            }));
            let rates = [markers, records].map(|count| figure(count as f64 / seconds));
            table.row([partitions.to_string(), name.into()].into_iter().chain(rates));
        }
        source.delete_topic(&topic);
    }
    table.end()
}

/// Waits for as long as the topic keeps growing. Returns the seconds from its first offset to its last.
fn await_growth_to(target: &Cluster, topic: &str, size: i64) -> f64 {
    let mut began_at = Instant::now();
    let mut grew_at = began_at;
    let mut reached = 0;
    while reached < size {
        assert!(grew_at.elapsed() < START_TIMEOUT, "{topic} has stopped at {reached} offsets of {size}");
        thread::sleep(Duration::from_millis(10));
        match target.size(topic) {
            0 => began_at = Instant::now(),
            found if found > reached => (reached, grew_at) = (found, Instant::now()),
            _ => {}
        }
    }
    (grew_at - began_at).as_secs_f64()
}
