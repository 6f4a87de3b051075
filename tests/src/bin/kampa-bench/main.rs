//! `make bench`: Kampa's two lanes and any peers, in turn on the same two brokers. docs/performance.md has the method.
//!
//! The arguments, if there are any, choose among the `PARTS`. `KAMPA_BENCH_ONLY` chooses backlogs and
//! contenders by parts of their names, as `lz4/batch,bifrost`.

mod backlog;
mod brokers;
mod chart;
mod contender;
mod data;
mod delivery;
mod distance;
mod groups;
mod memory;
mod scale;
mod shaping;
mod steady;
mod table;
mod takeover;

use std::{env, fs};

use anyhow::{Result, ensure};
use kampa_tests::tools;

const ROUNDS: usize = 3;
const PARTS: [&str; 9] =
    ["backlog", "latency", "distance", "delivery", "shaping", "memory", "takeover", "groups", "scale"];

fn main() -> Result<()> {
    let asked: Vec<String> = env::args().skip(1).collect();
    ensure!(asked.iter().all(|part| PARTS.contains(&part.as_str())), "the parts are {}", PARTS.join(", "));
    let (clusters, tls) = brokers::start()?;
    let (contenders, folder) = (contender::present(), tools::repository().join("target/bench"));
    fs::create_dir_all(&folder)?;
    for part in PARTS.into_iter().filter(|part| asked.is_empty() || asked.iter().any(|it| it == part)) {
        let tables = match part {
            "backlog" => {
                let rows = backlog::run(&clusters, &tls, &contenders);
                fs::write(folder.join("performance.svg"), chart::draw(&rows))?;
                backlog::tables(&rows)
            }
            "latency" => steady::run(&clusters, &contenders),
            "distance" => distance::run(&clusters),
            "delivery" => delivery::run(&clusters),
            "shaping" => shaping::run(&clusters),
            "memory" => memory::run(&clusters),
            "takeover" => takeover::run(&clusters),
            "groups" => groups::run(&clusters),
            _ => scale::run(&clusters),
        };
        println!("{tables}");
        fs::write(folder.join(format!("{part}.md")), tables)?;
    }
    eprintln!("The tables and the chart are in {}.", folder.display());
    Ok(())
}

/// Whether `KAMPA_BENCH_ONLY` leaves a name in. Backlogs are on its side 0, and contenders on its side 1.
fn is_chosen(side: usize, name: &str) -> bool {
    let only = env::var("KAMPA_BENCH_ONLY").unwrap_or_default();
    only.split('/').nth(side).unwrap_or_default().split(',').any(|part| name.contains(part))
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
