//! The parts `topics` and `bridges`: what a contender costs at rest, while its metrics are scraped.
//!
//! Each row is from one round, since it is an average over half a minute already.

use std::{
    thread,
    time::{Duration, Instant},
};

use kampa_tests::{Cluster, block_on, http};

use crate::{
    brokers,
    contender::{Contender, CopyJob},
    idle::{IdleTopics, Started},
    is_chosen_workload,
    table::{Table, cores, figure},
    usage::Usage,
};

/// The pause between a contender's start and the measurement. Kampa goes on checking a partition that it has just
/// written to for two discovery intervals, so it is not at rest before those have passed.
const SETTLING: Duration = Duration::from_secs(25);
const SCRAPE_INTERVAL: Duration = Duration::from_secs(15);
/// How many scrape intervals are measured. Two of them cover three of Kampa's discovery intervals.
const SCRAPES: u32 = 2;
const BRIDGES: usize = 100;
const HEADINGS: [&str; 8] =
    ["Workload", "Contender", "Start, s", "Threads", "Peak MiB", "Resident MiB", "Cores", "`/metrics`, kB"];

/// A number of topics with one partition each.
struct Workload {
    name: &'static str,
    topics: usize,
    /// One topic in this many holds a record.
    record_step: usize,
}

/// Each workload adds to the topics and records of the one before.
const WORKLOADS: [Workload; 4] = [
    Workload { name: "1 topic", topics: 1, record_step: 1 },
    Workload { name: "1000 empty topics", topics: 1000, record_step: 100 },
    Workload { name: "10000 empty topics", topics: 10_000, record_step: 100 },
    Workload { name: "10000 topics with one record each", topics: 10_000, record_step: 1 },
];

pub fn many_topics(clusters: &[Cluster; 2], contenders: &[Contender]) -> String {
    let mut table = Table::new(&HEADINGS);
    let mut topics = IdleTopics::new(1);
    let mut failed: Vec<&Contender> = Vec::new();
    for workload in WORKLOADS.into_iter().filter(|workload| is_chosen_workload(workload.name)) {
        topics.grow_to(clusters, workload.topics);
        topics.write_to_every(workload.record_step, &clusters[0]);
        let job = CopyJob { serves_metrics: true, ..CopyJob::of_idle_topics(brokers::addresses(clusters), &topics) };
        for contender in contenders.iter().filter(|contender| !contender.is_record_lane()) {
            let cells = if failed.contains(&contender) {
                Err("not tried, since it failed above".into())
            } else {
                measure(contender, &topics, &job, &clusters[1])
            };
            eprintln!("{}, {}: {cells:?}", workload.name, contender.name());
            if cells.is_err() && !contender.is_kampa() {
                failed.push(contender);
            }
            table.row_or_failure([workload.name.into(), contender.name()], cells);
        }
    }
    table.end()
}

/// One process with many bridges between the same two clusters, each of one topic with one record.
pub fn many_bridges(clusters: &[Cluster; 2], contenders: &[Contender]) -> String {
    let mut table = Table::new(&HEADINGS);
    let name = format!("{BRIDGES} bridges");
    if !is_chosen_workload(&name) {
        return table.end();
    }
    let mut topics = IdleTopics::new(1);
    topics.grow_to(clusters, BRIDGES);
    topics.write_to_every(1, &clusters[0]);
    let job = CopyJob {
        serves_metrics: true,
        has_bridge_per_topic: true,
        ..CopyJob::of_idle_topics(brokers::addresses(clusters), &topics)
    };
    for contender in contenders.iter().filter(|contender| contender.has_bridges() && !contender.is_record_lane()) {
        table.row_or_failure([name.clone(), contender.name()], measure(contender, &topics, &job, &clusters[1]));
    }
    table.end()
}

/// The cells of a contender's row, or how the contender failed.
fn measure(
    contender: &Contender,
    topics: &IdleTopics,
    job: &CopyJob<'_>,
    target: &Cluster,
) -> Result<[String; 6], String> {
    let Started { mut running, seconds } = topics.start(contender, job, target)?;
    let usage = Usage::of(&running.process);
    thread::sleep(SETTLING);
    let stopwatch = usage.stopwatch();
    for number in 1..=SCRAPES {
        if let Some(url) = &running.metrics_url {
            // Prometheus asks for gzip.
            scrape(url, "gzip")?;
        }
        thread::sleep((stopwatch.started + SCRAPE_INTERVAL * number).saturating_duration_since(Instant::now()));
    }
    running.ensure_alive()?;
    Ok([
        figure(seconds),
        usage.threads().to_string(),
        figure(usage.peak_mebibytes()),
        figure(usage.resident_mebibytes()),
        cores(stopwatch.cores()),
        match &running.metrics_url {
            Some(url) => figure(scrape(url, "identity")? as f64 / 1e3),
            None => "not served".into(),
        },
    ])
}

/// Returns the size of the response's body.
fn scrape(url: &str, encoding: &str) -> Result<usize, String> {
    // A server may close an idle connection just as the next scrape uses it. Prometheus would try again on a new one.
    let request = http().get(url).header("Accept-Encoding", encoding).header("Connection", "close");
    let body = block_on(async { request.send().await?.error_for_status()?.bytes().await });
    body.map(|body| body.len()).map_err(|error| format!("a scrape failed: {}", error.without_url()))
}
