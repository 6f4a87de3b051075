//! docs/guides/migration.md under real ArgoCD, with the guide's commands and the example's manifests.

use std::{collections::BTreeSet, process::Command};

use kampa_crds::{
    Reason,
    condition::{self, CUTOVER_COMPLETE, DATA_LOST},
    migration::Groups,
};
use kampa_e2e::{Kubernetes, Namespace, manual::code_block, migration::Repository, process_of, real_argocd::ArgoCd};
use kampa_tests::{
    Cluster, block_on,
    process::{self, output},
    until,
};
use serde_json::{Value, json};

use super::cluster_with_kampa;
use crate::{
    BRIDGE,
    migration::{assert_each_order_was_seen_once, await_more_orders, finish, orders},
};

/// The example's consumer pauses for this many milliseconds after each order.
const CONSUMER_PAUSE_MILLIS: u128 = 22;

/// The example after its first step: ArgoCD runs the applications on `old`, and the bridge has caught up.
struct Migration<'a> {
    kubernetes: &'a Kubernetes,
    argocd: ArgoCd<'a>,
    git: Repository,
    namespace: Namespace<'a>,
    old: Cluster,
    new: Cluster,
}

impl<'a> Migration<'a> {
    fn mirror(kubernetes: &'a Kubernetes) -> Self {
        let [old, new] = Cluster::start_pair().unwrap();
        let namespace = kubernetes.named_namespace("orders");
        namespace.expose("old-kafka", 9092, &old.address());
        namespace.expose("new-kafka", 9092, &new.address());
        old.create_topic("orders", 3, &[]);
        let migration = Self {
            kubernetes,
            argocd: ArgoCd::start(kubernetes).unwrap(),
            git: Repository::with_example(),
            namespace,
            old,
            new,
        };
        let origin = process::scratch("origin").display().to_string();
        migration.run(&format!(
            "git init --bare --initial-branch main {origin} && git init --initial-branch main && git remote add origin {origin}
            git config user.name test && git config user.email test@example.invalid && git config push.default current
            sed -i 's#https://git.example/platform.git#file://{origin}#' migration/argocd/*"
        ));

        migration.follow_guide("git add migration");
        migration.await_synced_and_healthy();
        await_more_orders(&migration.namespace);
        assert!(migration.follow_guide("kampa verify").contains("equal in 3 partitions"));
        let health = || migration.argocd.status("orders-kafka-clusters")["health"]["status"].clone();
        until("the clusters to be healthy", health, |health| health == "Healthy");
        migration
    }

    #[track_caller]
    fn run(&self, script: &str) -> String {
        output(&mut self.kubernetes.shell(script, self.git.folder()).unwrap()).unwrap()
    }

    /// Runs the guide's block of commands that contains `text`.
    #[track_caller]
    fn follow_guide(&self, text: &str) -> String {
        self.run(&code_block("docs/guides/migration.md", text))
    }

    /// Waits until ArgoCD has applied every wave of the latest commit.
    #[track_caller]
    fn await_synced_and_healthy(&self) {
        let commit = output(Command::new("git").args(["rev-parse", "HEAD"]).current_dir(self.git.folder())).unwrap();
        let expected = json!([commit.trim(), "Succeeded", "Synced", "Healthy"]);
        let observe = || {
            let status = self.argocd.status("orders");
            let operation = &status["operationState"];
            let state = [
                &operation["syncResult"]["revision"],
                &operation["phase"],
                &status["sync"]["status"],
                &status["health"]["status"],
            ];
            (json!(state), json!([operation["message"], status["conditions"]]))
        };
        until("Synced and Healthy", observe, |(state, _)| *state == expected);
    }

    fn cutover_reason(&self) -> Option<String> {
        let status = self.namespace.await_reason(BRIDGE, Reason::Replicating).1;
        condition::find(&status.conditions, CUTOVER_COMPLETE).map(|condition| condition.reason.clone())
    }

    fn deployments(&self) -> Vec<String> {
        let describe = |deployment: &Value| {
            format!("{}={}", deployment["metadata"]["name"].as_str().unwrap(), deployment["spec"]["replicas"])
        };
        self.namespace.list("deployments").iter().map(describe).collect()
    }
}

#[test]
fn a_cutover_is_called_off_and_then_retried_to_its_end_and_the_bridge_is_removed_and_all_is_rolled_back() {
    let kubernetes = cluster_with_kampa();
    let migration = Migration::mirror(&kubernetes);
    let namespace = &migration.namespace;

    // Call off a cutover that waits for a producer which is not in Git.
    let mut forgotten = namespace.get("deployment/shop-old");
    forgotten["metadata"] = json!({"name": "forgotten"});
    forgotten["spec"]["selector"]["matchLabels"] = json!({"app": "forgotten"});
    forgotten["spec"]["template"]["metadata"]["labels"] = json!({"app": "forgotten"});
    namespace.apply(&forgotten);
    migration.follow_guide("Cut orders over");
    until("the wait", || migration.cutover_reason(), |reason| reason.as_deref() == Some("WaitingForQuiet"));
    assert_eq!(migration.deployments(), ["billing-old=0", "forgotten=1", "orders-relay=1", "shop-old=0"]);
    migration.follow_guide("Terminating");
    migration.follow_guide("git revert");
    migration.await_synced_and_healthy();
    namespace.kubectl("delete deployment/forgotten");
    assert_eq!(migration.cutover_reason(), None);
    await_more_orders(namespace);

    // Cut over, with a bridge that is Degraded for longer than ArgoCD would try by default.
    namespace.edit("kcluster/new", json!({"config": {"retry.backoff.ms": "soon"}}));
    migration.follow_guide("Cut orders over");
    for tries in 1..=6 {
        let retries = || migration.argocd.status("orders")["operationState"]["retryCount"].as_i64();
        until("another try", retries, |retries| *retries >= Some(tries));
    }
    namespace.edit("kcluster/new", json!({"config": null}));
    migration.await_synced_and_healthy();
    await_more_orders(namespace);

    migration.follow_guide("Remove the bridge");
    migration.await_synced_and_healthy();
    until("the relay to go", || migration.deployments(), |left| *left == ["billing-new=1", "shop-new=1"]);
    await_more_orders(namespace);

    migration.follow_guide("Roll orders back");
    migration.await_synced_and_healthy();
    await_more_orders(namespace);
    assert_each_order_was_seen_once(namespace, "old", &migration.old);
}

#[test]
fn a_failover_with_the_sources_broker_stopped_loses_only_what_is_reported_and_repeats_at_most_one_interval() {
    let kubernetes = cluster_with_kampa();
    let migration = Migration::mirror(&kubernetes);
    let Migration { namespace, old, new, .. } = &migration;

    // The relay is paused for the source's last moments, so that some orders are certain to be lost.
    let relay = process_of(&namespace.list("pods -l kampa.dev/bridge")[0]).unwrap();
    let seen_before_pause = orders(namespace, "saw").len();
    process::signal(relay, "STOP");
    let copied = new.size("orders");
    until("orders that are not copied", || old.size("orders"), |size| *size > copied + 20);
    let mut seen_during_pause = 0;
    old.restart(1, "KILL", || {
        process::signal(relay, "CONT");
        migration.follow_guide("Fail orders over");
        seen_during_pause = orders(namespace, "saw").len() - seen_before_pause;
        migration.await_synced_and_healthy();
        namespace.await_reason(BRIDGE, Reason::FailedOver);
        await_more_orders(namespace);
        // The old applications cannot stop cleanly without their broker, and must not see it return.
        until("the old applications to end", || namespace.list("pods -l kafka=old"), Vec::is_empty);
    });
    let may_have_members = || block_on(old.admin().groups()).ok()?.get("billing").copied();
    until("the old consumer's session to expire", may_have_members, |members| *members == Some(false));
    let on_old = old.read_with_offsets("orders");

    // Only the source knows the last of what it held, so the rollback's report is the complete one.
    migration.follow_guide("Roll orders back");
    migration.await_synced_and_healthy();
    finish(namespace, "old", old);
    let (_, status) = namespace.await_reason("kbridge/orders-back", Reason::Promoted);
    assert!(condition::is_true(&status.conditions, DATA_LOST), "{status:?}");
    let is_reported = |partition: i32, offset: i64| {
        let losses = status.problems.iter().filter(|problem| problem.reason == Reason::NotCopiedBeforeCutover.as_str());
        losses.filter(|loss| loss.partition == Some(partition)).any(|loss| {
            let (first, last) = loss.message.split(' ').find_map(|word| word.split_once('-')).unwrap();
            (first.parse().unwrap()..=last.parse().unwrap()).contains(&offset)
        })
    };
    let reported = on_old.iter().filter(|(offset, record)| is_reported(record.partition, *offset));
    let reported = BTreeSet::from_iter(reported.map(|(_, record)| record.text()));
    let copied = BTreeSet::from_iter(new.texts("orders"));
    let not_copied = on_old.iter().map(|(_, record)| record.text()).filter(|order| !copied.contains(order));
    assert_eq!(reported, not_copied.collect());

    let unseen = || {
        let seen = BTreeSet::from_iter(orders(namespace, "saw"));
        Vec::from_iter(
            orders(namespace, "sent").into_iter().filter(|order| !seen.contains(order) && !reported.contains(order)),
        )
    };
    until("every other order to be seen", unseen, Vec::is_empty);
    let seen = orders(namespace, "saw");
    let repeated = seen.len() - BTreeSet::from_iter(&seen).len();
    let per_interval = (Groups::default().interval.0.as_millis() / CONSUMER_PAUSE_MILLIS) as usize;
    println!("{} orders were reported as lost, and {repeated} were repeated", reported.len());
    assert!(repeated <= per_interval + seen_during_pause, "{repeated} orders were repeated");
}
