//! The health checks of ArgoCD, Flux and Helm, on objects as the API server gives them.

use kampa_crds::{
    Reason,
    condition::{self, CUTOVER_COMPLETE},
};
use kampa_e2e::{argocd::health, flux};
use kampa_tests::{shared, until};
use serde_json::{Value, json};

use crate::{BRIDGE, bridge, cluster, namespace};

#[test]
fn a_bridge_is_progressing_degraded_suspended_or_healthy_as_it_is() {
    let (source, _) = shared();
    let (namespace, topic) = namespace();
    source.create_topic(&topic, 1, &[]);
    // The verdicts of ArgoCD, of Flux with the example's expressions, and of Helm or Flux without them.
    let verdicts = |bridge: &Value| [health(bridge).0, flux::health(bridge), flux::kstatus(bridge)].join(" ");
    let await_verdicts = |expected: &str| until(expected, || verdicts(&namespace.get(BRIDGE)), |seen| seen == expected);
    // The API server's response to a write has the object as it was before the operator could see the change.
    let health_in_response = |arguments: &str, content: Value| {
        let response = namespace.try_with_file(arguments, &content.to_string()).unwrap();
        verdicts(&serde_json::from_str(&response).unwrap())
    };

    let created = namespace.try_with_file("create -o json -f", &bridge(&topic).to_string()).unwrap();
    assert_eq!(health(&serde_json::from_str(&created).unwrap()).0, "Progressing");
    namespace.await_reason(BRIDGE, Reason::Replicating);
    assert_eq!(verdicts(&namespace.get(BRIDGE)), "Healthy Current Current");
    namespace.edit(BRIDGE, json!({"suspend": true}));
    await_verdicts("Suspended Current InProgress");

    let promote = json!({"spec": {"suspend": false, "cutover": {"mode": "Promote", "quietPeriod": "1h"}}});
    assert_eq!(
        health_in_response(&format!("patch {BRIDGE} -o json --type merge --patch-file"), promote),
        "Progressing InProgress InProgress"
    );
    let cutover = || {
        condition::find(&namespace.await_reason(BRIDGE, Reason::Replicating).1.conditions, CUTOVER_COMPLETE)
            .map(|condition| condition.reason.clone())
    };
    until("the wait", cutover, |reason| reason.as_deref() == Some("WaitingForQuiet"));
    let (status, message) = health(&namespace.get(BRIDGE));
    assert!(status == "Progressing" && message.starts_with("WaitingForQuiet"), "{status}: {message}");
    assert_eq!(verdicts(&namespace.get(BRIDGE)), "Progressing InProgress InProgress");

    namespace.edit(BRIDGE, json!({"cutover": {"quietPeriod": "0s"}}));
    await_verdicts("Healthy Current Current");
    source.write(&topic, [kampa_tests::Record::of("late")]);
    await_verdicts("Degraded Failed Current");

    namespace.edit(BRIDGE, json!({"cutover": {"topics": ["elsewhere"]}}));
    assert!(
        namespace.await_reason(BRIDGE, Reason::InvalidSpec).0.message.contains("spec.cutover.topics[0]: elsewhere")
    );
    assert_eq!(verdicts(&namespace.get(BRIDGE)), "Degraded Failed Failed");

    namespace.edit(BRIDGE, json!({"suspend": true}));
    namespace.await_reason(BRIDGE, Reason::Suspended);
    assert_eq!(verdicts(&namespace.get(BRIDGE)), "Suspended InProgress InProgress");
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
