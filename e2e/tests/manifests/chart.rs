//! Checks the chart's values, its optional objects and its notes. These tests run Helm, and no server.

use std::collections::BTreeMap;

use kampa_e2e::chart::{helm, helm_with, render};
use kampa_tests::files;
use serde_json::{Value, json};

/// The text of one of the chart's files.
pub fn file(name: &str) -> String {
    files::read(&format!("charts/kampa/{name}"))
}

/// The path and the comment of each key in values.yaml that has a comment above it, in the file's order.
pub fn comments() -> Vec<(String, String)> {
    let text = file("values.yaml");
    let mut found = Vec::new();
    let mut path = Vec::new();
    let mut comment = Vec::new();
    for line in text.lines() {
        let bare = line.trim_start();
        if let Some(words) = bare.strip_prefix("# ") {
            comment.push(words);
            continue;
        }
        if let Some((key, _)) = bare.split_once(':') {
            path.truncate((line.len() - bare.len()) / 2);
            path.push(key);
            if !comment.is_empty() {
                found.push((path.join("."), comment.join(" ")));
            }
        }
        comment.clear();
    }
    found
}

#[test]
fn the_chart_passes_its_values_on_and_refuses_one_that_it_does_not_know() {
    helm("lint --strict charts/kampa").unwrap();
    let values = "--set imagePullSecrets={pull},nodeSelector.zone=b,podLabels.team=a,priorityClassName=high";
    let rendered = helm(&format!("template kampa charts/kampa {values}")).unwrap();
    for expected in ["--relay-image-pull-secret=pull", "zone: b", "team: a", "priorityClassName: high"] {
        assert!(rendered.contains(expected), "{expected}");
    }
    assert!(helm("template kampa charts/kampa --set replica=2").unwrap_err().to_string().contains("replica"));
    for (values, elects) in [("replicas=3", true), ("replicas=1", false), ("rbac.create=false", false)] {
        assert_eq!(
            helm(&format!("template kampa charts/kampa --set {values}")).unwrap().contains("lease"),
            elects,
            "{values}"
        );
    }
}

#[test]
fn the_charts_schema_takes_exactly_the_values_that_are_described() {
    fn paths(schema: &Value, prefix: &str) -> Vec<String> {
        assert_eq!(schema["additionalProperties"], false, "{prefix}");
        let of_field = |(name, field): (&String, &Value)| match field.get("properties") {
            Some(_) => paths(field, &format!("{prefix}{name}.")),
            None => vec![format!("{prefix}{name}")],
        };
        schema["properties"].as_object().unwrap().iter().flat_map(of_field).collect()
    }
    let mut taken = paths(&serde_json::from_str(&file("values.schema.json")).unwrap(), "");
    // Helm adds `global` to the values of a chart that another includes.
    taken.retain(|path| path != "global");
    taken.sort();

    assert_eq!(taken, Vec::from_iter(BTreeMap::from_iter(comments()).into_keys()));
}

#[test]
fn the_charts_notes_say_what_is_watched_and_what_a_policy_leaves_out() {
    let notes =
        |values| helm_with("install --dry-run=client", &values).unwrap().split_once("NOTES:").unwrap().1.to_owned();
    let enabled = json!({"enabled": true});

    let all = notes(json!({"networkPolicy": enabled}));
    let some = notes(json!({"namespaces": ["a", "b"], "networkPolicy": enabled, "podMonitor": enabled}));

    assert!(all.contains("watches all namespaces") && all.contains("networkPolicy.relayNamespaces"), "{all}");
    assert!(some.contains("watches only a, b.") && some.contains("kubectl -n a get kampa"), "{some}");
    assert!(some.contains("networkPolicy.from"), "{some}");
}

#[test]
fn the_charts_digest_pins_the_operator_and_the_relays() {
    let digest = format!("sha256:{}", "a".repeat(64));

    let rendered = helm_with("template", &json!({"image": {"tag": "v9", "digest": digest}})).unwrap();

    assert_eq!(rendered.matches(&format!("kampa:v9@{digest}")).count(), 2);
    assert!(helm_with("template", &json!({"image": {"digest": "v9"}})).unwrap_err().to_string().contains("digest"));
}

#[test]
fn the_chart_ships_the_alerts_and_the_dashboard_as_their_files_have_them() {
    let mut alerts: Value = serde_saphyr::from_str(&file("files/alerts.yaml")).unwrap();
    let rules = |exclude| json!({"prometheusRule": {"enabled": true, "labels": {"team": "a"}, "exclude": exclude}});
    let all = render("PrometheusRule", &rules(json!([]))).remove(0);
    assert_eq!((&all["spec"], &all["metadata"]["labels"]["team"]), (&alerts, &json!("a")));

    let first = alerts["groups"][0]["rules"].as_array_mut().unwrap().remove(0);
    assert_eq!(render("PrometheusRule", &rules(json!([first["alert"]])))[0]["spec"], alerts);
    assert!(helm_with("template", &rules(json!(["KampaTypo"]))).unwrap_err().to_string().contains("KampaTypo"));

    let values = json!({"dashboard": {"enabled": true, "namespace": "grafana", "annotations": {"folder": "Kafka"}}});
    let map = render("ConfigMap", &values).remove(0);
    let metadata = &map["metadata"];
    assert_eq!(map["data"]["kampa.json"], file("files/dashboard.json"));
    assert_eq!(
        [&metadata["namespace"], &metadata["labels"]["grafana_dashboard"], &metadata["annotations"]["folder"]],
        ["grafana", "1", "Kafka"]
    );
}

#[test]
fn the_operator_gets_a_proxy_and_one_value_takes_its_polls_past_istios_sidecars() {
    let proxy = json!({"name": "HTTPS_PROXY", "value": "http://proxy:3128"});
    let pod = |values| render("Deployment", &values)[0]["spec"]["template"].take();

    let outbound = "traffic.sidecar.istio.io/excludeOutboundPorts";

    let meshed = pod(json!({"env": [proxy], "istio": {"enabled": true}, "podAnnotations": {outbound: "443"}}));

    let container = &meshed["spec"]["containers"][0];
    assert!(container["env"].as_array().unwrap().contains(&proxy));
    let argument = json!("--relay-annotation=traffic.sidecar.istio.io/excludeInboundPorts=8080");
    assert!(container["args"].as_array().unwrap().contains(&argument));
    assert_eq!(meshed["metadata"]["annotations"][outbound], "443,8080");
    assert!(!pod(json!({})).to_string().contains("istio"));
}

#[test]
fn editors_can_be_allowed_to_write_bridges_and_an_installation_for_some_namespaces_needs_no_cluster_role() {
    let roles = render("ClusterRole", &json!({"rbac": {"aggregateTo": ["edit"]}}));
    let aggregated =
        roles.iter().find(|role| role["metadata"]["labels"]["rbac.authorization.k8s.io/aggregate-to-edit"] == "true");
    assert!(aggregated.unwrap()["rules"][0]["verbs"].as_array().unwrap().contains(&json!("create")));
    assert_eq!(render("ClusterRole", &json!({"namespaces": ["a"]})), [Value::Null; 0]);
}
