//! Expressions, plug-ins and rate limits, as the operator checks them and passes them to the relays.

use kampa_crds::{Reason, condition::Phase};
use kampa_tests::{Record, shared, tools, until};
use serde_json::json;

use crate::{BRIDGE, bridge, namespace};

#[test]
fn a_bad_expression_or_module_is_in_the_status_and_a_valid_module_runs_from_its_config_map() {
    let (source, target) = shared();
    let (namespace, topic) = namespace();
    source.create_topic(&topic, 1, &[]);
    source.write(&topic, ["a,b", "c"].map(Record::of));
    let mut bridge = bridge(&topic);
    bridge["spec"]["filter"] = json!("offset >= 0 && kye != ''");
    bridge["spec"]["transform"] =
        json!({"wasm": {"module": {"configMap": "split", "key": "split.wasm"}, "config": ","}});

    namespace.apply(&bridge);
    let (health, _) = namespace.await_reason(BRIDGE, Reason::InvalidSpec);
    assert!(health.phase == Phase::Stalled && health.message.contains("spec.filter: line 1, column 16"), "{health:?}");

    namespace.edit(BRIDGE, json!({"filter": "key != ''"}));
    namespace.await_reason(BRIDGE, Reason::ModuleNotFound);
    namespace.kubectl("create configmap split --from-literal split.wasm=text");
    assert!(namespace.await_reason(BRIDGE, Reason::InvalidSpec).0.message.contains("not a WebAssembly binary"));
    assert!(namespace.list("pods").is_empty());

    namespace.kubectl("delete configmap split");
    namespace.kubectl(&format!("create configmap split --from-file {}", tools::example_plugin().unwrap().display()));
    namespace.await_reason(BRIDGE, Reason::Replicating);
    until("the copy", || target.texts(&topic), |copy| *copy == ["a", "b", "c"]);
}

#[test]
fn an_edit_of_the_rate_limit_reaches_a_running_bridge_and_repeats_nothing() {
    let (source, target) = shared();
    let (namespace, topic) = namespace();
    source.create_topic(&topic, 1, &[]);
    source.write(&topic, (0..20_000).map(Record::of));
    let mut bridge = bridge(&topic);
    bridge["spec"]["rateLimit"] = json!({"recordsPerSecond": 5});
    namespace.apply(&bridge);
    namespace.await_reason(BRIDGE, Reason::Replicating);
    assert!(target.size(&topic) < 5000);

    namespace.edit(BRIDGE, json!({"rateLimit": {"recordsPerSecond": 100_000}}));

    target.await_size(&topic, 20_000);
    assert!(target.texts(&topic) == Vec::from_iter((0..20_000).map(|number| number.to_string())));
}
