//! Strimzi's `Kafka` and `KafkaUser`, in `v1` or `v1beta2`.

use kampa_crds::{
    Reason,
    security::{Mechanism, Sasl, SecretRef, Strimzi},
    validation::is_address,
};
use openssl::x509::X509VerifyResult;
use serde_json::{Value, json};

use super::{Plain, Reader, ReferencedObject, ResolveError};
use crate::security::pem;

fn not_ready(field: &str, message: String) -> ResolveError {
    ResolveError::new(Reason::StrimziNotReady, &format!("spec.strimzi.{field}"), message)
}

fn unfit(field: &str, message: String) -> ResolveError {
    ResolveError { reason: Reason::InvalidSpec, ..not_ready(field, message) }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// What is read of a resource here, and nothing else: no secret, and nothing that changes without a reason to reconnect.
pub fn relevant_fields(resource: &Value, strimzi: &Strimzi) -> Value {
    let (spec, status) = (&resource["spec"], &resource["status"]);
    let chosen = |it: &&Value| strimzi.listener.as_ref().is_none_or(|name| it["name"] == *name);
    let mut essence = if resource["kind"] == "KafkaUser" {
        json!({
            "spec": {"authentication": {"type": spec["authentication"]["type"]}},
            "status": {"username": status["username"], "secret": status["secret"]},
        })
    } else {
        let own = |it: &Value| it["configuration"]["brokerCertChainAndKey"].is_object();
        let custom = items(&spec["kafka"]["listeners"]).filter(chosen).any(own);
        let declared = |it: &Value| {
            let (authentication, chain) = (json!({"type": it["authentication"]["type"]}), own(it).then(|| json!({})));
            json!({"name": it["name"], "tls": it["tls"], "authentication": authentication, "configuration": {"brokerCertChainAndKey": chain}})
        };
        let reported = |it: &Value| json!({"name": it["name"], "bootstrapServers": it["bootstrapServers"], "certificates": custom.then(|| &it["certificates"])});
        json!({
            "spec": {"kafka": {"listeners": Value::from_iter(items(&spec["kafka"]["listeners"]).filter(chosen).map(declared))}},
            "status": {"listeners": Value::from_iter(items(&status["listeners"]).filter(chosen).map(reported))},
        })
    };
    (essence["apiVersion"], essence["kind"]) = (json!("kafka.strimzi.io/v1"), resource["kind"].clone());
    essence["metadata"] = json!({"name": resource["metadata"]["name"], "namespace": resource["metadata"]["namespace"]});
    essence
}

pub fn fill(strimzi: &Strimzi, reader: &mut Reader<'_>, plain: &mut Plain) -> Result<(), ResolveError> {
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
        .map(|it| find("user", ReferencedObject::KafkaUser(it.clone()), format!("KafkaUser {it}")));

    let declared: Vec<&Value> = items(&kafka["spec"]["kafka"]["listeners"]).collect();
    let chosen = |it: &&Value| strimzi.listener.as_ref().map_or(declared.len() == 1, |name| it["name"] == *name);
    let listener = declared.iter().copied().find(chosen).ok_or_else(|| {
        let names: Vec<&str> = declared.iter().filter_map(|it| it["name"].as_str()).collect();
        unfit("listener", format!("give one of the listeners of Kafka {name}: {}", names.join(", ")))
    })?;
    let reported =
        items(&kafka["status"]["listeners"]).find(|it| it["name"] == listener["name"]).unwrap_or(&Value::Null);
    let addresses = reported["bootstrapServers"].as_str().unwrap_or_default().split(',');
    plain.spec.bootstrap_servers = addresses.filter(|it| is_address(it)).map(String::from).collect();
    if plain.spec.bootstrap_servers.is_empty() {
        return Err(not_ready("kafka", format!("the status of Kafka {name} has no address for the listener yet")));
    }

    let subject = format!("listener {} of Kafka {name}", listener["name"].as_str().unwrap_or_default());
    if listener["tls"] != true && plain.spec.tls.is_some() {
        return Err(unfit("listener", format!("{subject} has no TLS; give another, or remove spec.tls")));
    }
    let tls = (listener["tls"] == true).then(|| plain.spec.tls.get_or_insert_default());
    match tls.filter(|tls| tls.trust.is_empty()) {
        None => {}
        // A chain that does not end in its own root is taken to be from a public CA.
        Some(_) if listener["configuration"]["brokerCertChainAndKey"].is_object() => {
            let chains =
                items(&reported["certificates"]).filter_map(|it| pem::certificates(it.as_str()?.as_bytes()).ok());
            plain.roots = chains.flatten().filter(|it| it.issued(it) == X509VerifyResult::OK).collect();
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
        (Some(user), _) => sign_in(user, wanted, &subject, plain),
        (None, Some(kind)) if plain.spec.sasl.is_none() && plain.spec.tls.iter().all(|tls| tls.key.is_none()) => {
            let other = if kind == "tls" { "a certificate to spec.tls" } else { "spec.sasl" };
            Err(unfit("user", format!("{subject} wants {kind} authentication; name a KafkaUser, or add {other}")))
        }
        (None, _) => Ok(()),
    }
}

fn sign_in(user: &Value, wanted: Option<&str>, listener: &str, plain: &mut Plain) -> Result<(), ResolveError> {
    let name = user["metadata"]["name"].as_str().unwrap_or_default();
    let kind = user["spec"]["authentication"]["type"].as_str();
    if kind != wanted || !matches!(kind, Some("tls" | "scram-sha-512")) {
        let [kind, wanted] = [kind, wanted].map(|it| it.unwrap_or("no"));
        let message = format!(
            "KafkaUser {name} has {kind} authentication, and {listener} has {wanted}; both need tls, or scram-sha-512"
        );
        return Err(unfit("user", message));
    }
    let (Some(secret), Some(username)) = (user["status"]["secret"].as_str(), user["status"]["username"].as_str())
    else {
        return Err(not_ready("user", format!("the status of KafkaUser {name} names no Secret yet")));
    };
    match &mut plain.spec.tls {
        // The ca.crt beside these signs users, and not brokers.
        Some(tls) if kind == Some("tls") => {
            (tls.certificate, tls.key) =
                (Some(SecretRef::key(secret, "user.crt")), Some(SecretRef::key(secret, "user.key")));
        }
        _ => {
            plain.spec.sasl = Some(Sasl {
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
