//! AddPartitionsToTxn, which goes to the transaction coordinator.

use std::collections::BTreeSet;

use kafka_protocol::{
    messages::{AddPartitionsToTxnRequest, add_partitions_to_txn_request::AddPartitionsToTxnTopic},
    protocol::StrBytes,
};

use super::entries::check;
use crate::{
    batch::ProducerId,
    error::{Code, Error},
    types::TopicPartition,
    wire::BrokerConnection,
};

impl BrokerConnection {
    /// Returns the partitions that are unknown or denied. If there is one, the coordinator has added no partition, and
    /// answers OPERATION_NOT_ATTEMPTED for the others. Any other error is about the transaction, and fails the call.
    pub async fn add_partitions_to_txn(
        self,
        transactional_id: StrBytes,
        producer: ProducerId,
        partitions: &BTreeSet<TopicPartition>,
    ) -> Result<Vec<(TopicPartition, Error)>, Error> {
        let sorted = Vec::from_iter(partitions);
        let topics = sorted.chunk_by(|a, b| a.topic == b.topic).map(|of_topic| {
            AddPartitionsToTxnTopic::default()
                .with_name(self.options.topic_name(&of_topic[0].topic))
                .with_partitions(of_topic.iter().map(|name| name.partition).collect())
        });
        let request = AddPartitionsToTxnRequest::default()
            .with_v3_and_below_transactional_id(transactional_id.into())
            .with_v3_and_below_producer_id(producer.id.into())
            .with_v3_and_below_producer_epoch(producer.epoch)
            .with_v3_and_below_topics(topics.collect());
        let response = self.call(request).await?;

        let mut refused = Vec::new();
        let mut not_attempted = None;
        for topic in &response.results_by_topic_v3_and_below {
            for result in &topic.results_by_partition {
                let Err(error) = check(result.partition_error_code, None) else { continue };
                let name = self.options.prefix.strip(&topic.name).unwrap_or_default();
                let partition = TopicPartition::new(name, result.partition_index);
                match error.code {
                    Code::OperationNotAttempted => not_attempted = Some(error),
                    Code::TopicAuthorizationFailed | Code::UnknownTopicOrPartition
                        if partitions.contains(&partition) =>
                    {
                        refused.push((partition, error));
                    }
                    _ => return Err(error),
                }
            }
        }
        match not_attempted {
            Some(error) if refused.is_empty() => Err(error),
            _ => Ok(refused),
        }
    }
}
