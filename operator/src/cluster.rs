//! The KafkaCluster controller. It connects to each Kafka cluster at intervals, and writes the result to the resource's
//! status.
//!
//! No bridge waits for that status, since its relays may be able to reach a cluster that the operator cannot.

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
    metrics::Metrics,
    references,
    status_writer::{StatusWriter, transition_events},
    watch::{self, Guarded},
};

const CONCURRENT_RECONCILES: u16 = 32;
/// With OAuth each probe costs a token, and issuers limit how many they give out, so such clusters are probed less
/// often.
const OAUTH_READY_INTERVAL: Duration = Duration::from_secs(300);
const OAUTH_UNREADY_INTERVAL: Duration = Duration::from_secs(30);

struct Context {
    client: Client,
    status_writer: StatusWriter,
}

/// Runs the controller for one namespace, or for all.
pub async fn run(client: Client, namespace: Option<&str>, metrics: &Arc<Metrics>) {
    let (clusters, changes) = watch::start::<Guarded<KafkaCluster>>(&client, namespace, "");
    Controller::for_stream(changes, clusters)
        .with_config(Config::default().concurrency(CONCURRENT_RECONCILES))
        .run(
            |cluster, context| metrics.clone().timed("KafkaCluster", reconcile(cluster, context)),
            error_policy,
            Arc::new(Context { status_writer: StatusWriter::new(&client), client }),
        )
        .for_each(async |_| {})
        .await;
}

async fn reconcile(cluster: Arc<Guarded<KafkaCluster>>, context: Arc<Context>) -> Result<Action, kube::Error> {
    let Some(cluster) = watch::readable(&cluster) else { return Ok(Action::await_change()) };
    let before = cluster.status.clone().unwrap_or_default();
    let after = next_status(cluster, &before, probe(&context.client, cluster).await, Timestamp::now());
    if after != before {
        context.status_writer.write(cluster, &after, transition_events(&before.conditions, &after.conditions)).await?;
    }
    let interval = if !cluster.spec.uses(Mechanism::OAuth) {
        timers::CLUSTER_PROBE.period()
    } else if condition::is_true(&after.conditions, READY) {
        OAUTH_READY_INTERVAL
    } else {
        OAUTH_UNREADY_INTERVAL
    };
    Ok(Action::requeue(interval))
}

fn error_policy(_: Arc<Guarded<KafkaCluster>>, error: &kube::Error, _: Arc<Context>) -> Action {
    tracing::warn!("cannot write the status: {error}");
    Action::requeue(timers::CLUSTER_PROBE.period())
}

/// Connects to the cluster, and asks for its ID and its brokers.
async fn probe(client: &Client, cluster: &KafkaCluster) -> Result<ClusterInfo, Health> {
    let (connection, _) = references::read_cluster(client, cluster).await.map_err(|error| error.health())?;
    // The operator must not present its own AWS identity to an address that a user chose.
    if cluster.spec.uses(Mechanism::AwsMskIam) {
        let message = "the operator does not connect, since each relay authenticates with its own AWS identity; see the status of its bridges";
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

/// The status after a probe. No I/O.
fn next_status(
    cluster: &KafkaCluster,
    before: &ClusterStatus,
    probed: Result<ClusterInfo, Health>,
    now: Timestamp,
) -> ClusterStatus {
    let generation = cluster.metadata.generation;
    let health = match &probed {
        Ok(info) => Health::new(Phase::Ready, Reason::Connected, format!("connected to cluster {}", info.id)),
        Err(health) => {
            // The message of a failed connection names whichever address happened to fail last. While the reason and
            // the spec stay the same, keep the previous message, or each probe would write the status.
            let message_varies = health.phase == Phase::Reconciling
                && health.reason != Reason::SecretNotFound.as_str()
                && health.reason != Reason::StrimziNotReady.as_str();
            let same_spec = before.observed_generation == generation;
            match Health::of(&before.conditions) {
                Some(previous) if message_varies && same_spec && previous.reason == health.reason => previous,
                _ => health.clone(),
            }
        }
    };
    let mut conditions = health.aged(&before.conditions, generation, now).conditions();
    condition::stamp(&mut conditions, &before.conditions, generation, now);
    let info = probed.ok();
    ClusterStatus {
        observed_generation: generation,
        conditions,
        brokers: info.as_ref().map(|info| info.brokers as i32),
        cluster_id: info.map(|info| info.id),
    }
}
