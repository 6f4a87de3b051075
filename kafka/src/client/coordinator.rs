//! Asks the broker that coordinates a group or a transactional ID, wherever that has moved.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures::{StreamExt, stream};

use kafka_protocol::{messages::FindCoordinatorRequest, protocol::StrBytes};

use crate::{
    client::RetryingClient,
    error::{Code, Error},
    wire::{
        Brokers, Purpose, check,
        connection::{Call, calls},
        metadata::address,
    },
};

/// A coordinator takes nothing new until the last transaction's markers are written, which is usually this soon.
const FIRST_RETRY: Duration = Duration::from_millis(4);
/// Groups come and go, so their coordinators are forgotten when this many are known.
const REMEMBERED: usize = 200_000;

/// From this version on, one FindCoordinator carries many keys (KIP-699, Kafka 3.0).
const MANY_KEYS: i16 = 4;
const KEYS_PER_REQUEST: usize = 1000;
/// How many requests for one key each are in flight to an older broker.
const IN_FLIGHT: usize = 256;

calls! {
    FindCoordinatorRequest: 1 to 6,
}

/// A coordinator's address, or why there is none.
type Found = Result<Arc<str>, Error>;

/// Each has its number in the protocol.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Group = 0,
    Transaction = 1,
}

pub(super) struct Coordinator {
    pub courier: RetryingClient,
    /// With the name as the cluster knows it.
    pub key: (Kind, StrBytes),
    /// For how long a request is tried again.
    pub patience: Duration,
}

impl Coordinator {
    pub fn new(courier: &RetryingClient, kind: Kind, name: &str, patience: Duration) -> Self {
        let key = (kind, courier.options().prefix.add(name).into());
        Self { courier: courier.clone(), key, patience }
    }

    /// Asks until `judge` is content, or trying is of no use. It also gives the error of an attempt that went unanswered,
    /// and may yet arrive.
    pub async fn ask<C: Call + Clone>(
        &self,
        request: C,
        mut judge: impl FnMut(&C::Response) -> Result<(), Error>,
    ) -> Result<(C::Response, Option<Error>), Error> {
        let (mut tries, mut unanswered) = (self.courier.tries(self.patience), None);
        tries.retry.first = FIRST_RETRY;
        loop {
            let attempt = async {
                let (address, purpose) = (self.find().await?, Purpose::Coordinator(0));
                let call = self.courier.with(|it| it.open(address, purpose).call(request.clone(), i16::MAX));
                let answer = call.await.inspect_err(|error| {
                    unanswered = Some(error.clone()).filter(|it| !it.is_not_sent()).or(unanswered.take());
                })?;
                judge(&answer).map(|()| answer)
            };
            let error = match attempt.await {
                Ok(answer) => return Ok((answer, unanswered)),
                Err(error) if error.is_retriable() => error,
                Err(error) => return Err(error),
            };
            if error.code != Code::ConcurrentTransactions {
                self.courier.known().coordinators.remove(&self.key);
                self.courier.with(Brokers::shuffle);
            }
            if !tries.pause().await {
                return Err(error);
            }
        }
    }

    async fn find(&self) -> Found {
        if let Some(known) = self.courier.known().coordinators.get(&self.key) {
            return Ok(known.clone());
        }
        self.courier.learn_brokers().await?;
        self.courier.look_up_one(self.key.0, self.key.1.clone()).await
    }
}

impl RetryingClient {
    /// The coordinator of each name. Only those that are not known are asked for.
    pub(super) async fn find_coordinators(&self, kind: Kind, names: Vec<String>) -> Vec<(String, Found)> {
        let (options, mut found, mut unknown) = (self.options(), Vec::new(), Vec::new());
        for name in names {
            let key = StrBytes::from(options.prefix.add(&name));
            match self.known().coordinators.get(&(kind, key.clone())) {
                Some(address) => found.push((name, Ok(address.clone()))),
                None => unknown.push((name, key)),
            }
        }
        let mut outage = if unknown.is_empty() { None } else { self.learn_brokers().await.err() };
        for part in unknown.chunks(KEYS_PER_REQUEST) {
            let (names, keys): (Vec<String>, Vec<StrBytes>) = part.iter().cloned().unzip();
            let answers = match &outage {
                Some(error) => Err(error.clone()),
                None => self.look_up_many(kind, keys).await,
            };
            outage = answers.as_ref().err().cloned();
            let answers = answers.unwrap_or_else(|error| vec![Err(error); names.len()]);
            found.extend(names.into_iter().zip(answers));
        }
        found
    }

    pub(super) fn forget_coordinator(&self, kind: Kind, name: &str) {
        let key = (kind, self.options().prefix.add(name).into());
        self.known().coordinators.remove(&key);
    }

    /// Later on, the bootstrap addresses may all be away.
    async fn learn_brokers(&self) -> Result<(), Error> {
        if self.with(|brokers| brokers.addresses.is_empty()) {
            self.layout(Vec::new()).await?;
        }
        Ok(())
    }

    async fn look_up_many(&self, kind: Kind, keys: Vec<StrBytes>) -> Result<Vec<Found>, Error> {
        let request = FindCoordinatorRequest::default().with_coordinator_keys(keys.clone()).with_key_type(kind as i8);
        let response = match self.with(|brokers| brokers.ask_any(request, MANY_KEYS.., |_| Ok(()))).await {
            Ok(answered) => answered.response,
            Err(error) if error.is_unsupported() => {
                let calls: Vec<_> = keys.into_iter().map(|key| self.look_up_one(kind, key)).collect();
                return Ok(stream::iter(calls).buffered(IN_FLIGHT).collect().await);
            }
            Err(error) => return Err(error),
        };
        let answers: HashMap<&StrBytes, _> = response.coordinators.iter().map(|found| (&found.key, found)).collect();
        let coordinator_of = |key: StrBytes| {
            let left_out = || Error::new(Code::CoordinatorNotAvailable, "the broker left it out of its answer");
            let found = answers.get(&key).ok_or_else(left_out)?;
            check(found.error_code, None).map(|()| self.remember(kind, key, &found.host, found.port))
        };
        Ok(keys.into_iter().map(coordinator_of).collect())
    }

    async fn look_up_one(&self, kind: Kind, key: StrBytes) -> Found {
        let request = FindCoordinatorRequest::default().with_key(key.clone()).with_key_type(kind as i8);
        let found = self.with(|brokers| brokers.ask_any(request, ..MANY_KEYS, |_| Ok(()))).await?.response;
        check(found.error_code, None).map(|()| self.remember(kind, key, &found.host, found.port))
    }

    fn remember(&self, kind: Kind, key: StrBytes, host: &str, port: i32) -> Arc<str> {
        let (address, mut known) = (Arc::<str>::from(address(host, port)), self.known());
        if known.coordinators.len() >= REMEMBERED {
            known.coordinators.clear();
        }
        known.coordinators.insert((kind, key), address.clone());
        address
    }
}
