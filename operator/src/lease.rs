//! Elects one replica to lead, by a Lease.
//!
//! Each write names the version that it replaces, so only one candidate can win. No clock is compared with another's: a
//! Lease is free once a candidate has seen it unchanged for its duration, and its holder gives up well before that.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::{
    api::coordination::v1::{Lease, LeaseSpec},
    apimachinery::pkg::apis::meta::v1::MicroTime,
};
use kube::{Api, Client, api::PostParams};
use tokio::time::{Instant, sleep, timeout, timeout_at};

const DURATION: Duration = Duration::from_secs(12);
const GIVE_UP: Duration = Duration::from_secs(8);
const RENEW: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_secs(1);
/// For a read and a write together.
const PATIENCE: Duration = Duration::from_secs(4);

pub struct Election {
    api: Api<Lease>,
    name: String,
    identity: String,
}

impl Election {
    pub fn new(client: &Client, name: &str) -> Self {
        // A container that restarts has the same host name, and is another candidate.
        let identity = format!("{}_{}", std::env::var("HOSTNAME").unwrap_or_default(), uuid::Uuid::new_v4());
        Self { api: Api::default_namespaced(client.clone()), name: name.into(), identity }
    }

    /// Waits to lead, and tells after each look whether the Lease could be read. Returns when it was claimed.
    pub async fn win(&self, looked: impl Fn(bool)) -> Instant {
        let (mut seen, mut since, mut complained) = (None, Instant::now(), false);
        loop {
            let begun = Instant::now();
            let is_free = |spec: &LeaseSpec| {
                if seen.as_ref() != Some(spec) {
                    (seen, since) = (Some(spec.clone()), Instant::now());
                }
                is_free(spec, &self.identity, since.elapsed())
            };
            let outcome = self.write(Some(&self.identity), is_free).await;
            match &outcome {
                Ok(true) => {
                    tracing::info!(identity = self.identity, "leading");
                    return begun;
                }
                Err(error) if !complained => tracing::warn!("cannot use the Lease {}: {error}", self.name),
                _ => {}
            }
            complained = outcome.is_err();
            looked(outcome.is_ok());
            sleep(POLL).await;
        }
    }

    /// Renews the Lease, and returns when this replica may no longer lead.
    pub async fn keep(&self, mut renewed_at: Instant) {
        loop {
            let renewal = async {
                sleep(RENEW).await;
                (Instant::now(), self.write(Some(&self.identity), |spec| self.holds(spec) || is_absent(spec)).await)
            };
            let deadline = renewed_at + GIVE_UP;
            match timeout_at(deadline, renewal).await {
                _ if Instant::now() >= deadline => break,
                Ok((begun, Ok(true))) => renewed_at = begun,
                Ok((_, Err(error))) => tracing::warn!("cannot renew the Lease {}: {error}", self.name),
                Ok((_, Ok(false))) | Err(_) => break,
            }
        }
        tracing::warn!("no longer leading, since the Lease {} could not be renewed", self.name);
    }

    /// Lets another replica lead at once.
    pub async fn resign(&self) {
        self.write(None, |spec| self.holds(spec)).await.ok();
    }

    fn holds(&self, spec: &LeaseSpec) -> bool {
        spec.holder_identity.as_ref() == Some(&self.identity)
    }

    /// Makes `holder` the holder if `may` agrees to what the Lease is now. Returns whether it did.
    async fn write(&self, holder: Option<&str>, may: impl FnOnce(&LeaseSpec) -> bool) -> Result<bool, String> {
        let attempt = async {
            let mut lease = self.api.get_opt(&self.name).await?.unwrap_or_default();
            let spec = lease.spec.get_or_insert_default();
            if !may(spec) {
                return Ok(false);
            }
            let now = Some(MicroTime(Timestamp::now()));
            if spec.holder_identity.as_deref() != holder {
                (spec.holder_identity, spec.acquire_time) = (holder.map(String::from), now.clone());
            }
            (spec.renew_time, spec.lease_duration_seconds) = (now, Some(DURATION.as_secs() as i32));
            match lease.metadata.name.replace(self.name.clone()) {
                Some(_) => self.api.replace(&self.name, &PostParams::default(), &lease).await,
                None => self.api.create(&PostParams::default(), &lease).await,
            }
            .map(|_| true)
        };
        match timeout(PATIENCE, attempt).await {
            Ok(Err(kube::Error::Api(refusal))) if refusal.code == 409 => Ok(false),
            Ok(Err(kube::Error::Api(refusal))) => Err(refusal.message),
            Ok(outcome) => outcome.map_err(|error| error.to_string()),
            Err(_) => Err("the API server does not answer".into()),
        }
    }
}

fn is_absent(spec: &LeaseSpec) -> bool {
    *spec == LeaseSpec::default()
}

fn is_free(spec: &LeaseSpec, identity: &str, unchanged_for: Duration) -> bool {
    // It may have been deleted from under a leader, which either makes it again or gives up in this time.
    if is_absent(spec) {
        return unchanged_for >= GIVE_UP;
    }
    let duration = spec.lease_duration_seconds.map_or(DURATION, |it| Duration::from_secs(it.max(0) as u64));
    spec.holder_identity.as_ref().is_none_or(|holder| holder.is_empty() || holder == identity)
        || unchanged_for >= duration
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn anothers_lease_is_free_only_once_it_has_been_seen_to_stand_still_whatever_its_clock_says() {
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
        assert_eq!([Duration::ZERO, GIVE_UP].map(|waited| is_free(&LeaseSpec::default(), "me", waited)), [false, true]);
    }
}
