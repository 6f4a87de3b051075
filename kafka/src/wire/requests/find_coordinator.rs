//! FindCoordinator: the address of the broker that coordinates a group or a transactional ID. Any broker can answer.

use std::{collections::HashMap, sync::Arc};

use kafka_protocol::{
    messages::{FindCoordinatorRequest, FindCoordinatorResponse},
    protocol::StrBytes,
};

use super::entries::check;
use crate::{
    error::{Code, Error},
    types::broker_address,
    wire::{BrokerConnection, Brokers},
};

/// From this version on, one request carries many keys (KIP-699, Kafka 3.0).
const FIRST_WITH_MANY_KEYS: i16 = 4;

/// Each variant has its number in the protocol.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum CoordinatorType {
    Group = 0,
    Transaction = 1,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct CoordinatorKey {
    pub kind: CoordinatorType,
    /// The group ID or the transactional ID as the cluster has it, with a tenant's prefix.
    pub id: StrBytes,
}

impl CoordinatorKey {
    fn request(&self) -> FindCoordinatorRequest {
        FindCoordinatorRequest::default().with_key(self.id.clone()).with_key_type(self.kind as i8)
    }
}

fn address_in(response: &FindCoordinatorResponse) -> Result<Arc<str>, Error> {
    check(response.error_code, None)?;
    Ok(broker_address(&response.host, response.port).into())
}

impl BrokerConnection {
    /// Asks this very broker about one key.
    pub(crate) async fn find_coordinator(&self, key: &CoordinatorKey) -> Result<Arc<str>, Error> {
        address_in(&self.call_in(key.request(), ..FIRST_WITH_MANY_KEYS).await?.response)
    }
}

impl Brokers {
    /// Asks about one key, in the versions that brokers before Kafka 3.0 have.
    pub(crate) fn find_coordinator(
        &mut self,
        key: &CoordinatorKey,
    ) -> impl Future<Output = Result<Arc<str>, Error>> + use<> {
        let answered = self.ask_any(key.request(), ..FIRST_WITH_MANY_KEYS, |_| Ok(()));
        async { address_in(&answered.await?.response) }
    }

    /// Asks about many IDs at once, and gives a result for each, in their order.
    pub(crate) fn find_coordinators(
        &mut self,
        kind: CoordinatorType,
        ids: Vec<StrBytes>,
    ) -> impl Future<Output = Result<Vec<Result<Arc<str>, Error>>, Error>> + use<> {
        let request = FindCoordinatorRequest::default().with_coordinator_keys(ids.clone()).with_key_type(kind as i8);
        let answered = self.ask_any(request, FIRST_WITH_MANY_KEYS.., |_| Ok(()));
        async move {
            let response = answered.await?.response;
            let entries: HashMap<&StrBytes, _> =
                response.coordinators.iter().map(|entry| (&entry.key, entry)).collect();
            let address_of = |id: &StrBytes| {
                let left_out = || Error::new(Code::CoordinatorNotAvailable, "the broker left it out of its answer");
                let entry = entries.get(id).ok_or_else(left_out)?;
                check(entry.error_code, None)?;
                Ok(broker_address(&entry.host, entry.port).into())
            };
            Ok(ids.iter().map(address_of).collect())
        }
    }
}
