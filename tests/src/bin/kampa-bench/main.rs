//! `make bench`: runs Kampa's two lanes and any other tools in turn, between two brokers. docs/reference/performance.md
//! has the method.
//!
//! The arguments, if there are any, choose among the parts. `KAMPA_BENCH_ONLY` chooses workloads and contenders by
//! parts of their names, as in `lz4/batch,bifrost`, and `KAMPA_BENCH_ROUNDS` sets the number of rounds. The results are
//! printed, and written to `target/bench`.

mod backlog;
mod brokers;
mod chart;
mod contender;
mod copy;
mod data;
mod delivery;
mod distance;
mod groups;
mod idle;
mod latency;
mod memory;
mod offsets;
mod rest;
mod rounds;
mod scale;
mod shaping;
mod state;
mod table;
mod takeover;
mod usage;

use std::{env, fs, path::Path, time::Instant};

use anyhow::{Result, ensure};
use kampa_tests::tools;

use crate::brokers::{Brokers, Sizing};

/// The parts that share one pair of brokers, in the order in which they run. `latency` is the last of them, since it
/// leaves thousands of partitions behind.
const ON_SHARED_BROKERS: [&str; 9] =
    ["backlog", "distance", "delivery", "offsets", "shaping", "memory", "groups", "takeover", "latency"];
/// The parts that leave so many partitions or groups behind that each gets new brokers.
const ON_OWN_BROKERS: [&str; 5] = ["far-groups", "state", "scale", "bridges", "topics"];

fn main() -> Result<()> {
    let asked: Vec<String> = env::args().skip(1).collect();
    let parts = [&ON_SHARED_BROKERS[..], &ON_OWN_BROKERS].concat();
    ensure!(asked.iter().all(|part| parts.contains(&part.as_str())), "the parts are {}", parts.join(", "));
    let is_asked = |part: &&str| asked.is_empty() || asked.iter().any(|name| name == part);
    eprintln!("Rounds: {}", rounds::count());
    let folder = tools::repository().join("target/bench");
    fs::create_dir_all(&folder)?;
    if ON_SHARED_BROKERS.iter().any(is_asked) {
        let brokers = Brokers::start(Sizing::Throughput)?;
        for part in ON_SHARED_BROKERS.into_iter().filter(is_asked) {
            run(part, &brokers, &folder)?;
        }
    }
    for part in ON_OWN_BROKERS.into_iter().filter(is_asked) {
        run(part, &Brokers::start(Sizing::ManyPartitions)?, &folder)?;
    }
    eprintln!("The tables and the chart are in {}.", folder.display());
    Ok(())
}

/// Runs one part, prints its tables, and writes them to `folder`.
fn run(part: &str, Brokers { clusters, tls }: &Brokers, folder: &Path) -> Result<()> {
    let start = Instant::now();
    let contenders = contender::available();
    let tables = match part {
        "backlog" => {
            let rows = backlog::run(clusters, tls, &contenders);
            fs::write(folder.join("performance.svg"), chart::draw(&rows))?;
            backlog::tables(&rows)
        }
        "distance" => distance::run(clusters, &contenders),
        "delivery" => delivery::run(clusters),
        "offsets" => offsets::run(clusters),
        "shaping" => shaping::run(clusters),
        "memory" => memory::run(clusters),
        "groups" => groups::run(clusters),
        "takeover" => takeover::run(clusters),
        "latency" => latency::run(clusters, &contenders),
        "far-groups" => groups::run_over_long_links(clusters),
        "state" => state::run(clusters),
        "scale" => scale::run(clusters, &contenders),
        "bridges" => rest::many_bridges(clusters, &contenders),
        "topics" => rest::many_topics(clusters, &contenders),
        _ => unreachable!("there is no part {part}"),
    };
    println!("{tables}");
    eprintln!("The part `{part}` took {} s.", start.elapsed().as_secs());
    Ok(fs::write(folder.join(format!("{part}.md")), tables)?)
}

/// Whether `KAMPA_BENCH_ONLY` selects a workload, before its slash.
fn is_chosen_workload(name: &str) -> bool {
    is_chosen(0, name)
}

/// Whether `KAMPA_BENCH_ONLY` selects a contender, after its slash.
fn is_chosen_contender(name: &str) -> bool {
    is_chosen(1, name)
}

fn is_chosen(side: usize, name: &str) -> bool {
    let only = env::var("KAMPA_BENCH_ONLY").unwrap_or_default();
    only.split('/').nth(side).unwrap_or_default().split(',').any(|part| name.contains(part))
}
