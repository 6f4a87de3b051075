//! `delivery: ExactlyOnce`. The test bed's consumers are `read_committed`, so they never see aborted records.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use kafka_protocol::messages::ApiKey;
use kampa_crds::{Reason, condition::CUTOVER_COMPLETE};
use kampa_tests::{Audit, Bridge, Cluster, Load, Record, Service, shared, until};
use serde_json::json;

use super::{bridge, bridge_of, numbers, on_both_lanes, ownership::await_shards_shared, texts, with_groups, with_lane};

fn exactly_once(bridge: &Bridge) -> Bridge {
    bridge.with(json!({"delivery": "ExactlyOnce", "tuning": {"checkpointInterval": "200ms"}}))
}

#[track_caller]
fn await_texts(target: &Cluster, topic: &str, expected: &[String]) {
    until("the records to be committed", || target.texts(topic), |found| found == expected);
}

#[test]
fn what_a_crashed_relay_had_not_committed_is_never_seen_and_groups_are_exact_beyond_it() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..500));
        let topic = &bridge.name;
        let bridge = exactly_once(&bridge);
        bridge.copy();
        let relay = bridge.with(json!({"tuning": {"checkpointInterval": "5m"}})).start();
        relay.await_ready();
        source.write(topic, numbers(500..1000));
        relay.await_metric("kampa_records_total", 500.0);
        assert_eq!(target.texts(topic), texts(0..500));
        relay.end("KILL");
        source.commit(topic, topic, 0, 700);

        let relay = with_groups(&bridge).start();

        await_texts(target, topic, &texts(0..1000));
        assert!(target.size(topic) > 1500, "the aborted records are in the log");
        relay.await_group_sync();
        assert_eq!(target.next_of(topic, topic, 0), "700");
        source.commit(topic, topic, 0, 1000);
        target.await_commit(topic, topic, target.size(topic));
        assert_eq!(relay.report().status.problems, Vec::new());
        bridge.verify();
    });
}

#[test]
fn crashes_stops_scaling_and_lost_responses_under_load_repeat_nothing() {
    let (source, target, bridge) = bridge();
    let link = target.link();
    let bridge = exactly_once(&bridge).between(source.address(), link.address());
    let load = Load::start(source, &bridge.name, 6);
    let first = bridge.start();
    let second = bridge.start();
    await_shards_shared(&[&first, &second]);
    load.await_flow(target);

    first.end("KILL");
    await_shards_shared(&[&second]);
    load.await_flow(target);
    link.drop_responses();
    load.await_more(100);
    link.reset();
    load.await_flow(target);
    let third = bridge.start();
    await_shards_shared(&[&second, &third]);
    second.stop();
    load.await_flow(target);

    assert_eq!(load.finish(target), Audit::default());
    assert_eq!(third.metric("kampa_foreign_records_total"), Some(0.0));
}

#[test]
fn an_owner_frozen_just_before_its_commit_and_resumed_after_the_takeover_adds_nothing() {
    static HOLDS_END_TXN: AtomicBool = AtomicBool::new(false);
    static HELD_END_TXNS: AtomicUsize = AtomicUsize::new(0);
    let (source, target, bridge) = bridge_of(0..100);
    let topic = &bridge.name;
    let bridge = exactly_once(&bridge).with(json!({"state": {"shards": 1}}));
    let detains = |key| {
        let is_held = key == ApiKey::EndTxn && HOLDS_END_TXN.load(SeqCst);
        if is_held {
            HELD_END_TXNS.fetch_add(1, SeqCst);
        }
        is_held
    };
    let service = target.emulate(Service { detains, ..Service::default() });
    let mut frozen = bridge.between(source.address(), service.address()).start();
    // Once the offset map covers the 100 records and their commit marker, the relay has no more to commit.
    bridge
        .await_checkpoints("an idle owner", |all| all.values().any(|checkpoint| checkpoint.map.end().target.0 == 101));

    // The relay writes the next records in a transaction whose EndTxn the proxy holds back, and is frozen there.
    HOLDS_END_TXN.store(true, SeqCst);
    source.write(topic, numbers(100..200));
    until("the commit", || (HELD_END_TXNS.load(SeqCst), target.size(topic)), |(held, size)| *held > 0 && *size > 101);
    frozen.process.signal("STOP");
    source.write(topic, numbers(200..300));
    bridge.copy();
    await_texts(target, topic, &texts(0..300));
    // Another relay has taken over, so the broker must refuse the old EndTxn, which has a fenced producer epoch.
    HOLDS_END_TXN.store(false, SeqCst);
    frozen.process.signal("CONT");

    until("the fence", || frozen.process.log(), |log| log.contains("another relay has claimed the shard"));
    source.write(topic, numbers(300..310));
    await_texts(target, topic, &texts(0..310));
}

#[test]
fn a_held_partition_holds_up_no_other_of_its_shard_and_goes_on_when_it_is_released() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..5));
        let topic = &bridge.name;
        source.write(topic, [Record::of_size(5000), Record::of(6)]);
        target.create_topic(topic, 1, &[("max.message.bytes", "2000")]);
        let load = Load::start(source, &format!("{topic}-other"), 2);
        let relay = exactly_once(&bridge).by_pattern().with(json!({"state": {"shards": 1}})).start();

        assert_eq!(relay.await_problem(Reason::RecordTooLarge).offset, Some(5));
        await_texts(target, topic, &texts(0..5));
        let size = target.size(topic);
        load.await_more(1000);
        assert!(
            target.size(topic) <= size + 1,
            "no retry leaves a marker, though the first try may have been late with its own"
        );
        assert_eq!(load.finish(target), Audit::default());

        target.set_config(topic, "max.message.bytes", "10000");
        until("the rest", || target.read(topic), |copy| *copy == source.read(topic));
        target.write(topic, [Record::of("foreign")]);
        source.write(topic, numbers(7..8));
        relay.await_metric("kampa_foreign_records_total", 1.0);
    });
}

#[test]
fn a_bridge_changes_its_delivery_either_way_and_is_cut_over_and_rolled_back() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let bridge = with_groups(&bridge);
    for (step, bridge) in (1..).zip([&exactly_once(&bridge), &bridge, &exactly_once(&bridge)]) {
        bridge.copy();
        source.write(topic, numbers(10 * step..10 * step + 10));
    }
    source.commit(topic, topic, 0, 35);
    let promoted = exactly_once(&bridge).with(json!({"cutover": {"mode": "Promote", "quietPeriod": "0s"}}));
    let relay = promoted.start();
    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    relay.stop();
    await_texts(target, topic, &texts(0..40));
    assert_eq!(target.next_of(topic, topic, 0), "35");

    target.write(topic, numbers(40..50));
    promoted.rollback().copy();
    await_texts(source, topic, &texts(0..50));
    assert_eq!(promoted.command("offsets reset --cutover").0, 0);
}

#[test]
fn a_target_without_transactions_is_refused_before_any_write() {
    let (source, target, bridge) = bridge_of(0..10);
    let service =
        target.emulate(Service { lacks: &[ApiKey::AddPartitionsToTxn, ApiKey::EndTxn], ..Service::default() });

    let (code, output) = exactly_once(&bridge).between(source.address(), service.address()).run_once();

    assert!(code == Some(1) && output.contains("Unsupported: the target has no transactions"), "{output}");
    assert_eq!((target.partitions(&bridge.name), target.partitions(&bridge.state_topic())), (None, None));
}

#[test]
fn a_target_that_will_not_begin_a_transaction_says_why() {
    let source = shared().0;
    let target = Cluster::start("transaction.max.timeout.ms=1000").unwrap();
    let bridge = exactly_once(&Bridge::new(source.address(), target.address()));
    source.create_topic(&bridge.name, 1, &[]);

    let message = bridge.start().await_reason(Reason::TransactionFailed).message;

    assert!(message.contains("transaction.max.timeout.ms") && message.contains(&bridge.group()), "{message}");
}

#[test]
fn records_flow_over_a_link_whose_round_trip_outlasts_the_checkpoint_interval() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        let link = target.link();
        link.delay(100);
        let bridge = exactly_once(&bridge).between(source.address(), link.address());
        let load = Load::start(source, &bridge.name, 2);
        let _relay = bridge.with(json!({"tuning": {"checkpointInterval": "50ms"}})).start();
        load.await_flow(target);
        assert_eq!(load.finish(target), Audit::default());
    });
}

#[test]
fn a_relay_without_transactions_aborts_what_a_crashed_one_left_open() {
    let (source, target, bridge) = bridge_of(0..0);
    // With a checkpoint interval longer than any test waits, the transaction is still open when the relay is killed.
    let relay = exactly_once(&bridge).with(json!({"tuning": {"checkpointInterval": "5m"}})).start();
    relay.await_ready();
    source.write(&bridge.name, numbers(0..10));
    relay.await_metric("kampa_records_total", 10.0);
    relay.end("KILL");

    bridge.copy();

    await_texts(target, &bridge.name, &texts(0..10));
}
