//! Fills in a cluster's spec from Strimzi's `Kafka` and `KafkaUser`, in `v1` or `v1beta2`. No I/O.

use kampa_crds::{
    Reason,
    security::{Mechanism, Sasl, SecretRef, Strimzi},
    validation::is_address,
};
use openssl::x509::X509VerifyResult;
use serde_json::{Value, json};

use super::{
    reader::{ExpandedSpec, SecretReader},
    sources::{ReferencedObject, ResolveError},
};
use crate::security::pem;

fn not_ready(field: &str, message: String) -> ResolveError {
    ResolveError::new(Reason::StrimziNotReady, &format!("spec.strimzi.{field}"), message)
}

fn invalid(field: &str, message: String) -> ResolveError {
    ResolveError { reason: Reason::InvalidSpec, ..not_ready(field, message) }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// A copy of a Strimzi resource with only the fields that are read here. It has no secret, and nothing that changes
/// without a reason to reconnect.
pub fn relevant_fields(resource: &Value, strimzi: &Strimzi) -> Value {
    let mut copy =
        if resource["kind"] == "KafkaUser" { user_fields(resource) } else { kafka_fields(resource, strimzi) };
    copy["apiVersion"] = json!("kafka.strimzi.io/v1");
    copy["kind"] = resource["kind"].clone();
    copy["metadata"] = json!({"name": resource["metadata"]["name"], "namespace": resource["metadata"]["namespace"]});
    copy
}

fn user_fields(user: &Value) -> Value {
    json!({
        "spec": {"authentication": {"type": user["spec"]["authentication"]["type"]}},
        "status": {"username": user["status"]["username"], "secret": user["status"]["secret"]},
    })
}

fn kafka_fields(kafka: &Value, strimzi: &Strimzi) -> Value {
    let is_chosen = |listener: &&Value| strimzi.listener.as_ref().is_none_or(|name| listener["name"] == *name);
    let declared: Vec<&Value> = items(&kafka["spec"]["kafka"]["listeners"]).filter(is_chosen).collect();
    let needs_certificates = declared.iter().any(|listener| has_own_certificate(listener));
    let declared = declared.iter().map(|listener| {
        json!({
            "name": listener["name"],
            "tls": listener["tls"],
            "authentication": {"type": listener["authentication"]["type"]},
            "configuration": {"brokerCertChainAndKey": has_own_certificate(listener).then(|| json!({}))},
        })
    });
    let reported = items(&kafka["status"]["listeners"]).filter(is_chosen).map(|listener| {
        json!({
            "name": listener["name"],
            "bootstrapServers": listener["bootstrapServers"],
            "certificates": needs_certificates.then(|| &listener["certificates"]),
        })
    });
    json!({
        "spec": {"kafka": {"listeners": Value::from_iter(declared)}},
        "status": {"listeners": Value::from_iter(reported)},
    })
}

/// Whether a listener has a certificate that the user supplied, and not one from Strimzi's cluster CA.
fn has_own_certificate(listener: &Value) -> bool {
    listener["configuration"]["brokerCertChainAndKey"].is_object()
}

pub fn expand(
    strimzi: &Strimzi,
    reader: &mut SecretReader<'_>,
    expanded: &mut ExpandedSpec,
) -> Result<(), ResolveError> {
    let name = &strimzi.kafka;
    let find = |field, object: ReferencedObject, what: String| {
        reader.resolver.resources.get(&object).ok_or_else(|| ResolveError {
            missing: Some(object.clone()),
            ..not_ready(field, format!("there is no Strimzi {what}; create it, in this namespace"))
        })
    };
    let kafka = find("kafka", ReferencedObject::Kafka(name.clone()), format!("Kafka {name}"))?;
    let user = strimzi
        .user
        .as_ref()
        .map(|user| find("user", ReferencedObject::KafkaUser(user.clone()), format!("KafkaUser {user}")));

    let declared: Vec<&Value> = items(&kafka["spec"]["kafka"]["listeners"]).collect();
    // A `Kafka` with one listener needs no name for it.
    let is_chosen =
        |listener: &&Value| strimzi.listener.as_ref().map_or(declared.len() == 1, |name| listener["name"] == *name);
    let listener = declared.iter().copied().find(is_chosen).ok_or_else(|| {
        let names: Vec<&str> = declared.iter().filter_map(|listener| listener["name"].as_str()).collect();
        invalid("listener", format!("give one of the listeners of Kafka {name}: {}", names.join(", ")))
    })?;
    let reported =
        items(&kafka["status"]["listeners"]).find(|status| status["name"] == listener["name"]).unwrap_or(&Value::Null);
    let addresses = reported["bootstrapServers"].as_str().unwrap_or_default().split(',');
    expanded.spec.bootstrap_servers = addresses.filter(|address| is_address(address)).map(String::from).collect();
    if expanded.spec.bootstrap_servers.is_empty() {
        return Err(not_ready("kafka", format!("the status of Kafka {name} has no address for the listener yet")));
    }

    let subject = format!("listener {} of Kafka {name}", listener["name"].as_str().unwrap_or_default());
    if listener["tls"] != true && expanded.spec.tls.is_some() {
        return Err(invalid("listener", format!("{subject} has no TLS; give another, or remove spec.tls")));
    }
    let tls = (listener["tls"] == true).then(|| expanded.spec.tls.get_or_insert_default());
    match tls.filter(|tls| tls.trust.is_empty()) {
        None => {}
        // A chain that does not end in its own root is taken to be from a public CA.
        Some(_) if has_own_certificate(listener) => {
            let chains =
                items(&reported["certificates"]).filter_map(|chain| pem::certificates(chain.as_str()?.as_bytes()).ok());
            expanded.roots = chains
                .flatten()
                .filter(|certificate| certificate.issued(certificate) == X509VerifyResult::OK)
                .collect();
        }
        // While the CA's key is replaced, the former certificate is there too, under a key with its date.
        Some(tls) => {
            let secret = format!("{name}-cluster-ca-cert");
            let others = reader.secret("spec.strimzi.kafka", &secret)?.keys().map(String::as_str);
            let keys = others.filter(|key| key.ends_with(".crt") && *key != "ca.crt").chain(["ca.crt"]);
            tls.trust = keys.map(|key| SecretRef::key(&secret, key)).collect();
        }
    }
    let wanted = listener["authentication"]["type"].as_str();
    match (user.transpose()?, wanted) {
        (Some(user), _) => add_credentials(user, wanted, &subject, expanded),
        (None, Some(kind)) if expanded.spec.sasl.is_none() && expanded.spec.tls.iter().all(|tls| tls.key.is_none()) => {
            let other = if kind == "tls" { "a certificate to spec.tls" } else { "spec.sasl" };
            Err(invalid("user", format!("{subject} wants {kind} authentication; name a KafkaUser, or add {other}")))
        }
        (None, _) => Ok(()),
    }
}

fn add_credentials(
    user: &Value,
    wanted: Option<&str>,
    listener: &str,
    expanded: &mut ExpandedSpec,
) -> Result<(), ResolveError> {
    let name = user["metadata"]["name"].as_str().unwrap_or_default();
    let kind = user["spec"]["authentication"]["type"].as_str();
    if kind != wanted || !matches!(kind, Some("tls" | "scram-sha-512")) {
        let kind = kind.unwrap_or("no");
        let wanted = wanted.unwrap_or("no");
        let message = format!(
            "KafkaUser {name} has {kind} authentication, and {listener} has {wanted}; both need tls, or scram-sha-512"
        );
        return Err(invalid("user", message));
    }
    let (Some(secret), Some(username)) = (user["status"]["secret"].as_str(), user["status"]["username"].as_str())
    else {
        return Err(not_ready("user", format!("the status of KafkaUser {name} names no Secret yet")));
    };
    match &mut expanded.spec.tls {
        // This Secret's ca.crt is not used: it signs users, and not brokers.
        Some(tls) if kind == Some("tls") => {
            tls.certificate = Some(SecretRef::key(secret, "user.crt"));
            tls.key = Some(SecretRef::key(secret, "user.key"));
        }
        _ => {
            expanded.spec.sasl = Some(Sasl {
                mechanism: Mechanism::ScramSha512,
                username: Some(username.into()),
                username_from: None,
                password: Some(SecretRef::key(secret, "password")),
                oauth: None,
                aws: None,
            });
        }
    }
    Ok(())
}
