//! `spec.rateLimit` is shared by all relays of a bridge. The benchmark measures how closely the limit is met.

use std::time::Instant;

use kampa_tests::until;
use serde_json::json;

use super::{bridge, numbers, texts};

#[test]
fn relays_together_stay_under_the_limit_on_the_batch_lane_and_a_higher_one_takes_over() {
    let (source, target, bridge) = bridge(3, json!({"rateLimit": {"recordsPerSecond": 100}}));
    let topic = &bridge.name;
    let writer = source.writer(&[("linger.ms", "500")]);
    for partition in 0..3 {
        writer.write(topic, super::in_partition(partition, numbers(0..20_000)));
    }
    let relays = [(); 3].map(|()| bridge.start());
    until("a shard each", || relays.each_ref().map(|relay| relay.report().shards.len()), |owned| *owned == [1; 3]);

    let start = Instant::now();
    let before = target.ends(topic);
    let after = until(
        "each to move",
        || target.ends(topic),
        |ends| ends.len() == 3 && (0..3).all(|partition| ends[partition] > before.get(partition).unwrap_or(&0) + 150),
    );

    let copied = after.iter().sum::<i64>() - before.iter().sum::<i64>();
    // The bound is an upper one, so a slow machine cannot make it fail.
    assert!(copied as f64 <= 100.0 * (start.elapsed().as_secs_f64() + 2.0), "{copied} in {:?}", start.elapsed());
    assert_eq!(relays[0].report().status.lane.as_deref(), Some("Batch"));
    for relay in relays {
        relay.stop();
    }
    bridge.with(json!({"rateLimit": {"recordsPerSecond": null, "bytesPerSecond": "100Mi"}})).copy();
    assert!(target.texts(topic) == [(); 3].map(|()| texts(0..20_000)).concat());
}
