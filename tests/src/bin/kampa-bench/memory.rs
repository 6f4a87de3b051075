//! The part `memory`: the relay's peak memory on backlogs that are made to exhaust it.

use std::{
    sync::atomic::{AtomicBool, Ordering::SeqCst},
    thread,
    time::Duration,
};

use kafka_protocol::messages::ApiKey;
use kampa_tests::{Cluster, Service, until};
use serde_json::json;

use crate::{
    contender::default_bridge,
    data::{Backlog, Content},
    table::{Table, figure},
    usage::Usage,
};

const PARTITIONS: i32 = 300;
const BYTES: f64 = 1.2e9;
const STALL: Duration = Duration::from_secs(15);

/// Whether the proxy in front of the source holds Fetch requests back.
static HOLDS_FETCHES: AtomicBool = AtomicBool::new(false);
/// Whether the relay has sent a Fetch request.
static HAS_FETCHED: AtomicBool = AtomicBool::new(false);

fn detains(key: ApiKey) -> bool {
    if key != ApiKey::Fetch {
        return false;
    }
    HAS_FETCHED.store(true, SeqCst);
    HOLDS_FETCHES.load(SeqCst)
}

pub fn run(clusters: &[Cluster; 2]) -> String {
    let mut table = Table::new(&["Backlog", "Lane", "`target.compression`", "Peak MiB", "With a stalled target"]);
    for (content, codec) in [(Content::Padding(100_000), "zstd"), (Content::Orders(1000), "none")] {
        let producer = [("compression.type", codec), ("batch.size", "1000000"), ("linger.ms", "2000")];
        let backlog = Backlog::write(&clusters[0], PARTITIONS, BYTES, content, &producer);
        let stored: usize = clusters[0].batches(&backlog.topic).iter().map(|batch| batch.size()).sum();
        let name = format!("{codec}, {:.0} to 1", backlog.bytes / f64::from(PARTITIONS) / stored as f64);
        for (lane, compression) in [("Batch", "Auto"), ("Record", "Auto"), ("Record", "None")] {
            let peaks = [false, true].map(|stalled| figure(peak(clusters, &backlog, lane, compression, stalled)));
            table.row([name.clone(), lane.into(), compression.into()].into_iter().chain(peaks));
        }
        clusters[0].delete_topic(&backlog.topic);
    }
    table.end()
}

/// Copies a backlog, and returns the relay's peak memory in MiB. With `stalled`, the target's broker is frozen when the
/// first records arrive.
fn peak([source, target]: &[Cluster; 2], backlog: &Backlog, lane: &str, compression: &str, stalled: bool) -> f64 {
    target.create_topic(&backlog.topic, PARTITIONS, &[]);
    HOLDS_FETCHES.store(true, SeqCst);
    HAS_FETCHED.store(false, SeqCst);
    let proxy = source.emulate(Service { detains, ..Service::default() });
    let bridge = default_bridge(proxy.address(), target.address(), lane, &backlog.topic);
    let relay = bridge.with(json!({"target": {"compression": compression}})).start();
    until("a fetch", || HAS_FETCHED.load(SeqCst), |asked| *asked);
    relay.await_metric("kampa_lag_records", backlog.records() as f64);
    // The relay has its shards and has asked for the backlog, and none of it is copied.
    if stalled {
        target.signal(1, "STOP");
    }
    HOLDS_FETCHES.store(false, SeqCst);
    if stalled {
        thread::sleep(STALL);
        target.signal(1, "CONT");
    }
    target.await_size(&backlog.topic, backlog.records());
    let peak = Usage::of(&relay.process).peak_mebibytes();
    eprintln!("{lane}, {compression}, stalled: {stalled}: {peak:.0} MiB");
    relay.stop();
    assert_eq!(backlog.check(target), None);
    target.delete_topic(&backlog.topic);
    peak
}
