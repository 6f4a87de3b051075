//! The README and the getting-started page, word for word. Only the image is built and loaded by other means.

use std::fs;

use kampa_crds::Reason;
use kampa_e2e::manual::code_block;
use kampa_tests::{
    Cluster, Record,
    process::{self, output},
    tools::repository,
};

use super::empty_cluster;
use crate::BRIDGE;

const PAGE: &str = "docs/guides/getting-started.md";

#[test]
fn the_commands_of_the_getting_started_page_and_of_the_readme_leave_every_resource_ready() {
    let kubernetes = empty_cluster();
    let namespace = kubernetes.default_namespace();
    let [old, new] = &Cluster::start_pair().unwrap();
    namespace.expose("old-kafka", 9092, &old.address());
    namespace.expose("new-kafka", 9092, &new.address());
    for topic in ["orders", "payments.eu"] {
        old.create_topic(topic, 1, &[]);
        old.write(topic, (0..10).map(Record::of));
    }
    old.commit("billing", "orders", 0, 4);
    let assert_ready = || {
        namespace.await_reason(BRIDGE, Reason::Replicating);
        namespace.kubectl("wait --for=condition=Ready kampa --all");
        assert_eq!(namespace.list("kampa").len(), 3);
    };

    let install = code_block(PAGE, "helm install");
    let install = &install[install.find("helm install").unwrap()..];
    let script = install.to_owned() + &code_block(PAGE, "kampa plan");
    let shown = output(&mut kubernetes.shell(&script, repository()).unwrap()).unwrap();

    assert!(shown.contains("orders: Ready (Replicating)"), "{shown}");
    assert_ready();
    new.await_size("payments.eu", 10);

    let folder = process::scratch("readme");
    fs::write(folder.join("bridge.yaml"), code_block("README.md", "kind: KafkaBridge")).unwrap();
    namespace.kubectl("delete kampa --all --cascade=foreground");
    output(&mut kubernetes.shell(&code_block("README.md", "kubectl apply"), &folder).unwrap()).unwrap();

    assert_ready();
    new.await_commit("billing", "orders", 4);
    namespace.kubectl("delete service/old-kafka service/new-kafka kbridge/orders");
}
