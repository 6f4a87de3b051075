//! Checks the ArgoCD component and the migration example, as Kustomize renders them. No server runs.

use std::fs;

use kampa_e2e::{migration::Repository, tool};
use kampa_tests::{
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
