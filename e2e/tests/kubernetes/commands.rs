//! The `kampa` commands that read from Kubernetes.

use std::{fs, path::PathBuf};

use kampa_crds::Reason;
use kampa_tests::{
    HttpProxy, Record,
    process::{self, Process},
    shared, until,
};
use serde_json::{Value, json};

use crate::{BRIDGE, bridge, kubernetes, namespace};

fn json_of(arguments: &str) -> Value {
    serde_json::from_str(&kubernetes().run(&format!("kampa {arguments} -o json")).unwrap()).unwrap()
}

#[test]
fn plan_and_status_take_a_bridges_name_and_work_as_a_plugin_of_kubectl() {
    let (source, target) = shared();
    let (namespace, topic) = namespace();
    source.create_topic(&topic, 2, &[]);
    source.write(&topic, (0..10).map(Record::of));
    let mut bridge = bridge(&topic);
    bridge["spec"]["replicas"] = json!(2);
    namespace.apply(&bridge);
    namespace.await_reason(BRIDGE, Reason::Replicating);
    target.await_size(&topic, 10);

    let plan = json_of(&format!("-n {} plan orders", namespace.name));
    assert_eq!([&plan["clear"], &plan["bridges"][0]["resumes"]], [true, true], "{plan}");

    let folder = process::scratch("plugins");
    std::os::unix::fs::symlink(kampa_tests::tools::kampa(), folder.join("kubectl-kampa")).unwrap();
    let status = || {
        let mut kubectl = kubernetes().command(&format!("kubectl kampa status orders -n {}", namespace.name)).unwrap();
        process::output(kubectl.env("PATH", &folder)).unwrap_or_default()
    };
    let rows = |text: &String| text.lines().filter(|line| line.starts_with(&topic) && line.contains(" 0/s ")).count();
    let text = until("the topic and both partitions", status, |text| rows(text) == 3);
    assert!(text.starts_with("orders: Ready (Replicating)"), "{text}");
}

#[test]
fn discover_reads_a_namespace() {
    let namespace = kubernetes().namespace();
    namespace.kubectl(
        "create configmap settings --from-literal=BOOTSTRAP_SERVERS=old-kafka:9092 --from-literal=TOPIC=orders",
    );
    let container = json!({"name": "app", "image": "app", "envFrom": [{"configMapRef": {"name": "settings"}}]});
    let template = json!({"metadata": {"labels": {"app": "shop"}}, "spec": {"containers": [container]}});
    let spec = json!({"replicas": 0, "selector": {"matchLabels": {"app": "shop"}}, "template": template});
    namespace
        .apply(&json!({"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": "shop"}, "spec": spec}));

    let found = json_of(&format!("discover -n {}", namespace.name));

    assert_eq!(found["workloads"][0]["workload"], "Deployment/shop");
    assert_eq!(
        found["resources"][0]["spec"],
        json!({"bootstrapServers": [format!("old-kafka.{}.svc:9092", namespace.name)]})
    );
    assert_eq!(found["resources"][2]["spec"]["topics"], json!({"names": ["orders"]}));
}

#[test]
fn an_unknown_bridge_or_context_and_a_missing_right_each_give_one_line_with_the_fix() {
    let namespace = kubernetes().namespace();
    let file = kubeconfig_with(|config| config["users"][0]["user"]["as"] = json!("nobody"));

    for (arguments, kubeconfig, code, fix) in [
        ("status none", None, 2, "give its namespace with -n"),
        ("status kbridge/none", None, 2, "give its name alone"),
        ("status none --context none", None, 1, "set KUBECONFIG or --context"),
        ("plan none", Some(&file), 1, "have that right granted"),
        ("discover", Some(&file), 1, "have that right granted"),
    ] {
        let mut command = kubernetes().command(&format!("kampa {arguments} -n {}", namespace.name)).unwrap();
        let output = command.envs(kubeconfig.map(|file| ("KUBECONFIG", file))).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(code) && error.lines().count() == 1 && error.contains(fix),
            "{arguments}: {error}"
        );
    }
}

/// Writes the cluster's kubeconfig to a file, after `change` to it.
fn kubeconfig_with(change: impl FnOnce(&mut Value)) -> PathBuf {
    let mut config: Value =
        serde_json::from_str(&kubernetes().run("kubectl config view --flatten --minify -o json").unwrap()).unwrap();
    change(&mut config);
    let file = process::scratch("kubeconfig").join("config");
    fs::write(&file, config.to_string()).unwrap();
    file
}

#[test]
fn a_command_reaches_the_api_server_through_a_proxy_unless_no_proxy_names_it() {
    let namespace = kubernetes().namespace();
    let proxy = HttpProxy::start();
    let mut host = String::new();
    // As with kubectl, a proxy is not used for a loopback address. Linux takes 0.0.0.0 for this machine too.
    let kubeconfig = kubeconfig_with(|config| {
        let cluster = &mut config["clusters"][0]["cluster"];
        let server = cluster["server"].as_str().unwrap().to_owned();
        let certified = server.trim_start_matches("https://").split(':').next().unwrap();
        host = certified.replace("127.0.0.1", "0.0.0.0");
        cluster["server"] = json!(server.replace(certified, &host));
        cluster["tls-server-name"] = json!(certified);
    });
    let status = |url: &str, no_proxy: &str| {
        let mut command = kubernetes().command(&format!("kampa status none -n {}", namespace.name)).unwrap();
        let output = command.env("KUBECONFIG", &kubeconfig).env("HTTPS_PROXY", url).env("NO_PROXY", no_proxy).output();
        (String::from_utf8(output.unwrap().stderr).unwrap(), proxy.take_tunnels().len())
    };

    for (scheme, no_proxy, tunnels) in [("http://", "localhost", 1), ("", "localhost", 1), ("http://", &*host, 0)] {
        let (error, opened) = status(&format!("{scheme}{}", proxy.address()), no_proxy);
        assert!(error.contains("there is no KafkaBridge none") && opened == tunnels, "{opened} tunnels: {error}");
    }
    let (error, _) = status(&format!("ftp://user:hunter2@{}", proxy.address()), "localhost");
    assert!(error.contains("must begin with http") && !error.contains("hunter2"), "{error}");
}

#[test]
fn an_operator_that_cannot_verify_the_api_server_logs_why() {
    let kubeconfig =
        kubeconfig_with(|config| config["clusters"][0]["cluster"]["tls-server-name"] = json!("other.invalid"));
    let mut command =
        kubernetes().command("kampa operator --relay-image none --lease none --listen 127.0.0.1:0").unwrap();

    let operator = Process::start(command.env("KUBECONFIG", &kubeconfig), &kubeconfig.with_file_name("log")).unwrap();

    for attempt in ["cannot use the Lease", "cannot watch"] {
        let line = || operator.log().lines().find(|line| line.contains(attempt)).map(String::from);
        let line = until(attempt, line, Option::is_some).unwrap();
        assert!(line.contains("invalid peer certificate"), "{line}");
    }
}
