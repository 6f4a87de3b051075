//! The chart's optional objects, checked against pods that really run.

use std::fs;

use kampa_e2e::chart::render;
use kampa_tests::process::{self, output};
use serde_json::{Value, json};

use crate::{kubernetes, running_bridge};

fn selects(selector: &Value, object: &Value) -> bool {
    selector["matchLabels"]
        .as_object()
        .unwrap()
        .iter()
        .all(|(name, value)| object["metadata"]["labels"][name] == *value)
}

#[test]
fn the_charts_monitor_policies_and_budget_fit_the_pods_that_run_and_no_pod_sets_a_user_id() {
    let (namespace, _) = running_bridge();
    let relay = namespace.list("pods").remove(0);
    let peer = json!({"ipBlock": {"cidr": "127.0.0.0/8"}});
    let dns = json!({"ports": [{"port": 53}]});
    let values = json!({
        "namespaces": [namespace.name],
        "podMonitor": {"enabled": true, "interval": "15s"},
        "networkPolicy": {"enabled": true, "from": [peer], "operatorEgress": [dns]},
        "podDisruptionBudget": {"enabled": true},
        "dashboard": {"enabled": true},
    });
    let operator = render("Deployment", &values)[0]["spec"]["template"].take();
    let port = &relay["spec"]["containers"][0]["ports"][0];
    let pods = [&operator, &relay];
    // Whether a selector matches the pod of the operator, and that of the relay.
    let selected = |selector: &Value| pods.map(|pod| selects(selector, pod));

    let monitor = render("PodMonitor", &values)[0]["spec"].take();
    let endpoint = &monitor["podMetricsEndpoints"][0];
    assert_eq!((selected(&monitor["selector"]), &endpoint["port"]), ([false, true], &port["name"]));
    assert_eq!(
        (&monitor["namespaceSelector"]["matchNames"], &endpoint["interval"]),
        (&values["namespaces"], &json!("15s"))
    );

    assert_eq!(selected(&render("PodMonitor", &values)[1]["spec"]["selector"]), [true, false]);

    let policies = render("NetworkPolicy", &values);
    let budget = render("PodDisruptionBudget", &values).remove(0);
    let [operator_policy, relay_policy] = [0, 1].map(|index| &policies[index]["spec"]);
    let egress = &operator_policy["egress"][0];
    let ingress = &relay_policy["ingress"][0];
    assert_eq!([&operator_policy["podSelector"], &ingress["from"][0]["podSelector"]].map(selected), [[true, false]; 2]);
    assert_eq!([&relay_policy["podSelector"], &egress["to"][0]["podSelector"]].map(selected), [[false, true]; 2]);
    assert_eq!([&egress["ports"][0]["port"], &ingress["ports"][0]["port"]], [&port["containerPort"]; 2]);
    assert_eq!((&operator_policy["egress"][1], &ingress["from"][1]), (&dns, &peer));
    assert_eq!(operator_policy["ingress"][0]["from"][0], peer);
    assert_eq!((selected(&budget["spec"]["selector"]), &budget["spec"]["maxUnavailable"]), ([true, false], &json!(1)));

    let file = process::scratch("objects").join("objects.json");
    let items = [policies, vec![budget], render("ConfigMap", &values)].concat();
    fs::write(&file, json!({"apiVersion": "v1", "kind": "List", "items": items}).to_string()).unwrap();
    output(kubernetes().command("kubectl apply --dry-run=server -f").unwrap().arg(file)).unwrap();

    // OpenShift refuses a pod that names an ID outside its namespace's range.
    for field in ["runAsUser", "runAsGroup", "fsGroup", "supplementalGroups"] {
        assert!(pods.iter().all(|pod| !pod["spec"].to_string().contains(field)), "{field}");
    }
}
