//! The CRDs on a real API server: what it refuses, defaults and stores.

use kampa_tests::{
    foreign::{EVERY_SETTING, Folder},
    pki::Pair,
};
use serde_json::{Value, json};

use crate::{BRIDGE, bridge, cluster, kubernetes};

#[test]
fn the_api_server_refuses_all_that_kampa_validate_refuses() {
    let namespace = kubernetes().namespace();
    for case in serde_saphyr::from_str::<Vec<Value>>(include_str!("../../../crds/tests/refused.yaml")).unwrap() {
        let mut document =
            if case["kind"] == "KafkaBridge" { bridge("orders") } else { cluster("old", "127.0.0.1:1".into()) };
        document["spec"].as_object_mut().unwrap().extend(case["spec"].as_object().unwrap().clone());

        let refusal = namespace.try_with_file("create --dry-run=server -f", &document.to_string());

        let refusal = refusal.err().unwrap_or_else(|| panic!("accepted {case}")).to_string();
        assert!(refusal.contains(case["field"].as_str().unwrap()), "{case}: {refusal}");
    }
}

#[test]
fn a_new_bridge_has_the_defaults_and_is_not_taken_for_ready() {
    let namespace = kubernetes().namespace();
    let created = namespace.try_with_file("create -o json -f", &bridge("orders").to_string()).unwrap();
    let created = serde_json::from_str::<Value>(&created).unwrap();
    let offline = kampa_crds::validation::parse_bridge(bridge("orders"));

    assert_eq!(created["spec"], json!(offline.unwrap().spec));
    assert_eq!(namespace.await_reason(BRIDGE, kampa_crds::Reason::ClusterNotFound).1.replicas, Some(0));
    // The response to a create has no status. A read before the operator's first write must have one, from this
    // default.
    let schema = &namespace.get("crd/kafkabridges.kampa.dev")["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
    assert_eq!(schema["properties"]["status"]["default"], json!({"observedGeneration": -1}));
}

#[test]
fn state_cannot_be_changed_set_or_removed() {
    let namespace = kubernetes().namespace();
    let mut bridge = bridge("orders");
    bridge["spec"]["state"] = json!({"group": "ours"});
    namespace.apply(&bridge);

    for state in [json!({"shards": 3}), json!({"topic": "other"}), json!({"group": null}), Value::Null] {
        let patch = json!({"spec": {"state": state}}).to_string();
        let refusal =
            namespace.try_with_file(&format!("patch {BRIDGE} --type merge --patch-file"), &patch).unwrap_err();
        assert!(refusal.to_string().contains("state cannot be changed"), "{refusal}");
    }
}

#[test]
fn every_field_of_the_shipped_crds_is_equal_in_the_live_ones() {
    fn assert_within(shipped: &Value, live: &Value, path: &str) {
        match shipped {
            Value::Object(fields) => {
                for (name, field) in fields {
                    assert_within(field, &live[name], &format!("{path}.{name}"));
                }
            }
            Value::Array(items) => {
                assert_eq!(Some(items.len()), live.as_array().map(Vec::len), "{path}");
                for (index, item) in items.iter().enumerate() {
                    assert_within(item, &live[index], &format!("{path}[{index}]"));
                }
            }
            Value::Number(number) => assert_eq!(number.as_f64(), live.as_f64(), "{path}"),
            _ => assert_eq!(shipped, live, "{path}"),
        }
    }
    let shipped: Vec<Value> = serde_saphyr::from_multiple(include_str!("../../../deploy/crds.yaml")).unwrap();
    assert_eq!(shipped.len(), 2);
    for crd in shipped {
        let name = crd["metadata"]["name"].as_str().unwrap();
        let live = kubernetes().run(&format!("kubectl get crd/{name} -o json")).unwrap();
        assert_within(&crd, &serde_json::from_str(&live).unwrap(), name);
    }
}

#[test]
fn the_api_server_accepts_what_kampa_convert_makes_of_every_setting_of_each_tool() {
    let authority = Pair::authority("ca");
    let folder = Folder::with_every_setting(&authority, &authority.issue("client", &[]));
    let namespace = kubernetes().namespace();
    for arguments in EVERY_SETTING {
        let (code, resources, notes) = folder.kampa(&format!("convert -f {arguments}"));
        assert_eq!(code, 0, "{notes}");
        let created = namespace.try_with_file("create --dry-run=server --validate=strict -f", &resources).unwrap();
        assert_eq!(created.lines().count(), resources.split("---\napiVersion").count(), "{created}");
    }
}
