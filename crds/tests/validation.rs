//! Checks that offline validation names each wrong field with its fix, and applies the defaults.

use kampa_crds::validation::{parse_bridge, parse_cluster};
use serde_json::{Value, json};

fn document(kind: &str, changes: &Value) -> Value {
    let mut spec = match kind {
        "KafkaCluster" => json!({"bootstrapServers": ["kafka:9092"]}),
        _ => json!({"source": {"cluster": "a"}, "target": {"cluster": "b"}, "topics": {"names": ["orders"]}}),
    };
    spec.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    json!({"apiVersion": "kampa.dev/v1", "kind": kind, "metadata": {"name": "orders"}, "spec": spec})
}

#[test]
fn a_wrong_field_is_named_with_its_fix() {
    for case in serde_saphyr::from_str::<Vec<Value>>(include_str!("refused.yaml")).unwrap() {
        let document = document(case["kind"].as_str().unwrap(), &case["spec"]);
        let violations = match case["kind"].as_str() {
            Some("KafkaCluster") => parse_cluster(document).err(),
            _ => parse_bridge(document).err(),
        };
        let violations = violations.unwrap_or_else(|| panic!("accepted {case}"));
        assert_eq!(violations.len(), 1, "{case}: {violations:?}");
        assert_eq!(violations[0].field, case["field"], "{violations:?}");
        assert!(violations[0].message.contains(case["fix"].as_str().unwrap()), "{case}: {violations:?}");
    }
}

#[test]
fn a_minimal_bridge_gets_the_defaults() {
    let bridge = parse_bridge(document("KafkaBridge", &json!({"tuning": null}))).unwrap();
    assert_eq!(bridge.state_topic(), "_kampa.default.orders");
    assert_eq!(bridge.state_group(), "kampa.default.orders");
    assert_eq!((bridge.spec.replicas, bridge.spec.state.shards, bridge.spec.tuning.buffer.0), (1, 12, 64 << 20));
}

#[test]
fn sizes_and_properties_may_be_plain_numbers() {
    let changes = json!({
        "tuning": {"buffer": 2_097_152, "produce": {"linger": "0s"}},
        "topicSync": {"overrides": {"retention.ms": 31_536_000_000_i64}},
    });
    let bridge = parse_bridge(document("KafkaBridge", &changes)).unwrap();
    assert_eq!(bridge.spec.tuning.buffer.0, 2 << 20);
    assert_eq!(bridge.spec.topic_sync.overrides["retention.ms"].to_string(), "31536000000");
}

#[test]
fn a_password_in_an_address_is_not_repeated() {
    let wrong = document("KafkaCluster", &json!({"bootstrapServers": ["me:hunter2@kafka:9092"]}));
    assert!(!format!("{:?}", parse_cluster(wrong).unwrap_err()).contains("hunter2"));
}

#[test]
fn a_cutover_of_a_topic_outside_the_bridge_is_refused_by_name() {
    let cutover = json!({"cutover": {"mode": "Promote", "topics": ["orders", "payments"]}});
    let violations = parse_bridge(document("KafkaBridge", &cutover)).unwrap_err();
    assert!(violations[0].to_string().starts_with("spec.cutover.topics[1]: payments is not"), "{violations:?}");
}
