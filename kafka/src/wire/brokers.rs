//! The connections to one cluster's brokers, and whose turn it is to answer a request that any broker can.

use std::{
    collections::HashMap,
    ops::RangeBounds,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use super::{
    call::{Answered, Call, versions_of},
    connection::BrokerConnection,
    options::Options,
    race::first_success,
};
use crate::error::Error;

/// The connections to one cluster. Each call is one request, which is never retried.
pub struct Brokers {
    pub(crate) options: Arc<Options>,
    /// Each broker's advertised address, from the latest metadata that was accepted.
    pub(crate) addresses: HashMap<i32, Arc<str>>,
    connections: HashMap<(Arc<str>, ConnectionRole), BrokerConnection>,
    /// Counts through the brokers, for requests that any of them can answer.
    turn: Arc<AtomicUsize>,
}

/// What a connection is used for. A broker serves one request of a connection at a time, so requests that may wait get
/// connections of their own. A number tells apart several connections with one role.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum ConnectionRole {
    /// Metadata, ListOffsets and other requests that a broker answers at once.
    Queries,
    /// Requests about topics, configs and ACLs.
    Controller,
    /// Requests about groups and transactions.
    Coordinator(usize),
    /// Fetch and Produce.
    Records(usize),
}

impl Brokers {
    /// Connections are made when they are first used, on the runtime that is current then.
    pub fn new(options: Options) -> Self {
        Self { options: options.into(), addresses: HashMap::new(), connections: HashMap::new(), turn: Arc::default() }
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Gives the next broker its turn to answer requests that any broker can.
    pub fn rotate(&mut self) {
        self.turn.fetch_add(1, Relaxed);
    }

    /// Sets the turn, for a caller that counts turns itself so that every broker gets one whatever else fails.
    pub fn set_turn(&mut self, turn: usize) {
        self.turn.store(turn, Relaxed);
    }

    /// Gives a random broker the turn. If callers that fail together each rotated, they could come full circle.
    pub(crate) fn shuffle(&mut self) {
        self.set_turn(fastrand::u16(..).into());
    }

    /// Whether any connection has reached a broker from before Kafka 2.3.
    pub fn has_pre_2_3_broker(&self) -> bool {
        self.options.has_pre_2_3_broker.load(Relaxed)
    }

    /// Returns a function that adds a broker's ID and address to an error's message.
    pub fn error_context(&self, broker: i32) -> impl Fn(Error) -> Error + use<> {
        let address = self.addresses.get(&broker).cloned();
        move |error| {
            let message = match &address {
                None => format!("the metadata has no address for broker {broker}"),
                Some(address) if error.message.contains(&**address) => format!("broker {broker}: {error}"),
                Some(address) => format!("broker {broker} at {address}: {error}"),
            };
            Error { message, ..error }
        }
    }

    /// Replaces the brokers' addresses, and closes the connections to those that have gone.
    pub(crate) fn set_addresses(&mut self, addresses: &HashMap<i32, Arc<str>>) {
        self.addresses.clone_from(addresses);
        let bootstrap = &self.options.bootstrap;
        self.connections.retain(|(address, _), _| addresses.values().chain(bootstrap).any(|known| known == address));
    }

    /// The connection to a broker. An unknown broker has no address, so its requests fail as not sent.
    pub(crate) fn connection(&mut self, broker: i32, role: ConnectionRole) -> BrokerConnection {
        self.connection_at(self.addresses.get(&broker).cloned().unwrap_or_default(), role)
    }

    pub(crate) fn connection_at(&mut self, address: Arc<str>, role: ConnectionRole) -> BrokerConnection {
        let entry = self.connections.entry((address.clone(), role));
        entry.or_insert_with(|| BrokerConnection::new(address, self.options.clone())).clone()
    }

    /// Sends a request that any broker can answer, and that does no harm if several do.
    ///
    /// The request goes to the broker whose turn it is. If that fails, is slow, or gives a response that `check` refuses,
    /// the request also goes to the bootstrap addresses (KIP-899) and the other brokers.
    pub(crate) fn ask_any<C, V, F>(
        &mut self,
        request: C,
        versions: V,
        check: F,
    ) -> impl Future<Output = Result<Answered<C::Response>, Error>> + use<C, V, F>
    where
        C: Call + Clone,
        V: RangeBounds<i16>,
        F: Fn(&Answered<C::Response>) -> Result<(), Error>,
    {
        let versions = versions_of::<C>(versions);
        let turn = self.turn.clone();
        let this_turn = turn.load(Relaxed);
        let addresses = self.addresses_in_turn(this_turn);
        let connections: Vec<BrokerConnection> =
            addresses.iter().map(|address| self.connection_at(address.clone(), ConnectionRole::Queries)).collect();
        async move {
            let check = &check;
            let attempt = |connection: BrokerConnection| {
                let request = request.clone();
                let versions = versions.clone();
                async move {
                    let answered = connection.call_in(request, versions).await?;
                    check(&answered)?;
                    Ok(answered)
                }
            };
            let answered = first_success(connections.into_iter().map(attempt).collect()).await;
            if answered.as_ref().ok().map(|answered| &answered.address) != addresses.first() {
                // Callers that fail together move on by one broker between them.
                turn.compare_exchange(this_turn, this_turn + 1, Relaxed, Relaxed).ok();
            }
            answered
        }
    }

    /// Sends a request to the advertised addresses alone, until one answers.
    pub(crate) fn ask_any_advertised<C: Call + Clone>(
        &mut self,
        request: C,
    ) -> impl Future<Output = Result<C::Response, Error>> + use<C> {
        let brokers: Vec<i32> = self.addresses.keys().copied().collect();
        let attempt = |broker| {
            let connection = self.connection(broker, ConnectionRole::Queries);
            let request = request.clone();
            async move { connection.call(request).await }
        };
        first_success(brokers.into_iter().map(attempt).collect())
    }

    /// Every address once: that of the broker whose turn it is, the bootstrap addresses, and the other brokers'.
    ///
    /// Only known brokers take turns, once there are any. So a broker that the others no longer list is not asked again
    /// for being a bootstrap address.
    fn addresses_in_turn(&self, turn: usize) -> Vec<Arc<str>> {
        let mut addresses: Vec<Arc<str>> = self.addresses.values().cloned().collect();
        addresses.sort();
        if addresses.is_empty() {
            addresses.clone_from(&self.options.bootstrap);
        }
        let first = turn % addresses.len().max(1);
        addresses.rotate_left(first);
        let others = addresses.split_off(addresses.len().min(1));
        for address in self.options.bootstrap.iter().chain(&others) {
            if !addresses.contains(address) {
                addresses.push(address.clone());
            }
        }
        addresses
    }
}
