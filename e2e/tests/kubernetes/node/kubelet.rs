//! The image's user, the memory limits and a drain, which the fake kubelet does not have.

use std::fs;

use kampa_crds::Reason;
use kampa_e2e::{OPERATOR_NAMESPACE, process_of};
use kampa_tests::{Audit, Cluster, Load, Secured, unique, until};
use serde_json::{Value, json};

use super::cluster_with_kampa;
use crate::{BRIDGE, bridge, cluster, installation::assert_status_says_that_no_relay_runs};

#[test]
fn relays_read_their_secrets_as_a_user_other_than_root_and_outlast_a_drain_and_report_too_little_memory() {
    let kubernetes = cluster_with_kampa();
    let namespace = kubernetes.namespace();
    let source = Secured::start("source");
    let target = Cluster::start("").unwrap();
    let topic = unique("orders");
    let load = Load::start(&source, &topic, 12);
    source.allow_all("plain");
    let mut old = cluster("old", String::new());
    old["spec"] = source.spec_with_password("sasl", "Plain", "plain");
    let mut bridge = bridge(&topic);
    bridge["spec"]["replicas"] = json!(2);
    bridge["spec"]["pod"] = json!({"disruptionBudget": {"maxUnavailable": 1}});
    for document in [source.secret(&[]), old, cluster("new", target.address()), bridge] {
        namespace.apply(&document);
    }
    namespace.await_reason(BRIDGE, Reason::Replicating);
    load.await_flow(&target);
    for pod in [&namespace.list("pods")[0], &kubernetes.operator_pods()[0]] {
        let status = fs::read_to_string(format!("/proc/{}/status", process_of(pod).unwrap())).unwrap();
        assert!(status.contains("Uid:\t65532\t") && status.contains("CapEff:\t0000000000000000"), "{status}");
    }

    // No other node can take an evicted relay, so the budget keeps the second one.
    let drain = |arguments: &str| kubernetes.run(&format!("kubectl drain -l kubernetes.io/os {arguments}"));
    let refusal = drain("--pod-selector kampa.dev/bridge --timeout 10s").unwrap_err().to_string();
    assert!(refusal.contains("disruption budget"), "{refusal}");
    assert!(namespace.await_reason(BRIDGE, Reason::RelayCannotStart).0.message.contains("cannot be scheduled"));
    load.await_flow(&target);

    namespace.edit(BRIDGE, json!({"pod": null}));
    until("the budget to go", || namespace.list("poddisruptionbudgets"), Vec::is_empty);
    drain("--pod-selector app.kubernetes.io/name=kampa --timeout 90s").unwrap();
    assert_status_says_that_no_relay_runs(&kubernetes, &namespace);

    kubernetes.run("kubectl uncordon -l kubernetes.io/os").unwrap();
    namespace.await_reason(BRIDGE, Reason::Replicating);
    load.await_flow(&target);

    namespace.edit(BRIDGE, json!({"pod": {"resources": {"limits": {"memory": "10Mi"}}}}));
    let message = || namespace.await_reason(BRIDGE, Reason::RelayCannotStart).0.message;
    until("the relay to be killed", message, |message| message.contains("ran out of memory"));
    assert_eq!(load.finish(&target), Audit::default());
}

#[test]
fn the_operator_stays_within_its_memory_limit_and_serves_others_whatever_one_namespace_holds() {
    let kubernetes = cluster_with_kampa();
    let [greedy, other] = [(); 2].map(|()| kubernetes.namespace());
    let create = |items: Vec<Value>| {
        greedy
            .try_with_file("create -f", &json!({"apiVersion": "v1", "kind": "List", "items": items}).to_string())
            .unwrap();
    };
    let labels = json!({"app.kubernetes.io/managed-by": "kampa", "kampa.dev/bridge": "orders"});
    for batch in 0..10 {
        let config_map = |number| {
            let metadata = json!({"name": format!("large-{batch}-{number}"), "labels": labels, "annotations": {"kampa.dev/config-hash": "x".repeat(200_000)}});
            json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "data": {"a": "x".repeat(1_000_000)}})
        };
        create((0..25).map(config_map).collect());
    }
    // Each list compiles to about 50 MiB, which the limits allow.
    let patterns = json!({"patterns": vec![r"\w{40}"; 24], "exclude": vec![r"\w{41}"; 24]});
    let names = json!({"names": Vec::from_iter((0..5000).map(|number| format!("{number:0240}")))});
    let large_bridge = |name: String, topics: &Value| {
        let mut bridge = bridge("");
        bridge["metadata"]["name"] = json!(name);
        bridge["spec"]["topics"] = topics.clone();
        bridge["spec"]["groups"] = patterns.clone();
        bridge
    };
    create((0..5).map(|number| large_bridge(format!("a-patterns-{number}"), &patterns)).collect());
    create((0..100).map(|number| large_bridge(format!("names-{number:03}"), &names)).collect());
    let assert_served = |name: &str| {
        other.apply(&cluster(name, "127.0.0.1:1".into()));
        other.await_reason(&format!("kcluster/{name}"), Reason::ClusterUnreachable);
        greedy.await_reason("kbridge/a-patterns-4", Reason::ClusterNotFound);
        greedy.await_reason("kbridge/names-099", Reason::LimitExceeded);
        for pod in kubernetes.operator_pods() {
            assert_eq!(pod["spec"]["containers"][0]["resources"]["limits"]["memory"], "256Mi");
            assert_eq!(pod["status"]["containerStatuses"][0]["restartCount"], 0, "{}", pod["status"]);
        }
    };

    assert_served("while-watching");

    for verb in ["restart", "status"] {
        kubernetes.run(&format!("kubectl rollout {verb} deployment/kampa -n {OPERATOR_NAMESPACE}")).unwrap();
    }
    assert_served("after-listing");
}
