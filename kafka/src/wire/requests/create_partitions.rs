//! CreatePartitions, which goes to the controller.

use std::time::Duration;

use kafka_protocol::messages::{CreatePartitionsRequest, create_partitions_request::CreatePartitionsTopic};

use super::{
    create_topics::CONTROLLER_TIMEOUT_MS,
    entries::{check, needs_kafka, topic_entry},
};
use crate::{
    error::{Error, PerTopic},
    wire::{BrokerConnection, encoded_whole, versions_of},
};

impl BrokerConnection {
    /// Raises each topic's partition count to the given total. The controller chooses the replicas.
    pub async fn create_partitions(
        self,
        totals: &[(String, usize)],
        max_wait: Duration,
    ) -> Result<PerTopic<()>, Error> {
        let topics = totals.iter().map(|(name, total)| {
            CreatePartitionsTopic::default()
                .with_name(self.options.topic_name(name))
                .with_count((*total).try_into().unwrap_or(i32::MAX))
                .with_assignments(None)
        });
        let request =
            CreatePartitionsRequest::default().with_topics(topics.collect()).with_timeout_ms(CONTROLLER_TIMEOUT_MS);
        let versions = versions_of::<CreatePartitionsRequest>(..);
        let answered = self.call_with::<CreatePartitionsRequest>(encoded_whole(request), max_wait, versions).await;
        let response = answered.map_err(needs_kafka("1.0", "CreatePartitions (KIP-195)"))?.response;
        let entries = response.results.iter().filter_map(|topic| {
            topic_entry(&self.options, &topic.name, check(topic.error_code, topic.error_message.as_deref()))
        });
        Ok(entries.collect())
    }
}
