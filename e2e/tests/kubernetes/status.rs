//! The conditions and events of bridges and clusters in trouble, and the absence of writes when nothing changes.

use std::net::TcpListener;

use kampa_crds::{
    Reason,
    condition::{self, CAUGHT_UP, DATA_LOST, Phase},
};
use kampa_e2e::Namespace;
use kampa_tests::{Record, shared, until};
use serde_json::{Value, json};

use crate::{BRIDGE, bridge, cluster, kubernetes, namespace, operator_lock};

#[track_caller]
fn await_event(namespace: &Namespace<'_>, reason: Reason) -> Value {
    let find = || namespace.list("events").into_iter().find(|event| event["reason"] == reason.as_str());
    until("the event", find, Option::is_some).unwrap()
}

#[test]
fn a_missing_cluster_an_unreachable_one_and_an_empty_pattern_each_have_their_reason_and_recover_by_themselves() {
    let (source, _) = shared();
    let (namespace, topic) = namespace();
    let link = source.link();
    link.cut();
    let mut bridge = bridge(&topic);
    bridge["spec"]["source"]["cluster"] = json!("far");
    bridge["spec"]["topics"] = json!({"patterns": [format!("{topic}.*")]});

    namespace.apply(&bridge);
    let (health, _) = namespace.await_reason(BRIDGE, Reason::ClusterNotFound);
    assert!(health.phase == Phase::Reconciling && health.message.contains("spec.source.cluster"), "{health:?}");
    assert_eq!(await_event(&namespace, Reason::ClusterNotFound)["type"], "Warning");

    namespace.apply(&cluster("far", link.address()));
    assert!(namespace.await_reason(BRIDGE, Reason::SourceUnreachable).0.message.contains(&link.address()));
    assert!(namespace.await_reason("kcluster/far", Reason::ClusterUnreachable).0.message.contains(&link.address()));

    link.heal();
    assert!(namespace.await_reason(BRIDGE, Reason::NoTopicsMatched).0.message.contains("spec.topics.patterns[0]"));
    namespace.await_reason("kcluster/far", Reason::Connected);
    let far = namespace.get("kcluster/far");
    let old = namespace.get("kcluster/old");
    assert_eq!((&far["status"]["clusterId"], &far["status"]["brokers"]), (&old["status"]["clusterId"], &json!(1)));

    source.create_topic(&topic, 1, &[]);
    namespace.await_reason(BRIDGE, Reason::Replicating);
    assert_eq!(await_event(&namespace, Reason::Replicating)["type"], "Normal");
    let table = namespace.kubectl("get kampa");
    let row = table.lines().find(|line| line.contains("kafkabridge.kampa.dev/orders")).unwrap();
    assert_eq!(row.split_whitespace().collect::<Vec<_>>()[1..6], ["True", "Replicating", "far", "new", "1"]);
}

#[test]
fn a_loss_is_in_the_status_and_in_an_event_and_an_edit_releases_it() {
    let (source, target) = shared();
    let (namespace, topic) = namespace();
    source.create_topic(&topic, 1, &[]);
    source.write(&topic, (0..100).map(Record::of));
    namespace.apply(&bridge(&topic));
    target.await_size(&topic, 100);
    namespace.edit(BRIDGE, json!({"suspend": true}));
    until("the relay to stop", || namespace.list("pods"), Vec::is_empty);
    source.write(&topic, (100..200).map(Record::of));
    source.delete_records(&topic, 0, 150);

    namespace.edit(BRIDGE, json!({"suspend": false}));

    let (health, status) = namespace.await_reason(BRIDGE, Reason::SourceRecordsDeleted);
    assert!(health.phase == Phase::Stalled && condition::is_true(&status.conditions, DATA_LOST), "{status:?}");
    assert_eq!((status.problems[0].topic.as_ref(), status.problems[0].offset), (Some(&topic), Some(100)));
    assert!(await_event(&namespace, Reason::SourceRecordsDeleted)["message"].as_str().unwrap().contains("100-149"));

    namespace.edit(BRIDGE, json!({"onError": {"sourceLoss": "Continue"}}));
    assert!(condition::is_true(&namespace.await_reason(BRIDGE, Reason::Replicating).1.conditions, DATA_LOST));
    target.await_size(&topic, 150);
}

#[test]
fn a_bridge_that_hangs_holds_up_no_other_and_at_rest_nothing_is_written() {
    let (source, _) = shared();
    let (namespace, topic) = namespace();
    let silent = TcpListener::bind((kampa_tests::host(), 0)).unwrap();
    source.create_topic(&topic, 1, &[]);
    let mut hanging = bridge(&topic);
    hanging["metadata"]["name"] = json!("hanging");
    hanging["spec"]["source"]["cluster"] = json!("silent");
    for document in [cluster("silent", silent.local_addr().unwrap().to_string()), hanging, bridge(&topic)] {
        namespace.apply(&document);
    }
    namespace.await_reason(BRIDGE, Reason::Replicating);

    namespace
        .edit(BRIDGE, json!({"tuning": {"buffer": "32Mi"}, "pod": {"resources": {"limits": {"memory": "1024Mi"}}}}));
    let _lock = operator_lock();
    until(
        "CaughtUp",
        || namespace.await_reason(BRIDGE, Reason::Replicating).1,
        |status| condition::is_true(&status.conditions, CAUGHT_UP),
    );
    namespace.await_reason("kbridge/hanging", Reason::SourceUnreachable);
    namespace.await_reason("kcluster/silent", Reason::ClusterUnreachable);

    let await_reconciles = |more| {
        let ours = format!("orders.{}", namespace.name);
        let count = || {
            kubernetes()
                .operator_log()
                .lines()
                .filter(|line| line.contains(&ours) && line.ends_with("reconciled"))
                .count()
        };
        let before = count();
        until("reconciles", count, |now| *now >= before + more);
    };
    let observe = || {
        let mut objects = namespace.list("kampa,deployments,pods,services,configmaps,events");
        // A real kubelet keeps counting the failed probes of the relay that hangs.
        objects.retain(|object| object["involvedObject"]["kind"] != "Pod");
        (
            objects.iter().map(|object| object["metadata"]["resourceVersion"].clone()).collect::<Vec<_>>(),
            namespace.writes(),
        )
    };
    await_reconciles(3);
    let at_rest = observe();
    await_reconciles(5);
    assert_eq!(observe(), at_rest);
}

#[test]
fn a_relay_that_keeps_exiting_has_its_last_error_in_the_status_unless_that_could_quote_a_secret() {
    let (namespace, topic) = namespace();
    let mut bridge = bridge(&topic);
    bridge["spec"]["pod"] = json!({"env": [{"name": "KAMPA_LOG_LEVEL", "value": "loud"}]});

    namespace.apply(&bridge);

    let message = namespace.await_reason(BRIDGE, Reason::RelayCannotStart).0.message;
    assert!(
        message.contains("exited with code 2") && message.contains("KAMPA_LOG_LEVEL has an invalid value"),
        "{message}"
    );

    namespace.kubectl("create secret generic level --from-literal=level=hunter2");
    let variable = json!({"name": "KAMPA_LOG_LEVEL", "valueFrom": {"secretKeyRef": {"name": "level", "key": "level"}}});
    namespace.edit(BRIDGE, json!({"pod": {"env": [variable]}}));
    let message = namespace.await_reason(BRIDGE, Reason::RelayCannotStart).0.message;
    assert!(message.contains("exited with code 2; see"), "{message}");
    let shown = namespace.kubectl("get kampa,pods,events -o yaml") + &namespace.logs();
    assert!(!shown.contains("hunter2"), "{shown}");

    namespace.edit(BRIDGE, json!({"pod": null}));
    namespace.await_reason(BRIDGE, Reason::TopicNotFound);
}
