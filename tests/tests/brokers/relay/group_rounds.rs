//! Rounds of group sync in which some coordinator, group or shard is slow or fails.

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
use serde_json::json;

use super::{bridge_of, ownership::await_sharing, promoting, with_groups};

/// Commits offset 4 for this many groups. Returns their names.
fn commit_many(source: &Client, topic: &str, count: usize) -> Vec<String> {
    let groups: Vec<String> = (0..count).map(|number| format!("{topic}-{number:04}")).collect();
    let commit = || [(TopicPartition::new(topic, 0), Commit { offset: 4, metadata: String::new() })].into();
    source.commit_all(groups.iter().map(|group| (group.clone(), commit())).collect());
    groups
}

fn fail_every_group(response: &mut OffsetFetchResponse, version: i16, error: ResponseError) {
    if version < 8 {
        response.error_code = error.code();
    }
    response.groups.iter_mut().for_each(|group| group.error_code = error.code());
}

#[test]
fn fifteen_hundred_groups_move_over_a_round_trip_of_a_second() {
    let (source, target, bridge) = bridge_of(0..10);
    let (topic, links) = (&bridge.name, [source.link(), target.link()]);
    let distant = with_groups(&bridge).between(links[0].address(), links[1].address());
    let _relay = distant.with(json!({"target": {"config": {"session.timeout.ms": 45000}}})).start();
    bridge.await_checkpoint(10);

    links.iter().for_each(|link| link.delay(500));
    let groups = commit_many(source, topic, 1500);

    target.await_commit(&groups[1499], topic, 4);
    let moved = || {
        let commits = block_on(target.admin().commits(groups.clone())).unwrap();
        commits.into_values().flatten().filter(|commits| !commits.is_empty()).count()
    };
    until("every group", moved, |moved| *moved == groups.len());
}

#[test]
fn a_failure_of_many_groups_is_one_line_of_the_log() {
    let rewrites = |key, version, body: &mut _| {
        rewrite(ApiKey::OffsetFetch, key, version, body, |response| {
            fail_every_group(response, version, ResponseError::GroupAuthorizationFailed);
        })
    };
    let (source, target, bridge) = bridge_of(0..10);
    let service = source.disguise(Service { rewrites, ..Service::default() });
    commit_many(source, &bridge.name, 40);

    let relay = with_groups(&bridge).between(service.address(), target.address()).start();

    let log = until("the failure", || relay.process.log(), |log| log.contains("cannot read its commits"));
    assert!(log.matches("cannot read its commits").count() == 1 && log.contains("40 groups in all"), "{log}");
}

#[test]
fn a_group_whose_coordinator_is_away_is_neither_forgotten_nor_passed_over_by_promote() {
    static IS_AWAY: AtomicBool = AtomicBool::new(false);
    let rewrites = |key, version, body: &mut _| {
        if IS_AWAY.load(SeqCst) {
            rewrite(ApiKey::ListGroups, key, version, body, |response: &mut ListGroupsResponse| {
                response.groups.clear()
            });
            rewrite(ApiKey::OffsetFetch, key, version, body, |response| {
                fail_every_group(response, version, ResponseError::CoordinatorNotAvailable);
            });
        }
    };
    let (source, target, bridge) = bridge_of(0..10);
    let (group, service) = (&bridge.name, source.disguise(Service { rewrites, ..Service::default() }));
    let bridge = with_groups(&bridge).between(service.address(), target.address());
    source.commit(group, &bridge.name, 0, 4);
    bridge.copy();

    IS_AWAY.store(true, SeqCst);
    let relay = promoting(&bridge).start();

    assert!(relay.await_condition(GROUPS_SYNCED, Reason::SyncFailed).message.contains(group));
    assert!(relay.await_condition(CUTOVER_COMPLETE, Reason::WaitingForGroups).message.contains(group));
    assert!(bridge.checkpoint().unwrap().groups[group.as_str()].source.is_some());
    IS_AWAY.store(false, SeqCst);
    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
}

#[test]
fn a_cutover_commits_every_position_again_so_that_none_expires_soon_after() {
    static COMMITS: AtomicUsize = AtomicUsize::new(0);
    let detains = |key| COMMITS.fetch_add((key == ApiKey::OffsetCommit).into(), SeqCst) == usize::MAX;
    let service = shared().1.disguise(Service { detains, ..Service::default() });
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
    let (source, target) = (shared().0, Cluster::start("").unwrap());
    let (bridge, second) = (Bridge::new(source.address(), target.address()), target.add_broker());
    let bridge = with_groups(&bridge).with(json!({"state": {"shards": 2}})).with_short_timers();
    let (topic, group) = (&bridge.name, &bridge.name);
    let replicated = [("cleanup.policy", "compact"), ("min.insync.replicas", "2")];
    target.place_topic(&bridge.state_topic(), &[&[1], &[1]], &replicated);
    target.reassign(&bridge.state_topic(), &[&[1], &[1, second]]);
    target.place_topic(topic, &[&[1], &[1]], &[]);
    source.create_topic(topic, 2, &[]);
    source.write(topic, (0..20).map(|number| Record { partition: number % 2, ..Record::of(number) }));
    let [sound, troubled] = if bridge.shard_of(topic, 0) == 0 { [0, 1] } else { [1, 0] };
    let commit = |offset| (0..2).for_each(|partition| source.commit(group, topic, partition, offset));
    let await_commit = |partition, offset| {
        until(
            "the commit",
            || target.committed(group, topic, partition),
            |it| it.as_ref().is_some_and(|it| it.offset == offset),
        );
    };
    // The first commit creates the topic of the groups, which must stay available.
    target.commit("first", topic, 0, 0);
    target.reassign("__consumer_offsets", &[&[1], &[1]]);
    commit(2);
    let relay = bridge.start();
    (0..2).for_each(|partition| await_commit(partition, 2));

    target.restart(second, "TERM", || {
        commit(4);
        await_commit(sound, 4);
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
    assert!(target.committed(group, topic, troubled).is_some());
}

#[test]
fn a_promote_that_waits_for_another_relay_opens_no_new_connections_for_that() {
    static CONNECTIONS: AtomicUsize = AtomicUsize::new(0);
    static LISTINGS: AtomicUsize = AtomicUsize::new(0);
    let (source, target, bridge) = bridge_of(0..0);
    let counting = [
        source.disguise(Service {
            detains: |key| LISTINGS.fetch_add((key == ApiKey::ListOffsets).into(), SeqCst) == usize::MAX,
            ..Service::default()
        }),
        target.disguise(Service {
            detains: |key| CONNECTIONS.fetch_add((key == ApiKey::ApiVersions).into(), SeqCst) == usize::MAX,
            ..Service::default()
        }),
    ];
    target.create_topic(&bridge.name, 1, &[("max.message.bytes", "1000")]);
    source.write(&bridge.name, [Record::of_size(2000)]);
    let bridge = promoting(&bridge).between(counting[0].address(), counting[1].address());
    let relays = [0; 2].map(|_| bridge.start());
    await_sharing(&relays.each_ref());
    relays.iter().for_each(|relay| drop(relay.await_condition(CUTOVER_COMPLETE, Reason::WaitingForCopy)));

    // Each attempt of each relay lists offsets four times, so this is about twenty of each.
    let (connections, listings) = (CONNECTIONS.load(SeqCst), LISTINGS.load(SeqCst));
    until("more attempts", || LISTINGS.load(SeqCst), |count| *count > listings + 160);

    let opened = CONNECTIONS.load(SeqCst) - connections;
    assert!(opened < 20, "{opened} connections were opened");
}
