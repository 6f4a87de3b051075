//! What happens to a namespace that holds more than the operator will cache. The shared operator allows 512 KiB of
//! bridges.

use kampa_crds::{Reason, condition::Phase};
use kampa_e2e::Namespace;
use kampa_tests::shared;
use serde_json::json;

use crate::{bridge, cluster, kubernetes, strimzi};

/// Creates a bridge that takes about 300 KiB. Its clusters do not exist, so it has no relay.
fn create_large_bridge(namespace: &Namespace<'_>, name: &str) {
    let mut bridge = bridge("");
    bridge["metadata"]["name"] = json!(name);
    bridge["spec"]["topics"]["names"] = (0..1000).map(|number| format!("{number:0240}")).collect();
    namespace.try_with_file("create -f", &bridge.to_string()).unwrap();
}

#[test]
fn a_bridge_that_does_not_fit_in_its_namespaces_cache_says_so_until_there_is_room_and_others_are_served() {
    let [full, other] = [(); 2].map(|()| kubernetes().namespace());
    create_large_bridge(&full, "first");
    full.await_reason("kbridge/first", Reason::ClusterNotFound);

    create_large_bridge(&full, "second");
    create_large_bridge(&other, "second");

    let (health, _) = full.await_reason("kbridge/second", Reason::LimitExceeded);
    assert!(health.phase == Phase::Stalled && health.message.contains("cachePerNamespace"), "{health:?}");
    other.await_reason("kbridge/second", Reason::ClusterNotFound);
    full.kubectl("delete kbridge/first");
    full.await_reason("kbridge/second", Reason::ClusterNotFound);
}

#[test]
fn a_cluster_that_no_longer_fits_keeps_strimzis_last_known_address() {
    let namespace = kubernetes().namespace();
    let listeners = json!({"listeners": [{"name": "plain", "bootstrapServers": shared().0.address()}]});
    strimzi::apply(&namespace, "Kafka", "old", json!({"kafka": {"listeners": [{"name": "plain"}]}}), listeners);
    let mut old = cluster("old", String::new());
    old["spec"] = json!({"strimzi": {"kafka": "old"}});
    namespace.apply(&old);
    namespace.await_reason("kcluster/old", Reason::Connected);
    let known = namespace.get("kcluster/old")["status"]["strimzi"].take();

    let large = json!({"status": {"clusterId": "x".repeat(200_000)}}).to_string();
    namespace
        .try_with_file(
            "patch kcluster/old --subresource status --type merge --field-manager other --patch-file",
            &large,
        )
        .unwrap();

    namespace.await_reason("kcluster/old", Reason::LimitExceeded);
    assert!(known.is_object() && namespace.get("kcluster/old")["status"]["strimzi"] == known);
}
