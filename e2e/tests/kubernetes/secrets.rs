//! Secrets and Strimzi's resources: what the status says when they are wrong, and how relays follow their changes.

use std::sync::LazyLock;

use kampa_crds::Reason;
use kampa_e2e::{Namespace, OPERATOR_NAMESPACE};
use kampa_tests::{
    Audit, Load, Secured, get,
    pki::Pair,
    secured::{assert_hidden, secret},
    shared, unique, until,
};
use serde_json::{Value, json};

use crate::{BRIDGE, bridge, kubernetes, machine_lock, names, namespace, strimzi};

fn secured() -> &'static Secured {
    static SOURCE: LazyLock<Secured> = LazyLock::new(|| Secured::start("source"));
    &SOURCE
}

fn cluster(name: &str, spec: Value) -> Value {
    json!({"apiVersion": "kampa.dev/v1", "kind": "KafkaCluster", "metadata": {"name": name}, "spec": spec})
}

/// A bridge whose relays log at debug level, so that a secret in any log line would be found.
fn verbose_bridge(topic: &str, lane: &str) -> Value {
    let mut bridge = bridge(topic);
    bridge["spec"]["pod"] = json!({"env": [{"name": "KAMPA_LOG_LEVEL", "value": "debug"}]});
    bridge["spec"]["tuning"] = json!({"lane": lane});
    bridge
}

/// Makes a change, and waits until all pods have been replaced and the bridge is Ready.
#[track_caller]
fn await_rollout_after(namespace: &Namespace<'_>, change: impl FnOnce()) {
    let before = names(&namespace.list("pods"));
    change();
    let replaced = |pods: &Vec<String>| !pods.is_empty() && pods.iter().all(|pod| !before.contains(pod));
    until("the pods to roll", || names(&namespace.list("pods")), replaced);
    namespace.await_reason(BRIDGE, Reason::Replicating);
}

/// Asserts that no secret is in any object, in a relay's metrics or status, or in any log.
#[track_caller]
fn assert_no_secret_is_shown(namespace: &Namespace<'_>, secrets: &[String]) {
    let mut shown = namespace.kubectl("get kampa,configmaps,deployments,replicasets,pods,services,events -o yaml");
    for pod in namespace.list("pods") {
        let page = |path| get(&format!("http://{}:8080/{path}", pod["status"]["podIP"].as_str().unwrap())).unwrap().1;
        shown.extend(["metrics", "status"].map(page));
    }
    assert_hidden(secrets, &[shown, namespace.logs(), kubernetes().operator_log()].concat());
}

#[test]
fn a_password_a_client_certificate_and_a_ca_are_rotated_under_load_with_no_record_missing_or_repeated() {
    // This test drops connections and replaces a CA, so it has clusters of its own.
    let lock = machine_lock();
    let [source, target] = &Secured::start_pair();
    let user = unique("user");
    drop(lock);
    let passwords = [source.password.clone(), unique("the-next-password")];
    let authority = Pair::authority("next");
    let pairs = [(); 2].map(|()| target.clients.issue(&user, &[]));
    source.set_password(&user, &passwords[0]);
    source.allow_all(&user);
    target.allow_all(&format!("CN={user}"));
    let target_secret = |pair: &Pair, cas: &[&Pair]| {
        let cas = cas.iter().map(|ca| ca.certificate()).collect();
        target.secret(&[("tls.crt", pair.certificate()), ("tls.key", pair.key()), ("ca.crt", cas)])
    };
    let runs = ["Batch", "Record"].map(|lane| {
        let namespace = kubernetes().namespace();
        let topic = unique("orders");
        namespace.apply(&source.secret(&[]));
        namespace.apply(&target_secret(&pairs[0], &[&target.brokers]));
        namespace.apply(&cluster("old", source.spec_with_password("sasl", "ScramSha512", &user)));
        namespace.apply(&cluster("new", target.spec_with_certificate("mutual")));
        namespace.apply(&verbose_bridge(&topic, lane));
        (Load::start(source, &topic, 3), namespace)
    });
    let await_flow = || {
        for (load, _) in &runs {
            load.await_flow(target);
        }
    };
    let rotate = |secret: Value| {
        std::thread::scope(|scope| {
            for (_, namespace) in &runs {
                scope.spawn(|| await_rollout_after(namespace, || namespace.apply(&secret)));
            }
        });
        await_flow();
    };
    await_flow();

    // The former password stops working at once, and its connections are dropped.
    source.set_password(&user, &passwords[1]);
    source.listener("sasl").reset();
    rotate(source.secret(&[("password", passwords[1].clone())]));

    // Rotate the client certificate.
    rotate(target_secret(&pairs[1], &[&target.brokers]));

    // Rotate the CA: trust both, give the brokers certificates of the new one, and then trust only that.
    rotate(target_secret(&pairs[1], &[&target.brokers, &authority]));
    target.reissue("mutual", &authority);
    rotate(target_secret(&pairs[1], &[&authority]));
    target.listener("mutual").reset();
    await_flow();

    for (load, namespace) in runs {
        namespace.await_reason("kcluster/old", Reason::Connected);
        namespace.await_reason("kcluster/new", Reason::Connected);
        assert_eq!(load.finish(target), Audit::default());
        assert_no_secret_is_shown(&namespace, &[&passwords[..], &pairs.each_ref().map(Pair::key)].concat());
    }
}

#[test]
fn each_fault_of_a_secret_has_its_reason_and_neither_that_nor_an_edit_of_its_metadata_restarts_a_relay() {
    let source = secured();
    let (namespace, topic) = namespace();
    let name = unique("client");
    let pair = source.clients.issue(&name, &[]);
    let other = source.clients.issue("other", &[]);
    source.allow_all(&format!("CN={name}"));
    let secret_with_key = |key: String| source.secret(&[("tls.crt", pair.certificate()), ("tls.key", key)]);
    namespace.apply(&cluster("old", source.spec_with_certificate("mutual")));
    namespace.apply(&verbose_bridge(&topic, "Auto"));
    let load = Load::start(source, &topic, 1);
    assert!(namespace.await_reason(BRIDGE, Reason::SecretNotFound).0.message.contains("there is no Secret source"));
    namespace.apply(&secret_with_key(pair.key()));
    namespace.await_reason(BRIDGE, Reason::Replicating);
    let deployment_generation = || namespace.list("deployments")[0]["metadata"]["generation"].clone();
    let before = deployment_generation();

    namespace.kubectl("label secret/source team=a");
    for (secret, reason) in [
        (secret_with_key(other.key()), Reason::KeyMismatch),
        (secret_with_key(pair.key().replace('\n', "")), Reason::InvalidPem),
        (source.secret(&[]), Reason::SecretKeyNotFound),
    ] {
        namespace.apply(&secret);
        let message = namespace.await_reason(BRIDGE, reason).0.message;
        assert!(message.starts_with("KafkaCluster old: spec.tls."), "{message}");
    }
    namespace.await_reason("kcluster/old", Reason::SecretKeyNotFound);
    load.await_flow(shared().1);
    namespace.apply(&secret_with_key(pair.key()));

    namespace.await_reason(BRIDGE, Reason::Replicating);
    assert_eq!(deployment_generation(), before);
    assert_eq!(load.finish(shared().1), Audit::default());
    kubernetes().run(&format!("kampa verify orders -n {}", namespace.name)).unwrap();
    assert_no_secret_is_shown(&namespace, &[pair.key(), other.key()]);
}

#[test]
fn the_operator_reads_none_of_its_own_files_and_does_not_probe_with_its_own_identity() {
    let namespace = kubernetes().namespace();
    let source = secured();
    let mut spec = source.spec_with_password("sasl", "Plain", "plain");
    spec["sasl"]["password"] = json!({"file": "/var/run/secrets/kubernetes.io/serviceaccount/token"});
    assert!(namespace.try_with_file("apply --validate=false -f", &cluster("old", spec).to_string()).is_err());

    let address = source.listener("sasl").address();
    namespace
        .apply(&cluster("old", json!({"bootstrapServers": [address], "tls": {}, "sasl": {"mechanism": "AwsMskIam"}})));
    namespace.await_reason("kcluster/old", Reason::NotProbed);

    namespace.apply(&source.secret(&[("password", "not-the-password".into())]));
    namespace.apply(&cluster("old", source.spec_with_password("sasl", "Plain", "plain")));
    namespace.await_reason("kcluster/old", Reason::AuthenticationFailed);
}

#[test]
fn the_short_name_of_a_broker_or_a_token_issuer_means_the_same_to_the_operator_as_to_the_relays() {
    let source = secured();
    let (namespace, topic) = namespace();
    let expose = |namespace: &Namespace<'_>, service: &str, address: &str| {
        let port = address.rsplit(':').next().unwrap();
        namespace.expose(service, port.parse().unwrap(), address);
        format!("{service}:{port}")
    };
    let issuer = expose(&namespace, "issuer", source.issuer.url.trim_start_matches("http://"));
    let broker = expose(&namespace, "old-kafka", &source.listener("sasl").address());
    let client = unique("client");
    source.allow_all(&format!("{client}/kafka"));
    source.create_topic(&topic, 1, &[]);
    let oauth = json!({"tokenUrl": format!("http://{issuer}/token"), "clientId": client, "clientSecret": source.key("password"), "scope": "kafka"});
    let tls = json!({"trust": [source.key("ca.crt")], "verifyHostname": false});
    namespace.apply(&source.secret(&[]));

    namespace.apply(&cluster(
        "old",
        json!({"bootstrapServers": [broker], "tls": tls, "sasl": {"mechanism": "OAuth", "oauth": oauth}}),
    ));
    namespace.apply(&bridge(&topic));

    namespace.await_reason("kcluster/old", Reason::Connected);
    namespace.await_reason(BRIDGE, Reason::Replicating);

    // The operator could resolve this name, and the relays could not.
    kubernetes().run(&format!("kubectl -n {OPERATOR_NAMESPACE} create service clusterip {topic} --tcp 9092")).unwrap();
    namespace.apply(&cluster("elsewhere", json!({"bootstrapServers": [format!("{topic}:9092")]})));
    let message = namespace.await_reason("kcluster/elsewhere", Reason::ClusterUnreachable).0.message;
    assert!(message.contains(&format!("no such Service in namespace {}", namespace.name)), "{message}");
}

#[test]
fn strimzis_address_ca_and_credentials_are_read_once_its_crds_exist_and_are_followed() {
    let source = secured();
    let (namespace, topic) = namespace();
    let name = unique("mirror");
    let strimzi = |listener| json!({"strimzi": {"kafka": "main", "listener": listener, "user": "mirror"}});
    namespace.apply(&cluster("old", strimzi("secure")));
    namespace.apply(&verbose_bridge(&topic, "Auto"));
    let load = Load::start(source, &topic, 2);
    assert!(namespace.await_reason(BRIDGE, Reason::StrimziNotReady).0.message.contains("no Strimzi Kafka main"));

    let apply = |kind, name, spec, status| strimzi::apply(&namespace, kind, name, spec, status);
    let declare = |authentication, listener| {
        let listeners = json!([{"name": "plain", "tls": false}, {"name": "secure", "tls": true, "authentication": {"type": authentication}}]);
        let status =
            json!({"listeners": [{"name": "secure", "bootstrapServers": source.listener(listener).address()}]});
        apply("Kafka", "main", json!({"kafka": {"listeners": listeners}}), status);
        apply(
            "KafkaUser",
            "mirror",
            json!({"authentication": {"type": authentication}}),
            json!({"username": name, "secret": "user-mirror"}),
        );
    };
    let pair = source.clients.issue(&name, &[]);
    source.set_password(&name, &source.password);
    source.allow_all(&name);
    source.allow_all(&format!("CN={name}"));
    // The Secret is as it would be in the middle of a CA rotation, while the brokers still have certificates of the old
    // CA.
    let cas = [
        ("ca.crt", Pair::authority("next").certificate()),
        ("ca-2026-01-01T00-00-00Z.crt", source.brokers.certificate()),
    ];
    namespace.apply(&secret("main-cluster-ca-cert", &cas));
    let keys = [
        ("password", source.password.clone()),
        ("user.crt", pair.certificate()),
        ("user.key", pair.key()),
        ("ca.crt", source.clients.certificate()),
    ];
    namespace.apply(&secret("user-mirror", &keys));
    declare("scram-sha-512", "clear");
    namespace.await_reason(BRIDGE, Reason::TlsFailed);

    await_rollout_after(&namespace, || declare("scram-sha-512", "sasl"));
    load.await_flow(shared().1);
    await_rollout_after(&namespace, || declare("tls", "mutual"));
    load.await_flow(shared().1);

    namespace.await_reason("kcluster/old", Reason::Connected);
    assert_eq!(load.finish(shared().1), Audit::default());
    assert_no_secret_is_shown(&namespace, &[source.password.clone(), pair.key()]);
    namespace.apply(&cluster("old", strimzi("other")));
    assert!(namespace.await_reason(BRIDGE, Reason::InvalidSpec).0.message.contains("main: plain, secure;"));

    // From a client's namespace, `discover` follows its address to this one.
    let clients = kubernetes().namespace();
    let address = format!("main-kafka-bootstrap.{}:9092", namespace.name);
    clients.kubectl(&format!("create deployment app --replicas=0 --image=app -- app --bootstrap-server {address}"));
    let draft = kubernetes().run(&format!("kampa discover --in-cluster -n {}", clients.name)).unwrap();
    assert!(draft.contains("kafka: main") && draft.contains("listener: secure"), "{draft}");
}
