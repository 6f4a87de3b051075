//! The ArgoCD health checks, on objects as the API server gives them.

use kampa_crds::{
    Reason,
    condition::{self, CUTOVER_COMPLETE},
};
use kampa_e2e::argocd::health;
use kampa_tests::{shared, until};
use serde_json::{Value, json};

use crate::{BRIDGE, bridge, cluster, namespace};

#[test]
fn a_bridge_is_progressing_degraded_suspended_or_healthy_as_it_is() {
    let (source, _) = shared();
    let (namespace, topic) = namespace();
    source.create_topic(&topic, 1, &[]);
    let current_health = || health(&namespace.get(BRIDGE)).0;
    // The API server's response to a write has the object as it was before the operator could see the change.
    let health_in_response = |arguments: &str, content: Value| {
        let response = namespace.try_with_file(arguments, &content.to_string()).unwrap();
        health(&serde_json::from_str(&response).unwrap()).0
    };

    assert_eq!(health_in_response("create -o json -f", bridge(&topic)), "Progressing");
    namespace.await_reason(BRIDGE, Reason::Replicating);
    assert_eq!(current_health(), "Healthy");

    let promote = json!({"spec": {"cutover": {"mode": "Promote", "quietPeriod": "1h"}}});
    assert_eq!(
        health_in_response(&format!("patch {BRIDGE} -o json --type merge --patch-file"), promote),
        "Progressing"
    );
    let cutover = || {
        condition::find(&namespace.await_reason(BRIDGE, Reason::Replicating).1.conditions, CUTOVER_COMPLETE)
            .map(|condition| condition.reason.clone())
    };
    until("the wait", cutover, |reason| reason.as_deref() == Some("WaitingForQuiet"));
    let (status, message) = health(&namespace.get(BRIDGE));
    assert!(status == "Progressing" && message.starts_with("WaitingForQuiet"), "{status}: {message}");

    namespace.edit(BRIDGE, json!({"cutover": {"quietPeriod": "0s"}}));
    until("the cutover", current_health, |status| status == "Healthy");
    source.write(&topic, [kampa_tests::Record::of("late")]);
    until("the write to be noticed", current_health, |status| status == "Degraded");

    namespace.edit(BRIDGE, json!({"cutover": {"topics": ["elsewhere"]}}));
    assert!(
        namespace.await_reason(BRIDGE, Reason::InvalidSpec).0.message.contains("spec.cutover.topics[0]: elsewhere")
    );
    assert_eq!(current_health(), "Degraded");

    namespace.edit(BRIDGE, json!({"suspend": true}));
    namespace.await_reason(BRIDGE, Reason::Suspended);
    assert_eq!(current_health(), "Suspended");
}

#[test]
fn a_cluster_is_progressing_degraded_or_healthy_as_it_is() {
    let (namespace, _) = namespace();
    let link = shared().0.link();
    link.cut();
    namespace.apply(&cluster("away", link.address()));
    namespace.edit("kcluster/new", json!({"config": {"retry.backoff.ms": "soon"}}));

    for (name, reason, expected) in [
        ("kcluster/old", Reason::Connected, "Healthy"),
        ("kcluster/new", Reason::InvalidSpec, "Degraded"),
        ("kcluster/away", Reason::ClusterUnreachable, "Progressing"),
    ] {
        namespace.await_reason(name, reason);
        assert_eq!(health(&namespace.get(name)).0, expected);
    }
}
