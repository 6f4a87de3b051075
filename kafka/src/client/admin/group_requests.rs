//! Sends a request about many groups to their coordinators. Each coordinator has its own deadline, and each group its own
//! result.
//!
//! librdkafka's admin calls would not do: they end the process when a coordinator moves, and its listing drops the types
//! of group that it does not know.

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
    time::Duration,
};

use futures::{StreamExt, future::join_all, stream};
use tokio::time::{Instant, timeout_at};

use super::super::retrying::{QUERY_TIMEOUT, RetryingClient};
use crate::{
    error::{Code, Error, PerGroup},
    wire::{BrokerConnection, Brokers, ConnectionRole, CoordinatorType},
};

/// How many requests one connection has in flight.
const IN_FLIGHT_PER_CONNECTION: usize = 128;
/// The most connections to one coordinator. A broker takes one request at a time from each connection, and answers a commit
/// only when it is replicated, which from Kafka 4.0 on includes `group.coordinator.append.linger.ms`.
const MAX_CONNECTIONS: usize = 32;
/// How long a coordinator may take over all its requests: this long, and more for each.
const COORDINATOR_TIMEOUT: Duration = Duration::from_secs(20);
const TIMEOUT_PER_REQUEST: Duration = Duration::from_millis(200);

/// How one type of request is sent.
#[derive(Clone, Copy)]
pub struct SendPolicy {
    pub groups_per_request: usize,
    /// Whether the request may be sent again after an attempt that is in doubt.
    pub is_repeatable: bool,
}

impl SendPolicy {
    /// For a request that changes nothing, and carries many groups.
    pub const READ: Self = Self { groups_per_request: 100, is_repeatable: true };
}

impl RetryingClient {
    /// Calls `send` for chunks of groups that have one coordinator, and retries each group whose error allows it.
    pub(super) async fn ask_group_coordinators<T, F>(
        &self,
        mut pending: Vec<String>,
        policy: SendPolicy,
        send: impl Fn(BrokerConnection, Vec<String>) -> F,
    ) -> PerGroup<T>
    where
        F: Future<Output = Result<PerGroup<T>, Error>>,
    {
        let mut results = PerGroup::new();
        let mut retries = self.retries(QUERY_TIMEOUT);
        while !pending.is_empty() {
            let mut by_coordinator: BTreeMap<Arc<str>, Vec<String>> = BTreeMap::new();
            for (group, lookup) in self.group_coordinators(std::mem::take(&mut pending)).await {
                match lookup {
                    Ok(address) => by_coordinator.entry(address).or_default().push(group),
                    Err(error) => {
                        if error.is_retriable() {
                            pending.push(group.clone());
                        }
                        results.insert(group, Err(error));
                    }
                }
            }
            let mut calls = Vec::new();
            for (address, groups) in by_coordinator {
                calls.push(self.ask_group_coordinator(address, groups, policy, &send));
            }
            for (group, result) in join_all(calls).await.into_iter().flatten() {
                if let Err(error) = &result {
                    if error.is_retriable() || error.refusal.is_some() {
                        self.forget_coordinator(&self.coordinator_key(CoordinatorType::Group, &group));
                    }
                    if error.is_retriable() && (policy.is_repeatable || !error.is_in_doubt()) {
                        pending.push(group.clone());
                    }
                }
                results.insert(group, result);
            }
            if pending.is_empty() || !retries.back_off().await {
                break;
            }
            self.with_brokers(Brokers::shuffle);
        }
        results
    }

    async fn ask_group_coordinator<T, F>(
        &self,
        address: Arc<str>,
        groups: Vec<String>,
        policy: SendPolicy,
        send: &impl Fn(BrokerConnection, Vec<String>) -> F,
    ) -> Vec<(String, Result<T, Error>)>
    where
        F: Future<Output = Result<PerGroup<T>, Error>>,
    {
        let chunks: Vec<Vec<String>> = groups.chunks(policy.groups_per_request).map(<[String]>::to_vec).collect();
        let connections = connections_for(chunks.len());
        let deadline = Instant::now() + COORDINATOR_TIMEOUT + TIMEOUT_PER_REQUEST * chunks.len() as u32;
        let address = &address;
        let timed_out =
            || Error::in_doubt(Code::OperationTimedOut, format!("its coordinator {address} does not answer"));
        // Once a request has gone unanswered, those that are left are not sent.
        let outage = &OnceLock::<Error>::new();
        let calls = chunks.into_iter().enumerate().map(|(index, chunk)| async move {
            let response = match outage.get() {
                Some(cause) => Err(cause.clone().into_not_sent()),
                None => {
                    let role = ConnectionRole::Coordinator(index % connections);
                    let connection = self.with_brokers(|brokers| brokers.connection_at(address.clone(), role));
                    timeout_at(deadline, send(connection, chunk.clone())).await.unwrap_or_else(|_| Err(timed_out()))
                }
            };
            if let Err(error) = &response
                && error.is_unanswered()
            {
                outage.get_or_init(|| error.clone());
            }
            result_for_each(chunk, response)
        });
        let calls: Vec<_> = calls.collect();
        stream::iter(calls).buffer_unordered(connections * IN_FLIGHT_PER_CONNECTION).concat().await
    }
}

/// How many connections these many requests are worth: 1 for 39, 10 for 1,000 and 31 for 10,000. With the square root,
/// the connections to open and the requests that wait for each other on one grow alike.
fn connections_for(requests: usize) -> usize {
    (requests / 10).isqrt().clamp(1, MAX_CONNECTIONS)
}

fn result_for_each<T>(
    groups: Vec<String>,
    mut response: Result<PerGroup<T>, Error>,
) -> Vec<(String, Result<T, Error>)> {
    let left_out = || Err(Error::new(Code::BadMessage, "the coordinator left it out of its answer"));
    let with_result = |group: String| {
        let result = match &mut response {
            Ok(results) => results.remove(&group).unwrap_or_else(left_out),
            Err(error) => Err(error.clone()),
        };
        (group, result)
    };
    groups.into_iter().map(with_result).collect()
}
