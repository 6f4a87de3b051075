//! docs/guides/migration.md, performed on the example's own manifests.

use kampa_crds::{
    Reason,
    condition::{self, SOURCE_WRITTEN},
};
use kampa_e2e::{Namespace, argocd::Application, migration::Repository};
use kampa_tests::{Cluster, shared, until};
use serde_json::Value;

use crate::{BRIDGE, kubernetes};

/// What a step of the example renders to, with the shared clusters in place of its made-up ones.
fn commit(git: &Repository, step: &str, application: &str) -> Vec<Value> {
    let (old, new) = shared();
    let rendered = git.commit(step, application);
    let rendered = rendered.replace("old-kafka:9092", &old.address()).replace("new-kafka:9092", &new.address());
    serde_saphyr::from_multiple(&rendered).unwrap()
}

/// The orders in the applications' log lines that begin with `verb`, which is "sent" or "saw", sorted.
pub fn orders(namespace: &Namespace<'_>, verb: &str) -> Vec<String> {
    let logs = namespace.logs();
    let mut orders: Vec<String> =
        logs.lines().filter_map(|line| Some(line.strip_prefix(verb)?.trim().into())).collect();
    orders.sort();
    orders
}

/// Waits until both applications have handled more orders.
#[track_caller]
pub fn await_more_orders(namespace: &Namespace<'_>) {
    let counts = || ["sent", "saw"].map(|verb| orders(namespace, verb).len());
    let before = counts();
    until("more orders", counts, |now| now[0] > before[0] + 50 && now[1] > before[1] + 50);
}

/// Stops the producer, and waits until the consumer has read everything.
#[track_caller]
pub fn finish(namespace: &Namespace<'_>, side: &str, cluster: &Cluster) {
    namespace.kubectl(&format!("scale deployment/shop-{side} --replicas=0"));
    until("the shop to stop", || namespace.list("pods -l app=shop").len(), |pods| *pods == 0);
    // Each wait has its own time limit, and the consumer may be minutes behind.
    let mut left = lag(cluster);
    while left > 0 {
        left = until("billing to go on", || lag(cluster), |now| *now == 0 || *now < left - 500);
    }
}

/// How many orders the consumer has yet to read.
fn lag(cluster: &Cluster) -> i64 {
    let committed = |partition| cluster.committed("billing", "orders", partition).map_or(0, |commit| commit.offset);
    cluster.size("orders") - (0..3).map(committed).sum::<i64>()
}

#[track_caller]
pub fn assert_each_order_was_seen_once(namespace: &Namespace<'_>, side: &str, cluster: &Cluster) {
    finish(namespace, side, cluster);
    let size = cluster.size("orders") as usize;
    // A real kubelet's logs arrive a moment later.
    until(
        "the logs",
        || ["sent", "saw"].map(|verb| orders(namespace, verb).len()),
        |counts| counts.iter().all(|count| *count >= size),
    );
    let sent = orders(namespace, "sent");
    let seen = orders(namespace, "saw");
    assert!(sent == seen && sent.len() == size, "of {size} orders, {} were sent and {} seen", sent.len(), seen.len());
}

#[test]
fn a_consumer_sees_every_record_exactly_once_through_a_migration_and_its_rollback() {
    let (old, new) = shared();
    let namespace = kubernetes().namespace();
    let git = Repository::with_example();
    let mut argocd = Application::new(&namespace);
    let kampa = |arguments: &str| kubernetes().run(&format!("kampa {arguments} -n {}", namespace.name)).unwrap();
    old.create_topic("orders", 3, &[]);

    Application::new(&namespace).sync(&commit(&git, "1-mirror", "clusters.yaml"));
    argocd.sync(&commit(&git, "1-mirror", "one-cluster.yaml"));
    await_more_orders(&namespace);
    assert!(kampa("verify orders").contains("equal in 3 partitions"));

    argocd.sync(&commit(&git, "2-cutover", "one-cluster.yaml"));
    assert!(lag(old) > 0, "the consumer had lag to carry over");
    await_more_orders(&namespace);
    assert_eq!(kampa("offsets list orders").matches("Promote").count(), 3);
    assert_each_order_was_seen_once(&namespace, "new", new);
    namespace.kubectl("scale deployment/shop-new --replicas=1");
    await_more_orders(&namespace);

    argocd.sync(&commit(&git, "rollback", "one-cluster.yaml"));
    await_more_orders(&namespace);
    assert_each_order_was_seen_once(&namespace, "old", old);
    let first_bridge = || namespace.await_reason(BRIDGE, Reason::Promoted).1.conditions;
    until("the first bridge to notice", first_bridge, |conditions| condition::is_true(conditions, SOURCE_WRITTEN));
}
