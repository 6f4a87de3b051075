//! A bridge's ConfigMap, Service and Deployment: who owns them, how they are repaired, and when they cannot be applied.

use kampa_crds::{Reason, condition::Phase};
use kampa_tests::{shared, until};
use serde_json::json;

use crate::{BRIDGE, bridge, names, namespace, running_bridge};

#[test]
fn children_are_owned_inherit_no_argocd_tracking_and_are_repaired_and_the_spec_is_never_edited() {
    let (namespace, topic) = namespace();
    shared().0.create_topic(&topic, 1, &[]);
    let mut tracked = bridge(&topic);
    tracked["metadata"]["labels"] = json!({"app.kubernetes.io/instance": "tracked-by-argo"});
    tracked["metadata"]["annotations"] =
        json!({"argocd.argoproj.io/tracking-id": "tracked-by-argo:kampa.dev/KafkaBridge:x/orders"});

    namespace.apply(&tracked);
    namespace.await_reason(BRIDGE, Reason::Replicating);

    let live = namespace.get(&format!("{BRIDGE} --show-managed-fields"));
    for child in ["deployment", "service", "configmap"].map(|kind| namespace.get(&format!("{kind}/orders-relay"))) {
        let owner = &child["metadata"]["ownerReferences"][0];
        assert_eq!((&owner["uid"], &owner["controller"]), (&live["metadata"]["uid"], &json!(true)));
        assert!(!child.to_string().contains("tracked-by-argo"), "{child}");
    }
    let ours = live["metadata"]["managedFields"].as_array().unwrap().iter().filter(|entry| entry["manager"] == "kampa");
    assert_eq!(ours.map(|entry| entry["subresource"].clone()).collect::<Vec<_>>(), ["status"]);
    assert_eq!((&live["metadata"]["generation"], live["metadata"].get("finalizers")), (&json!(1), None));
    assert!(!namespace.list("pods")[0].to_string().contains("serviceaccount"), "a relay has no API token");

    namespace.kubectl("delete service/orders-relay");
    namespace.edit("deployment/orders-relay", json!({"replicas": 0}));
    until("the Service", || namespace.list("services").len(), |services| *services == 1);
    until(
        "the replicas",
        || namespace.get("deployment/orders-relay")["spec"]["replicas"].clone(),
        |replicas| replicas == 1,
    );
}

/// The test bed's API server enforces the permissions for owner references, as OpenShift's does.
#[test]
fn orphaned_children_are_adopted_and_a_disruption_budget_follows_the_spec() {
    let (namespace, topic) = running_bridge();
    let pods = names(&namespace.list("pods"));
    let budgets = || namespace.list("poddisruptionbudgets");
    let mut bridge = bridge(&topic);
    bridge["spec"]["pod"] = json!({"disruptionBudget": {}});

    namespace.kubectl(&format!("delete {BRIDGE} --cascade=orphan"));
    namespace.apply(&bridge);

    namespace.await_reason(BRIDGE, Reason::Replicating);
    let budget = until("the budget", budgets, |budgets| budgets.len() == 1).remove(0);
    let deployment = namespace.get("deployment/orders-relay");
    for child in [&deployment, &budget] {
        assert_eq!(child["metadata"]["ownerReferences"][0]["uid"], namespace.get(BRIDGE)["metadata"]["uid"]);
    }
    assert_eq!(
        (&budget["spec"]["selector"], &budget["spec"]["maxUnavailable"]),
        (&deployment["spec"]["selector"], &json!(1))
    );
    namespace.edit(BRIDGE, json!({"pod": null}));
    until("the budget to go", budgets, Vec::is_empty);
    assert_eq!(names(&namespace.list("pods")), pods);
}

#[test]
fn an_object_of_the_same_name_is_not_taken_over() {
    let (namespace, topic) = namespace();
    namespace.kubectl("create configmap orders-relay --from-literal=owner=someone");

    namespace.apply(&bridge(&topic));

    assert_eq!(namespace.await_reason(BRIDGE, Reason::NameConflict).0.phase, Phase::Stalled);
    assert_eq!(namespace.get("configmap/orders-relay")["data"], json!({"owner": "someone"}));
    namespace.kubectl("delete configmap orders-relay");
    namespace.await_reason(BRIDGE, Reason::TopicNotFound);
}

#[test]
fn what_only_the_operator_or_kubernetes_can_find_wrong_is_in_the_status() {
    let (namespace, topic) = namespace();
    let mut bridge = bridge(&topic);
    bridge["spec"]["target"]["config"] = json!({"session.timeout.ms": "soon"});
    namespace.apply(&bridge);
    assert!(namespace.await_reason(BRIDGE, Reason::InvalidSpec).0.message.contains("spec.target.config"));

    namespace.edit(BRIDGE, json!({"target": {"config": null}, "pod": {"labels": {"team": "not a label"}}}));
    assert!(namespace.await_reason(BRIDGE, Reason::ApplyFailed).0.message.contains("not a label"));

    namespace.edit(BRIDGE, json!({"pod": {"labels": null, "serviceAccountName": "absent"}}));
    assert!(namespace.await_reason(BRIDGE, Reason::ApplyFailed).0.message.contains("absent"));
}
