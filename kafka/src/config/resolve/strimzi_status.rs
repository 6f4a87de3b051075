//! Keeps what Strimzi has reported in the status of a `Kafka` and a `KafkaUser`, and puts it back. No I/O.
//!
//! Strimzi writes a new status after each reconciliation, and one that fails or is paused leaves the listeners and the
//! user's Secret out. That is just what happens when the brokers are down.

use kampa_crds::cluster::StrimziStatus;
use serde_json::{Value, json};

/// Reads the status from the [relevant fields](super::strimzi_relevant_fields) of resources that have been resolved.
pub fn last_strimzi_status(documents: &[Value]) -> Option<StrimziStatus> {
    let text = |value: &Value| value.as_str().map(String::from);
    let of_kind = |kind| documents.iter().find(|document| document["kind"] == kind);
    let kafka = of_kind("Kafka")?;
    let user = of_kind("KafkaUser").unwrap_or(&Value::Null);
    let name = &kafka["spec"]["kafka"]["listeners"][0]["name"];
    let listener = kafka["status"]["listeners"].as_array()?.iter().find(|listener| listener["name"] == *name)?;
    Some(StrimziStatus {
        kafka: text(&kafka["metadata"]["name"])?,
        listener: text(name)?,
        bootstrap_servers: text(&listener["bootstrapServers"])?,
        certificates: listener["certificates"].as_array().into_iter().flatten().filter_map(text).collect(),
        user: text(&user["metadata"]["name"]),
        username: text(&user["status"]["username"]),
        secret: text(&user["status"]["secret"]),
    })
}

/// Puts what is missing from the status of a `Kafka` or a `KafkaUser` back, if `last` is of that resource. Returns a
/// sentence that says what was missing.
pub fn restore_strimzi_status(resource: &mut Value, last: &StrimziStatus) -> Option<String> {
    let name = resource["metadata"]["name"].as_str()?.to_owned();
    if resource["kind"] == "KafkaUser" {
        let status = &resource["status"];
        if last.user.as_ref() != Some(&name) || (status["secret"].is_string() && status["username"].is_string()) {
            return None;
        }
        resource["status"] = json!({"username": last.username, "secret": last.secret});
        return Some(format!("the status of KafkaUser {name} names no Secret, so the last known one is used"));
    }
    let mut listeners = resource["status"]["listeners"].as_array().cloned().unwrap_or_default();
    let is_reported = |listener: &Value| {
        listener["name"] == last.listener && listener["bootstrapServers"].as_str().is_some_and(|text| !text.is_empty())
    };
    let mut declared = resource["spec"]["kafka"]["listeners"].as_array()?.iter();
    let is_declared = declared.any(|listener| listener["name"] == last.listener);
    if last.kafka != name || !is_declared || listeners.iter().any(is_reported) {
        return None;
    }
    let certificates = (!last.certificates.is_empty()).then_some(&last.certificates);
    listeners.retain(|listener| listener["name"] != last.listener);
    listeners
        .push(json!({"name": last.listener, "bootstrapServers": last.bootstrap_servers, "certificates": certificates}));
    resource["status"] = json!({"listeners": listeners});
    Some(format!(
        "the status of Kafka {name} has no address for listener {}, so the last known one is used",
        last.listener
    ))
}

#[cfg(test)]
mod tests {
    use kampa_crds::security::Strimzi;

    use super::{super::strimzi::relevant_fields, *};

    fn resources(kafka: &str) -> [Value; 2] {
        let listener = json!({"name": "tls", "tls": true, "configuration": {"brokerCertChainAndKey": {}}});
        let reported = json!({"name": "tls", "bootstrapServers": "a:1,b:1", "certificates": ["chain"]});
        [
            json!({"kind": "Kafka", "metadata": {"name": kafka}, "spec": {"kafka": {"listeners": [listener]}}, "status": {"listeners": [reported]}}),
            json!({"kind": "KafkaUser", "metadata": {"name": format!("{kafka}-user")}, "status": {"username": "CN=a", "secret": "a"}}),
        ]
    }

    fn relevant(resource: &Value) -> Value {
        relevant_fields(resource, &Strimzi { kafka: "main".into(), listener: None, user: None })
    }

    #[test]
    fn a_restored_status_gives_the_same_configuration_and_is_never_that_of_another_resource() {
        let last = last_strimzi_status(&resources("main").each_ref().map(relevant)).unwrap();

        for (healthy, mut other) in resources("main").into_iter().zip(resources("other")) {
            assert_eq!(restore_strimzi_status(&mut healthy.clone(), &last), None);
            let mut failing = healthy.clone();
            failing["status"] = json!({"conditions": []});
            assert!(restore_strimzi_status(&mut failing, &last).is_some());
            assert_eq!(relevant(&failing), relevant(&healthy));
            other["status"] = Value::Null;
            assert_eq!(restore_strimzi_status(&mut other, &last), None);
        }
    }
}
