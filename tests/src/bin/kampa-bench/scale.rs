//! The part `scale`: how start-up time, and the CPU and memory of an idle relay, grow with the number of partitions.

use std::{thread, time::Duration};

use kampa_tests::Cluster;

use crate::{
    brokers,
    contender::{self, Contender, CopyJob},
    idle::IdleTopics,
    is_chosen_workload,
    rounds::{self, median},
    table::{Table, cores, figure},
    usage::Usage,
};

const TOPIC_PARTITIONS: i32 = 50;
const IDLE: Duration = Duration::from_secs(10);

pub fn run(clusters: &[Cluster; 2], contenders: &[Contender]) -> String {
    let lanes = contender::lanes(contenders);
    let mut topics = IdleTopics::new(TOPIC_PARTITIONS);
    let mut table = Table::new(&["Partitions", "Contender", "Start, s", "Idle cores", "Peak MiB"]);
    for partitions in [500, 2000, 5000].into_iter().filter(|count| is_chosen_workload(&format!("{count} partitions"))) {
        topics.grow_to(clusters, (partitions / TOPIC_PARTITIONS) as usize);
        topics.write_to_every(1, &clusters[0]);
        let job = CopyJob::of_idle_topics(brokers::addresses(clusters), &topics);
        let results = rounds::in_turns(&lanes, |lane, _| {
            let started = topics.start(lane, &job, &clusters[1]).expect("Kampa starts");
            let usage = Usage::of(&started.running.process);
            let stopwatch = usage.stopwatch();
            thread::sleep(IDLE);
            [started.seconds, stopwatch.cores(), usage.peak_mebibytes()]
        });
        for (lane, rounds) in lanes.iter().zip(results) {
            let [start, idle, peak] = [0, 1, 2].map(|column| median(rounds.iter().map(|round| round[column])));
            table.row([partitions.to_string(), lane.name(), figure(start), cores(idle), figure(peak)]);
        }
    }
    table.end()
}
