//! What only `kampa plan` asks of a cluster: the principal's rights, and how large its topics are.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use futures::future::try_join_all;
use kafka_protocol::messages::{
    DescribeLogDirsRequest, MetadataRequest, describe_log_dirs_request::DescribableLogDirTopic,
    metadata_request::MetadataRequestTopic,
};

use crate::{
    client::RetryingClient,
    error::Error,
    types::{Rights, TopicPartition},
    wire::{Purpose, check, connection::calls},
};

/// The last version of Metadata that tells the rights on the cluster too.
const WITH_CLUSTER: i16 = 10;

calls! {
    DescribeLogDirsRequest: 1 to 4,
}

impl RetryingClient {
    /// The rights on the cluster, and on each topic, whether it exists or not.
    pub(crate) async fn rights(&self, topics: &[String]) -> Result<(Rights, BTreeMap<String, Rights>), Error> {
        let options = self.options();
        let topics = topics.iter().map(|name| MetadataRequestTopic::default().with_name(Some(options.full_name(name))));
        let request = MetadataRequest::default()
            .with_topics(Some(topics.collect()))
            .with_allow_auto_topic_creation(false)
            .with_include_cluster_authorized_operations(true)
            .with_include_topic_authorized_operations(true);
        let answer = self.with(|it| it.ask_any(request, ..=WITH_CLUSTER, |_| Ok(()))).await?.response;
        let topics = answer.topics.iter().filter_map(|topic| {
            let denied = check(topic.error_code, None).is_err_and(|error| error.is_denied());
            let rights = if denied { Rights::NONE } else { Rights(topic.topic_authorized_operations) };
            Some((options.prefix.strip(topic.name.as_ref()?)?.to_owned(), rights))
        });
        Ok((Rights(answer.cluster_authorized_operations), topics.collect()))
    }

    /// The bytes of each partition's largest replica. It needs the right to describe the cluster.
    pub(crate) async fn sizes(&self, partitions: &[TopicPartition]) -> Result<BTreeMap<TopicPartition, u64>, Error> {
        self.layout(Vec::new()).await?;
        let options = self.options();
        let topics = partitions.chunk_by(|a, b| a.topic == b.topic).map(|same| {
            let topic = DescribableLogDirTopic::default().with_topic(options.full_name(&same[0].topic));
            topic.with_partitions(same.iter().map(|it| it.partition).collect())
        });
        let request = DescribeLogDirsRequest::default().with_topics(Some(topics.collect()));
        let calls = self.with(|it| {
            let brokers = BTreeSet::from_iter(it.addresses.keys().copied()).into_iter();
            Vec::from_iter(brokers.map(|broker| it.channel(broker, Purpose::Questions).call(request.clone(), i16::MAX)))
        });
        let mut sizes = BTreeMap::new();
        for topic in try_join_all(calls).await?.into_iter().flat_map(|it| it.results).flat_map(|it| it.topics) {
            let Some(name) = options.prefix.strip(&topic.name).map(Arc::<str>::from) else { continue };
            for replica in topic.partitions {
                let size: &mut u64 =
                    sizes.entry(TopicPartition::new(name.clone(), replica.partition_index)).or_default();
                *size = replica.partition_size.try_into().unwrap_or(0).max(*size);
            }
        }
        Ok(sizes)
    }
}
