//! Kafka's protocol on tokio, for moving whole batches.
//!
//! [`Brokers`] has the connections to one cluster, and each of its calls is one request. It decides nothing: what to ask
//! of which broker, and what to do about an error, is up to the caller. A [`RetryingClient`] does decide that, for the
//! occasional requests of [`Transactions`], of groups and of single writes.

pub(crate) mod connection;
mod frame;
pub(crate) mod metadata;
mod options;
mod race;
mod read;
pub(crate) mod sasl;
pub(crate) mod socket;
mod write;

use std::{
    collections::HashMap,
    ops::RangeBounds,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use connection::{Answered, BrokerConnection, Call, versions_of};
use kafka_protocol::{ResponseError, messages::TopicName};
pub use metadata::{Leader, Metadata};
pub use options::Options;
use rdkafka::types::RDKafkaRespErr;
pub use read::{EpochEnd, FetchLimits, FetchPartition, FetchedPartition};
use uuid::Uuid;

pub use crate::{
    config::{ConnectStage, Observers, Traffic},
    types::Backoff,
};

use crate::{
    error::{Code, Error},
    types::TopicIdPartition,
};

pub struct Brokers {
    pub(crate) options: Arc<Options>,
    pub(crate) addresses: HashMap<i32, Arc<str>>,
    /// By address and purpose. A broker serves one request of a connection at a time.
    channels: HashMap<(Arc<str>, Purpose), BrokerConnection>,
    /// Counts through the brokers, for requests that any of them can answer.
    turn: Arc<AtomicUsize>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Purpose {
    Questions,
    Coordinator(usize),
    Records(usize),
}

impl Brokers {
    /// Connections are made when they are first used, on the runtime that is current then.
    pub fn new(options: Options) -> Self {
        Self { options: options.into(), addresses: HashMap::new(), channels: HashMap::new(), turn: Arc::default() }
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Has another broker answer the next question about the cluster.
    pub fn rotate(&mut self) {
        self.turn.fetch_add(1, Relaxed);
    }

    /// The same for a caller that counts the turns itself, so that every broker gets one whatever else fails.
    pub fn set_turn(&mut self, turn: usize) {
        self.turn.store(turn, Relaxed);
    }

    /// The same for callers that fail together, and whose turns could add up to a full circle.
    pub(crate) fn shuffle(&mut self) {
        self.set_turn(fastrand::u16(..).into());
    }

    /// Whether a broker from before Kafka 2.3 has been met.
    pub fn has_pre_2_3_broker(&self) -> bool {
        self.options.dated.load(Relaxed)
    }

    /// Makes an error name the broker that it came from.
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

    /// Sends a request that any broker can answer, and that does no harm if several do.
    ///
    /// It goes to the broker whose turn it is. If that fails, is slow, or gives an answer that `judge` refuses, it goes to
    /// the bootstrap addresses (KIP-899) and the other brokers too.
    pub(crate) fn ask_any<C, V, J>(
        &mut self,
        request: C,
        versions: V,
        judge: J,
    ) -> impl Future<Output = Result<Answered<C::Response>, Error>> + use<C, V, J>
    where
        C: Call + Clone,
        V: RangeBounds<i16>,
        J: Fn(&Answered<C::Response>) -> Result<(), Error>,
    {
        let (turn, versions) = (self.turn.clone(), versions_of::<C>(versions));
        let this_turn = turn.load(Relaxed);
        let addresses = self.in_turn(this_turn);
        let channels: Vec<BrokerConnection> =
            addresses.iter().map(|it| self.open(it.clone(), Purpose::Questions).clone()).collect();
        async move {
            let attempt = |channel: BrokerConnection| {
                let (request, versions, judge) = (request.clone(), versions.clone(), &judge);
                async move { channel.call_in(request, versions).await.and_then(|it| judge(&it).map(|()| it)) }
            };
            let answered = race::first_success(channels.into_iter().map(attempt).collect()).await;
            if answered.as_ref().ok().map(|answered| &answered.address) != addresses.first() {
                // Callers that fail together move on by one broker between them.
                turn.compare_exchange(this_turn, this_turn + 1, Relaxed, Relaxed).ok();
            }
            answered
        }
    }

    /// Every address once, in the order in which to try them.
    ///
    /// Only known brokers take turns, once there are any. So a broker that the others no longer list is not asked again
    /// for being a bootstrap address.
    fn in_turn(&self, turn: usize) -> Vec<Arc<str>> {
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

    /// A broker that is not known has no address, so its requests end as not sent.
    pub(crate) fn channel(&mut self, broker: i32, purpose: Purpose) -> &BrokerConnection {
        self.open(self.addresses.get(&broker).cloned().unwrap_or_default(), purpose)
    }

    pub(crate) fn open(&mut self, address: Arc<str>, purpose: Purpose) -> &BrokerConnection {
        self.channels
            .entry((address.clone(), purpose))
            .or_insert_with(|| BrokerConnection::new(address, self.options.clone()))
    }
}

pub(crate) fn check(number: i16, message: Option<&str>) -> Result<(), Error> {
    let Some(error) = ResponseError::try_from_code(number) else { return Ok(()) };
    let code =
        RDKafkaRespErr::try_from(i32::from(number)).ok().filter(|_| number > 0).map_or(Code::Unknown, Code::from);
    let meaning = || if code == Code::Unknown { error.to_string() } else { code.to_string() };
    Err(Error::new(code, message.filter(|message| !message.is_empty()).map_or_else(meaning, String::from)))
}

/// Groups a request's entries by topic.
pub(crate) fn by_topic<'a, T>(
    entries: impl IntoIterator<Item = (&'a TopicIdPartition, T)>,
) -> impl Iterator<Item = (&'a TopicIdPartition, Vec<T>)> {
    // A fetch is filled in the order of its entries, so only neighbours are put together.
    let mut topics: Vec<(&TopicIdPartition, Vec<T>)> = Vec::new();
    for (place, entry) in entries {
        match topics.last_mut().filter(|(last, _)| last.name.topic == place.name.topic && last.topic == place.topic) {
            Some((_, entries)) => entries.push(entry),
            None => topics.push((place, vec![entry])),
        }
    }
    topics.into_iter()
}

/// A response's entries, to be looked up by what was asked. Newer versions name a topic by its ID alone.
pub(crate) struct Answers<'a, T>(HashMap<(&'a [u8], i32), &'a T>);

impl<'a, T> Answers<'a, T> {
    pub(crate) fn new(
        topics: impl Iterator<Item = (&'a TopicName, &'a Uuid, &'a Vec<T>)>,
        options: &Options,
        partition: fn(&T) -> i32,
    ) -> Self {
        let entries = topics.flat_map(|(name, id, entries)| {
            let topic =
                if id.is_nil() { options.prefix.strip(name).unwrap_or_default().as_bytes() } else { id.as_bytes() };
            entries.iter().map(move |entry| ((topic, partition(entry)), entry))
        });
        Self(entries.collect())
    }

    pub(crate) fn of(&self, place: &TopicIdPartition) -> Result<&'a T, Error> {
        let topics = [place.topic.0.as_bytes(), place.name.topic.as_bytes()];
        let found = topics.into_iter().find_map(|topic| self.0.get(&(topic, place.name.partition)).copied());
        found.ok_or_else(|| Error::new(Code::UnknownPartition, "the broker left it out of its answer"))
    }
}

/// The newest version of Fetch or Produce for these places. From version 13 on, they need topic IDs.
fn newest<'a>(mut places: impl Iterator<Item = &'a TopicIdPartition>) -> i16 {
    if places.any(|place| place.topic.0.is_nil()) { 12 } else { i16::MAX }
}
