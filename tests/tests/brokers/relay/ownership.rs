//! Shards change their owner through stops, crashes and scaling, and a former owner is fenced.

use std::collections::BTreeSet;

use kampa_crds::Reason;
use kampa_tests::{Audit, Load, Record, Relay, until};
use serde_json::json;

use super::{bridge, bridge_of, numbers, texts};

/// Waits until each relay owns a shard, and each of the three shards has exactly one owner. Returns each relay's
/// shards.
#[track_caller]
pub fn await_shards_shared(relays: &[&Relay]) -> Vec<Vec<i32>> {
    let shared = |shards: &Vec<Vec<i32>>| {
        let all = shards.concat();
        shards.iter().all(|own| !own.is_empty()) && all.len() == 3 && BTreeSet::from_iter(all).len() == 3
    };
    until("the shards to be shared", || relays.iter().map(|relay| relay.report().shards).collect(), shared)
}

#[test]
fn a_clean_stop_repeats_nothing_however_rare_the_checkpoints() {
    let (source, target, bridge) = bridge();
    let bridge = bridge.with(json!({"tuning": {"checkpointInterval": "5m"}}));
    let load = Load::start(source, &bridge.name, 4);
    for _ in 0..3 {
        let relay = bridge.start();
        load.await_flow(target);
        relay.stop();
    }
    let _relay = bridge.start();
    assert_eq!(load.finish(target), Audit::default());
}

#[test]
fn a_relay_that_restarts_on_its_address_does_not_wait_for_its_former_session_to_end() {
    let (source, target, bridge) = bridge_of(0..10);
    // The wait below gives up long before such a session ends.
    let bridge = bridge.with(json!({"target": {"config": {"session.timeout.ms": 1_200_000}}}));
    let relay = bridge.start();
    relay.await_ready();

    let _relay = bridge.crash_and_restart(relay);

    source.write(&bridge.name, numbers(10..20));
    target.await_size(&bridge.name, 20);
    assert_eq!(target.texts(&bridge.name), texts(0..20));
}

#[test]
fn scaling_from_one_to_three_and_back_with_a_slow_target_loses_and_repeats_nothing() {
    let (source, target, bridge) = bridge();
    let link = target.link();
    link.delay(75);
    let bridge = bridge.between(source.address(), link.address());
    let load = Load::start(source, &bridge.name, 6);
    let first = bridge.start();
    load.await_flow(target);

    let second = bridge.start();
    let third = bridge.start();
    await_shards_shared(&[&first, &second, &third]);
    load.await_flow(target);
    first.stop();
    second.stop();
    await_shards_shared(&[&third]);

    load.await_flow(target);
    assert_eq!(load.finish(target), Audit::default());
}

#[test]
fn a_frozen_owner_cannot_move_the_checkpoint_even_after_its_group_was_deleted() {
    let (source, target, bridge) = bridge_of(0..100);
    let mut frozen = bridge.start();
    frozen.await_ready();
    bridge.await_checkpoint(100);
    frozen.process.signal("STOP");
    // A new group counts its generations from the start, so only the claims in the state topic show which owner is the
    // later one.
    target.delete_group(&bridge.group());
    source.write(&bridge.name, numbers(100..200));
    bridge.copy();
    let after_takeover = bridge.checkpoint().unwrap();

    frozen.process.signal("CONT");

    until("the fence", || frozen.process.log(), |log| log.contains("another relay has claimed the shard"));
    await_shards_shared(&[&frozen]);
    frozen.await_ready();
    frozen.stop();
    // The relay has become the owner again, and may have measured the source's end since.
    let mut latest = bridge.checkpoint().unwrap();
    latest.source_end_at = after_takeover.source_end_at;
    assert_eq!(latest, after_takeover);
    assert_eq!(target.texts(&bridge.name), texts(0..200));
}

#[test]
fn a_relay_whose_source_is_gone_answers_probes_and_stops_cleanly() {
    let (source, target, bridge) = bridge_of(0..10);
    let link = source.link();
    let relay = bridge.between(link.address(), target.address()).start();
    relay.await_metric("kampa_records_total", 10.0);

    link.cut();
    relay.await_reason(Reason::SourceUnreachable);

    assert_eq!(relay.get("/healthz").0, 200);
    relay.stop();
    bridge.await_checkpoint(10);
}

#[test]
fn a_relay_whose_target_is_gone_stops_by_itself_and_says_that_it_could_not_finish() {
    let (source, target, bridge) = bridge();
    let link = target.link();
    let load = Load::start(source, &bridge.name, 1);
    let relay = bridge.between(source.address(), link.address()).with_short_timers().start();
    load.await_flow(target);

    link.cut();
    relay.await_reason(Reason::TargetUnreachable);

    assert_eq!(relay.end("TERM").code(), Some(1));
    let _relay = bridge.start();
    assert_eq!(load.finish(target), Audit::default());
}

#[test]
fn an_outage_of_the_target_longer_than_the_session_repeats_nothing() {
    let (source, target, bridge) = bridge();
    let link = target.link();
    let load = Load::start(source, &bridge.name, 3);
    let relay = bridge.between(source.address(), link.address()).start();
    load.await_flow(target);

    link.cut();
    assert!(relay.await_reason(Reason::TargetUnreachable).message.contains(&link.address()));
    link.heal();

    relay.await_ready();
    load.await_flow(target);
    assert_eq!(load.finish(target), Audit::default());
}

#[test]
fn until_caught_up_waits_for_the_shards_of_other_relays_too() {
    let (source, target, bridge) = bridge();
    source.create_topic(&bridge.name, 3, &[]);
    let link = source.link();
    let other = bridge.between(link.address(), target.address()).start();
    other.await_ready();
    link.cut();
    source.write(&bridge.name, (0..30).map(|n| Record { partition: n % 3, ..Record::of(n) }));

    let mut once = bridge.start_with(&["--until-caught-up"]);
    until("its own part", || once.metric("kampa_records_total"), |copied| *copied >= Some(10.0));
    assert_eq!(once.process.exited(), None);
    link.heal();

    assert!(once.process.wait().success());
    assert_eq!(target.size(&bridge.name), 30);
}

/// `KAMPA_RELEASE_BIN` names the binary of the release to upgrade from. Without it, the rollout is a restart.
#[test]
fn a_rollout_under_load_repeats_nothing_and_keeps_the_groups() {
    let (source, target, bridge) = bridge();
    let bridge = super::with_groups(&bridge);
    let release = std::env::var_os("KAMPA_RELEASE_BIN").map_or(bridge.clone(), |binary| bridge.with_binary(binary));
    let load = Load::start(source, &bridge.name, 6);
    let mut relays = vec![release.start(), release.start()];
    load.await_flow(target);
    source.commit(&bridge.name, &bridge.name, 0, 1);
    target.await_commit(&bridge.name, &bridge.name, 1);

    for _ in 0..2 {
        relays.push(bridge.start());
        await_shards_shared(&Vec::from_iter(&relays));
        relays.remove(0).stop();
        load.await_flow(target);
    }

    source.commit(&bridge.name, &bridge.name, 0, 2);
    target.await_commit(&bridge.name, &bridge.name, 2);
    assert_eq!(load.finish(target), Audit::default());
}
