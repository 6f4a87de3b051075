//! DeleteRecords, which advances a partition's log start offset (KIP-107).

use kafka_protocol::messages::{
    DeleteRecordsRequest,
    delete_records_request::{DeleteRecordsPartition, DeleteRecordsTopic},
};

use super::entries::check_only_partition;
use crate::{
    error::Error,
    types::TopicPartition,
    wire::{BrokerConnection, encoded_whole, versions_of},
};

impl BrokerConnection {
    /// Asks a leader to delete the records before an offset. It answers once all live replicas have done so.
    pub async fn delete_records(self, partition: &TopicPartition, before: i64) -> Result<(), Error> {
        let timeout = self.options.produce_timeout;
        let entry = DeleteRecordsPartition::default().with_partition_index(partition.partition).with_offset(before);
        let topic = DeleteRecordsTopic::default()
            .with_name(self.options.topic_name(&partition.topic))
            .with_partitions(vec![entry]);
        let request =
            DeleteRecordsRequest::default().with_topics(vec![topic]).with_timeout_ms(timeout.as_millis() as i32);
        let versions = versions_of::<DeleteRecordsRequest>(..);
        let response =
            self.call_with::<DeleteRecordsRequest>(encoded_whole(request), timeout, versions).await?.response;
        let result = response.topics.iter().flat_map(|topic| &topic.partitions).next();
        check_only_partition(result.map(|partition| partition.error_code))
    }
}
