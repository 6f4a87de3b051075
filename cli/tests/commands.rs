//! Runs the `kampa` binary, in a temporary folder, for the commands that need neither Kafka nor Kubernetes.

use std::{fs, process::Command};

use serde_json::{Value, json};

const CLUSTERS: &str = "
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata: {name: old}
spec: {bootstrapServers: ['127.0.0.1:1']}
---
apiVersion: kampa.dev/v1
kind: KafkaCluster
metadata: {name: new}
spec: {bootstrapServers: ['127.0.0.1:2']}
---
";
const BRIDGE: &str = "
apiVersion: kampa.dev/v1
kind: KafkaBridge
metadata: {name: orders}
spec:
  source: {cluster: old}
  target: {cluster: new}
  topics: {names: [orders]}
";

/// Runs kampa in a folder that has `content` as `in.yaml`. Returns the exit code, stdout and stderr.
fn kampa(arguments: &str, content: impl AsRef<[u8]>) -> (i32, String, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in.yaml"), content).unwrap();
    let output =
        Command::new(env!("CARGO_BIN_EXE_kampa")).args(arguments.split(' ')).current_dir(&folder).output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

/// A valid file: two clusters and a bridge.
fn valid_file() -> String {
    format!("{CLUSTERS}{BRIDGE}")
}

#[test]
fn a_file_is_read_however_it_was_saved_and_whatever_else_it_holds() {
    let others = "---\n---\napiVersion: kafka.strimzi.io/v1\nkind: KafkaBridge\n---\napiVersion: v1\nkind: Namespace\n";
    let utf16: Vec<u8> = format!("\u{feff}{}", valid_file()).encode_utf16().flat_map(u16::to_le_bytes).collect();
    for content in [
        valid_file().into(),
        format!("\u{feff}{}", valid_file().replace('\n', "\r\n")).into(),
        utf16,
        (valid_file() + others).into(),
    ] {
        for arguments in ["validate -f in.yaml", "validate -f ."] {
            assert_eq!(kampa(arguments, &content), (0, "valid: 2 clusters and 1 bridge\n".into(), String::new()));
        }
    }
}

#[test]
fn bad_input_exits_2_and_names_the_file_the_field_and_the_fix() {
    let cases = [
        (
            valid_file().replace("topics", "topic"),
            "line 19: KafkaBridge orders: spec.topic: unknown field; did you mean topics?",
        ),
        (
            valid_file().replace("cluster: old", "cluster: olde"),
            "spec.source.cluster: the files have no KafkaCluster olde",
        ),
        (valid_file().replace("kind: KafkaBridge", "kind: Bridge"), "kind: give KafkaCluster or KafkaBridge"),
        (valid_file().replace("dev/v1", "dev/v2"), "apiVersion: give kampa.dev/v1"),
        (valid_file().replace("name: new", "name: old"), "metadata.name: it is also in in.yaml"),
        (
            valid_file().replace("cluster: old", "cluster: old, config: {retry.backoff.ms: soon}"),
            "spec.source.config: Invalid value",
        ),
        (valid_file() + "  topics: {names: [again]}\n", "line 20"),
        (valid_file() + "  \"a\\nb\\e\": 1\n", "spec.a\\nb\\u{1b}: unknown field"),
        (String::new(), "found no KafkaCluster or KafkaBridge"),
        (valid_file().replacen("kind: ", "kind:\u{a0}", 1), "line 3 has a no-break space"),
        (format!("```yaml{}```", valid_file()), "line 1 is a Markdown fence"),
        ("just words".into(), "document 1: kind"),
        ("a: \0".into(), "save the file as UTF-8"),
    ];
    for (content, expected) in cases {
        for command in ["validate", "run"] {
            let (code, stdout, stderr) = kampa(&format!("{command} -f in.yaml"), &content);
            assert_eq!((code, stdout.as_str()), (2, ""), "{stderr}");
            assert!(stderr.starts_with("error: in.yaml: ") && stderr.contains(expected), "{stderr}");
        }
    }
}

#[test]
fn a_file_past_a_limit_is_refused_with_that_limit() {
    let bomb = |seed: &str| {
        let level = |level: usize| format!("a{level}: &a{level} [{}]\n", format!("*a{},", level - 1).repeat(10));
        format!("a0: &a0 {seed}\n{}", (1..12).map(level).collect::<String>())
    };
    let cases = [
        (bomb("x"), "more than 1000000 keys and values with its aliases expanded"),
        (bomb(&"x".repeat(100_000)), "more than 64 MiB of text"),
        ("[".repeat(100_000), "nests more than 64"),
        ("- ".repeat(100_000), "nests more than 64"),
        ("---\n".repeat(50_001), "more than 50000 documents"),
    ];
    for (content, expected) in cases {
        let (code, _, stderr) = kampa("validate -f in.yaml", content);
        assert!(code == 2 && stderr.contains(expected), "{expected}: {stderr}");
    }
    assert!(matches!(kampa("validate -f /dev/zero", ""), (2, _, stderr) if stderr.contains("larger than 16 MiB")));
}

#[test]
fn thousands_of_other_documents_and_aliases_are_within_the_limits() {
    let topics = "---\napiVersion: kafka.strimzi.io/v1\nkind: KafkaTopic\n".repeat(3000);
    let aliases = format!("spec: [&same a{}]\n", ", *same".repeat(5000));
    assert_eq!(kampa("validate -f in.yaml", valid_file() + &topics + &aliases).2, "");
}

#[test]
fn a_missing_file_and_a_wrong_flag_are_bad_input() {
    for arguments in ["run -f absent.yaml", "run -f in.yaml --listen 80:80:80", "run", "crds --log-format xml"] {
        assert_eq!(kampa(arguments, valid_file()).0, 2, "{arguments}");
    }
}

#[test]
fn a_syntax_error_does_not_show_the_lines_around_it() {
    let (code, _, stderr) = kampa("validate -f in.yaml", "password: hunter2\n  broken: [");
    assert!(code == 2 && !stderr.contains("hunter2"), "{stderr}");
}

#[test]
fn a_secret_in_the_place_of_its_name_is_not_shown() {
    for password in ["{file: hunter2}", "{env: hunter2}", "hunter2"] {
        let sasl = format!("1:1'], sasl: {{mechanism: Plain, username: a, password: {password}}}");
        let (code, _, stderr) = kampa("run -f in.yaml", valid_file().replace("1:1']", &sasl));
        assert!(code == 2 && stderr.contains("spec.sasl.password") && !stderr.contains("hunter2"), "{stderr}");
    }
}

#[test]
fn validate_checks_a_strimzi_listener_against_the_kafka_beside_it() {
    let kafka = "---\napiVersion: kafka.strimzi.io/v1\nkind: Kafka\nmetadata: {name: main}\n\
        spec: {kafka: {listeners: [{name: plain}]}}";
    let content = |listener| {
        let strimzi = format!("strimzi: {{kafka: main, listener: {listener}}}");
        valid_file().replace("bootstrapServers: ['127.0.0.1:1']", &strimzi) + kafka
    };
    assert!(matches!(kampa("validate -f in.yaml", content("plain")), (0, stdout, _) if stdout.contains("not checked")));
    assert!(
        matches!(kampa("validate -f in.yaml", content("plan")), (2, _, stderr) if stderr.ends_with("main: plain\n"))
    );
}

#[test]
fn a_bridge_alone_is_valid_but_cannot_run() {
    assert_eq!((kampa("validate -f in.yaml", BRIDGE).0, kampa("run -f in.yaml", BRIDGE).0), (0, 2));
}

#[test]
fn validate_refuses_a_lane_that_a_property_rules_out() {
    let content = valid_file().replace("cluster: new", "cluster: new, config: {compression.level: 5}");
    assert_eq!(kampa("validate -f in.yaml", &content).0, 0);
    let (code, _, stderr) = kampa("validate -f in.yaml", content + "  tuning: {lane: Batch}\n");
    assert!(code == 2 && stderr.contains("spec.tuning.lane") && stderr.contains("compression.level"), "{stderr}");
}

#[test]
fn validate_can_print_its_errors_as_json() {
    let (code, stdout, _) = kampa("validate -f in.yaml -o json", valid_file() + "  replicas: -1\n");
    let result: serde_json::Value = serde_json::from_str(&stdout).unwrap();
    assert_eq!((code, &result["valid"], &result["errors"][0]["field"]), (2, &false.into(), &"spec.replicas".into()));
}

#[test]
fn crds_prints_the_committed_definitions() {
    assert!(kampa("crds", "").1 == include_str!("../../deploy/crds.yaml"));
}

const SHOP: &str = include_str!("shop.yaml");

#[test]
fn discover_finds_each_cluster_with_its_topics_and_its_workloads_and_shows_no_password() {
    let (code, output, _) = kampa("discover -f in.yaml -o json", SHOP);

    let found: Value = serde_json::from_str(&output).unwrap();
    let specs = Vec::from_iter(found["resources"].as_array().unwrap().iter().map(|resource| &resource["spec"]));
    assert_eq!((code, specs.len(), output.contains("hunter2")), (0, 6, false), "{output}");
    assert_eq!(specs[0]["bootstrapServers"], json!(["kafka.shop.example:443"]));
    assert_eq!(
        [&specs[0]["tls"]["trust"][0]["secret"], &specs[0]["sasl"]["mechanism"]],
        ["main-cluster-ca-cert", "ScramSha512"]
    );
    assert_eq!(specs[2]["topics"]["names"], json!(["Audit_Log", "invoices", "orders"]));
    assert_eq!(specs[3]["bootstrapServers"], json!(["b-1.legacy.example:9096", "b-2.legacy.example:9096"]));
    assert_eq!(specs[5]["topics"]["names"], json!(["clicks"]));
    let workloads = found["workloads"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| json!([row["workload"], row["cluster"], row["settings"][0]]));
    let expected = json!([
        ["Deployment/billing", "main", "ConfigMap billing: application.yaml"],
        ["StatefulSet/audit", "main", "Secret connection, for KAFKA_BROKERS"],
        ["CronJob/export", "b-1", "its arguments"],
    ]);
    assert_eq!(Value::from_iter(workloads), expected);
}

/// The source's addresses and the topics that `kampa discover` finds for a pod which mounts this file.
fn discovered_in(file: &str) -> Value {
    let map = json!({"kind": "ConfigMap", "metadata": {"name": "app"}, "data": {"file": file}});
    let spec = json!({"containers": [], "volumes": [{"configMap": {"name": "app"}}]});
    let pod = json!({"kind": "Pod", "metadata": {"name": "app", "namespace": "shop"}, "spec": spec});
    let output = kampa("discover -f in.yaml -o json", json!({"kind": "List", "items": [map, pod]}).to_string()).1;
    let found: Value = serde_json::from_str(&output).expect(file);
    assert_eq!(found["resources"].as_array().unwrap().len(), 3, "{file}");
    json!([found["resources"][0]["spec"]["bootstrapServers"], found["resources"][2]["spec"]["topics"]["names"]])
}

#[test]
fn discover_takes_a_keys_own_value_in_any_format_and_nothing_that_stands_beside_it() {
    for file in [
        r#"{"kafka": {"brokers": ["k:9092"], "sink": {"topic": "orders", "password": "hunter2"}}}"#,
        "brokers = [\n  \"k:9092\"\n]\ntopic = \"orders\" ; password = \"hunter2\"\n# topic = old",
        "kafka:\n  bootstrap-servers: ${KAFKA:k:9092}\ntopics:\n  - {name: orders, password: hunter2, cleanup: compact}",
        "#!/bin/sh\nKAFKA_BROKERS=k.shop.svc.cluster.local:9092 TOPIC_ORDERS=orders PASS=\"hunter2\" app --token hunter2",
        "-Xmx1g -Dspring.kafka.bootstrap-servers=k:9092 -Dapp.topicName=orders -Dtopic.cleanup=compact",
        "KAFKA_URL=k:9092\nKAFKA_BROKERS_AUTH=admin:12345\nTOPIC=orders,\nSNS_TOPIC=alerts\nMQTT_BROKERS=m:1883\nX=kafka-ui:9090",
    ] {
        assert_eq!(discovered_in(file), json!([["k.shop.svc:9092"], ["orders"]]), "{file}");
    }
}

#[test]
fn a_draft_is_valid_only_once_its_placeholders_are_filled() {
    let draft = kampa("discover -f in.yaml --in-cluster", SHOP).1;
    assert!(draft.contains("listener: plain") && draft.contains("# Deployment/billing"), "{draft}");

    assert_eq!(kampa("validate -f in.yaml", &draft).0, 2);
    let (code, _, errors) = kampa("validate -f in.yaml", draft.replace("<the target's host:port>", "new:9092"));
    assert_eq!(code, 0, "{errors}");
}

#[test]
fn a_missing_kubeconfig_and_a_relay_that_is_not_there_each_give_one_line_with_the_fix() {
    for (arguments, fix) in [
        ("status orders", "set KUBECONFIG"),
        ("discover", "set KUBECONFIG"),
        ("status --relay 127.0.0.1:1", "--listen"),
    ] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_kampa"));
        let output = command.args(arguments.split(' ')).env_clear().env("KUBECONFIG", "/nonexistent").output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(1) && error.lines().count() == 1 && error.contains(fix), "{error}");
    }
}

#[test]
fn a_command_without_a_bridge_names_both_ways_to_give_one() {
    let (code, _, errors) = kampa("plan", "");
    assert!(code == 2 && errors.contains("name a bridge in Kubernetes, or give files with -f"), "{errors}");
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    let script = kampa("completions bash", "").1;
    assert!(script.contains("discover") && script.contains("--until-caught-up"), "{script}");
}

#[test]
fn only_a_failover_is_valid_without_its_source() {
    let without_source = valid_file().replace("cluster: old", "cluster: gone");
    let code = |mode| kampa("validate -f in.yaml", format!("{without_source}  cutover: {{mode: {mode}}}\n")).0;
    assert_eq!(["Failover", "Promote"].map(code), [0, 2]);
}

#[test]
fn a_wrong_value_is_quoted_from_a_flag_and_never_from_a_variable() {
    for variable in
        ["KAMPA_LOG_LEVEL", "KAMPA_LOG_FORMAT", "KAMPA_LOG_FIELDS", "KAMPA_METRIC_TOPICS", "KAMPA_START_FROM"]
    {
        let output = Command::new(env!("CARGO_BIN_EXE_kampa")).arg("run").env(variable, "hunter2").output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(2) && error.contains(variable) && !error.contains("hunter2"), "{error}");
    }
    assert!(kampa("run --log-level loud", "").2.contains("'loud'"));
}
