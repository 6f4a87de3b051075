//! Asks the broker that coordinates a group or a transactional ID, wherever that has moved.

use std::{sync::Arc, time::Duration};

use kafka_protocol::{messages::FindCoordinatorRequest, protocol::StrBytes};

use super::{
    Brokers, Courier, Purpose, UNSENT,
    channel::{Call, calls},
    check,
    layout::address,
};
use crate::{Code, Error};

/// A coordinator takes nothing new until the last transaction's markers are written, which is usually this soon.
const FIRST_RETRY: Duration = Duration::from_millis(4);
/// Groups come and go, so their coordinators are forgotten when this many are known.
const REMEMBERED: usize = 200_000;

calls! {
    FindCoordinatorRequest: 1 to 3,
}

/// Each has its number in the protocol.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Group = 0,
    Transaction = 1,
}

pub(super) struct Coordinator {
    pub courier: Courier,
    /// With the name as the cluster knows it.
    pub key: (Kind, StrBytes),
    pub connection: usize,
    /// For how long a request is tried again.
    pub patience: Duration,
}

impl Coordinator {
    pub fn new(courier: &Courier, kind: Kind, name: &str, patience: Duration) -> Self {
        let key = (kind, courier.options().prefix.add(name).into());
        Self { courier: courier.clone(), key, connection: 0, patience }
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
                let (address, purpose) = (self.find().await?, Purpose::Coordinator(self.connection));
                let call = self.courier.with(|it| it.open(address, purpose).call(request.clone(), i16::MAX));
                let answer = call.await.inspect_err(|error| {
                    unanswered = Some(error.clone()).filter(|it| it.code != UNSENT).or(unanswered.take());
                })?;
                judge(&answer).map(|()| answer)
            };
            let error = match attempt.await {
                Ok(answer) => return Ok((answer, unanswered)),
                Err(error) if is_passing(&error) => error,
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

    async fn find(&self) -> Result<Arc<str>, Error> {
        if let Some(known) = self.courier.known().coordinators.get(&self.key) {
            return Ok(known.clone());
        }
        // Later on, the bootstrap addresses may all be away.
        if self.courier.with(|it| it.addresses.is_empty()) {
            self.courier.layout(Vec::new()).await?;
        }
        let request = FindCoordinatorRequest::default().with_key(self.key.1.clone()).with_key_type(self.key.0 as i8);
        let found = self.courier.with(|it| it.any().call(request, i16::MAX)).await?;
        check(found.error_code, None)?;
        let (address, mut known) = (Arc::<str>::from(address(&found.host, found.port)), self.courier.known());
        if known.coordinators.len() >= REMEMBERED {
            known.coordinators.clear();
        }
        known.coordinators.insert(self.key.clone(), address.clone());
        Ok(address)
    }
}

fn is_passing(error: &Error) -> bool {
    use Code::*;
    error.refusal.is_none()
        && matches!(
            error.code,
            UNSENT
                | BrokerTransportFailure
                | ConcurrentTransactions
                | CoordinatorLoadInProgress
                | CoordinatorNotAvailable
                | NetworkException
                | NotCoordinator
                | NotEnoughReplicas
                | RequestTimedOut
        )
}
