//! The part `distance`: latency and throughput over links with a long round trip.

use std::time::Duration;

use kampa_tests::{Cluster, Link};

use crate::{
    brokers,
    contender::{self, Contender, CopyJob},
    copy::TimedCopy,
    data::{Backlog, Content},
    is_chosen_workload,
    latency::{self, Stream},
    table::{Table, figure},
};

/// The cluster that is behind the long link.
#[derive(Clone, Copy, Debug)]
enum FarSide {
    Source,
    Target,
}

/// The way to both clusters, of which one is behind a link.
struct Route {
    addresses: [String; 2],
    _link: Link,
}

impl Route {
    fn open(clusters: &[Cluster; 2], far_side: FarSide, round_trip_millis: u64) -> Self {
        let link = clusters[far_side as usize].link();
        link.delay(round_trip_millis / 2);
        let mut addresses = brokers::addresses(clusters);
        addresses[far_side as usize] = link.address();
        Self { addresses, _link: link }
    }
}

pub fn run(clusters: &[Cluster; 2], contenders: &[Contender]) -> String {
    one_busy_partition(clusters, &contender::lanes(contenders)) + &backlogs(clusters, contenders)
}

/// 5 MB/s that are not compressed, with a round trip of 150 ms to each side in turn.
fn one_busy_partition(clusters: &[Cluster; 2], lanes: &[Contender]) -> String {
    let mut table = Table::new(&["Far side", "Contender", "p50, ms", "p99, ms", "Cores"]);
    for far_side in [FarSide::Source, FarSide::Target] {
        if !is_chosen_workload(&format!("Steady load, far {far_side:?}")) {
            continue;
        }
        let route = Route::open(clusters, far_side, 150);
        let stream = Stream {
            rate: 5000.0,
            partitions: 1,
            codec: "none",
            addresses: route.addresses.clone(),
            idle: None,
            warm_up: Duration::from_secs(3),
        };
        for (lane, result) in lanes.iter().zip(latency::compare(clusters, lanes, &stream)) {
            let cells = result.map(|latency| [latency.p50, latency.p99, latency.cores].map(figure));
            table.row_or_failure([format!("{far_side:?}"), lane.name()], cells);
        }
    }
    table.end()
}

/// The same bytes in 3 partitions and in 300, with a round trip of 100 ms to one side. Other tools copy the 300.
fn backlogs(clusters: &[Cluster; 2], contenders: &[Contender]) -> String {
    let mut table = Table::new(&["Partitions", "Far side", "Contender", "MB/s", "Longest pause of a partition, s"]);
    let [source, target] = clusters;
    for (partitions, mut far_sides, contenders) in [
        (3, vec![FarSide::Target], contender::lanes(contenders)),
        (300, vec![FarSide::Target, FarSide::Source], contenders.to_vec()),
    ] {
        far_sides.retain(|far_side| is_chosen_workload(&format!("{partitions} partitions, far {far_side:?}")));
        if far_sides.is_empty() || contenders.is_empty() {
            continue;
        }
        let producer = [("compression.type", "lz4"), ("batch.size", "65536"), ("linger.ms", "500")];
        let backlog = Backlog::write(source, partitions, 1.5e9, Content::Orders(1000), &producer);
        for far_side in far_sides {
            let route = Route::open(clusters, far_side, 100);
            let job = CopyJob::of_busy_topic(route.addresses.clone(), &backlog.topic, "lz4");
            let copy = TimedCopy { backlog: &backlog, job, target, partitions_per_poll: partitions as usize };
            for (contender, outcome) in contenders.iter().zip(copy.compare(&contenders)) {
                let names = [partitions.to_string(), format!("{far_side:?}"), contender.name()];
                table.row(names.into_iter().chain([outcome.megabytes_a_second, outcome.longest_pause].map(figure)));
            }
        }
        source.delete_topic(&backlog.topic);
    }
    table.end()
}
