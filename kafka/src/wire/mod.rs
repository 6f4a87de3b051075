//! Kafka's protocol on tokio, for moving whole batches.
//!
//! [`Brokers`] has the connections to one cluster, and each of its calls is one request. It decides nothing: what to ask
//! of which broker, and what to do about an error, is up to the caller. A [`Courier`] does decide that, for the
//! occasional requests of [`Transactions`], of groups and of single writes.

mod channel;
mod coordinator;
mod courier;
mod examine;
mod frame;
mod group;
mod inspect;
mod layout;
mod options;
mod read;
mod sasl;
mod socket;
mod traffic;
mod transaction;
mod write;

use std::{
    collections::HashMap,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use channel::Channel;
pub use courier::Courier;
pub(crate) use examine::refusal;
pub use examine::{has_idempotence, has_transactions};
pub(crate) use group::Group;
use kafka_protocol::{ResponseError, messages::TopicName};
pub use layout::{Layout, Leader};
pub use options::{Backoff, Options};
use rdkafka::types::RDKafkaRespErr;
pub use read::{EpochEnd, FetchLimits, Piece, Want};
pub use traffic::{Observers, Stage, Traffic};
pub use transaction::Transactions;
use uuid::Uuid;

use crate::{Code, Error, TopicId, TopicPartition};

/// A request came to nothing before any of it was sent.
pub const UNSENT: Code = Code::AllBrokersDown;
/// A broker lacks a version of a request that is needed here.
pub const TOO_OLD: Code = Code::UnsupportedFeature;

/// A partition of one particular topic, and not of a later one with its name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub name: TopicPartition,
    pub topic: TopicId,
}

pub struct Brokers {
    options: Arc<Options>,
    addresses: HashMap<i32, Arc<str>>,
    /// By address and purpose. A broker serves one request of a connection at a time.
    channels: HashMap<(Arc<str>, Purpose), Channel>,
    /// Counts through the brokers and then the bootstrap addresses, for requests that any of them can answer.
    turn: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Purpose {
    Questions,
    Coordinator(usize),
    Records(usize),
}

impl Brokers {
    /// Connections are made when they are first used, on the runtime that is current then.
    pub fn new(options: Options) -> Self {
        Self { options: options.into(), addresses: HashMap::new(), channels: HashMap::new(), turn: 0 }
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Has another broker answer the next question about the cluster.
    pub fn rotate(&mut self) {
        self.turn += 1;
    }

    /// The same for callers that fail together, and whose turns could add up to a full circle.
    fn shuffle(&mut self) {
        self.turn = fastrand::u16(..).into();
    }

    /// Whether a broker from before Kafka 2.3 has been met.
    pub fn is_dated(&self) -> bool {
        self.options.dated.load(Relaxed)
    }

    fn any(&mut self) -> &Channel {
        let mut known: Vec<&Arc<str>> = self.addresses.values().collect();
        known.sort();
        known.extend(&self.options.bootstrap);
        let address = known.get(self.turn % known.len().max(1)).copied().cloned().unwrap_or_default();
        self.open(address, Purpose::Questions)
    }

    /// A broker that is not known has no address, so its requests end as [`UNSENT`].
    fn channel(&mut self, broker: i32, purpose: Purpose) -> &Channel {
        self.open(self.addresses.get(&broker).cloned().unwrap_or_default(), purpose)
    }

    fn open(&mut self, address: Arc<str>, purpose: Purpose) -> &Channel {
        self.channels.entry((address.clone(), purpose)).or_insert_with(|| Channel::new(address, self.options.clone()))
    }
}

fn check(number: i16, message: Option<&str>) -> Result<(), Error> {
    let Some(error) = ResponseError::try_from_code(number) else { return Ok(()) };
    let code =
        RDKafkaRespErr::try_from(i32::from(number)).ok().filter(|_| number > 0).map_or(Code::Unknown, Code::from);
    Err(Error::new(code, message.map_or_else(|| error.to_string(), String::from)))
}

/// Groups a request's entries by topic.
fn by_topic<'a, T>(entries: impl IntoIterator<Item = (&'a Place, T)>) -> impl Iterator<Item = (&'a Place, Vec<T>)> {
    // A fetch is filled in the order of its entries, so only neighbours are put together.
    let mut topics: Vec<(&Place, Vec<T>)> = Vec::new();
    for (place, entry) in entries {
        match topics.last_mut().filter(|(last, _)| last.name.topic == place.name.topic && last.topic == place.topic) {
            Some((_, entries)) => entries.push(entry),
            None => topics.push((place, vec![entry])),
        }
    }
    topics.into_iter()
}

/// A response's entries, to be looked up by what was asked. Newer versions name a topic by its ID alone.
struct Answers<'a, T>(HashMap<(&'a [u8], i32), &'a T>);

impl<'a, T> Answers<'a, T> {
    fn new(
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

    fn of(&self, place: &Place) -> Result<&'a T, Error> {
        let topics = [place.topic.0.as_bytes(), place.name.topic.as_bytes()];
        let found = topics.into_iter().find_map(|topic| self.0.get(&(topic, place.name.partition)).copied());
        found.ok_or_else(|| Error::new(Code::UnknownPartition, "the broker left it out of its answer"))
    }
}

/// The newest version of Fetch or Produce for these places. From version 13 on, they need topic IDs.
fn newest<'a>(mut places: impl Iterator<Item = &'a Place>) -> i16 {
    if places.any(|place| place.topic.0.is_nil()) { 12 } else { i16::MAX }
}
