//! End-to-end tests of the operator, installed from the chart and running under its service account, against a real API
//! server. The tests share one control plane and one operator, and each has a namespace of its own. This file has their
//! helpers. The tests in `node` need a real kubelet, so only `make e2e-node` runs them.

mod api;
mod chart;
mod children;
mod commands;
mod failover;
mod health;
mod installation;
mod lifecycle;
mod migration;
mod node;
mod routes;
mod secrets;
mod shipping;
mod status;
mod strimzi;
mod tenants;

use std::sync::LazyLock;

use kampa_crds::{Reason, timers};
use kampa_e2e::{Kubernetes, Namespace, OPERATOR_NAMESPACE};
use kampa_tests::{TIMER_DIVISOR, shared, unique};
use parking_lot::{Mutex, MutexGuard};
use serde_json::{Value, json};

const BRIDGE: &str = "kbridge/orders";

/// The shared cluster, with the operator installed.
fn kubernetes() -> &'static Kubernetes {
    static KUBERNETES: LazyLock<Kubernetes> = LazyLock::new(|| {
        let kubernetes = Kubernetes::start().unwrap();
        // The namespace first, so that the operator too runs under Pod Security `restricted`.
        kubernetes.run("kubectl apply -f deploy/namespace.yaml").unwrap();
        let values = "--set log.level=debug,cachePerNamespace=512Ki";
        kubernetes.run(&format!("{} {values}", kubernetes.install_command().unwrap())).unwrap();
        // Shorten this operator's timers. The one in `installation` keeps the real ones.
        let operator = format!("deployment/kampa -n {OPERATOR_NAMESPACE}");
        kubernetes.run(&format!("kubectl set env {operator} {}={TIMER_DIVISOR}", timers::DIVISOR_VARIABLE)).unwrap();
        kubernetes.run(&format!("kubectl rollout status {operator}")).unwrap();
        kubernetes
    });
    &KUBERNETES
}

/// Held by a test that stops the operator, and by one that needs it to keep running.
fn operator_lock() -> MutexGuard<'static, ()> {
    static LOCK: Mutex<()> = Mutex::new(());
    LOCK.lock()
}

/// Held by a test while it starts servers of its own. Several such at once would starve each other on a small machine.
fn machine_lock() -> MutexGuard<'static, ()> {
    static LOCK: Mutex<()> = Mutex::new(());
    LOCK.lock()
}

fn cluster(name: &str, address: String) -> Value {
    json!({"apiVersion": "kampa.dev/v1", "kind": "KafkaCluster", "metadata": {"name": name}, "spec": {"bootstrapServers": [address]}})
}

/// The bridge `orders`, of one topic from `old` to `new`.
fn bridge(topic: &str) -> Value {
    let spec = json!({"source": {"cluster": "old"}, "target": {"cluster": "new"}, "topics": {"names": [topic]}});
    json!({"apiVersion": "kampa.dev/v1", "kind": "KafkaBridge", "metadata": {"name": "orders"}, "spec": spec})
}

/// A namespace with the shared clusters as `old` and `new`, and the name of a topic that does not exist yet.
fn namespace() -> (Namespace<'static>, String) {
    let (source, target) = shared();
    let namespace = kubernetes().namespace();
    namespace.apply(&cluster("old", source.address()));
    namespace.apply(&cluster("new", target.address()));
    (namespace, unique("orders"))
}

fn names(objects: &[Value]) -> Vec<String> {
    objects.iter().map(|object| object["metadata"]["name"].as_str().unwrap().to_owned()).collect()
}

/// A bridge of one empty topic, once it is Ready.
fn running_bridge() -> (Namespace<'static>, String) {
    let (namespace, topic) = namespace();
    shared().0.create_topic(&topic, 1, &[]);
    namespace.apply(&bridge(&topic));
    namespace.await_reason(BRIDGE, Reason::Replicating);
    (namespace, topic)
}
