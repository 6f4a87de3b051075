//! A source that is gone from Kubernetes too: what stays as it was, and that a failover needs none of it.

use kampa_crds::{
    Reason,
    condition::{self, CUTOVER_COMPLETE},
};
use kampa_e2e::{Namespace, argocd::health};
use kampa_tests::{Record, secured::secret, shared, until};
use serde_json::{Value, json};

use crate::{BRIDGE, bridge, kubernetes, names, namespace, strimzi};

/// Asks for a failover, and waits until ArgoCD would go on to its next wave. Returns the messages of the problems.
#[track_caller]
fn fail_over(namespace: &Namespace<'_>) -> String {
    namespace.edit(BRIDGE, json!({"cutover": {"mode": "Failover"}}));
    let status = || namespace.await_reason(BRIDGE, Reason::FailedOver).1;
    let status = until("the failover", status, |status| condition::is_true(&status.conditions, CUTOVER_COMPLETE));
    until("ArgoCD's verdict", || health(&namespace.get(BRIDGE)).0, |health| health == "Healthy");
    status.problems.into_iter().map(|problem| problem.message).collect()
}

#[test]
fn strimzis_last_known_addresses_stay_while_its_status_has_none_and_a_failover_reaches_the_relays() {
    let (source, target) = shared();
    let (namespace, topic) = namespace();
    let link = source.link();
    let declare = |name: &str, status: Value| {
        strimzi::apply(
            &namespace,
            "Kafka",
            name,
            json!({"kafka": {"listeners": [{"name": "plain", "tls": false}]}}),
            status,
        );
    };
    for (name, address) in [("old", link.address()), ("new", target.address())] {
        declare(name, json!({"listeners": [{"name": "plain", "bootstrapServers": address}]}));
        namespace.edit(&format!("kcluster/{name}"), json!({"bootstrapServers": null, "strimzi": {"kafka": name}}));
        namespace.await_reason(&format!("kcluster/{name}"), Reason::Connected);
    }
    source.create_topic(&topic, 1, &[]);
    namespace.apply(&bridge(&topic));
    namespace.await_reason(BRIDGE, Reason::Replicating);
    let pods = names(&namespace.list("pods"));

    for name in ["old", "new"] {
        declare(name, json!({"conditions": [{"type": "ReconciliationPaused", "status": "True"}]}));
    }

    let stale = || {
        let problems = namespace.await_reason(BRIDGE, Reason::Replicating).1.problems;
        problems.iter().filter(|problem| problem.message.ends_with("the last known one is used")).count()
    };
    until("both warnings", stale, |warnings| *warnings == 2);
    until(
        "the cluster's",
        || namespace.await_reason("kcluster/old", Reason::Connected).0.message,
        |message| message.contains("last known"),
    );
    assert_eq!(names(&namespace.list("pods")), pods);

    link.cut();
    assert!(fail_over(&namespace).contains("KafkaCluster old: the status of Kafka old has no address"));
}

#[test]
fn relays_keep_their_configuration_without_the_sources_secret_or_its_resource_and_then_fail_over() {
    let (source, target) = shared();
    let (namespace, topic) = namespace();
    // A bridge without `schemas` mounts the registry's password, and never connects to the registry.
    let registry =
        json!({"url": "http://127.0.0.1:1", "username": "a", "password": {"secret": "old", "key": "password"}});
    namespace.apply(&secret("old", &[("password", "secret".into())]));
    namespace.edit("kcluster/old", json!({"schemaRegistry": registry}));
    source.create_topic(&topic, 1, &[]);
    source.write(&topic, (0..10).map(Record::of));
    source.commit(&topic, &topic, 0, 4);
    let mut bridge = bridge(&topic);
    bridge["spec"]["groups"] = json!({"names": [topic], "interval": "1s"});
    namespace.apply(&bridge);
    target.await_commit(&topic, &topic, 4);

    for (object, reason, records) in
        [("secret/old", Reason::SecretNotFound, 11), ("kcluster/old", Reason::ClusterNotFound, 12)]
    {
        namespace.kubectl(&format!("delete {object}"));
        let message = namespace.await_reason(BRIDGE, reason).0.message;
        assert!(message.ends_with("the relays keep their last working configuration"), "{message}");
        source.write(&topic, [Record::of(object)]);
        target.await_size(&topic, records);
    }

    assert!(fail_over(&namespace).contains("without the source"));
    assert!(namespace.logs().contains("the files have no KafkaCluster old"));
    assert!(!namespace.list("pods")[0]["spec"]["volumes"].to_string().contains("secret"));
    assert_eq!(target.next_of(&topic, &topic, 0), "4");
    let positions = kubernetes().run(&format!("kampa offsets list orders -n {}", namespace.name)).unwrap();
    assert!(positions.contains("Failover"), "{positions}");
}
