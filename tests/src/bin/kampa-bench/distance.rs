//! The part `distance`: the latency and the throughput of both lanes over links with a long round trip.

use kampa_tests::Cluster;

use crate::{
    ROUNDS, backlog,
    contender::{Contender, CopyJob, LANES},
    data::{Backlog, Content},
    is_chosen,
    latency::{self, Stream},
    median,
    table::{Table, figure},
};

pub fn run(clusters: &[Cluster; 2]) -> String {
    let lanes: Vec<Contender> = LANES.into_iter().filter(|lane| is_chosen(1, &lane.name())).collect();
    one_busy_partition(clusters, &lanes) + &many_partitions(clusters, &lanes)
}

/// 5 MB/s that are not compressed, with a round trip of 150 ms to each side in turn.
fn one_busy_partition(clusters: &[Cluster; 2], lanes: &[Contender]) -> String {
    let mut table = Table::new(&["Far side", "Contender", "p50, ms", "p99, ms", "Cores"]);
    for (far, side) in ["Source", "Target"].into_iter().enumerate() {
        let link = clusters[far].link();
        let mut addresses = clusters.each_ref().map(|cluster| cluster.address());
        link.delay(75);
        addresses[far] = link.address();
        let stream = Stream { rate: 5000.0, partitions: 1, codec: "none", addresses };
        for lane in lanes {
            let rounds: Vec<_> = (0..ROUNDS).map(|_| latency::measure(clusters, lane, &stream)).collect();
            let medians = [0, 1, 3].map(|column| figure(median(rounds.iter().map(|round| round[column]))));
            table.row([side.into(), lane.name()].into_iter().chain(medians));
        }
    }
    table.end()
}

/// The same bytes in 3 partitions and in 300, with a round trip of 100 ms to the target.
fn many_partitions([source, target]: &[Cluster; 2], lanes: &[Contender]) -> String {
    let mut table = Table::new(&["Partitions", "Contender", "MB/s", "Longest pause of a partition, s"]);
    let link = target.link();
    link.delay(50);
    for (lane, partitions) in lanes.iter().flat_map(|lane| [(lane, 3), (lane, 300)]) {
        let producer = [("compression.type", "lz4"), ("batch.size", "65536"), ("linger.ms", "500")];
        let backlog = Backlog::write(source, partitions, 1.5e9, Content::Orders(1000), &producer);
        let job = CopyJob {
            source: source.address(),
            target: link.address(),
            topic: &backlog.topic,
            codec: "lz4",
            tuned_for_latency: false,
            trust: None,
        };
        let rounds: Vec<_> = (0..ROUNDS).map(|_| backlog::copy(lane, &job, &backlog, target)).collect();
        let outcome = backlog::summarise(rounds.iter());
        table.row([
            partitions.to_string(),
            lane.name(),
            figure(outcome.megabytes_a_second),
            figure(outcome.longest_pause),
        ]);
        source.delete_topic(&backlog.topic);
    }
    table.end()
}
