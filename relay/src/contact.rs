//! Keeps asking each cluster who it is, to know that it answers and that it is still the same.

use std::time::{Duration, Instant};

use kampa_crds::{Reason, timers};
use kampa_kafka::{Admin, Error};

use crate::{BridgeConfig, board::Board, clock::Now, config::Side, problem::Problem};

const INTERVAL: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, Default)]
pub struct Contact {
    answered_at: Option<Instant>,
    error: Option<Error>,
}

impl Contact {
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

/// Asks until the cluster answers. Returns its ID.
pub async fn establish(admin: &Admin, side: Side, board: &Board) -> String {
    loop {
        let answer = admin.cluster().await;
        board.update(|seen| {
            let contact = if side == Side::Source { &mut seen.source } else { &mut seen.target };
            contact.answered_at = answer.is_ok().then(Instant::now).or(contact.answered_at);
            // Which of several addresses failed last is chance, and would rewrite the status all through an outage.
            let same = |before: &Error| {
                answer.as_ref().is_err_and(|it| (it.code, it.refusal) == (before.code, before.refusal))
            };
            contact.error = contact.error.take().filter(same).or_else(|| answer.as_ref().err().cloned());
        });
        match answer {
            Ok(cluster) => return cluster.id,
            Err(_) => tokio::time::sleep(INTERVAL / 4).await,
        }
    }
}

/// Keeps asking. Returns only if another cluster than `id` answers.
pub async fn keep(admin: &Admin, side: Side, board: &Board, id: &str) -> Problem {
    loop {
        tokio::time::sleep(INTERVAL).await;
        let found = establish(admin, side, board).await;
        if found != id {
            let message =
                format!("the {side} was cluster {id}, and is now {found}; if that is meant, restart the relays");
            return Problem::held(Reason::ClusterChanged, message);
        }
    }
}
