//! OffsetForLeaderEpoch, with which a reader finds out whether a log was truncated below its position (KIP-320).

use kafka_protocol::messages::{
    BrokerId, OffsetForLeaderEpochRequest,
    offset_for_leader_epoch_request::{OffsetForLeaderPartition, OffsetForLeaderTopic},
};

use super::{
    entries::{NO_TOPIC_ID, PartitionEntries, by_topic, check},
    fetch::FetchPartition,
};
use crate::{
    error::Error,
    wire::{Brokers, ConnectionRole},
};

/// The leader's latest epoch up to the one asked about, and the offset after that epoch's last record. Both can be -1.
#[derive(Clone, Copy, Debug)]
pub struct EpochEnd {
    pub epoch: i32,
    pub end: i64,
}

impl Brokers {
    /// Asks a leader where each partition's `last_epoch` ends. The results are in the order of `partitions`.
    pub fn epoch_ends(
        &mut self,
        broker: i32,
        partitions: Vec<FetchPartition>,
    ) -> impl Future<Output = Vec<Result<EpochEnd, Error>>> + use<> {
        let options = self.options.clone();
        let mut sorted: Vec<&FetchPartition> = partitions.iter().collect();
        sorted.sort_by_key(|wanted| &wanted.place.name);
        let entries = sorted.into_iter().map(|wanted| {
            let entry = OffsetForLeaderPartition::default()
                .with_partition(wanted.place.name.partition)
                .with_current_leader_epoch(wanted.leader_epoch)
                .with_leader_epoch(wanted.last_epoch.unwrap_or(-1));
            (&wanted.place, entry)
        });
        let topics = by_topic(entries).map(|(first, entries)| {
            OffsetForLeaderTopic::default().with_topic(options.topic_name(&first.name.topic)).with_partitions(entries)
        });
        let request =
            OffsetForLeaderEpochRequest::default().with_replica_id(BrokerId(-1)).with_topics(topics.collect());
        let response = self.connection(broker, ConnectionRole::Queries).call(request);
        async move {
            let response = match response.await {
                Ok(response) => response,
                Err(error) => return vec![Err(error); partitions.len()],
            };
            let topics = response.topics.iter().map(|topic| (&topic.topic, &NO_TOPIC_ID, &topic.partitions));
            let entries = PartitionEntries::new(topics, &options, |entry| entry.partition);
            let end_of = |wanted: &FetchPartition| {
                let entry = entries.get(&wanted.place)?;
                check(entry.error_code, None)?;
                Ok(EpochEnd { epoch: entry.leader_epoch, end: entry.end_offset })
            };
            partitions.iter().map(end_of).collect()
        }
    }
}
