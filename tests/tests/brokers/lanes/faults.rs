//! Both lanes when leaders move, brokers die and restart, and connections go silent.

use std::{fs::File, os::unix::fs::FileExt, thread};

use kampa_crds::Reason;
use kampa_kafka::batch::HEADER;
use kampa_tests::{Audit, Bridge, Cluster, Load, Record, shared, until};
use serde_json::json;

use super::{LANES, numbers};

fn three_brokers() -> Cluster {
    let cluster = Cluster::start(
        "default.replication.factor=3\noffsets.topic.replication.factor=3\nmin.insync.replicas=2\n\
         broker.session.timeout.ms=4000\nbroker.heartbeat.interval.ms=500\nauto.leader.rebalance.enable=false\n\
         replica.selector.class=org.apache.kafka.common.replica.RackAwareReplicaSelector",
    );
    let cluster = cluster.unwrap();
    for _ in 0..2 {
        cluster.add_broker();
    }
    cluster
}

#[test]
fn with_three_brokers_a_side_nothing_is_missed_repeated_or_reordered_and_a_follower_in_the_rack_is_read() {
    let second = thread::spawn(three_brokers);
    let source = three_brokers();
    let target = second.join().unwrap();
    let runs = LANES.map(|lane| {
        let long_session = json!({"target": {"config": {"session.timeout.ms": 45000}}});
        let bridge = Bridge::new(source.address(), target.address()).on_lane(lane).with(long_session);
        source.create_topic_with_replicas(&bridge.name, &[&[1, 2, 3], &[2, 3, 1], &[3, 1, 2], &[2, 1, 3]], &[]);
        (Load::on(&source, &bridge.name, 4), bridge.start(), bridge.name)
    });
    let await_flow = || {
        for (load, ..) in &runs {
            load.await_flow(&target);
        }
    };
    await_flow();
    assert_eq!(target.replicas(&runs[0].2), [3; 4]);

    for cluster in [&source, &target, &source, &target] {
        for (_, _, topic) in &runs {
            cluster.move_leaders(topic);
        }
        await_flow();
    }
    target.restart(2, "KILL", || source.restart(3, "KILL", await_flow));
    for cluster in [&source, &target] {
        for (_, _, topic) in &runs {
            cluster.move_leaders(topic);
        }
    }
    await_flow();

    for (load, relay, _) in runs {
        assert_eq!(load.finish(&target), Audit::default());
        assert_eq!(relay.metric("kampa_foreign_records_total"), Some(0.0));
    }

    // Corrupt the leader's segment. The copy can then succeed only by fetching from the follower in the client's rack
    // (KIP-392).
    let bridge = Bridge::new(source.address(), target.address()).on_lane("Batch");
    source.create_topic_with_replicas(&bridge.name, &[&[1, 2]], &[]);
    source.write(&bridge.name, numbers(0..10));
    File::options()
        .write(true)
        .open(source.segment(1, &bridge.name))
        .unwrap()
        .write_all_at(b"?", HEADER as u64)
        .unwrap();
    bridge.with(json!({"source": {"config": {"client.rack": "rack-2"}}})).copy();
    assert_eq!(target.size(&bridge.name), 10);
}

#[test]
fn batches_whose_responses_were_lost_in_a_restart_of_their_only_broker_are_not_repeated() {
    let source = shared().0;
    let target = Cluster::start("").unwrap();
    let link = target.link();
    let bridge = Bridge::new(source.address(), link.address()).on_lane("Batch");
    let topic = &bridge.name;
    let writer = source.writer(&[]);
    source.create_topic(topic, 1, &[]);
    writer.write(topic, numbers(0..1));
    let relay = bridge.with(json!({"target": {"config": {"session.timeout.ms": 45000}}})).start();
    relay.await_metric("kampa_records_total", 1.0);

    // The broker appends three batches, and the relay gets no acknowledgement for any of them.
    link.drop_responses();
    for size in 2..5 {
        writer.write(topic, [Record::of(size)]);
        target.await_size(topic, size);
    }
    // After the restart the relay sends all three again, and the broker recognises only the producer's last batch.
    link.cut();
    target.restart(1, "TERM", || ());
    link.heal();

    relay.await_metric("kampa_records_total", 4.0);
    assert_eq!(target.read(topic), source.read(topic));
}

#[test]
fn large_batches_flow_on_while_stuck_partitions_hold_half_the_buffer() {
    let source = shared().0;
    let target = Cluster::start("").unwrap();
    let bridge = Bridge::new(source.address(), target.address()).on_lane("Batch").by_pattern();
    let topic = &bridge.name;
    let stuck = &format!("{}-stuck", bridge.name);
    let second = target.add_broker();
    let large = || (0..700).map(|_| Record::of_size(1000));
    let writer = source.writer(&[("batch.num.messages", "700"), ("linger.ms", "60000")]);
    for topic in [topic, stuck] {
        source.create_topic(topic, 1, &[]);
    }
    target.create_topic_with_replicas(topic, &[&[1]], &[]);
    target.create_topic_with_replicas(stuck, &[&[1, second]], &[("min.insync.replicas", "2")]);
    target.create_topic_with_replicas(&bridge.state_topic(), &[&[1], &[1], &[1]], &[("cleanup.policy", "compact")]);
    // With one of its two replicas gone, the stuck topic answers NOT_ENOUGH_REPLICAS.
    target.signal(second, "TERM");
    until("the replica to leave", || target.brokers(), |brokers| *brokers == [1]);

    writer.write(stuck, large());
    let relay = bridge.with(json!({"tuning": {"buffer": "1Mi"}})).with_short_timers().start();
    let problem = relay.await_problem(Reason::TargetUnavailable);
    assert_eq!(problem.topic.as_ref(), Some(stuck));
    assert!(problem.message.contains("broker 1 at") && problem.message.contains("in-sync replica"), "{problem:?}");
    writer.write(topic, large());

    target.await_size(topic, 700);
    assert!(target.read(topic) == source.read(topic) && target.size(stuck) == 0);
}

#[test]
fn a_record_arrives_after_a_load_balancer_has_silently_dropped_the_connections() {
    let (source, target) = shared();
    let link = target.link();
    let runs = LANES.map(|lane| {
        let bridge = Bridge::new(source.address(), link.address()).on_lane(lane);
        source.create_topic(&bridge.name, 1, &[]);
        source.write(&bridge.name, numbers(0..10));
        (bridge.start(), bridge)
    });
    for (_, bridge) in &runs {
        bridge.await_checkpoint(10);
    }

    link.blackhole_connections();
    for (_, bridge) in &runs {
        source.write(&bridge.name, numbers(10..11));
    }

    for (relay, bridge) in runs {
        target.await_size(&bridge.name, 11);
        bridge.await_checkpoint(11);
        relay.await_ready();
        assert_eq!(target.size(&bridge.name), 11);
    }
}
