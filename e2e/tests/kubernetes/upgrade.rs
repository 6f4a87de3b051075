//! What happens to a running bridge when the operator is upgraded, killed and removed.

use kampa_crds::Reason;
use kampa_e2e::{Kubernetes, OPERATOR_NAMESPACE};
use kampa_tests::{Audit, Load, get, shared, unique, until};
use serde_json::json;

use crate::{BRIDGE, bridge, cluster, machine_lock};

/// The chart as it was before routing, transactions and replicas. The bed runs today's binary for any image.
const PREVIOUS: &str = "e2e/tests/kubernetes/previous-chart.tgz";

#[test]
fn a_bridge_outlives_an_upgrade_of_the_chart_the_death_of_the_leader_and_an_uninstall() {
    let _lock = machine_lock();
    let (kubernetes, (source, target), topic) = (Kubernetes::start().unwrap(), shared(), unique("orders"));
    let (namespace, install) = (kubernetes.namespace(), kubernetes.install_command().unwrap());
    kubernetes.run(&install.replace("charts/kampa", PREVIOUS)).unwrap();
    let load = Load::start(source, &topic, 2);
    [cluster("old", source.address()), cluster("new", target.address()), bridge(&topic)]
        .iter()
        .for_each(|it| namespace.apply(it));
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
        let run = |pod: &serde_json::Value| {
            json!([pod["metadata"]["uid"], pod["status"]["containerStatuses"][0]["containerID"]])
        };
        Vec::from_iter(namespace.list("pods").iter().map(run))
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
        namespace.apply(&cluster(&signal.to_lowercase(), source.address()));
        namespace.await_reason(&format!("kcluster/{}", signal.to_lowercase()), Reason::Connected);
        load.await_flow(target);
    }
    assert_eq!(pods(), before);

    // The standby must not take a deleted Lease from under the leader, which makes it again.
    let leader = kubernetes.leader();
    kubernetes.run(&format!("kubectl delete lease/kampa -n {OPERATOR_NAMESPACE}")).unwrap();
    assert_eq!(kubernetes.leader().identity, leader.identity);

    // Uninstall.
    kubernetes.run(&format!("helm uninstall kampa --namespace {OPERATOR_NAMESPACE} --wait")).unwrap();
    assert_eq!(namespace.get(BRIDGE)["spec"]["progressGroup"], topic);
    assert_eq!((load.finish(target), pods()), (Audit::default(), before));
    let positions = kubernetes.run(&format!("kampa offsets list orders -n {}", namespace.name)).unwrap();
    assert_eq!(positions.matches(&topic).count(), 2, "{positions}");
}
