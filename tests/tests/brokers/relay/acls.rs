//! ACL sync, and a bridge that lacks rights, on clusters with Kafka's own authorizer.

use std::{sync::LazyLock, time::Duration};

use kampa_crds::{
    Reason,
    condition::{self, ACLS_SYNCED, CUTOVER_COMPLETE, GROUPS_SYNCED},
};
use kampa_kafka::{Acl, Operation, Resource};
use kampa_tests::{Bridge, Cluster, block_on, eventually, secured, shared, until};
use rdkafka::{
    Offset, TopicPartitionList,
    consumer::{BaseConsumer, CommitMode, Consumer},
    error::KafkaResult,
    producer::{FutureProducer, FutureRecord},
};
use serde_json::json;

use super::{numbers, with_groups};

const AUTHORIZER: &str = "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer";

/// A cluster that allows everything on a resource that has no ACL.
fn allow_by_default_cluster() -> &'static Cluster {
    static CLUSTER: LazyLock<Cluster> =
        LazyLock::new(|| Cluster::start(&format!("{AUTHORIZER}\nallow.everyone.if.no.acl.found=true")).unwrap());
    &CLUSTER
}

fn acl(user: &str, allows: bool, operation: Operation, resource: Resource, name: &str) -> Acl {
    Acl {
        resource,
        name: name.into(),
        prefixed: false,
        principal: format!("User:{user}"),
        host: "*".into(),
        operation,
        allows,
    }
}

#[test]
fn a_principal_can_read_the_copy_and_with_full_mode_can_produce_after_a_failover() {
    let source = allow_by_default_cluster();
    let target = &secured::shared()[1];
    target.set_password("alice", "wonderland");
    let bridge = with_groups(&Bridge::new(source.address(), target.address()));
    let name = &bridge.name;
    source.create_topic(name, 1, &[]);
    source.write(name, numbers(0..10));
    let mut acls = vec![acl("alice", true, Operation::Write, Resource::Topic, name)];
    for resource in [Resource::Topic, Resource::Group] {
        acls.extend([
            acl("alice", true, Operation::Read, resource, name),
            acl("ANONYMOUS", true, Operation::All, resource, name),
        ]);
    }
    block_on(source.admin().create_acls(acls)).unwrap();
    let link = target.listener("clear");
    let mut alice = target.config(&[
        ("security.protocol", "SASL_PLAINTEXT"),
        ("sasl.mechanism", "SCRAM-SHA-512"),
        ("sasl.username", "alice"),
    ]);
    alice.set("sasl.password", "wonderland").set("bootstrap.servers", link.address());
    let produce = || {
        let producer: FutureProducer = alice.create().unwrap();
        block_on(producer.send(FutureRecord::<str, str>::to(name).payload("mine"), Duration::ZERO))
            .map(drop)
            .map_err(|(error, _)| error)
    };
    let commit = || -> KafkaResult<()> {
        let mut offsets = TopicPartitionList::new();
        offsets.add_partition_offset(name, 0, Offset::Offset(3))?;
        alice.clone().set("group.id", name).create::<BaseConsumer>()?.commit(&offsets, CommitMode::Sync)
    };

    bridge.copy();
    let copied = block_on(target.admin().acls()).unwrap().into_iter().filter(|acl| acl.name == *name);
    assert_eq!(Vec::from_iter(copied), [], "ACL sync is opt-in");

    let relay = bridge.with(json!({"acls": {}})).start();
    assert!(
        relay.await_problem(Reason::AclsLeftOut).message.contains(&format!("allow User:alice Write on Topic {name}"))
    );
    eventually("alice's commit", commit);
    assert!(produce().unwrap_err().to_string().contains("TopicAuthorizationFailed"));
    relay.stop();

    let full = bridge.with(json!({"acls": {"mode": "Full"}}));
    full.copy();
    full.with(json!({"cutover": {"mode": "Failover"}})).copy();
    eventually("alice's record", produce);
}

#[test]
fn without_an_authorizer_on_either_side_there_is_one_condition_and_records_flow() {
    let (without, target) = shared();
    for (source, side) in [(without, "source"), (allow_by_default_cluster(), "target")] {
        let bridge = Bridge::new(source.address(), target.address());
        source.create_topic(&bridge.name, 1, &[]);
        source.write(&bridge.name, numbers(0..10));
        block_on(source.admin().create_acls(vec![acl(
            "ANONYMOUS",
            true,
            Operation::All,
            Resource::Topic,
            &bridge.name,
        )]))
        .ok();

        let relay = bridge.with(json!({"acls": {}})).start();

        let found = || {
            condition::find(&relay.report().status.conditions, ACLS_SYNCED)
                .map(|condition| (condition.status.clone(), condition.message.clone()))
        };
        let expected = format!("the {side} has no authorizer");
        until(&expected, found, |found| {
            found.as_ref().is_some_and(|(status, message)| status == "False" && message.contains(&expected))
        });
        relay.await_ready();
        target.await_size(&bridge.name, 10);
    }
}

#[test]
fn without_rights_on_groups_there_is_one_condition_and_records_flow_but_promote_waits() {
    let source = allow_by_default_cluster();
    let target = shared().1;
    let bridge = Bridge::new(source.address(), target.address());
    let name = &bridge.name;
    source.create_topic(name, 1, &[]);
    source.write(name, numbers(0..10));
    source.commit(name, name, 0, 5);
    block_on(source.admin().create_acls(vec![acl("ANONYMOUS", false, Operation::All, Resource::Group, name)])).unwrap();

    let relay = bridge.with(json!({"groups": {"names": [name], "interval": "300ms"}, "cutover": {"mode": "Promote", "quietPeriod": "0s"}})).start();

    assert!(relay.await_condition(GROUPS_SYNCED, Reason::AuthorizationFailed).message.contains(name));
    relay.await_condition(CUTOVER_COMPLETE, Reason::WaitingForGroups);
    relay.await_ready();
    target.await_size(name, 10);
}
