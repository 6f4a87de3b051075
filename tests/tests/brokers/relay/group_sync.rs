//! Group sync when a coordinator, a group or a shard is slow or fails.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use kafka_protocol::{
    ResponseError,
    messages::{ApiKey, ListGroupsResponse, OffsetFetchResponse},
};
use kampa_crds::{
    Reason,
    condition::{CUTOVER_COMPLETE, GROUPS_SYNCED},
};
use kampa_kafka::{Commit, TopicPartition};
use kampa_tests::{Bridge, Client, Cluster, Record, Service, block_on, rewrite, shared, until};
use rdkafka::{
    Offset, TopicPartitionList,
    consumer::{BaseConsumer, Consumer},
    producer::Producer,
    util::Timeout,
};
use serde_json::json;

use super::{bridge_of, ownership::await_shards_shared, promoting, with_groups};

/// Commits offset 4 for this many groups. Returns their names.
pub fn commit_many(source: &Client, topic: &str, count: usize) -> Vec<String> {
    let groups: Vec<String> = (0..count).map(|number| format!("{topic}-{number:04}")).collect();
    let commit = || [(TopicPartition::new(topic, 0), Commit { offset: 4, metadata: String::new() })].into();
    source.commit_all(groups.iter().map(|group| (group.clone(), commit())).collect());
    groups
}

/// The body of a [`Service::detains`] hook that counts the requests of one kind, and holds none back.
pub fn count_request(counter: &AtomicUsize, wanted: ApiKey, key: ApiKey) -> bool {
    if key == wanted {
        counter.fetch_add(1, SeqCst);
    }
    false
}

/// Sets an error for each group of a response. Up to version 7 there is one group, and from version 8 a list (KIP-709).
fn fail_every_group(response: &mut OffsetFetchResponse, version: i16, error: ResponseError) {
    if version < 8 {
        response.error_code = error.code();
    }
    for group in &mut response.groups {
        group.error_code = error.code();
    }
}

#[test]
fn fifteen_hundred_groups_move_over_a_round_trip_of_a_second() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let links = [source.link(), target.link()];
    let distant = with_groups(&bridge).between(links[0].address(), links[1].address());
    let _relay = distant.with(json!({"target": {"config": {"session.timeout.ms": 45000}}})).start();
    bridge.await_checkpoint(10);

    for link in &links {
        link.delay(500);
    }
    let groups = commit_many(source, topic, 1500);

    target.await_commit(&groups[1499], topic, 4);
    let moved = || {
        let commits = block_on(target.admin().commits(groups.clone())).unwrap();
        commits.into_values().flatten().filter(|commits| !commits.is_empty()).count()
    };
    until("every group", moved, |moved| *moved == groups.len());
}

#[test]
fn a_group_with_a_commit_in_an_open_transaction_is_synced_at_its_last_complete_commit() {
    let (source, target, bridge) = bridge_of(0..10);
    let topic = &bridge.name;
    let group = &commit_many(source, topic, 1)[0];
    let consumer: BaseConsumer = source.config(&[("group.id", group)]).create().unwrap();
    let mut pending = TopicPartitionList::new();
    pending.add_partition_offset(topic, 0, Offset::Offset(7)).unwrap();
    let writer = source.transactional_writer();
    writer.begin(topic, []);
    writer.0.send_offsets_to_transaction(&pending, &consumer.group_metadata().unwrap(), Timeout::Never).unwrap();

    let _relay = with_groups(&bridge).start();

    target.await_commit(group, topic, 4);
    writer.commit();
    target.await_commit(group, topic, 7);
}

#[test]
fn a_failure_of_many_groups_is_one_line_of_the_log() {
    let rewrites = |key, version, body: &mut _| {
        rewrite(ApiKey::OffsetFetch, key, version, body, |response| {
            fail_every_group(response, version, ResponseError::GroupAuthorizationFailed);
        })
    };
    let (source, target, bridge) = bridge_of(0..10);
    let service = source.emulate(Service { rewrites, ..Service::default() });
    commit_many(source, &bridge.name, 40);

    let relay = with_groups(&bridge).between(service.address(), target.address()).start();

    let log = until("the failure", || relay.process.log(), |log| log.contains("cannot read its commits"));
    assert!(log.matches("cannot read its commits").count() == 1 && log.contains("40 groups in all"), "{log}");
}

#[test]
fn a_group_whose_coordinator_is_unavailable_is_neither_forgotten_nor_passed_over_by_promote() {
    static IS_UNAVAILABLE: AtomicBool = AtomicBool::new(false);
    let rewrites = |key, version, body: &mut _| {
        if IS_UNAVAILABLE.load(SeqCst) {
            rewrite(ApiKey::ListGroups, key, version, body, |response: &mut ListGroupsResponse| {
                response.groups.clear()
            });
            rewrite(ApiKey::OffsetFetch, key, version, body, |response| {
                fail_every_group(response, version, ResponseError::CoordinatorNotAvailable);
            });
        }
    };
    let (source, target, bridge) = bridge_of(0..10);
    let group = &bridge.name;
    let service = source.emulate(Service { rewrites, ..Service::default() });
    let bridge = with_groups(&bridge).between(service.address(), target.address());
    source.commit(group, &bridge.name, 0, 4);
    bridge.copy();

    IS_UNAVAILABLE.store(true, SeqCst);
    let relay = promoting(&bridge).start();

    assert!(relay.await_condition(GROUPS_SYNCED, Reason::SyncFailed).message.contains(group));
    assert!(relay.await_condition(CUTOVER_COMPLETE, Reason::WaitingForGroups).message.contains(group));
    assert!(bridge.checkpoint().unwrap().groups[group.as_str()].source.is_some());
    IS_UNAVAILABLE.store(false, SeqCst);
    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
}

#[test]
fn a_cutover_commits_every_position_again_so_that_none_expires_soon_after() {
    static COMMITS: AtomicUsize = AtomicUsize::new(0);
    let detains = |key| count_request(&COMMITS, ApiKey::OffsetCommit, key);
    let service = shared().1.emulate(Service { detains, ..Service::default() });
    for mode in ["Promote", "Failover"] {
        let (source, _, bridge) = bridge_of(0..10);
        let bridge = with_groups(&bridge).between(source.address(), service.address());
        source.commit(&bridge.name, &bridge.name, 0, 4);
        bridge.copy();
        COMMITS.store(0, SeqCst);
        bridge.copy();
        assert_eq!(COMMITS.load(SeqCst), 0, "a position that stays is not committed again");

        bridge.with(json!({"cutover": {"mode": mode, "quietPeriod": "0s"}})).copy();

        assert!(COMMITS.load(SeqCst) > 0, "{mode} committed nothing");
    }
}

#[test]
fn a_shard_whose_state_cannot_be_written_is_named_and_the_others_sync_and_fail_over() {
    let source = shared().0;
    let target = Cluster::start("").unwrap();
    let bridge = Bridge::new(source.address(), target.address());
    let second = target.add_broker();
    let bridge = with_groups(&bridge).with(json!({"state": {"shards": 2}})).with_short_timers();
    let topic = &bridge.name;
    let group = &bridge.name;
    let replicated = [("cleanup.policy", "compact"), ("min.insync.replicas", "2")];
    target.create_topic_with_replicas(&bridge.state_topic(), &[&[1], &[1]], &replicated);
    // Shard 0's partition of the state topic has one replica, and shard 1's needs the second broker too.
    target.reassign(&bridge.state_topic(), &[&[1], &[1, second]]);
    target.create_topic_with_replicas(topic, &[&[1], &[1]], &[]);
    source.create_topic(topic, 2, &[]);
    source.write(topic, (0..20).map(|number| Record { partition: number % 2, ..Record::of(number) }));
    let [writable, unwritable] = if bridge.shard_of(topic, 0) == 0 { [0, 1] } else { [1, 0] };
    let commit = |offset| {
        for partition in 0..2 {
            source.commit(group, topic, partition, offset);
        }
    };
    let await_commit = |partition, offset| {
        until(
            "the commit",
            || target.committed(group, topic, partition),
            |found| found.as_ref().is_some_and(|commit| commit.offset == offset),
        );
    };
    // The first commit creates `__consumer_offsets`, which is moved to broker 1 so that it stays available.
    target.commit("first", topic, 0, 0);
    target.reassign("__consumer_offsets", &[&[1], &[1]]);
    commit(2);
    let relay = bridge.start();
    for partition in 0..2 {
        await_commit(partition, 2);
    }

    target.restart(second, "TERM", || {
        commit(4);
        await_commit(writable, 4);
        let health = || relay.await_reason(Reason::StateUnavailable).message;
        let message = until("the cause", health, |message| message.contains("broker 1, with 1 of 2 replicas in sync"));
        assert!(message.contains("partition 1 of the state topic"), "{message}");
        assert!(relay.await_condition(GROUPS_SYNCED, Reason::SyncFailed).message.contains("shard 1"));
        relay.end("KILL");

        let failing = bridge.with(json!({"cutover": {"mode": "Failover"}})).start();
        let cutover = || failing.await_condition(CUTOVER_COMPLETE, Reason::CutoverIncomplete).message;
        until("the shard to be named", cutover, |message| message.contains("shard 1 has yet to fail over"));
        assert_eq!(bridge.command("offsets list").1.matches("Failover").count(), 1);
    });

    target.delete_group(group);
    bridge.with(json!({"cutover": {"mode": "Failover"}})).start().await_reason(Reason::FailedOver);
    assert!(target.committed(group, topic, unwritable).is_some());
}

#[test]
fn a_promote_that_waits_for_another_relay_opens_no_new_connections_for_that() {
    static CONNECTIONS: AtomicUsize = AtomicUsize::new(0);
    static LISTINGS: AtomicUsize = AtomicUsize::new(0);
    let (source, target, bridge) = bridge_of(0..0);
    let counting = [
        source.emulate(Service {
            detains: |key| count_request(&LISTINGS, ApiKey::ListOffsets, key),
            ..Service::default()
        }),
        target.emulate(Service {
            detains: |key| count_request(&CONNECTIONS, ApiKey::ApiVersions, key),
            ..Service::default()
        }),
    ];
    target.create_topic(&bridge.name, 1, &[("max.message.bytes", "1000")]);
    source.write(&bridge.name, [Record::of_size(2000)]);
    let bridge = promoting(&bridge).between(counting[0].address(), counting[1].address());
    let relays = [0; 2].map(|_| bridge.start());
    await_shards_shared(&relays.each_ref());
    for relay in &relays {
        relay.await_condition(CUTOVER_COMPLETE, Reason::WaitingForCopy);
    }

    // Each attempt to promote sends ListOffsets four times, so 160 more are about twenty attempts by each relay. Every
    // new connection begins with ApiVersions.
    let connections = CONNECTIONS.load(SeqCst);
    let listings = LISTINGS.load(SeqCst);
    until("more attempts", || LISTINGS.load(SeqCst), |count| *count > listings + 160);

    let opened = CONNECTIONS.load(SeqCst) - connections;
    assert!(opened < 20, "{opened} connections were opened");
}
