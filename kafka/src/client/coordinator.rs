//! Finds and remembers the brokers that coordinate groups and transactional IDs.

use std::sync::Arc;

use futures::{StreamExt, future::join_all, stream};

use super::retrying::RetryingClient;
use crate::{
    error::Error,
    wire::{CoordinatorKey, CoordinatorType},
};

/// Groups come and go, so all coordinators are forgotten when this many are known.
const MAX_REMEMBERED: usize = 200_000;
const KEYS_PER_REQUEST: usize = 1000;
/// How many requests for that many keys are in flight.
const MAX_CHUNKS_IN_FLIGHT: usize = 16;
/// How many requests for one key each are in flight in place of each of those, to a broker from before Kafka 3.0.
const MAX_IN_FLIGHT: usize = 256;

/// A coordinator's address, or why there is none.
type Lookup = Result<Arc<str>, Error>;

impl RetryingClient {
    pub(super) fn coordinator_key(&self, kind: CoordinatorType, name: &str) -> CoordinatorKey {
        CoordinatorKey { kind, id: self.options().prefix.add(name).into() }
    }

    pub(super) async fn coordinator(&self, key: &CoordinatorKey) -> Lookup {
        if let Some(known) = self.routes().coordinators.get(key) {
            return Ok(known.clone());
        }
        self.learn_brokers().await?;
        self.look_up_one(key.clone()).await
    }

    /// The coordinator of each group. Only those that are not known are asked for.
    pub(super) async fn group_coordinators(&self, groups: Vec<String>) -> Vec<(String, Lookup)> {
        let mut found = Vec::new();
        let mut unknown = Vec::new();
        for group in groups {
            let key = self.coordinator_key(CoordinatorType::Group, &group);
            match self.routes().coordinators.get(&key) {
                Some(address) => found.push((group, Ok(address.clone()))),
                None => unknown.push((group, key)),
            }
        }
        // Once a whole request has failed, the groups of later waves get its error without being asked for.
        let mut outage = if unknown.is_empty() { None } else { self.learn_brokers().await.err() };
        for wave in unknown.chunks(KEYS_PER_REQUEST * MAX_CHUNKS_IN_FLIGHT) {
            let mut calls = Vec::new();
            for chunk in wave.chunks(KEYS_PER_REQUEST) {
                let keys = chunk.iter().map(|(_, key)| key.clone()).collect();
                let outage = outage.clone();
                calls.push(async move {
                    match outage {
                        Some(error) => Err(error),
                        None => self.look_up_groups(keys).await,
                    }
                });
            }
            for (chunk, lookups) in wave.chunks(KEYS_PER_REQUEST).zip(join_all(calls).await) {
                let lookups = lookups.unwrap_or_else(|error| {
                    outage = Some(error.clone());
                    vec![Err(error); chunk.len()]
                });
                found.extend(chunk.iter().map(|(group, _)| group.clone()).zip(lookups));
            }
        }
        found
    }

    pub(super) fn forget_coordinator(&self, key: &CoordinatorKey) {
        self.routes().coordinators.remove(key);
    }

    /// Learns the brokers' addresses while a bootstrap address answers. Later, those may all be away.
    async fn learn_brokers(&self) -> Result<(), Error> {
        if self.with_brokers(|brokers| brokers.addresses.is_empty()) {
            self.refresh_brokers().await?;
        }
        Ok(())
    }

    async fn look_up_groups(&self, keys: Vec<CoordinatorKey>) -> Result<Vec<Lookup>, Error> {
        let ids = keys.iter().map(|key| key.id.clone()).collect();
        let lookups = match self.with_brokers(|brokers| brokers.find_coordinators(CoordinatorType::Group, ids)).await {
            Err(error) if error.is_unsupported() => {
                let calls: Vec<_> = keys.into_iter().map(|key| self.look_up_one(key)).collect();
                return Ok(stream::iter(calls).buffered(MAX_IN_FLIGHT).collect().await);
            }
            lookups => lookups?,
        };
        for (key, lookup) in keys.into_iter().zip(&lookups) {
            if let Ok(address) = lookup {
                self.remember_coordinator(key, address.clone());
            }
        }
        Ok(lookups)
    }

    async fn look_up_one(&self, key: CoordinatorKey) -> Lookup {
        let address = self.with_brokers(|brokers| brokers.find_coordinator(&key)).await?;
        self.remember_coordinator(key, address.clone());
        Ok(address)
    }

    fn remember_coordinator(&self, key: CoordinatorKey, address: Arc<str>) {
        let coordinators = &mut self.routes().coordinators;
        if coordinators.len() >= MAX_REMEMBERED {
            coordinators.clear();
        }
        coordinators.insert(key, address);
    }
}
