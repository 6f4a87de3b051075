//! Probes each KafkaCluster for its status. No bridge waits for this: its relays may have a route that the operator lacks.

use std::{sync::Arc, time::Duration};

use futures::StreamExt;
use jiff::Timestamp;
use kampa_crds::{
    KafkaCluster, Reason,
    cluster::ClusterStatus,
    condition::{self, Health, Phase, READY},
    security::Mechanism,
    timers,
};
use kampa_kafka::{Admin, ClusterInfo};
use kube::Client;
use kube_runtime::{Config, Controller, controller::Action};

use crate::{
    access,
    cache::{self, Guarded},
    report::{self, Reporter},
    vitals::Vitals,
};

/// Each probe costs a token, and issuers ration them. These are for a cluster that is Ready, and for one that is not.
const OAUTH_INTERVALS: [Duration; 2] = [Duration::from_secs(300), Duration::from_secs(30)];

struct Context {
    client: Client,
    reporter: Reporter,
}

pub async fn run(client: Client, namespace: Option<&str>, vitals: &Arc<Vitals>) {
    let (clusters, changes) = cache::watch::<Guarded<KafkaCluster>>(&client, namespace, "");
    Controller::for_stream(changes, clusters)
        .with_config(Config::default().concurrency(32))
        .run(
            |it, context| vitals.clone().timed("KafkaCluster", reconcile(it, context)),
            retry,
            Arc::new(Context { reporter: Reporter::new(&client), client }),
        )
        .for_each(async |_| {})
        .await;
}

async fn reconcile(cluster: Arc<Guarded<KafkaCluster>>, context: Arc<Context>) -> Result<Action, kube::Error> {
    let Some(cluster) = cache::readable(&cluster) else { return Ok(Action::await_change()) };
    let before = cluster.status.clone().unwrap_or_default();
    let after = status(cluster, &before, probe(&context.client, cluster).await, Timestamp::now());
    if after != before {
        context.reporter.write(cluster, &after, report::transitions(&before.conditions, &after.conditions)).await?;
    }
    let unready = !condition::is_true(&after.conditions, READY);
    Ok(Action::requeue(if cluster.spec.uses(Mechanism::OAuth) {
        OAUTH_INTERVALS[usize::from(unready)]
    } else {
        timers::CLUSTER_PROBE.period()
    }))
}

fn retry(_: Arc<Guarded<KafkaCluster>>, error: &kube::Error, _: Arc<Context>) -> Action {
    tracing::warn!("cannot write the status: {error}");
    Action::requeue(timers::CLUSTER_PROBE.period())
}

async fn probe(client: &Client, cluster: &KafkaCluster) -> Result<ClusterInfo, Health> {
    let (connection, _) = access::read(client, cluster).await.map_err(|failure| failure.health())?;
    // The operator's own identity must not sign for an address that a user chose.
    if cluster.spec.uses(Mechanism::AwsMskIam) {
        let message = "it is signed in to with each relay's own AWS identity; see the status of its bridges";
        return Err(Health::new(Phase::Ready, Reason::NotProbed, message));
    }
    let admin = Admin::new(&connection)
        .map_err(|error| Health::new(Phase::Stalled, Reason::InvalidSpec, format!("spec.config: {error}")))?;
    let answer = admin.cluster().await;
    // Closing a client waits for its threads, which may be inside a name look-up.
    tokio::task::spawn_blocking(move || drop(admin));
    answer.map_err(|error| {
        if let Some(refusal) = error.refusal {
            return Health::new(Phase::Reconciling, refusal, error.message);
        }
        let message = format!("no answer at {} ({error}); check spec.bootstrapServers", connection.addresses());
        Health::new(Phase::Reconciling, Reason::ClusterUnreachable, message)
    })
}

fn status(
    cluster: &KafkaCluster,
    before: &ClusterStatus,
    found: Result<ClusterInfo, Health>,
    now: Timestamp,
) -> ClusterStatus {
    let generation = cluster.metadata.generation;
    let (health, info) = match found {
        Ok(info) => {
            (Health::new(Phase::Ready, Reason::Connected, format!("connected to cluster {}", info.id)), Some(info))
        }
        Err(health) => {
            // Which of several addresses failed last is chance, and no reason to write.
            let by_chance = health.phase == Phase::Reconciling
                && health.reason != Reason::SecretNotFound.as_str()
                && health.reason != Reason::StrimziNotReady.as_str();
            let same =
                |old: &Health| by_chance && old.reason == health.reason && before.observed_generation == generation;
            (Health::of(&before.conditions).filter(same).unwrap_or(health), None)
        }
    };
    let mut conditions = health.aged(&before.conditions, generation, now).conditions();
    condition::stamp(&mut conditions, &before.conditions, generation, now);
    let (cluster_id, brokers) = info.map(|info| (info.id, info.brokers as i32)).unzip();
    ClusterStatus { observed_generation: generation, conditions, cluster_id, brokers }
}
