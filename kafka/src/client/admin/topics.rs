//! The admin client's methods for topics: their metadata, configs and sizes, and creating and changing them.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::try_join_all;

use super::{
    super::controller::{CHANGE_TIMEOUT, Effect},
    Admin, ITEMS_PER_REQUEST,
};
use crate::{
    error::{Code, Error, PerTopic},
    types::{ConfigChanges, NewTopic, Replication, TopicConfig, TopicInfo, TopicPartition},
    wire::{BrokerConnection, ConnectionRole},
};

impl Admin {
    /// The names of all topics that the principal may see.
    pub async fn topic_names(&self) -> Result<Vec<String>, Error> {
        Ok(self.client().metadata(None).await?.topics().map(|(name, _)| name).collect())
    }

    /// Describes topics. One that does not exist has [`Code::UnknownTopicOrPartition`], and is not created.
    pub async fn topics(&self, names: Vec<String>) -> Result<PerTopic<TopicInfo>, Error> {
        if names.is_empty() {
            return Ok(PerTopic::new());
        }
        let names = names.into_iter().map(Into::into).collect();
        Ok(self.client().metadata(Some(names)).await?.topics().collect())
    }

    /// Describes one topic, if it exists.
    pub async fn topic(&self, name: &str) -> Result<Option<TopicInfo>, Error> {
        match self.topics(vec![name.into()]).await?.remove(name) {
            Some(Err(error)) if error.code == Code::UnknownTopicOrPartition => Ok(None),
            found => found.transpose(),
        }
    }

    /// A partition's leader and replicas. The call fails if the partition has no leader.
    pub async fn replication(&self, partition: &TopicPartition) -> Result<Replication, Error> {
        self.client().metadata(Some(vec![partition.topic.clone()])).await?.replication(partition)
    }

    /// All partitions of these topics. A topic that does not exist has none; any other error fails the call.
    pub async fn existing_partitions(&self, names: Vec<String>) -> Result<Vec<TopicPartition>, Error> {
        let mut partitions = Vec::new();
        for (name, topic) in self.topics(names).await? {
            let count = match topic {
                Err(error) if error.code == Code::UnknownTopicOrPartition => 0,
                topic => topic?.leaders.len() as i32,
            };
            partitions.extend((0..count).map(|partition| TopicPartition::new(name.as_str(), partition)));
        }
        Ok(partitions)
    }

    /// The bytes on disk of each partition's largest replica, for those partitions that the brokers report. It needs the
    /// right to describe the cluster.
    pub async fn sizes(&self, partitions: &[TopicPartition]) -> Result<BTreeMap<TopicPartition, u64>, Error> {
        let client = self.client();
        client.refresh_brokers().await?;
        let calls: Vec<_> = client.with_brokers(|brokers| {
            let ids = BTreeSet::from_iter(brokers.addresses.keys().copied());
            ids.into_iter()
                .map(|id| brokers.connection(id, ConnectionRole::Queries).replica_sizes(partitions))
                .collect()
        });
        let mut sizes = BTreeMap::new();
        for (partition, size) in try_join_all(calls).await?.into_iter().flatten() {
            let largest: &mut u64 = sizes.entry(partition).or_default();
            *largest = size.max(*largest);
        }
        Ok(sizes)
    }

    pub async fn topic_configs(&self, names: Vec<String>) -> Result<PerTopic<TopicConfig>, Error> {
        self.ask_in_chunks(Effect::Reads, &names, BrokerConnection::describe_configs).await
    }

    /// Changes these configs of each topic, and no others.
    pub async fn alter_configs(&self, changes: Vec<(String, ConfigChanges)>) -> Result<PerTopic<()>, Error> {
        self.ask_in_chunks(Effect::Changes, &changes, |controller, chunk| {
            controller.incremental_alter_configs(chunk, CHANGE_TIMEOUT)
        })
        .await
    }

    pub async fn create_topics(&self, topics: Vec<NewTopic>) -> Result<PerTopic<()>, Error> {
        self.send_create_topics(&topics, false).await
    }

    /// Tells what would come of creating these topics, and creates none.
    pub async fn validate_topics(&self, topics: Vec<NewTopic>) -> Result<PerTopic<()>, Error> {
        self.send_create_topics(&topics, true).await
    }

    /// Creates one topic, unless someone else has.
    pub async fn ensure_topic(&self, topic: NewTopic) -> Result<(), Error> {
        match self.create_topics(vec![topic]).await?.into_values().next() {
            Some(Err(error)) if error.code != Code::TopicAlreadyExists => Err(error),
            _ => Ok(()),
        }
    }

    /// Raises each topic's partition count to the given total.
    pub async fn add_partitions(&self, totals: Vec<(String, usize)>) -> Result<PerTopic<()>, Error> {
        self.ask_in_chunks(Effect::Changes, &totals, |controller, chunk| {
            controller.create_partitions(chunk, CHANGE_TIMEOUT)
        })
        .await
    }

    async fn send_create_topics(&self, topics: &[NewTopic], validate_only: bool) -> Result<PerTopic<()>, Error> {
        self.ask_in_chunks(Effect::Changes, topics, |controller, chunk| {
            controller.create_topics(chunk, validate_only, CHANGE_TIMEOUT)
        })
        .await
    }

    /// Sends the controller one request after another, each for some of `items`. The first that fails ends the call.
    async fn ask_in_chunks<'a, I, T, F>(
        &self,
        effect: Effect,
        items: &'a [I],
        send: impl Fn(BrokerConnection, &'a [I]) -> F,
    ) -> Result<PerTopic<T>, Error>
    where
        F: Future<Output = Result<PerTopic<T>, Error>>,
    {
        let mut all_results = PerTopic::new();
        for chunk in items.chunks(ITEMS_PER_REQUEST) {
            let results = self.client().ask_controller(effect, |controller| send(controller, chunk)).await?;
            if results.values().any(|result| result.as_ref().is_err_and(|error| error.code == Code::NotController)) {
                self.client().forget_controller();
            }
            all_results.extend(results);
        }
        Ok(all_results)
    }
}
