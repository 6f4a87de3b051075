//! ListOffsets: where logs start and end, and their offsets at a time. It goes to the partitions' leader.

use futures::future::try_join_all;
use kafka_protocol::messages::{
    BrokerId, ListOffsetsRequest,
    list_offsets_request::{ListOffsetsPartition, ListOffsetsTopic},
    list_offsets_response::ListOffsetsPartitionResponse,
};

use super::entries::{NO_TOPIC_ID, PartitionEntries, by_topic, check};
use crate::{
    error::{Code, Error},
    types::{OffsetSpec, TopicIdPartition},
    wire::{BrokerConnection, Options},
};

// The timestamps that stand for the two ends of a log.
const EARLIEST: i64 = -2;
const LATEST: i64 = -1;

pub(crate) struct OffsetQuery {
    pub partition: TopicIdPartition,
    /// A former leader refuses a request with a newer epoch than its own (KIP-320).
    pub leader_epoch: i32,
}

/// One partition's offset for each [`OffsetSpec`] that was asked for.
pub(crate) type PartitionOffsets = Result<Vec<i64>, Error>;

impl BrokerConnection {
    /// Sends one request for each of `specs`. The results are in the order of `queries`.
    pub async fn list_offsets(
        self,
        queries: &[OffsetQuery],
        specs: &[OffsetSpec],
    ) -> Result<Vec<PartitionOffsets>, Error> {
        let calls: Vec<_> = specs.iter().map(|spec| self.call(request(&self.options, queries, *spec))).collect();
        let responses = try_join_all(calls).await?;
        let entries_by_spec = responses.iter().map(|response| {
            let topics = response.topics.iter().map(|topic| (&topic.name, &NO_TOPIC_ID, &topic.partitions));
            PartitionEntries::new(topics, &self.options, |entry| entry.partition_index)
        });
        let entries_by_spec: Vec<_> = entries_by_spec.collect();
        let offsets_of = |query: &OffsetQuery| {
            let by_spec = specs.iter().zip(&entries_by_spec);
            by_spec.map(|(spec, entries)| offset_in(entries.get(&query.partition)?, *spec)).collect()
        };
        Ok(queries.iter().map(offsets_of).collect())
    }
}

fn request(options: &Options, queries: &[OffsetQuery], spec: OffsetSpec) -> ListOffsetsRequest {
    let timestamp = match spec {
        OffsetSpec::Start => EARLIEST,
        OffsetSpec::End | OffsetSpec::StableEnd => LATEST,
        OffsetSpec::Time(millis) => millis.max(0),
    };
    let entries = queries.iter().map(|query| {
        let entry = ListOffsetsPartition::default()
            .with_partition_index(query.partition.name.partition)
            .with_current_leader_epoch(query.leader_epoch)
            .with_timestamp(timestamp);
        (&query.partition, entry)
    });
    let topics = by_topic(entries).map(|(first, partitions)| {
        ListOffsetsTopic::default().with_name(options.topic_name(&first.name.topic)).with_partitions(partitions)
    });
    let is_read_committed = spec == OffsetSpec::StableEnd;
    ListOffsetsRequest::default()
        .with_replica_id(BrokerId(-1))
        .with_isolation_level(is_read_committed.into())
        .with_topics(topics.collect())
}

fn offset_in(entry: &ListOffsetsPartitionResponse, spec: OffsetSpec) -> Result<i64, Error> {
    check(entry.error_code, None)?;
    match entry.offset {
        // No record is as late as that time.
        -1 if matches!(spec, OffsetSpec::Time(_)) => Ok(i64::MAX),
        ..0 => Err(Error::new(Code::OffsetNotAvailable, "the leader gave no offset")),
        offset => Ok(offset),
    }
}
