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
use kampa_kafka::{Admin, ClusterConfig, ClusterInfo, PodDns, last_strimzi_status};
use kube::{Client, ResourceExt};
use kube_runtime::{Controller, controller::Action};

use crate::{
    cache::{CLUSTERS, Cache, Guarded, Scope},
    controller::{Shared, error_policy},
    references::{ObjectReader, References},
    status_writer::transition_events,
    tenant::Tenant,
};

/// With OAuth each probe costs a token, and issuers limit how many they give out, so such clusters are probed less
/// often.
const OAUTH_READY_INTERVAL: Duration = Duration::from_secs(300);
const OAUTH_UNREADY_INTERVAL: Duration = Duration::from_secs(30);

struct Context {
    shared: Arc<Shared>,
    clusters: Cache<Guarded<KafkaCluster>>,
}

/// What one probe has found.
struct Probed {
    answer: Result<ClusterInfo, Health>,
    /// `None` if what the cluster refers to is unusable.
    references: Option<References>,
}

pub async fn run(scope: &Scope, shared: Arc<Shared>) {
    let (clusters, changes) = scope.watch::<Guarded<KafkaCluster>>(CLUSTERS);
    let reconcile_guarded = |guarded: Arc<Guarded<KafkaCluster>>, context: Arc<Context>| async move {
        let reconcile = |cluster, tenant| reconcile(cluster, tenant, &context);
        context.shared.reconcile(&guarded, &context.clusters, reconcile).await
    };
    Controller::for_stream(changes, clusters.store.clone())
        .reconcile_all_on(shared.leadership.acquisitions())
        .run(reconcile_guarded, error_policy, Arc::new(Context { shared, clusters }))
        .for_each(async |_| {})
        .await;
}

async fn reconcile(cluster: Arc<KafkaCluster>, tenant: Arc<Tenant>, context: &Context) -> Result<Action, kube::Error> {
    let before = cluster.status.clone().unwrap_or_default();
    let after =
        next_status(&cluster, &before, probe(&context.shared.client, &cluster, &tenant).await, Timestamp::now());
    if after != before {
        let events = transition_events(&before.conditions, &after.conditions);
        context.shared.status_writer.write(&*cluster, &after, events).await?;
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

/// Reads what the cluster refers to, and connects to it as a relay in its namespace would.
async fn probe(client: &Client, cluster: &Arc<KafkaCluster>, tenant: &Arc<Tenant>) -> Probed {
    let _probe_permit = tenant.probes.acquire().await;
    let namespace = cluster.namespace().unwrap_or_default();
    let dns = PodDns { namespace: namespace.clone(), own_namespace: client.default_namespace().into() };
    let api_permit = tenant.api_calls.acquire().await;
    let read = ObjectReader::new(client, &namespace, tenant).on_behalf_of(dns).read_cluster(cluster).await;
    drop(api_permit);
    match read {
        Ok((connection, references)) => {
            Probed { answer: connect(cluster, &connection).await, references: Some(references) }
        }
        Err(error) => Probed { answer: Err(error.health()), references: None },
    }
}

/// Asks the cluster for its ID and its brokers.
async fn connect(cluster: &KafkaCluster, connection: &ClusterConfig) -> Result<ClusterInfo, Health> {
    // The operator must not present its own AWS identity to an address that a user chose.
    if cluster.spec.uses(Mechanism::AwsMskIam) {
        let message = "the operator does not connect, since each relay authenticates with its own AWS identity; see the status of its bridges";
        return Err(Health::new(Phase::Ready, Reason::NotProbed, message));
    }
    let admin = Admin::new(connection)
        .map_err(|error| Health::new(Phase::Stalled, Reason::InvalidSpec, format!("spec.config: {error}")))?;
    admin.cluster().await.map_err(|error| {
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
    Probed { answer, references }: Probed,
    now: Timestamp,
) -> ClusterStatus {
    let generation = cluster.metadata.generation;
    let stale: String =
        references.iter().flat_map(|references| &references.stale).map(|note| format!("; {note}")).collect();
    let health = match &answer {
        Ok(info) => Health::new(Phase::Ready, Reason::Connected, format!("connected to cluster {}{stale}", info.id)),
        Err(health) => {
            // The message of a failed connection names whichever address happened to fail last. While the reason and
            // the spec stay the same, keep the previous message, or each probe would write the status.
            let message_varies = health.phase == Phase::Reconciling
                && health.reason != Reason::SecretNotFound.as_str()
                && health.reason != Reason::StrimziNotReady.as_str();
            let same_spec = before.observed_generation == generation;
            match Health::of(&before.conditions) {
                Some(previous) if message_varies && same_spec && previous.reason == health.reason => previous,
                _ => Health { message: format!("{}{stale}", health.message), ..health.clone() },
            }
        }
    };
    let mut conditions = health.aged(&before.conditions, generation, now).conditions();
    condition::stamp(&mut conditions, &before.conditions, generation, now);
    let info = answer.ok();
    let strimzi = match references {
        Some(references) => last_strimzi_status(&references.strimzi_documents),
        None => before.strimzi.clone(),
    };
    ClusterStatus {
        observed_generation: generation,
        conditions,
        brokers: info.as_ref().map(|info| info.brokers as i32),
        cluster_id: info.map(|info| info.id),
        strimzi,
    }
}
