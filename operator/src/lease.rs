//! Leader election among the operator's replicas. It reads and writes one Lease on the API server, and nothing else.
//!
//! Each write carries the `resourceVersion` that it replaces, so only one candidate can win. No two replicas' clocks
//! are compared: a Lease has expired once a candidate has seen it unchanged for its duration, and its holder stops
//! leading well before that.

use std::{convert::Infallible, time::Duration};

use jiff::Timestamp;
use k8s_openapi::{
    api::coordination::v1::{Lease, LeaseSpec},
    apimachinery::pkg::apis::meta::v1::MicroTime,
};
use kampa_kafka::with_causes;
use kube::{Api, Client, api::PostParams};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::leadership::{Leadership, Role};

/// How long a candidate must see a held Lease unchanged before it takes the Lease over.
const LEASE_DURATION: Duration = Duration::from_secs(12);
/// A leader that has not renewed the Lease for this long stops leading.
const RENEW_DEADLINE: Duration = Duration::from_secs(8);
const RENEW_INTERVAL: Duration = Duration::from_secs(2);
/// How often a candidate tries to acquire the Lease.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// For a read and a write of the Lease together.
const UPDATE_TIMEOUT: Duration = Duration::from_secs(4);

pub struct LeaderElection {
    api: Api<Lease>,
    name: String,
    identity: String,
}

impl LeaderElection {
    pub fn new(client: &Client, name: &str) -> Self {
        // A container that restarts has the same host name but is a new candidate, hence the UUID.
        let identity = format!("{}_{}", std::env::var("HOSTNAME").unwrap_or_default(), uuid::Uuid::new_v4());
        Self { api: Api::default_namespaced(client.clone()), name: name.into(), identity }
    }

    /// Competes for the Lease for ever, and keeps `leadership` up to date. After each attempt to acquire the Lease,
    /// `on_attempt` is told whether the API server let this replica use it.
    pub async fn run(&self, leadership: &Leadership, on_attempt: impl Fn(bool)) -> Infallible {
        loop {
            let acquired_at = self.acquire(&on_attempt).await;
            self.renew_until_lost(acquired_at, leadership).await;
            leadership.set(Role::Standby);
            tracing::warn!("no longer leading, since the Lease {} could not be renewed", self.name);
        }
    }

    /// Waits until this replica holds the Lease, and returns when the successful attempt began.
    async fn acquire(&self, on_attempt: impl Fn(bool)) -> Instant {
        let mut last_seen = None;
        let mut unchanged_since = Instant::now();
        let mut was_failing = false;
        loop {
            let begun = Instant::now();
            let may_acquire = |spec: &LeaseSpec| {
                if last_seen.as_ref() != Some(spec) {
                    last_seen = Some(spec.clone());
                    unchanged_since = Instant::now();
                }
                is_free(spec, &self.identity, unchanged_since.elapsed())
            };
            let outcome = self.set_holder_if(Some(&self.identity), may_acquire).await;
            on_attempt(outcome.is_ok());
            match &outcome {
                Ok(true) => {
                    tracing::info!(identity = self.identity, "leading");
                    return begun;
                }
                Err(error) if !was_failing => tracing::warn!("cannot use the Lease {}: {error}", self.name),
                _ => {}
            }
            was_failing = outcome.is_err();
            sleep(RETRY_INTERVAL).await;
        }
    }

    /// Renews the Lease, and returns when this replica may no longer lead.
    async fn renew_until_lost(&self, mut renewed_at: Instant, leadership: &Leadership) {
        loop {
            let renewal = async {
                sleep(RENEW_INTERVAL).await;
                let begun = Instant::now();
                // A Lease that was deleted from under the leader is created again.
                let renew = || self.set_holder_if(Some(&self.identity), |spec| self.holds(spec) || is_absent(spec));
                // A deletion between the read and the write is a conflict too, so only a second refusal means another leader.
                let outcome = match renew().await {
                    Ok(false) => renew().await,
                    outcome => outcome,
                };
                (begun, outcome)
            };
            let deadline = renewed_at + RENEW_DEADLINE;
            leadership.set(Role::LeaderUntil(deadline));
            match timeout_at(deadline, renewal).await {
                // An answer that is seen only after the deadline, as when the process was paused, does not count.
                _ if Instant::now() >= deadline => break,
                Ok((begun, Ok(true))) => renewed_at = begun,
                Ok((_, Err(error))) => tracing::warn!("cannot renew the Lease {}: {error}", self.name),
                Ok((_, Ok(false))) | Err(_) => break,
            }
        }
    }

    /// Gives up the Lease if this replica holds it, so that another can lead at once.
    pub async fn release(&self) {
        self.set_holder_if(None, |spec| self.holds(spec)).await.ok();
    }

    fn holds(&self, spec: &LeaseSpec) -> bool {
        spec.holder_identity.as_ref() == Some(&self.identity)
    }

    /// Reads the Lease and, if `allowed` accepts it, writes it with this holder and a new renew time. Returns whether
    /// it was written. A Lease that does not exist is read as an empty one.
    async fn set_holder_if(
        &self,
        holder: Option<&str>,
        allowed: impl FnOnce(&LeaseSpec) -> bool,
    ) -> Result<bool, String> {
        let attempt = async {
            let mut lease = self.api.get_opt(&self.name).await?.unwrap_or_default();
            let spec = lease.spec.get_or_insert_default();
            if !allowed(spec) {
                return Ok(false);
            }
            let now = Some(MicroTime(Timestamp::now()));
            if spec.holder_identity.as_deref() != holder {
                spec.holder_identity = holder.map(String::from);
                spec.acquire_time = now.clone();
            }
            spec.renew_time = now;
            spec.lease_duration_seconds = Some(LEASE_DURATION.as_secs() as i32);
            if lease.metadata.name.is_some() {
                self.api.replace(&self.name, &PostParams::default(), &lease).await?;
            } else {
                lease.metadata.name = Some(self.name.clone());
                self.api.create(&PostParams::default(), &lease).await?;
            }
            Ok(true)
        };
        match timeout(UPDATE_TIMEOUT, attempt).await {
            // 409 Conflict: another replica has written the Lease since it was read.
            Ok(Err(kube::Error::Api(response))) if response.code == 409 => Ok(false),
            Ok(Err(kube::Error::Api(response))) => Err(response.message),
            Ok(outcome) => outcome.map_err(|error| with_causes(&error)),
            Err(_) => Err("the API server does not answer".into()),
        }
    }
}

fn is_absent(spec: &LeaseSpec) -> bool {
    *spec == LeaseSpec::default()
}

fn is_free(spec: &LeaseSpec, identity: &str, unchanged_for: Duration) -> bool {
    // The Lease may have been deleted from under a leader, which within this time creates it again or stops leading.
    if is_absent(spec) {
        return unchanged_for >= RENEW_DEADLINE;
    }
    let duration =
        spec.lease_duration_seconds.map_or(LEASE_DURATION, |seconds| Duration::from_secs(seconds.max(0) as u64));
    spec.holder_identity.as_ref().is_none_or(|holder| holder.is_empty() || holder == identity)
        || unchanged_for >= duration
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_replicas_lease_is_free_only_once_it_was_seen_unchanged_for_its_duration_whatever_its_renew_time() {
        let held = |holder: Option<&str>| LeaseSpec {
            holder_identity: holder.map(String::from),
            lease_duration_seconds: Some(12),
            renew_time: Some(MicroTime(Timestamp::UNIX_EPOCH)),
            ..LeaseSpec::default()
        };
        let cases = [(Some("other"), 11), (Some("other"), 12), (Some("me"), 0), (None, 0)];
        let free = cases.map(|(holder, seconds)| is_free(&held(holder), "me", Duration::from_secs(seconds)));
        assert_eq!(free, [false, true, true, true]);
    }

    #[test]
    fn a_missing_lease_is_free_only_once_any_leader_has_given_up() {
        assert_eq!(
            [Duration::ZERO, RENEW_DEADLINE].map(|waited| is_free(&LeaseSpec::default(), "me", waited)),
            [false, true]
        );
    }
}
