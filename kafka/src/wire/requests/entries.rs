//! What many requests share: error codes, and entries for each partition, topic or group. No I/O.

use kafka_protocol::{
    ResponseError,
    messages::{GroupId, TopicName},
};
use rdkafka::types::RDKafkaRespErr;
use uuid::Uuid;

use crate::{
    error::{Code, Error},
    types::{Members, TopicIdPartition},
    wire::Options,
};

/// The resource type of a topic, in the requests about configs.
pub const TOPIC_RESOURCE: i8 = 2;
/// The last version of Fetch and of Produce that has topic names. Later ones have topic IDs alone (KIP-516).
pub const LAST_WITH_TOPIC_NAMES: i16 = 12;

/// Turns a response's error code, and the message beside it, into a `Result`.
pub fn check(error_code: i16, message: Option<&str>) -> Result<(), Error> {
    let Some(error) = ResponseError::try_from_code(error_code) else { return Ok(()) };
    // A negative number must not be taken for one of librdkafka's own codes.
    let code = match RDKafkaRespErr::try_from(i32::from(error_code)) {
        Ok(known) if error_code > 0 => Code::from(known),
        _ => Code::Unknown,
    };
    let message = match message {
        Some(message) if !message.is_empty() => message.into(),
        _ if code == Code::Unknown => error.to_string(),
        _ => code.to_string(),
    };
    Err(Error::new(code, message))
}

/// The outcome of a request for one partition, from the error code that its response has for that partition.
pub fn check_only_partition(error_code: Option<i16>) -> Result<(), Error> {
    check(error_code.ok_or_else(|| Error::new(Code::BadMessage, "the response lacks the partition"))?, None)
}

/// Returns a function that rewords the error for a request that the broker lacks, to name the release that has it.
pub fn needs_kafka(release: &'static str, feature: &'static str) -> impl Fn(Error) -> Error {
    move |error| {
        if !error.is_unsupported() {
            return error;
        }
        Error { message: format!("{feature} is not supported by the broker; Kafka has it from {release} on"), ..error }
    }
}

/// The newest version of Fetch or Produce that can name all of these partitions.
pub fn newest_version_for<'a>(mut partitions: impl Iterator<Item = &'a TopicIdPartition>) -> i16 {
    if partitions.any(|partition| partition.topic.0.is_nil()) { LAST_WITH_TOPIC_NAMES } else { i16::MAX }
}

/// Groups a request's entries by topic, each group under its first partition.
///
/// A broker fills a fetch in the order of its entries, so only neighbours are put together.
pub fn by_topic<'a, T>(
    entries: impl IntoIterator<Item = (&'a TopicIdPartition, T)>,
) -> impl Iterator<Item = (&'a TopicIdPartition, Vec<T>)> {
    let mut topics: Vec<(&TopicIdPartition, Vec<T>)> = Vec::new();
    for (partition, entry) in entries {
        match topics.last_mut() {
            Some((last, entries)) if last.name.topic == partition.name.topic && last.topic == partition.topic => {
                entries.push(entry);
            }
            _ => topics.push((partition, vec![entry])),
        }
    }
    topics.into_iter()
}

/// The topic ID of a response that has none.
pub static NO_TOPIC_ID: Uuid = Uuid::nil();

/// A response's entries for partitions, by the topic's ID or else its name, and the partition's index.
pub struct PartitionEntries<'a, T>(Vec<((i32, &'a [u8]), &'a T)>);

impl<'a, T> PartitionEntries<'a, T> {
    pub fn new(
        topics: impl Iterator<Item = (&'a TopicName, &'a Uuid, &'a Vec<T>)>,
        options: &Options,
        index_of: fn(&T) -> i32,
    ) -> Self {
        let entries = topics.flat_map(|(name, id, entries)| {
            let topic =
                if id.is_nil() { options.prefix.strip(name).unwrap_or_default().as_bytes() } else { id.as_bytes() };
            entries.iter().map(move |entry| ((index_of(entry), topic), entry))
        });
        let mut sorted: Vec<_> = entries.collect();
        sorted.sort_unstable_by_key(|(key, _)| *key);
        Self(sorted)
    }

    pub fn get(&self, partition: &TopicIdPartition) -> Result<&'a T, Error> {
        let topics = [partition.topic.0.as_bytes(), partition.name.topic.as_bytes()];
        let index_of = |topic| self.0.binary_search_by_key(&(partition.name.partition, topic), |(key, _)| *key).ok();
        let found = topics.into_iter().find_map(index_of).map(|index| self.0[index].1);
        found.ok_or_else(|| Error::new(Code::UnknownPartition, "the broker left it out of its answer"))
    }
}

/// One entry of a `PerTopic`, unless the topic is another tenant's.
pub fn topic_entry<T>(options: &Options, name: &str, result: Result<T, Error>) -> Option<(String, Result<T, Error>)> {
    Some((options.prefix.strip(name)?.to_owned(), result))
}

/// One entry of a `PerGroup`, unless the group is another tenant's. `read` is called only if there is no error.
pub fn group_entry<T>(
    options: &Options,
    id: &GroupId,
    error_code: i16,
    read: impl FnOnce() -> Result<T, Error>,
) -> Option<(String, Result<T, Error>)> {
    Some((options.prefix.strip(id)?.to_owned(), check(error_code, None).and_then(|()| read())))
}

/// A group of `count` members that read `topics`. A group without members reads none.
pub fn members<'a>(options: &Options, count: usize, topics: impl Iterator<Item = &'a TopicName>) -> Members {
    if count == 0 {
        return Members::default();
    }
    Members { count, topics: topics.filter_map(|name| options.prefix.strip(name)).map(String::from).collect() }
}
