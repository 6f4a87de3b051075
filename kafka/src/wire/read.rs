//! Reading a log: Fetch, and the check of a position against the leader's epochs.

use std::time::Duration;

use bytes::Bytes;
use kafka_protocol::messages::{
    BrokerId, FetchRequest, OffsetForLeaderEpochRequest,
    fetch_request::{self, FetchTopic},
    fetch_response::PartitionData,
    offset_for_leader_epoch_request::{OffsetForLeaderPartition, OffsetForLeaderTopic},
};
use uuid::Uuid;

use super::{
    Answers, Brokers, Purpose, by_topic, check,
    connection::{calls, versions_of, whole},
    newest,
};
use crate::{error::Error, types::TopicIdPartition};

/// One partition of a request.
#[derive(Clone, Debug)]
pub struct FetchPartition {
    pub place: TopicIdPartition,
    /// The broker refuses if its partition has another.
    pub leader_epoch: i32,
    pub offset: i64,
    /// The leader epoch of the record before `offset`.
    pub last_epoch: Option<i32>,
    pub max_bytes: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct FetchLimits {
    pub min_bytes: usize,
    pub max_bytes: usize,
    pub max_wait: Duration,
    pub committed_only: bool,
}

/// What a fetch gave for one partition.
#[derive(Clone, Debug, Default)]
pub struct FetchedPartition {
    /// Batches, of which the first may begin before the offset, and the last may be cut off.
    pub log: Bytes,
    /// Whether this was the first to get anything, so that its first batch came whole whatever its size.
    pub first: bool,
    /// Where the log ends for this reader.
    pub end: i64,
    pub high_watermark: i64,
    /// The first offset and the producer of each aborted transaction here.
    pub aborted: Vec<(i64, i64)>,
    /// A replica in the client's rack, to read from instead.
    pub replica: Option<i32>,
}

/// The leader's latest epoch up to the one asked about, and the offset after its last record. Both can be -1.
#[derive(Clone, Copy, Debug)]
pub struct EpochEnd {
    pub epoch: i32,
    pub end: i64,
}

calls! {
    FetchRequest: 4 to 17,
    OffsetForLeaderEpochRequest: 2 to 4,
}

impl Brokers {
    /// Fetches from one broker, which serves the partitions in this order until the response is full.
    pub fn fetch(
        &mut self,
        broker: i32,
        wants: Vec<FetchPartition>,
        limits: FetchLimits,
    ) -> impl Future<Output = Vec<Result<FetchedPartition, Error>>> + use<> {
        self.fetch_in_rack(broker, wants, limits, self.options.rack.clone())
    }

    /// The same, where the leader must not refer the client to a replica in its rack.
    pub(crate) fn fetch_from_leader(
        &mut self,
        broker: i32,
        wants: Vec<FetchPartition>,
        limits: FetchLimits,
    ) -> impl Future<Output = Vec<Result<FetchedPartition, Error>>> + use<> {
        self.fetch_in_rack(broker, wants, limits, String::new())
    }

    fn fetch_in_rack(
        &mut self,
        broker: i32,
        wants: Vec<FetchPartition>,
        limits: FetchLimits,
        rack: String,
    ) -> impl Future<Output = Vec<Result<FetchedPartition, Error>>> + use<> {
        let options = self.options.clone();
        let size = |bytes: usize| bytes.try_into().unwrap_or(i32::MAX);
        let partition = |want: &FetchPartition| {
            fetch_request::FetchPartition::default()
                .with_partition(want.place.name.partition)
                .with_current_leader_epoch(want.leader_epoch)
                .with_fetch_offset(want.offset)
                .with_partition_max_bytes(size(want.max_bytes))
        };
        let topics = by_topic(wants.iter().map(|want| (&want.place, partition(want)))).map(|(place, partitions)| {
            let topic = FetchTopic::default().with_topic(options.full_name(&place.name.topic));
            topic.with_topic_id(place.topic.0).with_partitions(partitions)
        });
        let request = FetchRequest::default()
            .with_max_wait_ms(limits.max_wait.as_millis() as i32)
            .with_min_bytes(size(limits.min_bytes))
            .with_max_bytes(size(limits.max_bytes))
            .with_isolation_level(limits.committed_only.into())
            .with_rack_id(rack.into())
            .with_topics(topics.collect());
        let newest = newest(wants.iter().map(|want| &want.place));
        let response = self.channel(broker, Purpose::Records(0)).call_with::<FetchRequest>(
            whole(request),
            limits.max_wait,
            versions_of::<FetchRequest>(..=newest),
        );
        async move {
            let response = match response.await.and_then(|it| check(it.response.error_code, None).map(|()| it.response))
            {
                Ok(response) => response,
                Err(error) => return vec![Err(error); wants.len()],
            };
            let topics = response.responses.iter().map(|topic| (&topic.topic, &topic.topic_id, &topic.partitions));
            let (answers, mut first) = (Answers::new(topics, &options, |it| it.partition_index), true);
            let answer = |want: &FetchPartition| {
                let data = match answers.of(&want.place) {
                    // A quota empties the whole response.
                    Err(_) if response.throttle_time_ms > 0 => {
                        return Ok(FetchedPartition { end: i64::MAX, ..FetchedPartition::default() });
                    }
                    data => data?,
                };
                let piece = FetchedPartition { first, ..piece(data, limits.committed_only)? };
                first &= piece.log.is_empty();
                Ok(piece)
            };
            wants.iter().map(answer).collect()
        }
    }

    /// Asks a leader where the epoch of each partition's last record ends.
    pub fn epoch_ends(
        &mut self,
        broker: i32,
        wants: Vec<FetchPartition>,
    ) -> impl Future<Output = Vec<Result<EpochEnd, Error>>> + use<> {
        let partition = |want: &FetchPartition| {
            OffsetForLeaderPartition::default()
                .with_partition(want.place.name.partition)
                .with_current_leader_epoch(want.leader_epoch)
                .with_leader_epoch(want.last_epoch.unwrap_or(-1))
        };
        let options = self.options.clone();
        let mut sorted: Vec<&FetchPartition> = wants.iter().collect();
        sorted.sort_by_key(|want| &want.place.name);
        let topics =
            by_topic(sorted.into_iter().map(|want| (&want.place, partition(want)))).map(|(place, partitions)| {
                OffsetForLeaderTopic::default()
                    .with_topic(options.full_name(&place.name.topic))
                    .with_partitions(partitions)
            });
        let request =
            OffsetForLeaderEpochRequest::default().with_replica_id(BrokerId(-1)).with_topics(topics.collect());
        let response = self.channel(broker, Purpose::Questions).call(request, i16::MAX);
        async move {
            let (response, no_id) = match response.await {
                Ok(response) => (response, Uuid::nil()),
                Err(error) => return vec![Err(error); wants.len()],
            };
            let answers =
                Answers::new(response.topics.iter().map(|it| (&it.topic, &no_id, &it.partitions)), &options, |it| {
                    it.partition
                });
            let answer = |want: &FetchPartition| {
                let found = answers.of(&want.place)?;
                check(found.error_code, None).map(|()| EpochEnd { epoch: found.leader_epoch, end: found.end_offset })
            };
            wants.iter().map(answer).collect()
        }
    }
}

fn piece(data: &PartitionData, committed_only: bool) -> Result<FetchedPartition, Error> {
    check(data.error_code, None)?;
    let aborted = data.aborted_transactions.iter().flatten().filter(|_| committed_only);
    let stable = Some(data.last_stable_offset).filter(|stable| committed_only && *stable >= 0);
    Ok(FetchedPartition {
        log: data.records.clone().unwrap_or_default(),
        first: false,
        high_watermark: data.high_watermark,
        end: stable.unwrap_or(data.high_watermark),
        aborted: aborted.map(|it| (it.first_offset, it.producer_id.0)).collect(),
        replica: Some(data.preferred_read_replica.0).filter(|broker| *broker >= 0),
    })
}
