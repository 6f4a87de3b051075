//! Keeps asking each cluster who it is, to know that it answers and that it is still the same.

use std::time::{Duration, Instant};

use kampa_crds::{Reason, timers};
use kampa_kafka::{Admin, Error};
use parking_lot::{Mutex, MutexGuard};

use crate::{
    config::BridgeConfig,
    model::{clock::Now, problem::Problem, side::Side},
};

const INTERVAL: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, Default)]
pub struct ProbeResult {
    answered_at: Option<Instant>,
    error: Option<Error>,
}

impl ProbeResult {
    pub fn is_answering(&self) -> bool {
        self.answered_at.is_some() && self.error.is_none()
    }

    pub fn problem(&self, config: &BridgeConfig, side: Side, now: Now) -> Option<Problem> {
        let error = self
            .error
            .as_ref()
            .filter(|_| self.answered_at.is_none_or(|at| now.since(at) > timers::CLUSTER_SILENCE.period()))?;
        Some(silence(config, side, error))
    }
}

fn silence(config: &BridgeConfig, side: Side, error: &Error) -> Problem {
    let (reason, cluster) = match side {
        Side::Source => (Reason::SourceUnreachable, &config.spec.source.cluster),
        Side::Target => (Reason::TargetUnreachable, &config.spec.target.cluster),
    };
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

/// Asks once. Returns the cluster's ID.
pub async fn identify(config: &BridgeConfig, admin: &Admin, side: Side) -> Result<String, Problem> {
    admin.cluster().await.map(|cluster| cluster.id).map_err(|error| silence(config, side, &error))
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
            let answer = admin.cluster().await;
            {
                let mut probe = self.result();
                probe.answered_at = answer.is_ok().then(Instant::now).or(probe.answered_at);
                // Which of several addresses failed last is chance, and would rewrite the status all through an outage.
                let same = |before: &Error| {
                    answer.as_ref().is_err_and(|it| (it.code, it.refusal) == (before.code, before.refusal))
                };
                probe.error = probe.error.take().filter(same).or_else(|| answer.as_ref().err().cloned());
            }
            match answer {
                Ok(cluster) => return cluster.id,
                Err(_) => tokio::time::sleep(INTERVAL / 4).await,
            }
        }
    }

    /// Keeps asking. Returns only if another cluster than `id` answers.
    pub async fn watch(&self, admin: &Admin, side: Side, id: &str) -> Problem {
        loop {
            tokio::time::sleep(INTERVAL).await;
            let found = self.wait_for_answer(admin).await;
            if found != id {
                let message =
                    format!("the {side} was cluster {id}, and is now {found}; if that is meant, restart the relays");
                return Problem::held(Reason::ClusterChanged, message);
            }
        }
    }
}
