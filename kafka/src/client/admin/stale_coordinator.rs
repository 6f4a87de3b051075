//! Finds out whether a group's commits were read from a broker that is no longer the group's coordinator.
//!
//! A broker that is cut off from its controller keeps naming itself as the coordinator, and keeps answering OffsetFetch
//! with the commits that it had. Only the other brokers name the new coordinator.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use futures::{StreamExt, future::join_all, stream};
use tokio::time::{sleep, timeout};

use super::Admin;
use crate::{
    error::{Code, Error, PerGroup},
    types::Commits,
    wire::{Brokers, ConnectionRole, CoordinatorType},
};

/// How long each broker is waited for. A broker that does not answer in that time is left out of the check.
const BROKER_TIMEOUT: Duration = Duration::from_secs(3);
/// How many groups one broker is asked about at a time.
const MAX_IN_FLIGHT: usize = 256;

impl Admin {
    /// Checks that the broker from which [`Admin::commits`] reads each group is still its coordinator. This asks every
    /// broker, so call it only before a decision that cannot be undone.
    ///
    /// A group that fails the check has its coordinator looked up again at the next request.
    pub async fn check_coordinators(&self, groups: Vec<String>) -> PerGroup<()> {
        let client = self.client();
        let in_use = client.group_coordinators(groups.clone()).await;
        let mut named = self.coordinators_named_by_any_broker(&groups).await;
        let mut checks = Vec::new();
        for (group, in_use) in in_use {
            let named = named.remove(&group).unwrap_or_default();
            checks.push(async move {
                let result = match in_use {
                    Ok(in_use) => self.compare_coordinators(&group, &in_use, &named).await,
                    Err(error) => Err(error),
                };
                if result.is_err() {
                    client.forget_coordinator(&client.coordinator_key(CoordinatorType::Group, &group));
                    client.with_brokers(Brokers::shuffle);
                }
                (group, result)
            });
        }
        stream::iter(checks).buffer_unordered(MAX_IN_FLIGHT).collect().await
    }

    async fn coordinators_named_by_any_broker(&self, groups: &[String]) -> BTreeMap<String, BTreeSet<Arc<str>>> {
        let client = self.client();
        let brokers: Vec<i32> = client.with_brokers(|brokers| brokers.addresses.keys().copied().collect());
        let mut calls = Vec::new();
        for broker in brokers {
            let connection = client.with_brokers(|brokers| brokers.connection(broker, ConnectionRole::Queries));
            let mut lookups = Vec::new();
            for group in groups {
                let connection = connection.clone();
                let key = client.coordinator_key(CoordinatorType::Group, group);
                lookups.push(async move { (group.clone(), connection.find_coordinator(&key).await) });
            }
            let answers = stream::iter(lookups).buffer_unordered(MAX_IN_FLIGHT).take_until(sleep(BROKER_TIMEOUT));
            calls.push(answers.collect::<Vec<_>>());
        }
        let mut named: BTreeMap<String, BTreeSet<Arc<str>>> = BTreeMap::new();
        for (group, address) in join_all(calls).await.into_iter().flatten() {
            named.entry(group).or_default().extend(address);
        }
        named
    }

    /// A service with a proxy in front may give several addresses for one coordinator. So the check fails only if
    /// another address and the one in use do not both answer with the same commits.
    async fn compare_coordinators(
        &self,
        group: &str,
        in_use: &Arc<str>,
        named: &BTreeSet<Arc<str>>,
    ) -> Result<(), Error> {
        for other in named.iter().filter(|other| *other != in_use) {
            let (ours, theirs) = futures::join!(self.commits_at(in_use, group), self.commits_at(other, group));
            if ours.is_none() || ours != theirs {
                let message = format!("the brokers disagree on whether its coordinator is {in_use} or {other}");
                return Err(Error::new(Code::NotCoordinator, message));
            }
        }
        Ok(())
    }

    async fn commits_at(&self, address: &Arc<str>, group: &str) -> Option<Commits> {
        let role = ConnectionRole::Coordinator(0);
        let connection = self.client().with_brokers(|brokers| brokers.connection_at(address.clone(), role));
        let mut answers = timeout(BROKER_TIMEOUT, connection.offset_fetch(vec![group.into()])).await.ok()?.ok()?;
        answers.remove(group)?.ok()
    }
}
