//! `make bench`: runs Kampa's two lanes and any other tools in turn, on the same two brokers. docs/reference/performance.md has
//! the method.
//!
//! The arguments, if there are any, choose among the `PARTS`, each of which is a module. `KAMPA_BENCH_ONLY` chooses
//! backlogs and contenders by parts of their names, as in `lz4/batch,bifrost`. The results are printed, and written to
//! `target/bench`.

mod backlog;
mod brokers;
mod chart;
mod contender;
mod data;
mod delivery;
mod distance;
mod groups;
mod latency;
mod memory;
mod scale;
mod shaping;
mod table;
mod takeover;

use std::{env, fs};

use anyhow::{Result, ensure};
use kampa_tests::tools;

/// How many times a measurement is repeated, for its median.
const ROUNDS: usize = 3;
const PARTS: [&str; 9] =
    ["backlog", "latency", "distance", "delivery", "shaping", "memory", "takeover", "groups", "scale"];

fn main() -> Result<()> {
    let asked: Vec<String> = env::args().skip(1).collect();
    ensure!(asked.iter().all(|part| PARTS.contains(&part.as_str())), "the parts are {}", PARTS.join(", "));
    let (clusters, tls) = brokers::start()?;
    let contenders = contender::available();
    let folder = tools::repository().join("target/bench");
    fs::create_dir_all(&folder)?;
    for part in PARTS.into_iter().filter(|part| asked.is_empty() || asked.iter().any(|name| name == part)) {
        let tables = match part {
            "backlog" => {
                let rows = backlog::run(&clusters, &tls, &contenders);
                fs::write(folder.join("performance.svg"), chart::draw(&rows))?;
                backlog::tables(&rows)
            }
            "latency" => latency::run(&clusters, &contenders),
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

/// Whether `KAMPA_BENCH_ONLY` selects a name. `side` is 0 for the backlogs, before the slash, and 1 for the contenders,
/// after it.
fn is_chosen(side: usize, name: &str) -> bool {
    let only = env::var("KAMPA_BENCH_ONLY").unwrap_or_default();
    only.split('/').nth(side).unwrap_or_default().split(',').any(|part| name.contains(part))
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
