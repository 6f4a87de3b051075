//! Drives the relay's real decisions through faults, against models of Kafka. A seed replays a run.
//!
//! A `run` has three `relay`s in one `world`, and follows its seed's `plan`. Each relay runs the real engine (`engine_driver`), a real owner for each of
//! its shards (`shard`), and real rounds of group sync with the cutover's gate (`group_sync`). They read the `source`, and
//! their writes cross the `network` to the `target`. `check` judges the outcome after every change, and at the end.

mod check;
mod engine_driver;
mod group_sync;
mod handles;
mod network;
mod plan;
mod producer_state;
mod relay;
mod run;
mod shard;
mod source;
mod target;
mod world;

use kampa_kafka::TopicPartition;
use run::Run;

use crate::state::record::Format;

const SHARDS: usize = 2;
const PARTITIONS: usize = 3;
/// The only consumer group.
const GROUP: &str = "billing";

fn name(partition: usize) -> TopicPartition {
    TopicPartition::new("orders", partition as i32)
}

fn number_from_env(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} is {text:?}, and must be a number")))
}

#[test]
fn every_promise_holds_through_faults_and_all_is_copied_once_they_stop() {
    let count = number_from_env("KAMPA_SEEDS").unwrap_or(200);
    assert!(count > 0, "KAMPA_SEEDS is 0, which would test nothing; unset it, or set it to 1 or more");
    let seeds = number_from_env("KAMPA_SEED").map_or(0..=count - 1, |seed| seed..=seed);
    for seed in seeds {
        let mut run = Run::new(seed);
        if let Err(failure) = run.play() {
            panic!("{}\n{failure}\nKAMPA_SEED={seed} replays this", run.into_trace().join("\n"));
        }
    }
}

#[test]
fn a_seed_replays_its_run_exactly() {
    let [first, again, other] = [3, 3, 4].map(|seed| {
        let mut run = Run::new(seed);
        run.play().unwrap();
        run.into_trace().split_off(1)
    });
    assert!(first == again && first != other && first.len() > 100);
}

#[test]
fn runs_store_groups_in_either_format_and_change_from_one_to_the_other() {
    let mut missing = vec![vec![Format::V1], vec![Format::V2], vec![Format::V1, Format::V2]];
    for seed in 0..50 {
        let mut run = Run::new(seed);
        run.play().unwrap();
        missing.retain(|formats| !run.formats_written().iter().eq(formats));
        if missing.is_empty() {
            return;
        }
    }
    panic!("no run has written exactly these formats: {missing:?}");
}
