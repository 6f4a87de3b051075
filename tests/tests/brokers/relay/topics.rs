//! Topic discovery, and the creation of target topics with the source's partitions and configs.

use kampa_crds::Reason;
use kampa_tests::{Audit, Bridge, Cluster, Load, Record, shared, unique, until};
use serde_json::json;

use super::{bridge, bridge_of, numbers, ownership::await_shards_shared, texts};

#[test]
fn a_target_with_auto_creation_and_unsuitable_defaults_gets_the_sources_configs_before_the_first_write() {
    let defaults = "auto.create.topics.enable=true\nlog.retention.ms=1000\nlog.message.timestamp.type=LogAppendTime\nmessage.max.bytes=5000";
    let source = shared().0;
    let target = Cluster::start(defaults).unwrap();
    let bridge = Bridge::new(source.address(), target.address());
    source.create_topic(&bridge.name, 2, &[("cleanup.policy", "compact"), ("message.timestamp.after.max.ms", "5")]);
    source.write(&bridge.name, [Record { timestamp: Some(1_000_000), ..Record::of("old") }]);

    let (code, output) = bridge.with(json!({"topicSync": {"create": false}})).run_once();
    assert!(code == Some(1) && output.contains("TargetTopicMissing"), "{output}");
    assert!(!target.topics().contains(&bridge.name));

    bridge.copy();
    let original = source.topic_config(&bridge.name);
    let copy = target.topic_config(&bridge.name);
    for name in ["cleanup.policy", "retention.ms", "max.message.bytes"] {
        assert_eq!(copy.own.get(name).map(String::as_str), original.get(name), "{name}");
    }
    assert_eq!(copy.own["message.timestamp.after.max.ms"], i64::MAX.to_string());
    assert_eq!((target.partitions(&bridge.name), target.read(&bridge.name)), (Some(2), source.read(&bridge.name)));
}

#[test]
fn the_durability_of_an_existing_or_a_new_target_is_never_lowered() {
    let source = shared().0;
    let target = Cluster::start("").unwrap();
    let replicas = [1, target.add_broker(), target.add_broker()];
    let bridge = Bridge::new(source.address(), target.address()).by_pattern();
    let existing = &bridge.name;
    let new = &format!("{}-new", bridge.name);
    for topic in [existing, new] {
        source.create_topic(topic, 2, &[("min.insync.replicas", "1")]);
        source.write(topic, numbers(0..10));
    }
    target.create_topic_with_replicas(existing, &[&replicas], &[("min.insync.replicas", "2")]);

    bridge.with(json!({"topicSync": {"replicationFactor": 2}})).copy();

    assert_eq!(
        (target.replicas(existing), target.topic_config(existing).get("min.insync.replicas")),
        (vec![3, 3], Some("2"))
    );
    assert_eq!((target.replicas(new), target.topic_config(new).own.get("min.insync.replicas")), (vec![2, 2], None));
    assert_eq!(target.texts(existing), texts(0..10));
}

#[test]
fn a_topic_that_the_target_will_not_create_is_reported_with_the_brokers_message() {
    let (_, _, bridge) = bridge_of(0..1);
    let relay = bridge.with(json!({"topicSync": {"overrides": {"retention.ms": "soon"}}})).start();
    assert!(relay.await_reason(Reason::TopicSyncFailed).message.contains("Invalid value soon"));
}

#[test]
fn partition_counts_follow_unless_that_is_turned_off() {
    let (source, target, bridge) = bridge_of(0..1);
    let relay = bridge.start();
    relay.await_ready();
    source.add_partitions(&bridge.name, 2);
    source.write(&bridge.name, [Record { partition: 1, ..Record::of(1) }]);
    until("the new partition", || target.ends(&bridge.name), |ends| *ends == [1, 1]);
    relay.stop();

    source.add_partitions(&bridge.name, 3);
    source.write(&bridge.name, numbers(2..3));
    let relay = bridge.with(json!({"topicSync": {"partitions": false}})).start();
    assert!(relay.await_reason(Reason::TargetTopicMissing).message.contains("2 of 3"));
    until("the old partitions to flow", || target.ends(&bridge.name), |ends| *ends == [2, 1]);
}

#[test]
fn a_bridge_onto_its_own_source_is_refused_by_cluster_id_before_any_write() {
    let (source, _, bridge) = bridge_of(0..10);
    let other_address = source.link();

    let (code, output) = bridge.between(source.address(), other_address.address()).run_once();

    assert!(code == Some(1) && output.contains("SameCluster"), "{output}");
    assert_eq!((source.size(&bridge.name), source.partitions(&bridge.state_topic())), (10, None));
}

#[test]
fn unrelated_topics_and_groups_and_a_new_match_move_no_shard() {
    let (source, target, bridge) = bridge();
    let load = Load::start(source, &bridge.name, 3);
    let relays = [bridge.by_pattern().start(), bridge.by_pattern().start()];
    await_shards_shared(&[&relays[0], &relays[1]]);
    load.await_flow(target);
    let claims = || {
        let keys =
            target.read(&bridge.state_topic()).into_iter().filter_map(|record| String::from_utf8(record.key?).ok());
        keys.filter(|key| key.contains("/claim/")).collect::<std::collections::BTreeSet<_>>()
    };
    let before = claims();

    for cluster in [source, target].repeat(5) {
        let name = unique("unrelated");
        cluster.create_topic(&name, 1, &[]);
        cluster.commit(&name, &name, 0, 0);
        cluster.delete_group(&name);
        cluster.delete_topic(&name);
    }
    let new = format!("{}-new", bridge.name);
    source.create_topic(&new, 3, &[]);
    source.write(&new, numbers(0..10));

    target.await_size(&new, 10);
    assert_eq!(claims(), before);
    assert_eq!(load.finish(target), Audit::default());
}

#[test]
fn with_three_relays_each_partition_of_a_new_topic_or_a_new_pattern_has_exactly_one_owner() {
    let (source, target, bridge) = bridge_of(0..1);
    let fill = |topic: &str| {
        source.create_topic(topic, 7, &[]);
        source.write(topic, (0..7).map(|partition| Record { partition, ..Record::of(partition) }));
    };
    let mut relays: Vec<_> = (0..3).map(|_| bridge.by_pattern().start()).collect();
    await_shards_shared(&relays.iter().collect::<Vec<_>>());

    let matching = format!("{}-new", bridge.name);
    let other = unique("other");
    fill(&matching);
    fill(&other);
    target.await_size(&matching, 7);
    assert_eq!(target.partitions(&other), None);

    let edited = bridge.by_pattern().with(json!({"topics": {"patterns": [format!("{}.*|{other}", bridge.name)]}}));
    for _ in 0..3 {
        relays.push(edited.start());
        relays.remove(0).stop();
    }
    target.await_size(&other, 7);
    for relay in relays {
        relay.stop();
    }
    assert_eq!((target.ends(&matching), target.ends(&other)), (vec![1; 7], vec![1; 7]));
}
