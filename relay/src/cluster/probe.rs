//! Keeps asking each cluster for its ID, to know that it answers and that it is still the same cluster. The only I/O is
//! that request.

use std::time::{Duration, Instant};

use kampa_crds::{Reason, timers};
use kampa_kafka::{Admin, Error};
use parking_lot::{Mutex, MutexGuard};

use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem, side::Side},
};

const PROBE_INTERVAL: Duration = Duration::from_secs(2);
/// The pause after a request that failed.
const RETRY_INTERVAL: Duration = Duration::from_millis(500);

/// When a cluster last answered, and why it does not now.
#[derive(Clone, Debug, Default)]
pub struct ProbeResult {
    answered_at: Option<Instant>,
    error: Option<Error>,
}

impl ProbeResult {
    pub fn is_answering(&self) -> bool {
        self.answered_at.is_some() && self.error.is_none()
    }

    /// The problem to report, if the cluster has never answered or has been failing for too long.
    pub fn problem(&self, config: &BridgeConfig, side: Side, now: Now) -> Option<Problem> {
        let error = self.error.as_ref()?;
        let is_overdue = self.answered_at.is_none_or(|at| now.since(at) > timers::CLUSTER_SILENCE.period());
        is_overdue.then(|| unreachable_problem(config, side, error))
    }

    fn handle_answer(&mut self) {
        self.answered_at = Some(Instant::now());
        self.error = None;
    }

    fn handle_error(&mut self, error: Error) {
        // The first error of a kind is kept. Which of several addresses failed last is chance, and a changing message
        // would rewrite the status all through an outage.
        let is_same_kind =
            self.error.as_ref().is_some_and(|earlier| earlier.code == error.code && earlier.refusal == error.refusal);
        if !is_same_kind {
            self.error = Some(error);
        }
    }
}

fn unreachable_problem(config: &BridgeConfig, side: Side, error: &Error) -> Problem {
    let (reason, cluster) = match side {
        Side::Source => (Reason::SourceUnreachable, &config.spec.source.cluster),
        Side::Target => (Reason::TargetUnreachable, &config.spec.target.cluster),
    };
    if config.connection(side).is_unresolved() {
        let message =
            format!("the {side} cannot be reached, since KafkaCluster {cluster} or what it refers to is missing");
        return Problem::waiting(reason, message);
    }
    if let Some(refusal) = error.refusal {
        return Problem::waiting(refusal, format!("the {side}, KafkaCluster {cluster}: {error}"));
    }
    let message = format!(
        "the {side} does not answer at {} ({error}); check spec.bootstrapServers of KafkaCluster {cluster}, and \
         that the addresses which its brokers advertise can be reached",
        config.connection(side).addresses()
    );
    Problem::waiting(reason, message)
}

/// Asks a cluster for its ID, once.
pub async fn identify(config: &BridgeConfig, admin: &Admin, side: Side) -> Result<String, Problem> {
    admin.cluster().await.map(|cluster| cluster.id).map_err(|error| unreachable_problem(config, side, &error))
}

/// Asks one cluster for its ID, and keeps the result for other tasks to read.
#[derive(Default)]
pub struct Probe(Mutex<ProbeResult>);

impl Probe {
    pub fn result(&self) -> MutexGuard<'_, ProbeResult> {
        self.0.lock()
    }

    /// Asks until the cluster answers. Returns its ID.
    pub async fn wait_for_answer(&self, admin: &Admin) -> String {
        loop {
            match admin.cluster().await {
                Ok(cluster) => {
                    self.result().handle_answer();
                    return cluster.id;
                }
                Err(error) => self.result().handle_error(error),
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }

    /// Keeps asking. Returns only if the cluster that answers has another ID than `id`.
    pub async fn watch(&self, admin: &Admin, side: Side, id: &str) -> Problem {
        loop {
            tokio::time::sleep(PROBE_INTERVAL).await;
            let found = self.wait_for_answer(admin).await;
            if found != id {
                let message =
                    format!("the {side} was cluster {id}, and is now {found}; if that is meant, restart the relays");
                return Problem::held(Reason::ClusterChanged, message);
            }
        }
    }
}
