//! A relay checks the state topic before it trusts it, and stops if that topic is foreign, damaged or gone. These tests
//! also cover which format it writes there, and the reader that follows the topic.

use std::{
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use kafka_protocol::messages::ApiKey;
use kampa_crds::{Reason, condition::GROUPS_SYNCED};
use kampa_kafka::{
    ClusterConfig, Commit, TopicPartition,
    client::{LogEvent, LogReader, PartitionStream, ReadFrom},
};
use kampa_tests::{Bridge, Record, Service, block_on, secured, until};
use rdkafka::consumer::{BaseConsumer, Consumer};
use serde_json::json;

use super::{
    bridge_of,
    group_sync::{commit_many, count_request},
    numbers, with_groups,
};

#[track_caller]
fn assert_refused(bridge: &Bridge, reason: Reason, detail: &str) {
    let (code, output) = bridge.run_once();
    assert!(code == Some(1) && output.contains(reason.as_str()) && output.contains(detail), "{output}");
}

#[test]
fn a_bridge_of_the_same_name_with_another_source_group_or_shard_count_is_refused_before_it_writes() {
    let (_, target, bridge) = bridge_of(0..10);
    bridge.copy();
    let before = target.size(&bridge.state_topic());

    let elsewhere = &secured::shared()[0];
    assert_refused(&bridge.between(elsewhere.address(), target.address()), Reason::StateMismatch, "source cluster");
    assert_refused(&bridge.with(json!({"state": {"shards": 2}})), Reason::StateMismatch, "spec.state.shards 3");
    assert_refused(&bridge.with(json!({"state": {"shards": 4}})), Reason::StateMismatch, "has 3 partitions");
    assert_refused(&bridge.with(json!({"state": {"group": "other"}})), Reason::StateMismatch, "spec.state.group");

    assert_eq!(target.size(&bridge.state_topic()), before);
}

#[test]
fn a_topic_that_is_not_compacted_or_holds_other_data_is_not_used_for_state() {
    let (_, target, bridge) = bridge_of(0..10);
    target.create_topic(&bridge.state_topic(), 3, &[]);
    assert_refused(&bridge, Reason::StateMismatch, "not compact");

    target.set_config(&bridge.state_topic(), "cleanup.policy", "compact");
    target.write(&bridge.state_topic(), [Record { partition: 1, ..Record::of("customer") }]);
    assert_refused(&bridge, Reason::StateMismatch, "no bridge's identity");

    assert_eq!((target.size(&bridge.state_topic()), target.partitions(&bridge.name)), (1, None));
}

#[test]
fn a_record_from_a_newer_format_stops_the_bridge_and_is_not_taken_for_no_checkpoint() {
    let (_, target, bridge) = bridge_of(0..10);
    bridge.copy();
    target
        .write(&bridge.state_topic(), (0..3).map(|partition| Record { partition, ..Record::of("kampa/2/checkpoint") }));

    assert_refused(&bridge, Reason::StateCorrupt, "newer Kampa");

    assert_eq!(target.size(&bridge.name), 10);
}

#[test]
fn an_empty_or_truncated_checkpoint_stops_the_bridge_and_its_commands() {
    let (source, target, bridge) = bridge_of(0..10);
    bridge.copy();
    source.write(&bridge.name, numbers(10..20));
    let is_checkpoint =
        |record: &Record| record.value.is_some() && record.key.as_ref().unwrap().starts_with(b"kampa/1/checkpoint/");
    let valid = target.read(&bridge.state_topic()).into_iter().rfind(is_checkpoint).unwrap();
    let value = valid.value.clone().unwrap();

    for (length, detail) in [(0, "it is empty"), (value.len() - 1, "checksum")] {
        target.write(&bridge.state_topic(), [Record { value: Some(value[..length].into()), ..valid.clone() }]);
        assert_refused(&bridge, Reason::StateCorrupt, detail);
        assert!(matches!(bridge.command("verify"), (1, output) if output.contains(detail)));
    }

    assert_eq!(target.size(&bridge.name), 10);
}

#[test]
fn a_foreign_newer_or_damaged_record_under_a_running_relay_stops_it_and_the_next_one() {
    let cases = [
        ("customer-17", "not written by Kampa"),
        ("kampa/2/x", "newer Kampa"),
        ("kampa/1/checkpoint/t/0/0/0", "damaged"),
    ];
    for (key, detail) in cases {
        let (source, target, bridge) = bridge_of(0..10);
        let bridge = bridge.with(json!({"state": {"shards": 1}}));
        let relay = bridge.start();
        bridge.await_checkpoint(10);

        target.write(&bridge.state_topic(), [Record::of(key)]);

        assert!(relay.await_reason(Reason::StateCorrupt).message.contains(detail));
        relay.await_metric("kampa_shards", 0.0);
        source.write(&bridge.name, numbers(10..20));
        relay.end("TERM");
        assert_refused(&bridge, Reason::StateCorrupt, detail);
        assert_eq!(target.size(&bridge.name), 10);
    }
}

#[test]
fn groups_that_do_not_fit_one_checkpoint_are_refused_while_records_and_the_other_groups_go_on() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let group = |number: usize| format!("{}-{number:03}", bridge.name);
    let commit = |number| {
        let metadata = BASE64_STANDARD.encode(Record::of_size(3000).value.unwrap());
        (group(number), [(TopicPartition::new(topic.as_str(), 0), Commit { offset: 5, metadata })].into())
    };
    source.commit_all((0..300).map(commit).collect());

    let relay = with_groups(&bridge).start();

    let message = relay.await_condition(GROUPS_SYNCED, Reason::LimitExceeded).message;
    assert!(message.contains("of its 300 groups") && message.contains("spec.groups.exclude"), "{message}");
    source.write(topic, numbers(10..20));
    source.commit(&group(0), topic, 0, 15);
    bridge.await_checkpoint(20);
    target.await_commit(&group(0), topic, 15);
    assert_eq!(target.committed(&group(299), topic, 0), None);
    relay.stop();

    with_groups(&bridge).with(json!({"groups": {"exclude": [".*-[01].."]}})).copy();
    target.await_commit(&group(299), topic, 5);
}

#[test]
fn a_state_topic_deleted_under_a_relay_stops_it_rather_than_copy_everything_again() {
    let (source, target, bridge) = bridge_of(0..10);
    let relay = bridge.with_short_timers().start();
    relay.await_metric("kampa_records_total", 10.0);

    target.delete_topic(&bridge.state_topic());

    relay.await_reason(Reason::StateLost);
    relay.await_metric("kampa_shards", 0.0);
    source.write(&bridge.name, numbers(10..20));
    relay.end("TERM");
    assert_eq!(target.size(&bridge.name), 10);
}

#[test]
fn a_bridge_resumes_from_a_state_topic_that_has_been_compacted() {
    let (source, target, bridge) = bridge_of(0..0);
    let bridge = bridge.with(json!({"state": {"shards": 1}}));
    let quick_compaction = [
        ("cleanup.policy", "compact"),
        ("segment.ms", "50"),
        ("min.cleanable.dirty.ratio", "0"),
        ("delete.retention.ms", "0"),
    ];
    target.create_topic(&bridge.state_topic(), 1, &quick_compaction);
    let mut written = 0;
    let copy_more = || {
        source.write(&bridge.name, numbers(written..written + 10));
        written += 10;
        bridge.copy();
        (written, target.size(&bridge.state_topic()) - target.read(&bridge.state_topic()).len() as i64)
    };

    let (written, _) = kampa_tests::until("compaction", copy_more, |(_, removed)| *removed >= 12);

    bridge.copy();
    assert_eq!(target.texts(&bridge.name), super::texts(0..written));
}

#[test]
fn a_valid_checkpoint_in_another_shards_partition_stops_the_bridge() {
    let (_, target, bridge) = bridge_of(0..10);
    bridge.copy();
    let is_checkpoint = |record: &Record| {
        record.value.is_some() && record.key.as_ref().is_some_and(|key| key.starts_with(b"kampa/1/checkpoint"))
    };
    let valid = target.read(&bridge.state_topic()).into_iter().rfind(is_checkpoint).unwrap();
    target.write(&bridge.state_topic(), [Record { partition: (valid.partition + 1) % 3, ..valid }]);

    assert_refused(&bridge, Reason::StateCorrupt, "belongs in another");
}

#[test]
fn groups_stay_in_format_1_until_the_last_older_relay_has_left_and_then_idle_ones_write_nothing() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let client = json!({"client.id": "mine", "client.rack": "rack-1"});
    let bridge = bridge.with(json!({"state": {"shards": 1}, "target": {"config": client}}));
    let state_topic = bridge.state_topic();
    let written_since = |offset: i64| {
        let records = target.read_with_offsets(&state_topic).into_iter().filter(move |(at, _)| *at >= offset);
        records.map(|(_, record)| {
            (String::from_utf8(record.key.unwrap()).unwrap(), record.value.unwrap_or_default().len())
        })
    };
    let relay = with_groups(&bridge).start();
    bridge.await_checkpoint(10);
    // An older relay differs only in its subscription. This one gets no shard, as the only one stays with its owner.
    let settings = [
        ("group.id", &*bridge.group()),
        ("partition.assignment.strategy", "cooperative-sticky"),
        ("client.id", "mine"),
    ];
    let older: BaseConsumer = target.config(&settings).create().unwrap();
    older.subscribe(&[&state_topic]).unwrap();
    let members = || {
        older.poll(Duration::ZERO);
        block_on(target.admin().member_racks(&bridge.group())).unwrap_or_default()
    };
    until("a stable group of two", members, |racks| racks.len() == 2 && racks.iter().any(Option::is_some));

    let groups = commit_many(source, topic, 200);
    target.await_commit(&groups[199], topic, 4);
    relay.await_group_sync();
    assert!(written_since(0).all(|(key, _)| key.starts_with("kampa/1/")));

    drop(older);
    let keys = || written_since(0).map(|(key, _)| key).collect::<Vec<_>>();
    until("format 2", keys, |keys| keys.iter().any(|key| key.starts_with("kampa/2/checkpoint/")));
    relay.stop();
    let relay = with_groups(&bridge).start();
    relay.await_group_sync();
    relay.await_group_sync();

    let end = target.size(&state_topic);
    relay.await_group_sync();
    assert_eq!(target.size(&state_topic), end);
    source.write(topic, numbers(10..20));
    source.commit(&groups[0], topic, 0, 15);
    target.await_commit(&groups[0], topic, 15);
    bridge.await_checkpoint(20);
    assert!(written_since(end).all(|(_, bytes)| bytes < 400), "{:?}", Vec::from_iter(written_since(end)));

    assert_eq!(target.texts(topic), super::texts(0..20));
    let stored = bridge.checkpoint().unwrap().groups;
    assert!(stored.len() == 200 && stored.values().all(|position| !position.moved));
}

#[test]
fn a_partition_can_join_a_reader_whose_idle_fetch_the_broker_holds_and_both_miss_nothing() {
    static FETCHES: AtomicUsize = AtomicUsize::new(0);
    let (_, target, bridge) = bridge_of(0..0);
    let topic = bridge.name.as_str();
    target.create_topic(topic, 2, &[]);
    let detains = |key| count_request(&FETCHES, ApiKey::Fetch, key);
    let service = target.emulate(Service { detains, ..Service::default() });
    let reader = block_on(async { LogReader::new(&ClusterConfig::plaintext(&[service.address()]), true) }).unwrap();
    let read = |partition| reader.read(&TopicPartition::new(topic, partition), ReadFrom::default());
    let next = |stream: &mut PartitionStream| {
        block_on(async { tokio::time::timeout(Duration::from_secs(60), stream.next()).await }).unwrap()
    };
    let mut idle = read(0);
    assert!(matches!(next(&mut idle), LogEvent::End(0)));
    // A reader is idle after 20 empty fetches.
    until("an idle fetch", || FETCHES.load(SeqCst), |fetches| *fetches > 20);

    let mut joining = read(1);

    assert!(matches!(next(&mut joining), LogEvent::End(0)));
    target.write(topic, (0..2).map(|partition| Record { partition, ..Record::of(partition) }));
    for stream in [&mut idle, &mut joining] {
        assert!(matches!(next(stream), LogEvent::Record(record) if record.offset == 0));
        assert!(matches!(next(stream), LogEvent::End(1)));
    }
}
