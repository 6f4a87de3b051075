//! Checks the ArgoCD component and the migration example, as Kustomize renders them. No server runs.

use std::fs;

use kampa_e2e::{flux, manual::code_block, migration::Repository, tool};
use kampa_tests::{
    files,
    process::{self, output},
    tools::repository,
};
use serde_json::{Value, json};

#[test]
fn the_component_adds_both_checks_to_argocds_config_map() {
    let folder = process::scratch("argocd");
    std::os::unix::fs::symlink(repository().join("deploy/argocd"), folder.join("kampa")).unwrap();
    let theirs =
        json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "argocd-cm"}, "data": {"url": "theirs"}});
    fs::write(folder.join("argocd.yaml"), theirs.to_string()).unwrap();
    fs::write(folder.join("kustomization.yaml"), "resources: [argocd.yaml]\ncomponents: [kampa]").unwrap();

    let rendered: Value =
        serde_saphyr::from_str(&output(tool("kubectl").unwrap().arg("kustomize").arg(&folder)).unwrap()).unwrap();

    assert_eq!((&rendered["metadata"]["name"], &rendered["data"]["url"]), (&json!("argocd-cm"), &json!("theirs")));
    for kind in ["KafkaBridge", "KafkaCluster"] {
        assert!(
            rendered["data"][format!("resource.customizations.health.kampa.dev_{kind}")]
                .as_str()
                .unwrap()
                .contains(kind)
        );
    }
}

#[test]
fn two_applications_share_out_each_step_and_the_last_leaves_only_the_new_applications() {
    let git = Repository::with_example();
    let commit = |step, application| serde_saphyr::from_multiple::<Value>(&git.commit(step, application)).unwrap();
    for step in ["1-mirror", "2-cutover", "rollback", "3-remove"] {
        let mut parts = [commit(step, "two-clusters-old.yaml"), commit(step, "two-clusters-new.yaml")].concat();
        let mut whole = commit(step, "one-cluster.yaml");
        parts.sort_by_key(Value::to_string);
        whole.sort_by_key(Value::to_string);
        assert_eq!(parts, whole, "{step}");
    }
    let left = commit("3-remove", "one-cluster.yaml");
    assert_eq!(Vec::from_iter(left.iter().map(|object| &object["metadata"]["name"])), ["billing-new", "shop-new"]);
}

#[test]
fn every_application_retries_without_limit_and_with_the_latest_commit() {
    for file in fs::read_dir(repository().join("deploy/examples/migration/argocd")).unwrap() {
        let application: Value = serde_saphyr::from_str(&fs::read_to_string(file.unwrap().path()).unwrap()).unwrap();
        let retry = &application["spec"]["syncPolicy"]["retry"];
        assert_eq!([&retry["limit"], &retry["refresh"]], [&json!(-1), &json!(true)]);
    }
}

#[test]
fn fluxs_kustomizations_have_the_objects_of_argocds_waves_and_each_depends_on_the_one_before() {
    let git = Repository::with_example();
    let waves = flux::waves();
    for step in ["1-mirror", "2-cutover", "rollback", "3-remove"] {
        let all: Vec<Value> = serde_saphyr::from_multiple(&git.commit(step, "one-cluster.yaml")).unwrap();
        for (number, wave) in waves.iter().enumerate() {
            let overlay = json!({"resources": [wave["spec"]["path"]], "patches": wave["spec"]["patches"]});
            fs::write(git.folder().join("kustomization.yaml"), overlay.to_string()).unwrap();
            let rendered = output(tool("kubectl").unwrap().arg("kustomize").arg(git.folder())).unwrap();

            let wave_of = |object: &Value| {
                object["metadata"]["annotations"]["argocd.argoproj.io/sync-wave"]
                    .as_str()
                    .map_or(0, |wave| wave.parse().unwrap())
            };
            let expected = Vec::from_iter(all.iter().filter(|object| wave_of(object) == number).cloned());
            assert_eq!(serde_saphyr::from_multiple::<Value>(&rendered).unwrap(), expected, "{step}, wave {number}");
        }
    }
    assert_eq!(waves.len(), 3);
    for pair in waves.windows(2) {
        assert_eq!(pair[1]["spec"]["dependsOn"], json!([{"name": pair[0]["metadata"]["name"]}]));
        assert_eq!(pair[0]["spec"]["wait"], true);
    }
}

#[test]
fn the_guides_values_for_argocds_chart_set_both_checks() {
    let chart = process::scratch("chart");
    fs::create_dir(chart.join("templates")).unwrap();
    fs::write(chart.join("Chart.yaml"), "{apiVersion: v2, name: argo-cd, version: 1.0.0}").unwrap();
    fs::write(chart.join("templates/cm.yaml"), "{kind: ConfigMap, data: {{ toJson .Values.configs.cm }} }").unwrap();
    let command = code_block("docs/guides/migration.md", "helm upgrade argocd");

    let mut helm = tool("helm").unwrap();
    helm.arg("template").arg(&chart).current_dir(repository());
    for value in command.split('\'').skip(1).step_by(2) {
        helm.args(["--set-file", value]);
    }

    let rendered: Value = serde_saphyr::from_str(&output(&mut helm).unwrap()).unwrap();
    for (kind, script) in [("KafkaBridge", "bridge"), ("KafkaCluster", "cluster")] {
        let check = &rendered["data"][format!("resource.customizations.health.kampa.dev_{kind}")];
        assert_eq!(*check, files::read(&format!("deploy/argocd/{script}.lua")));
    }
}
