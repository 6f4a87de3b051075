//! Group sync is exact: on the target, a group's next record is the copy of its next record on the source.

use kampa_crds::{Reason, condition::GROUPS_SYNCED};
use kampa_kafka::{Commit, TopicPartition};
use kampa_tests::{Bridge, Cluster, Record, shared, until};
use serde_json::json;

use super::{bridge, bridge_of, numbers, on_both_lanes, with_groups, with_lane};

#[test]
fn forty_groups_at_random_offsets_in_200_000_records_are_exact_after_a_restart() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        let topic = &bridge.name;
        let writer = source.transactional_writer();
        source.create_topic(topic, 2, &[("retention.ms", "-1")]);
        target.create_topic(topic, 2, &[("retention.ms", "-1")]);
        target.write(topic, numbers(-7..0));
        // Timestamps that go backwards, and markers and aborted records between the batches.
        let record =
            |n: i64| Record { partition: n as i32 % 2, timestamp: Some(1_700_000_000_000 - n), ..Record::of(n) };
        for batch in 0..20 {
            writer.begin(topic, (batch * 10_000..(batch + 1) * 10_000).map(record)).commit();
            writer.begin(topic, (0..batch % 3 * 2 + 1).map(record)).abort();
        }
        writer.begin(topic, (200_000..200_002).map(record)).commit();
        bridge.copy();
        let originals = source.read_with_offsets(topic);
        let random = std::iter::successors(Some(7_u64), |seed| {
            Some(seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1))
        });
        let positions: Vec<(String, i32, i64)> = random
            .skip(1)
            .take(40)
            .enumerate()
            .map(|(n, seed)| (format!("{topic}-{n}"), n as i32 % 2, (seed >> 33) as i64 % 100_000))
            .collect();
        for (group, partition, offset) in &positions {
            source.commit(group, topic, *partition, *offset);
        }

        with_groups(&bridge).copy();

        for (group, partition, offset) in positions {
            let next = originals.iter().find(|(at, record)| record.partition == partition && *at >= offset).unwrap();
            assert_eq!(target.next_of(&group, topic, partition), next.1.text(), "{group} at {offset}");
        }
    });
}

#[test]
fn a_group_follows_forwards_and_back_with_its_metadata_and_an_idle_one_has_no_lag() {
    let (source, target, bridge) = bridge_of(0..10_000);
    let topic = &bridge.name;
    let group = &bridge.name;
    target.create_topic(topic, 1, &[]);
    target.write(topic, numbers(-3..0));
    bridge.copy();
    let relay = with_groups(&bridge).start();
    relay.await_condition(GROUPS_SYNCED, Reason::NoGroupsMatched);

    for offset in [500, 6250, 20] {
        source.commit(group, topic, 0, offset);
        target.await_commit(group, topic, offset + 3);
        assert_eq!(target.next_of(group, topic, 0), offset.to_string());
    }
    source.commit(group, topic, 0, 10_000);
    target.await_commit(group, topic, target.size(topic));
    assert_eq!(target.committed(group, topic, 0).unwrap().metadata, "at 10000");
    assert_eq!(relay.await_condition(GROUPS_SYNCED, Reason::Synced).status, "True");

    // Deleting the group stands in for the expiry of its offsets. The relay must commit them again.
    target.delete_group(group);
    target.await_commit(group, topic, 10_003);
}

#[test]
fn a_group_ahead_of_the_copy_waits_at_its_end_and_then_reaches_its_exact_offset() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge_of(0..0));
        let topic = &bridge.name;
        let group = &bridge.name;
        let writer = source.transactional_writer();
        target.create_topic(topic, 1, &[("max.message.bytes", "3000")]);
        writer.begin(topic, numbers(0..100)).commit();
        writer.begin(topic, [Record::of_size(5000)].into_iter().chain(numbers(101..201))).commit();
        source.commit(group, topic, 0, 201);

        let relay = with_groups(&bridge).start();
        relay.await_reason(Reason::RecordTooLarge);
        relay.await_group_sync();
        assert_eq!((target.committed(group, topic, 0).unwrap().offset, target.size(topic)), (100, 100));

        target.set_config(topic, "max.message.bytes", "10000");
        target.await_commit(group, topic, 200);
        assert_eq!(target.next_of(group, topic, 0), "200");
    });
}

#[test]
fn if_a_spec_change_after_a_crash_repeats_records_a_group_lands_on_the_latest_copy_of_its_next_record() {
    let (source, target, bridge) = bridge_of(0..100);
    let topic = &bridge.name;
    let group = &bridge.name;
    bridge.copy();
    source.write(topic, numbers(100..200));
    let relay = bridge.with(json!({"tuning": {"checkpointInterval": "5m"}})).start();
    target.await_size(topic, 200);
    relay.end("KILL");
    source.commit(group, topic, 0, 199);

    with_groups(&bridge).with(json!({"transform": {"value": "'changed'"}})).copy();

    assert!(target.size(topic) > 200, "some records were repeated");
    assert_eq!(target.committed(group, topic, 0).unwrap().offset, target.size(topic) - 1);
}

#[test]
fn a_group_that_has_moved_is_never_pulled_back_until_it_is_reset() {
    let (source, target, bridge) = bridge_of(0..100);
    let topic = &bridge.name;
    let bridge = with_groups(&bridge);
    let empty = format!("{topic}-empty");
    let active = format!("{topic}-active");
    let commit_both = |cluster: &Cluster, offset| {
        for group in [&empty, &active] {
            cluster.commit(group, topic, 0, offset);
        }
    };
    let on_target = || [&empty, &active].map(|group| target.committed(group, topic, 0).unwrap().offset);
    commit_both(source, 50);
    bridge.copy();
    target.commit(&empty, topic, 0, 80);
    let member = target.join(&active, topic);
    commit_both(source, 60);

    let relay = bridge.start();

    assert_eq!(relay.await_problem(Reason::GroupActive).group, Some(active.clone()));
    assert_eq!(relay.await_problem(Reason::GroupMoved).group, Some(empty.clone()));
    drop(member);
    relay.await_group_sync();
    assert_eq!(on_target(), [80, 50]);
    let listed = kampa_tests::block_on(target.admin().list_groups()).unwrap().groups;
    assert_eq!([&empty, &active].map(|group| listed[group].may_have_had_members), [false, true]);
    assert!(bridge.command(&format!("offsets reset --group {empty}")).1.contains("stop them first"));
    relay.stop();

    assert_eq!(bridge.command(&format!("offsets reset --group {empty}")).0, 0);
    bridge.copy();
    assert_eq!(on_target(), [60, 50]);
}

#[test]
fn while_the_coordinator_is_down_sync_is_shown_to_be_stale_and_then_it_resumes_unaided() {
    let source = Cluster::start("").unwrap();
    let target = shared().1;
    let bridge = with_groups(&Bridge::new(source.address(), target.address()));
    let topic = &bridge.name;
    let group = &bridge.name;
    source.create_topic(topic, 1, &[]);
    source.write(topic, numbers(0..100));
    source.commit(group, topic, 0, 10);
    let relay = bridge.with_short_timers().start();
    target.await_commit(group, topic, 10);

    source.restart(1, "KILL", || {
        assert_eq!(relay.await_condition(GROUPS_SYNCED, Reason::SyncFailed).status, "False");
        let last_success = relay.metric("kampa_groups_last_sync_timestamp_seconds");
        relay.await_reason(Reason::SourceUnreachable);
        assert!(last_success.is_some() && relay.metric("kampa_groups_last_sync_timestamp_seconds") == last_success);
    });

    source.commit(group, topic, 0, 20);
    target.await_commit(group, topic, 20);
    relay.await_condition(GROUPS_SYNCED, Reason::Synced);
}

#[test]
fn translation_is_exact_for_each_pairing_of_timestamp_types_and_only_an_overwriting_target_warns() {
    on_both_lanes(|lane| {
        let (source, target, bridge) = with_lane(lane, bridge());
        let types = ["CreateTime", "LogAppendTime"];
        let group = &bridge.name;
        let pairings =
            types.iter().flat_map(|from| types.map(|to| (format!("{}-{from}-{to}", bridge.name), *from, to)));
        let pairings: Vec<_> = pairings.collect();
        let yesterday = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64 - 86_400_000;
        for (topic, from, to) in &pairings {
            source.create_topic(topic, 1, &[("message.timestamp.type", from)]);
            target.create_topic(topic, 1, &[("message.timestamp.type", to)]);
            target.write(topic, numbers(-1..0));
            source.write(topic, numbers(0..5).map(|record| Record { timestamp: Some(yesterday), ..record }));
            source.commit(group, topic, 0, 3);
        }

        let relay = with_groups(&bridge.by_pattern()).start();

        for (topic, _, to) in &pairings {
            target.await_commit(group, topic, 4);
            assert_eq!(target.read(topic)[1..] == source.read(topic), *to == "CreateTime", "{topic}");
            let warned = relay
                .report()
                .status
                .problems
                .iter()
                .any(|problem| problem.reason == "TimestampsOverwritten" && problem.topic.as_ref() == Some(topic));
            assert_eq!(warned, *to == "LogAppendTime", "{topic}");
        }
        bridge.by_pattern().verify();
    });
}

#[test]
fn three_relays_sync_many_groups_over_many_partitions() {
    let (source, target, bridge) = bridge();
    let topic = &bridge.name;
    source.create_topic(topic, 12, &[]);
    source.write(topic, (0..120).map(|n| Record { partition: n % 12, ..Record::of(n) }));
    let commits = |group: i64| {
        (0..12)
            .map(|p| (TopicPartition::new(topic.as_str(), p), Commit { offset: group % 10, ..Commit::default() }))
            .collect()
    };
    let groups: Vec<_> = (0..150).map(|group| (format!("{topic}-{group:03}"), commits(group))).collect();
    source.commit_all(groups.clone());

    let relays = [0; 3].map(|_| with_groups(&bridge).start());
    super::ownership::await_shards_shared(&relays.each_ref());

    let names: Vec<String> = groups.iter().map(|(group, _)| group.clone()).collect();
    let differing = || {
        let found = kampa_tests::block_on(target.admin().commits(names.clone())).unwrap();
        groups.iter().filter(|(group, commits)| found[group].as_ref() != Ok(commits)).count()
    };
    until("every group", differing, |differing| *differing == 0);
    for relay in &relays {
        assert!(relay.await_condition(GROUPS_SYNCED, Reason::Synced).message.ends_with("skipped: 0"));
    }
}

#[test]
fn heartbeats_and_checkpoints_are_written_in_mirror_makers_formats() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let beats = format!("beats-{}", bridge.name);
    let checkpoints = format!("checkpoints-{}", bridge.name);
    source.commit(topic, topic, 0, 7);
    let asked =
        json!({"heartbeats": {"topic": beats, "interval": "200ms"}, "groups": {"checkpointsTopic": checkpoints}});

    let _relay = with_groups(&bridge).with(asked).start();

    target.await_size(&beats, 3);
    let beat = target.read(&beats).remove(0);
    assert_eq!((beat.key.unwrap(), beat.value.unwrap().len()), (b"\0\x06source\0\x06target".into(), 10));
    let expected = [&[0, 0][..], &7_i64.to_be_bytes(), &7_i64.to_be_bytes(), b"\0\x04at 7"].concat();
    let last = until(
        "the checkpoint",
        || target.read(&checkpoints).pop(),
        |last| last.as_ref().is_some_and(|record| record.value == Some(expected.clone())),
    );
    assert_eq!(last.unwrap().key.unwrap(), format!("\0\x0a{topic}\0\x0a{topic}\0\0\0\0").into_bytes());
    assert_eq!(target.topic_config(&checkpoints).get("cleanup.policy"), Some("compact"));
}

#[test]
fn a_member_is_seen_with_its_topics_in_either_group_protocol() {
    let (source, _, bridge) = bridge_of(0..1);
    for protocol in ["classic", "consumer"] {
        let group = format!("{}-{protocol}", bridge.name);
        let members =
            || kampa_tests::block_on(source.admin().members(vec![group.clone()])).unwrap().remove(&group).unwrap().ok();
        until("an answer", members, |found| *found == Some(Default::default()));
        let _member = source.join_with(&group, &bridge.name, protocol);
        let seen = Some(kampa_kafka::Members { count: 1, topics: [bridge.name.clone()].into() });
        until("the member", members, |found| *found == seen);
    }
}
