//! Fetch, outside any fetch session. The batches are returned as the bytes that came.

use std::time::Duration;

use bytes::Bytes;
use kafka_protocol::messages::{
    FetchRequest, FetchResponse,
    fetch_request::{self, FetchTopic},
    fetch_response::PartitionData,
};

use super::entries::{PartitionEntries, by_topic, check, newest_version_for};
use crate::{
    error::Error,
    types::TopicIdPartition,
    wire::{Brokers, ConnectionRole, Options, encoded_whole, versions_of},
};

/// One partition of a Fetch or an OffsetForLeaderEpoch request.
#[derive(Clone, Debug)]
pub struct FetchPartition {
    /// The partition to read.
    pub place: TopicIdPartition,
    /// The leader epoch in the client's metadata. A broker with another epoch refuses the request (KIP-320).
    pub leader_epoch: i32,
    pub offset: i64,
    /// The leader epoch of the record before `offset`.
    pub last_epoch: Option<i32>,
    pub max_bytes: usize,
}

/// The settings of a whole Fetch request.
#[derive(Clone, Copy, Debug)]
pub struct FetchLimits {
    pub min_bytes: usize,
    pub max_bytes: usize,
    pub max_wait: Duration,
    /// Whether the isolation level is `read_committed`.
    pub committed_only: bool,
}

/// What a fetch gave for one partition.
#[derive(Clone, Debug, Default)]
pub struct FetchedPartition {
    /// Batches, of which the first may begin before the offset, and the last may be cut off.
    pub log: Bytes,
    /// Whether no earlier partition of the response has data. A broker gives the first batch of such a partition whole,
    /// whatever its size (KIP-74).
    pub first: bool,
    /// Where the log ends for this reader: the last stable offset with `read_committed`, or else the high watermark.
    pub end: i64,
    pub high_watermark: i64,
    /// The log start offset, if the response has one. Brokers give it from Kafka 1.0 on.
    pub log_start: Option<i64>,
    /// The first offset and the producer ID of each aborted transaction in `log`.
    pub aborted: Vec<(i64, i64)>,
    /// A replica in the client's rack, to read from instead (KIP-392).
    pub replica: Option<i32>,
}

impl Brokers {
    /// Fetches from one broker, which serves the partitions in this order until the response is full. The results are in
    /// the same order.
    pub fn fetch(
        &mut self,
        broker: i32,
        partitions: Vec<FetchPartition>,
        limits: FetchLimits,
    ) -> impl Future<Output = Vec<Result<FetchedPartition, Error>>> + use<> {
        self.fetch_on((broker, 0), partitions, limits)
    }

    /// Like [`Self::fetch`]. Requests with different `connection` numbers do not wait for each other.
    #[doc(hidden)]
    pub fn fetch_on(
        &mut self,
        (broker, connection): (i32, usize),
        partitions: Vec<FetchPartition>,
        limits: FetchLimits,
    ) -> impl Future<Output = Vec<Result<FetchedPartition, Error>>> + use<> {
        self.fetch_in_rack((broker, connection), partitions, limits, self.options.rack.clone())
    }

    /// Fetches without naming a rack, so that the leader does not refer the client to another replica.
    #[doc(hidden)]
    pub fn fetch_from_leader(
        &mut self,
        (broker, connection): (i32, usize),
        partitions: Vec<FetchPartition>,
        limits: FetchLimits,
    ) -> impl Future<Output = Vec<Result<FetchedPartition, Error>>> + use<> {
        self.fetch_in_rack((broker, connection), partitions, limits, String::new())
    }

    fn fetch_in_rack(
        &mut self,
        (broker, connection): (i32, usize),
        partitions: Vec<FetchPartition>,
        limits: FetchLimits,
        rack: String,
    ) -> impl Future<Output = Vec<Result<FetchedPartition, Error>>> + use<> {
        let options = self.options.clone();
        let request = request(&options, &partitions, limits).with_rack_id(rack.into());
        let newest = newest_version_for(partitions.iter().map(|wanted| &wanted.place));
        let answered = self.connection(broker, ConnectionRole::Records(connection)).call_with::<FetchRequest>(
            encoded_whole(request),
            limits.max_wait,
            versions_of::<FetchRequest>(..=newest),
        );
        async move {
            let results =
                answered.await.and_then(|answered| results(&answered.response, &options, &partitions, limits));
            results.unwrap_or_else(|error| vec![Err(error); partitions.len()])
        }
    }
}

pub(super) fn request(options: &Options, partitions: &[FetchPartition], limits: FetchLimits) -> FetchRequest {
    let size = |bytes: usize| bytes.try_into().unwrap_or(i32::MAX);
    let entries = partitions.iter().map(|wanted| {
        let entry = fetch_request::FetchPartition::default()
            .with_partition(wanted.place.name.partition)
            .with_current_leader_epoch(wanted.leader_epoch)
            .with_fetch_offset(wanted.offset)
            .with_partition_max_bytes(size(wanted.max_bytes));
        (&wanted.place, entry)
    });
    let topics = by_topic(entries).map(|(first, entries)| {
        FetchTopic::default()
            .with_topic(options.topic_name(&first.name.topic))
            .with_topic_id(first.topic.0)
            .with_partitions(entries)
    });
    FetchRequest::default()
        .with_max_wait_ms(limits.max_wait.as_millis() as i32)
        .with_min_bytes(size(limits.min_bytes))
        .with_max_bytes(size(limits.max_bytes))
        .with_isolation_level(limits.committed_only.into())
        .with_topics(topics.collect())
}

fn results(
    response: &FetchResponse,
    options: &Options,
    partitions: &[FetchPartition],
    limits: FetchLimits,
) -> Result<Vec<Result<FetchedPartition, Error>>, Error> {
    check(response.error_code, None)?;
    let topics = response.responses.iter().map(|topic| (&topic.topic, &topic.topic_id, &topic.partitions));
    let entries = PartitionEntries::new(topics, options, |entry| entry.partition_index);
    let mut has_seen_data = false;
    let result_of = |wanted: &FetchPartition| {
        let entry = match entries.get(&wanted.place) {
            // A quota empties the whole response, which then says nothing about the log's end.
            Err(_) if response.throttle_time_ms > 0 => {
                return Ok(FetchedPartition { end: i64::MAX, ..FetchedPartition::default() });
            }
            entry => entry?,
        };
        let fetched = fetched(entry, !has_seen_data, limits.committed_only)?;
        has_seen_data |= !fetched.log.is_empty();
        Ok(fetched)
    };
    Ok(partitions.iter().map(result_of).collect())
}

pub(super) fn fetched(entry: &PartitionData, first: bool, committed_only: bool) -> Result<FetchedPartition, Error> {
    check(entry.error_code, None)?;
    let mut fetched = FetchedPartition {
        log: entry.records.clone().unwrap_or_default(),
        first,
        high_watermark: entry.high_watermark,
        log_start: Some(entry.log_start_offset).filter(|start| *start >= 0),
        end: entry.high_watermark,
        replica: Some(entry.preferred_read_replica.0).filter(|broker| *broker >= 0),
        ..FetchedPartition::default()
    };
    if committed_only {
        let aborted = entry.aborted_transactions.iter().flatten();
        fetched.aborted = aborted.map(|transaction| (transaction.first_offset, transaction.producer_id.0)).collect();
        if entry.last_stable_offset >= 0 {
            fetched.end = entry.last_stable_offset;
        }
    }
    Ok(fetched)
}
