//! The minimal ACLs that a bridge needs, and what it reports when it lacks one.

use kampa_crds::{
    Reason,
    condition::{CONFIGS_SYNCED, CUTOVER_COMPLETE, GROUPS_SYNCED},
};
use kampa_kafka::{
    Operation::{self, *},
    Resource,
};
use kampa_tests::{Audit, Bridge, Load, Secured, until};
use serde_json::json;

use super::{LANES, assert_no_secret_shown, bridge, numbers, plaintext_spec, secured, user};

/// Grants the ACLs that the docs' table lists for one side, except those for optional features and old brokers. Returns
/// the operations.
fn grant_as_documented(cluster: &Secured, side: &str, user: &str, bridge: &Bridge) -> Vec<Operation> {
    let docs = include_str!("../../../../docs/guides/security.md");
    let mut granted = Vec::new();
    let rows = docs.lines().map(|line| line.split('|').map(str::trim).collect::<Vec<_>>());
    for row in
        rows.filter(|row| row.get(1) == Some(&side) && !row[4].contains("`acls`") && !row[4].starts_with("Padding"))
    {
        let (resource, name) = match row[2] {
            "The topics" => (Resource::Topic, bridge.name.clone()),
            "The groups" => (Resource::Group, bridge.name.clone()),
            "The state topic" => (Resource::Topic, bridge.state_topic()),
            "The relays' group" => (Resource::Group, bridge.group()),
            "The relays' group, as a prefix of transactional IDs" => (Resource::TransactionalId, bridge.group()),
            _ if ["before 2.8", "`heartbeats`", "Its commits", "mirrorMaker2"]
                .iter()
                .any(|purpose| row[4].contains(purpose)) =>
            {
                continue;
            }
            other => panic!("{other}"),
        };
        let known = [Read, Write, Create, Alter, Describe, DescribeConfigs, AlterConfigs];
        let operation = |name| known.into_iter().find(|operation| format!("{operation:?}") == name).unwrap();
        let operations: Vec<Operation> = row[3].split(", ").map(operation).collect();
        cluster.allow(user, resource, &name, &operations);
        granted.extend(operations);
    }
    granted
}

#[test]
fn a_whole_migration_runs_with_exactly_the_documented_acls_and_no_right_to_write_to_the_source() {
    let [source, target] = secured();
    for (lane, delivery) in LANES.into_iter().zip(["AtLeastOnce", "ExactlyOnce"]) {
        let users = [user(source), user(target)];
        let clusters = [(source, &users[0]), (target, &users[1])]
            .map(|(cluster, user)| cluster.spec_with_password("sasl", "ScramSha256", user));
        let bridge = bridge(lane).through(clusters, &[source.secret(&[]), target.secret(&[])]);
        let name = &bridge.name;
        let groups = json!({"patterns": [".*"], "interval": "300ms"});
        let bridge = bridge.by_pattern().with(json!({"groups": groups, "delivery": delivery}));
        source.create_topic(name, 1, &[("retention.ms", "123456789")]);
        let on_source = grant_as_documented(source, "Source", &users[0], &bridge);
        assert!(
            on_source.iter().all(|operation| [Read, Describe, DescribeConfigs].contains(operation)),
            "{on_source:?}"
        );
        grant_as_documented(target, "Target", &users[1], &bridge);
        source.write(name, numbers(0..10));
        source.commit(name, name, 0, 4);
        let (code, plan) = bridge.command("plan");
        assert_eq!(code, 0, "{plan}");

        let relay = bridge.start();

        target.await_commit(name, name, 4);
        relay.await_condition(CONFIGS_SYNCED, Reason::Synced);
        source.add_partitions(name, 2);
        source.set_config(name, "retention.ms", "987654321");
        let followed = || (target.partitions(name), target.topic_config(name).own.remove("retention.ms"));
        until("the topic to follow", followed, |found| *found == (Some(2), Some("987654321".into())));
        relay.await_condition(GROUPS_SYNCED, Reason::Synced);
        until("no problem", || relay.report().status.problems, Vec::is_empty);
        assert!(!relay.process.log().contains("AuthorizationFailed"));
        assert_no_secret_shown(&relay, &[]);
        relay.stop();

        let relay = bridge.with(json!({"cutover": {"mode": "Promote", "quietPeriod": "0s"}})).start();
        relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
        bridge.verify();
    }
}

#[test]
fn a_plan_names_each_right_that_is_missing() {
    let [source, target] = secured();
    let users = [user(source), user(target)];
    let clusters = [(source, &users[0]), (target, &users[1])]
        .map(|(cluster, user)| cluster.spec_with_password("sasl", "ScramSha256", user));
    let bridge = bridge("Batch").through(clusters, &[source.secret(&[]), target.secret(&[])]);
    let name = &bridge.name;
    source.create_topic(name, 1, &[]);
    source.allow(&users[0], Resource::Topic, name, &[DescribeConfigs, Describe]);
    target.allow(&users[1], Resource::Topic, name, &[Write, DescribeConfigs]);
    target.allow(&users[1], Resource::Topic, &bridge.state_topic(), &[Create, Write, DescribeConfigs]);

    let (code, plan) = bridge.command("plan");

    let missing = [
        format!("on the source: Read on Topic {name}"),
        format!("on the target: Read on Topic {}", bridge.state_topic()),
        format!("on the target: Create on Topic {name}"),
        format!("on the target: Read on Group {}", bridge.group()),
    ];
    assert!(code == 1 && plan.ends_with(&format!("Missing rights\n  {}\n", missing.join("\n  "))), "{plan}");
}

#[test]
fn a_topic_that_may_no_longer_be_read_is_named_and_its_lag_is_never_0_while_the_other_flows() {
    let [source, target] = secured();
    for (lane, left) in
        LANES.into_iter().zip([&[Describe][..], &[]]).chain(LANES.into_iter().zip([&[][..], &[Describe]]))
    {
        let user = user(source);
        let bridge = bridge(lane).by_pattern();
        let bridge = bridge.through(
            [source.spec_with_password("sasl", "ScramSha512", &user), plaintext_spec(target)],
            &[source.secret(&[])],
        );
        let [blocked, free] = ["blocked", "free"].map(|suffix| format!("{}-{suffix}", bridge.name));
        let loads = [&blocked, &free].map(|topic| {
            source.allow(&user, Resource::Topic, topic, &[Read, DescribeConfigs]);
            Load::start(source, topic, 1)
        });
        let relay = bridge.start();
        loads[0].await_flow(target);

        source.revoke(&blocked);
        source.allow(&user, Resource::Topic, &blocked, left);

        let message = relay.await_reason(Reason::AuthorizationFailed).message;
        assert!(message.starts_with(&blocked) && message.contains("grant the ACLs"), "{message}");
        let says_0 =
            || {
                relay.get("/metrics").1.lines().any(|line| {
                    line.starts_with("kampa_lag_records") && line.contains(&blocked) && line.ends_with(" 0")
                })
            };
        until("a lag that is not 0", says_0, |zero| !zero);
        loads[1].await_flow(target);
        assert!(!says_0() && relay.report().status.lag.is_none_or(|lag| lag.records > 0), "{lane} {left:?}");

        source.allow(&user, Resource::Topic, &blocked, &[Read, DescribeConfigs]);
        relay.await_ready();
        for load in loads {
            assert_eq!(load.finish(target), Audit::default());
        }
    }
}

#[test]
fn a_target_that_refuses_writes_makes_the_bridge_unready_and_it_recovers_unaided() {
    let [source, target] = secured();
    for lane in LANES {
        let user = user(target);
        let bridge = bridge(lane).through(
            [plaintext_spec(source), target.spec_with_password("sasl", "ScramSha512", &user)],
            &[target.secret(&[])],
        );
        grant_as_documented(target, "Target", &user, &bridge);
        let load = Load::start(source, &bridge.name, 2);
        let relay = bridge.start();
        load.await_flow(target);

        target.revoke(&bridge.name);
        target.allow(&user, Resource::Topic, &bridge.name, &[Describe, DescribeConfigs]);
        relay.await_reason(Reason::AuthorizationFailed);
        target.allow(&user, Resource::Topic, &bridge.name, &[Write]);

        relay.await_ready();
        assert_eq!(load.finish(target), Audit::default(), "{lane}");
    }
}

#[test]
fn a_takeover_does_not_take_a_target_topic_that_it_may_not_describe_for_an_empty_one() {
    let [source, target] = secured();
    let user = user(target);
    let bridge = bridge("Batch")
        .through(
            [plaintext_spec(source), target.spec_with_password("sasl", "ScramSha512", &user)],
            &[target.secret(&[])],
        )
        .with(json!({"startFrom": {"type": "MirrorMaker2", "mirrorMaker2": {"alias": "old"}}}));
    for cluster in [source, target] {
        cluster.create_topic(&bridge.name, 1, &[]);
        cluster.write(&bridge.name, numbers(0..5));
    }
    target.allow(&user, Resource::Topic, &bridge.state_topic(), &[All]);
    target.allow(&user, Resource::Topic, "mm2-offsets.old.internal", &[Read]);
    target.allow(&user, Resource::Group, &bridge.group(), &[Read]);
    target.allow(&user, Resource::Group, "old-mm2", &[Describe]);

    let relay = bridge.start();
    relay.await_reason(Reason::AuthorizationFailed);
    target.allow(&user, Resource::Topic, &bridge.name, &[All]);

    relay.await_reason(Reason::NoPositionRecorded);
    assert_eq!(target.size(&bridge.name), 5);
}

#[test]
fn a_group_that_also_reads_a_topic_which_kampa_may_not_describe_holds_up_no_other_group_and_no_promote() {
    let [source, target] = secured();
    let users = [user(source), user(target)];
    let clusters = [(source, &users[0]), (target, &users[1])]
        .map(|(cluster, user)| cluster.spec_with_password("sasl", "ScramSha256", user));
    let bridge = bridge("Auto").through(clusters, &[source.secret(&[]), target.secret(&[])]);
    let name = &bridge.name;
    let hidden = &kampa_tests::unique("hidden");
    let [followed, moved, elsewhere] = ["followed", "moved", "elsewhere"].map(|suffix| format!("{name}-{suffix}"));
    grant_as_documented(source, "Source", &users[0], &bridge);
    grant_as_documented(target, "Target", &users[1], &bridge);
    source.create_topic(name, 1, &[]);
    source.write(name, numbers(0..10));
    for group in [&followed, &moved] {
        source.commit(group, name, 0, 4);
    }
    let _members = [(source, &elsewhere), (target, &moved)].map(|(cluster, group)| {
        cluster.create_topic(hidden, 1, &[]);
        cluster.join_with(group, hidden, "consumer")
    });

    let promote = json!({"groups": {"patterns": [".*"]}, "cutover": {"mode": "Promote", "quietPeriod": "0s"}});
    let relay = bridge.with(promote).start();

    relay.await_condition(CUTOVER_COMPLETE, Reason::Promoted);
    assert_eq!(target.next_of(&followed, name, 0), "4");
    assert_eq!(relay.await_problem(Reason::GroupMoved).group, Some(moved));
}
