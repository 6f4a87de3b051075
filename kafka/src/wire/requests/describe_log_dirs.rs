//! DescribeLogDirs: the size on disk of one broker's replicas. It needs the right to describe the cluster.

use std::sync::Arc;

use kafka_protocol::messages::{DescribeLogDirsRequest, describe_log_dirs_request::DescribableLogDirTopic};

use crate::{error::Error, types::TopicPartition, wire::BrokerConnection};

impl BrokerConnection {
    /// The bytes of each replica that the broker has of these partitions.
    pub async fn replica_sizes(self, partitions: &[TopicPartition]) -> Result<Vec<(TopicPartition, u64)>, Error> {
        let topics = partitions.chunk_by(|a, b| a.topic == b.topic).map(|of_topic| {
            DescribableLogDirTopic::default()
                .with_topic(self.options.topic_name(&of_topic[0].topic))
                .with_partitions(of_topic.iter().map(|name| name.partition).collect())
        });
        let request = DescribeLogDirsRequest::default().with_topics(Some(topics.collect()));
        let response = self.call(request).await?;
        let mut sizes = Vec::new();
        for topic in response.results.into_iter().flat_map(|log_dir| log_dir.topics) {
            let Some(name) = self.options.prefix.strip(&topic.name).map(Arc::<str>::from) else { continue };
            for replica in topic.partitions {
                let partition = TopicPartition::new(name.clone(), replica.partition_index);
                sizes.push((partition, replica.partition_size.try_into().unwrap_or(0)));
            }
        }
        Ok(sizes)
    }
}
