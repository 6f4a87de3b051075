//! What happens to a namespace that holds more than the operator will cache. The shared operator allows 512 KiB.

use kampa_crds::{Reason, condition::Phase};
use kampa_e2e::Namespace;
use serde_json::json;

use crate::{bridge, kubernetes};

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
