//! The chart's optional objects, its notes and its README.

use std::{collections::BTreeMap, fs};

use kampa_crds::Reason;
use kampa_e2e::{OPERATOR_NAMESPACE, tool};
use kampa_tests::{
    process::{self, output},
    shared,
    tools::repository,
};
use serde_json::{Value, json};

use crate::{BRIDGE, bridge, kubernetes, namespace, shipping::assert_generated};

fn file(name: &str) -> String {
    fs::read_to_string(repository().join("charts/kampa").join(name)).unwrap()
}

fn helm(verb: &str, values: &Value) -> anyhow::Result<String> {
    let file = process::scratch("values").join("values.json");
    fs::write(&file, values.to_string())?;
    let arguments = format!("{verb} kampa charts/kampa --namespace {OPERATOR_NAMESPACE} --set crds.install=false -f");
    output(tool("helm")?.args(arguments.split(' ')).arg(file).current_dir(repository()))
}

fn render(kind: &str, values: &Value) -> Vec<Value> {
    let objects: Vec<Value> = serde_saphyr::from_multiple(&helm("template", values).unwrap()).unwrap();
    objects.into_iter().filter(|object| object["kind"] == kind).collect()
}

fn selects(selector: &Value, object: &Value) -> bool {
    selector["matchLabels"]
        .as_object()
        .unwrap()
        .iter()
        .all(|(name, value)| object["metadata"]["labels"][name] == *value)
}

/// The comment above each key of values.yaml that has one, in order, by the key's path.
fn comments() -> Vec<(String, String)> {
    let text = file("values.yaml");
    let (mut found, mut path, mut comment) = (Vec::new(), Vec::new(), Vec::new());
    for line in text.lines() {
        let bare = line.trim_start();
        if let Some(words) = bare.strip_prefix("# ") {
            comment.push(words);
            continue;
        }
        if let Some((key, _)) = bare.split_once(':') {
            path.truncate((line.len() - bare.len()) / 2);
            path.push(key);
            found.extend((!comment.is_empty()).then(|| (path.join("."), comment.join(" "))));
        }
        comment.clear();
    }
    found
}

#[test]
fn the_charts_readme_is_made_from_its_values() {
    const MARK: &str = "<!-- `make generate` writes the rest from values.yaml. -->\n";
    let (readme, defaults): (_, Value) = (file("README.md"), serde_saphyr::from_str(&file("values.yaml")).unwrap());
    let row = |(path, comment): (String, String)| {
        format!("| `{path}` | `{}` | {comment} |\n", path.split('.').fold(&defaults, |value, key| &value[key]))
    };
    let (prose, rows) = (readme.split_once(MARK).unwrap().0, comments().into_iter().map(row).collect::<String>());

    assert_generated(
        "charts/kampa/README.md",
        &format!("{prose}{MARK}\n| Value | Default | Meaning |\n|---|---|---|\n{rows}"),
    );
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
    let notes = |values| helm("install --dry-run=client", &values).unwrap().split_once("NOTES:").unwrap().1.to_owned();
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

    let rendered = helm("template", &json!({"image": {"tag": "v9", "digest": digest}})).unwrap();

    assert_eq!(rendered.matches(&format!("kampa:v9@{digest}")).count(), 2);
    assert!(helm("template", &json!({"image": {"digest": "v9"}})).unwrap_err().to_string().contains("digest"));
}

#[test]
fn the_chart_ships_the_alerts_and_the_dashboard_as_their_files_have_them() {
    let mut alerts: Value = serde_saphyr::from_str(&file("files/alerts.yaml")).unwrap();
    let rules = |exclude| json!({"prometheusRule": {"enabled": true, "labels": {"team": "a"}, "exclude": exclude}});
    let all = render("PrometheusRule", &rules(json!([]))).remove(0);
    assert_eq!((&all["spec"], &all["metadata"]["labels"]["team"]), (&alerts, &json!("a")));

    let first = alerts["groups"][0]["rules"].as_array_mut().unwrap().remove(0);
    assert_eq!(render("PrometheusRule", &rules(json!([first["alert"]])))[0]["spec"], alerts);
    assert!(helm("template", &rules(json!(["KampaTypo"]))).unwrap_err().to_string().contains("KampaTypo"));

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
fn the_charts_monitor_policies_and_budget_fit_the_pods_that_run_and_no_pod_names_a_user() {
    let (namespace, topic) = namespace();
    shared().0.create_topic(&topic, 1, &[]);
    namespace.apply(&bridge(&topic));
    namespace.await_reason(BRIDGE, Reason::Replicating);
    let relay = namespace.list("pods").remove(0);
    let (peer, dns) = (json!({"ipBlock": {"cidr": "127.0.0.0/8"}}), json!({"ports": [{"port": 53}]}));
    let values = json!({
        "namespaces": [namespace.name],
        "podMonitor": {"enabled": true, "interval": "15s"},
        "networkPolicy": {"enabled": true, "from": [peer], "operatorEgress": [dns]},
        "podDisruptionBudget": {"enabled": true},
        "dashboard": {"enabled": true},
    });
    let operator = render("Deployment", &values)[0]["spec"]["template"].take();
    let (port, pods) = (&relay["spec"]["containers"][0]["ports"][0], [&operator, &relay]);
    let selected = |selector: &Value| pods.map(|pod| selects(selector, pod));

    let monitor = render("PodMonitor", &values)[0]["spec"].take();
    let endpoint = &monitor["podMetricsEndpoints"][0];
    assert_eq!((selected(&monitor["selector"]), &endpoint["port"]), ([false, true], &port["name"]));
    assert_eq!(
        (&monitor["namespaceSelector"]["matchNames"], &endpoint["interval"]),
        (&values["namespaces"], &json!("15s"))
    );

    assert_eq!(selected(&render("PodMonitor", &values)[1]["spec"]["selector"]), [true, false]);

    let (policies, budget) = (render("NetworkPolicy", &values), render("PodDisruptionBudget", &values).remove(0));
    let [own, relays] = [0, 1].map(|index| &policies[index]["spec"]);
    let (out, into) = (&own["egress"][0], &relays["ingress"][0]);
    assert_eq!([&own["podSelector"], &into["from"][0]["podSelector"]].map(selected), [[true, false]; 2]);
    assert_eq!([&relays["podSelector"], &out["to"][0]["podSelector"]].map(selected), [[false, true]; 2]);
    assert_eq!([&out["ports"][0]["port"], &into["ports"][0]["port"]], [&port["containerPort"]; 2]);
    assert_eq!((&own["egress"][1], &into["from"][1]), (&dns, &peer));
    assert_eq!(own["ingress"][0]["from"][0], peer);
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
