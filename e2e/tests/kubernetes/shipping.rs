//! The chart, the plain manifests and the demos.

use std::{env, fs, process::Command};

use kampa_crds::Reason;
use kampa_e2e::{Kubernetes, OPERATOR_NAMESPACE, tool};
use kampa_tests::{
    process::{self, Process, output},
    tools::repository,
    until,
};

use crate::{cluster, kubernetes, machine_lock};

fn helm(arguments: &str) -> anyhow::Result<String> {
    output(tool("helm")?.args(arguments.split(' ')).current_dir(repository()))
}

/// Fails unless a file of the repository has this text. With `KAMPA_GENERATE`, it is written first.
pub fn assert_generated(name: &str, text: &str) {
    let file = repository().join(name);
    if env::var_os("KAMPA_GENERATE").is_some() {
        fs::write(&file, text).unwrap();
    }
    assert!(fs::read_to_string(file).unwrap() == text, "{name} is out of date; run `make generate`");
}

#[test]
fn the_plain_manifests_are_the_chart_with_its_defaults() {
    let rendered =
        helm(&format!("template kampa charts/kampa --namespace {OPERATOR_NAMESPACE} --set crds.install=false"))
            .unwrap();
    assert_generated("deploy/operator.yaml", &format!("# Generated from charts/kampa by `make generate`.\n{rendered}"));
}

#[test]
fn an_overlay_sets_the_image_of_the_operator_and_of_the_relays_at_once() {
    let overlay = process::scratch("overlay");
    std::os::unix::fs::symlink(repository().join("deploy"), overlay.join("base")).unwrap();
    fs::write(
        overlay.join("kustomization.yaml"),
        "resources: [base]\nimages: [{name: kampa, newName: mine, newTag: v9}]",
    )
    .unwrap();

    let rendered = output(tool("kubectl").unwrap().arg("kustomize").arg(&overlay)).unwrap();

    assert_eq!(rendered.matches("image: mine:v9").count(), 2);
    kubernetes().run("kubectl apply --dry-run=server -k deploy").unwrap();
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
fn the_operator_can_list_no_secret_edit_no_spec_and_delete_nothing() {
    for right in ["watch secrets", "list secrets", "patch kbridge", "delete deployments", "create pods"] {
        let question = format!("kubectl auth can-i {right} -A --as system:serviceaccount:{OPERATOR_NAMESPACE}:kampa");
        assert!(kubernetes().run(&question).unwrap_err().to_string().contains("\nno"), "{right}");
    }
}

#[test]
fn a_confined_operator_serves_its_namespaces_and_has_no_right_in_any_other() {
    let _lock = machine_lock();
    let kubernetes = Kubernetes::start().unwrap();
    let namespaces = [(); 3].map(|()| kubernetes.namespace());
    let [first, second, other] = &namespaces;
    let install = kubernetes.install_command().unwrap();
    kubernetes.run(&format!("{install} --set namespaces={{{},{}}}", first.name, second.name)).unwrap();

    for namespace in [other, first, second] {
        namespace.apply(&cluster("old", kampa_tests::shared().0.address()));
    }

    [first, second].iter().for_each(|it| drop(it.await_reason("kcluster/old", Reason::Connected)));
    assert_eq!(other.get("kcluster/old")["status"]["observedGeneration"], -1);
    let question = format!("auth can-i get secrets --as system:serviceaccount:{OPERATOR_NAMESPACE}:kampa");
    assert_eq!(namespaces.each_ref().map(|it| it.try_kubectl(&question).is_ok()), [true, true, false]);
    assert!(!kubernetes.operator_log().contains("cannot watch"));
}

#[test]
fn the_demo_copies_and_compares() {
    let _lock = machine_lock();
    let shown = output(&mut Command::new(env!("CARGO_BIN_EXE_kampa-demo"))).unwrap();
    assert!(shown.contains("orders: both sides are equal, 15000 records"), "{shown}");
}

#[test]
fn the_demo_cleans_up_after_ctrl_c() {
    let _lock = machine_lock();
    let (folder, temporary) = (process::scratch("demo"), process::scratch("tmp"));
    let mut command = Command::new(env!("CARGO_BIN_EXE_kampa-demo"));
    let mut demo =
        Process::start(command.env("TMPDIR", &temporary).env_remove("KAMPA_KEEP"), &folder.join("log")).unwrap();
    let log = until("the brokers", || demo.log(), |log| log.contains(" and new at "));
    let addresses: Vec<&str> = log.split_whitespace().filter(|word| word.starts_with("127.0.0.1:")).collect();

    // A shell starts background jobs with SIGINT ignored. The demo handles neither signal, so both end it alike.
    demo.signal("INT");
    demo.signal("TERM");

    until(
        "the brokers to end",
        || addresses.iter().filter(|it| std::net::TcpStream::connect(it).is_ok()).count(),
        |up| *up == 0,
    );
    until("the files to go", || fs::read_dir(&temporary).unwrap().count(), |left| *left == 0);
    assert_eq!(addresses.len(), 2);
}
