//! Sends requests about topics, configs and ACLs to the broker that metadata names as the controller.
//!
//! With ZooKeeper only that broker can create topics and partitions. Reads go there too, so that they see the changes
//! which this client has just made.

use std::time::{Duration, Instant};

use tokio::time::timeout_at;

use super::retrying::{QUERY_TIMEOUT, RetryingClient};
use crate::{
    error::{Code, Error},
    wire::{BrokerConnection, Brokers, ConnectionRole},
};

/// How long a change of topics, configs or ACLs may take.
pub(super) const CHANGE_TIMEOUT: Duration = Duration::from_secs(20);

/// What a request does to the cluster, which decides whether it may be sent twice.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    /// The request is sent again if its connection closes. A healthy broker closes connections too: when it is restarted,
    /// and when a request arrives just after the SASL session has expired (KIP-368).
    Reads,
    /// The request is retried only until it has been sent.
    Changes,
}

impl RetryingClient {
    /// If the time runs out, the error has the code `OperationTimedOut`, and the message of the last failure.
    pub(super) async fn ask_controller<T, F>(
        &self,
        effect: Effect,
        send: impl Fn(BrokerConnection) -> F,
    ) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let limit = if effect == Effect::Reads { QUERY_TIMEOUT } else { CHANGE_TIMEOUT };
        let mut retries = self.retries(limit);
        let mut last_failure = format!("no answer within {limit:?}");
        loop {
            let attempt = async { send(self.controller().await?).await };
            let error = match timeout_at(retries.deadline.into(), attempt).await {
                Ok(Ok(answer)) => return Ok(answer),
                Ok(Err(error)) => error,
                Err(_) => {
                    self.forget_controller();
                    return Err(Error::in_doubt(Code::OperationTimedOut, last_failure));
                }
            };
            self.forget_controller();
            let may_repeat = error.is_disconnect() && (effect == Effect::Reads || error.is_not_sent());
            if !may_repeat {
                return Err(error);
            }
            if !retries.back_off().await {
                return Err(Error { code: Code::OperationTimedOut, ..error });
            }
            last_failure = error.message;
        }
    }

    pub(super) fn forget_controller(&self) {
        self.routes().controller = None;
    }

    /// The error is worded for the request that needs the controller: unless it is fatal, that request was not sent.
    async fn controller(&self) -> Result<BrokerConnection, Error> {
        let known = self.routes().controller;
        let controller = match known {
            Some((broker, named_at)) if named_at.elapsed() < self.options().metadata_interval => broker,
            _ => {
                let metadata = self.refresh_brokers().await;
                let metadata =
                    metadata.map_err(|error| if error.is_fatal() { error } else { error.into_not_sent() })?;
                let Some(broker) = metadata.controller() else {
                    self.with_brokers(Brokers::shuffle);
                    return Err(Error::not_sent("the cluster has no controller"));
                };
                self.routes().controller = Some((broker, Instant::now()));
                broker
            }
        };
        Ok(self.with_brokers(|brokers| brokers.connection(controller, ConnectionRole::Controller)))
    }
}
