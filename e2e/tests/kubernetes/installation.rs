//! The operator is upgraded, killed, removed, and installed again.

use std::{
    io::{Read, Write},
    net::TcpStream,
    time::Duration,
};

use kampa_crds::Reason;
use kampa_e2e::{Kubernetes, Namespace, OPERATOR_NAMESPACE};
use kampa_tests::{Audit, Load, get, shared, unique, until};
use serde_json::json;

use crate::{BRIDGE, bridge, cluster, machine_lock};

/// An earlier version of the chart, whose CRDs lack `spec.progressGroup`. The test bed runs the current binary for any
/// image.
const PREVIOUS_CHART: &str = "e2e/tests/kubernetes/previous-chart.tgz";

/// Both parts install the chart themselves, so they cannot use the shared control plane. They take turns on another.
#[test]
fn the_chart_is_upgraded_and_uninstalled_under_a_bridge_and_then_installed_for_some_namespaces() {
    let lock = machine_lock();
    let kubernetes = Kubernetes::start().unwrap();
    drop(lock);
    a_bridge_outlives_an_upgrade_the_death_of_the_leader_and_an_uninstall(&kubernetes);
    an_operator_for_some_namespaces_serves_those_and_has_no_right_in_any_other(&kubernetes);
}

fn a_bridge_outlives_an_upgrade_the_death_of_the_leader_and_an_uninstall(kubernetes: &Kubernetes) {
    let (source, target) = shared();
    let topic = unique("orders");
    let namespace = kubernetes.namespace();
    let install = kubernetes.install_command().unwrap();
    kubernetes.run(&install.replace("charts/kampa", PREVIOUS_CHART)).unwrap();
    let load = Load::start(source, &topic, 2);
    for document in [cluster("old", source.address()), cluster("new", target.address()), bridge(&topic)] {
        namespace.apply(&document);
    }
    namespace.await_reason(BRIDGE, Reason::Replicating);
    let mut newer = bridge(&topic);
    newer["spec"]["progressGroup"] = json!(topic);
    let refusal = namespace.try_with_file("apply -f", &newer.to_string()).unwrap_err().to_string();
    assert!(refusal.contains("spec.progressGroup"), "{refusal}");

    // Upgrade.
    kubernetes.run(&format!("{install} --reuse-values")).unwrap();
    namespace.apply(&newer);
    namespace.await_reason(BRIDGE, Reason::Replicating);
    until("the new field to work", || source.committed(&topic, &topic, 0), Option::is_some);

    // Kill the leader, and then stop the next.
    let pods = || {
        let container_identity = |pod: &serde_json::Value| {
            json!([pod["metadata"]["uid"], pod["status"]["containerStatuses"][0]["containerID"]])
        };
        Vec::from_iter(namespace.list("pods").iter().map(container_identity))
    };
    let before = pods();
    for signal in ["KILL", "TERM"] {
        let leader = kubernetes.leader();
        leader.signal(signal);
        let next = until("another leader", || kubernetes.leader(), |next| next.identity != leader.identity);
        let shown = [
            "kampa_operator_leader 1",
            r#"kampa_operator_bridges{phase="Ready",reason="Replicating"} 1"#,
            r#"kampa_operator_reconcile_seconds_count{kind="KafkaCluster",outcome="ok"}"#,
        ];
        let metrics = || get(&format!("http://{}:8080/metrics", next.address)).unwrap_or_default().1;
        until("its metrics", metrics, |metrics| shown.iter().all(|line| metrics.contains(line)));

        idle_connections_are_closed_and_keep_no_probe_waiting(&format!("{}:8080", next.address));
        namespace.apply(&cluster(&signal.to_lowercase(), source.address()));
        namespace.await_reason(&format!("kcluster/{}", signal.to_lowercase()), Reason::Connected);
        load.await_flow(target);
    }
    assert_eq!(pods(), before);

    // The standby must not take a deleted Lease from under the leader, which creates it again.
    let leader = kubernetes.leader();
    kubernetes.run(&format!("kubectl delete lease/kampa -n {OPERATOR_NAMESPACE}")).unwrap();
    assert_eq!(kubernetes.leader().identity, leader.identity);

    a_lost_lease_keeps_the_caches(kubernetes, &namespace);

    // Uninstall.
    kubernetes.run(&format!("helm uninstall kampa --namespace {OPERATOR_NAMESPACE} --wait")).unwrap();
    assert_eq!(namespace.get(BRIDGE)["spec"]["progressGroup"], topic);
    assert_eq!((load.finish(target), pods()), (Audit::default(), before));
    let positions = kubernetes.run(&format!("kampa offsets list orders -n {}", namespace.name)).unwrap();
    assert_eq!(positions.matches(&topic).count(), 2, "{positions}");

    // With no operator, the status still says Ready when the last relay has gone.
    namespace.kubectl("delete deployment/orders-relay");
    until("the relay to end", || namespace.list("pods"), Vec::is_empty);
    assert_status_says_that_no_relay_runs(kubernetes, &namespace);
}

#[track_caller]
pub fn assert_status_says_that_no_relay_runs(kubernetes: &Kubernetes, namespace: &Namespace<'_>) {
    let output = kubernetes.command(&format!("kampa status orders -n {}", namespace.name)).unwrap().output().unwrap();
    let shown = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(1), "{shown}");
    assert!(!shown.starts_with("orders: Ready") && shown.contains("error: no relay of orders runs"), "{shown}");
}

fn a_lost_lease_keeps_the_caches(kubernetes: &Kubernetes, namespace: &Namespace<'_>) {
    let count = |line| kubernetes.operator_log().matches(line).count();
    let set_holder = |holder| {
        let patch = json!({"spec": {"holderIdentity": holder}});
        kubernetes.run(&format!("kubectl patch lease/kampa -n {OPERATOR_NAMESPACE} --type merge -p {patch}")).unwrap();
    };
    // Each process logs the second line once, when its watches have listed everything.
    let have_listed_once = || count("listening on") == count("watching bridges");
    until("both replicas to be ready", have_listed_once, |once| *once);
    let losses = count("no longer leading");

    set_holder("another");
    until("the leader to notice", || count("no longer leading"), |now| *now > losses);
    namespace.apply(&cluster("meanwhile", shared().0.address()));
    set_holder("");

    namespace.await_reason("kcluster/meanwhile", Reason::Connected);
    assert!(have_listed_once());
}

fn an_operator_for_some_namespaces_serves_those_and_has_no_right_in_any_other(kubernetes: &Kubernetes) {
    until("the former operator to end", || kubernetes.operator_pods(), Vec::is_empty);
    let namespaces = [(); 3].map(|()| kubernetes.namespace());
    let [first, second, other] = &namespaces;
    let install = kubernetes.install_command().unwrap();
    kubernetes.run(&format!("{install} --set namespaces={{{},{}}}", first.name, second.name)).unwrap();

    for namespace in [other, first, second] {
        namespace.apply(&cluster("old", shared().0.address()));
    }

    for namespace in [first, second] {
        namespace.await_reason("kcluster/old", Reason::Connected);
    }
    assert_eq!(other.get("kcluster/old")["status"]["observedGeneration"], -1);
    let can_i = format!("auth can-i get secrets --as system:serviceaccount:{OPERATOR_NAMESPACE}:kampa");
    assert_eq!(namespaces.each_ref().map(|namespace| namespace.try_kubectl(&can_i).is_ok()), [true, true, false]);
    assert!(!kubernetes.operator_log().contains("cannot watch"));
}

fn idle_connections_are_closed_and_keep_no_probe_waiting(address: &str) {
    let connect = || {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        stream
    };
    let mut idle = Vec::from_iter((0..200).map(|_| connect()));

    // A pooled connection would be among the oldest, which get closed. So the probe opens a new one, as the kubelet
    // does.
    let mut probe = connect();
    let mut answer = String::new();
    probe.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").unwrap();
    probe.read_to_string(&mut answer).unwrap();

    assert!(answer.starts_with("HTTP/1.0 200"), "{answer}");
    assert_eq!(idle[0].read(&mut [0]).unwrap(), 0);
}
