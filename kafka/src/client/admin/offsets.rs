//! The admin client's methods for where logs start and end. Each leader is asked by itself, and the leaders at once.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use futures::future::join_all;
use tokio::time::{Instant, timeout};

use super::{super::retrying::QUERY_TIMEOUT, Admin};
use crate::{
    error::{Code, Error},
    types::{LogRange, OffsetSpec, TopicId, TopicIdPartition, TopicPartition},
    wire::{Brokers, ConnectionRole, OffsetQuery, PartitionOffsets},
};

/// How often a partition is asked about, if its leader moves or closes the connection.
const MAX_ATTEMPTS: u32 = 3;

struct Listed {
    topic: TopicId,
    /// One for each [`OffsetSpec`] that was asked for.
    offsets: Vec<i64>,
}

impl Admin {
    /// One offset of each partition. A leader that does not answer fails the whole call.
    pub async fn offsets(
        &self,
        partitions: Vec<TopicPartition>,
        spec: OffsetSpec,
    ) -> Result<BTreeMap<TopicPartition, Result<i64, Error>>, Error> {
        let mut offsets = BTreeMap::new();
        for (name, listed) in self.list_offsets(partitions, &[spec]).await? {
            match listed {
                Err(error) if error.is_unanswered() => return Err(error),
                listed => offsets.insert(name, listed.map(|listed| listed.offsets[0])),
            };
        }
        Ok(offsets)
    }

    /// Each partition's log up to this `end`. A leader that does not answer fails only its own partitions.
    pub async fn log_ranges(
        &self,
        partitions: Vec<TopicPartition>,
        end: OffsetSpec,
    ) -> Result<BTreeMap<TopicPartition, Result<LogRange, Error>>, Error> {
        let results = self.list_offsets(partitions, &[OffsetSpec::Start, end]).await?;
        let range = |Listed { topic, offsets }| LogRange { topic, start: offsets[0], end: offsets[1].max(offsets[0]) };
        Ok(results.into_iter().map(|(name, listed)| (name, listed.map(range))).collect())
    }

    /// The call fails as a whole only if no broker gives metadata.
    async fn list_offsets(
        &self,
        partitions: Vec<TopicPartition>,
        specs: &[OffsetSpec],
    ) -> Result<BTreeMap<TopicPartition, Result<Listed, Error>>, Error> {
        let client = self.client();
        let deadline = Instant::now() + QUERY_TIMEOUT;
        let mut pending = BTreeSet::from_iter(partitions);
        let mut results = BTreeMap::new();
        for attempt in 1..=MAX_ATTEMPTS {
            if pending.is_empty() {
                break;
            }
            let topics: BTreeSet<Arc<str>> = pending.iter().map(|name| name.topic.clone()).collect();
            let metadata = match client.metadata(Some(topics.into_iter().collect())).await {
                // The pending partitions keep the errors of the last attempt.
                Err(_) if attempt > 1 => break,
                metadata => metadata?,
            };
            let mut by_leader: BTreeMap<i32, Vec<OffsetQuery>> = BTreeMap::new();
            for name in std::mem::take(&mut pending) {
                let partition = TopicIdPartition { topic: metadata.topic_id(&name.topic), name };
                match metadata.leader(&partition) {
                    Ok(leader) => {
                        by_leader
                            .entry(leader.broker)
                            .or_default()
                            .push(OffsetQuery { partition, leader_epoch: leader.epoch });
                    }
                    Err(error) => {
                        results.insert(partition.name, Err(error));
                    }
                }
            }
            let calls = by_leader.into_iter().map(|(broker, queries)| self.ask_leader(broker, queries, specs));
            for (TopicIdPartition { name, topic }, offsets) in join_all(calls).await.into_iter().flatten() {
                if offsets.as_ref().is_err_and(|error| error.is_disconnect() || error.is_leader_change()) {
                    pending.insert(name.clone());
                }
                results.insert(name, offsets.map(|offsets| Listed { topic, offsets }));
            }
            if pending.is_empty() || Instant::now() >= deadline {
                break;
            }
            client.with_brokers(Brokers::shuffle);
            tokio::time::sleep(client.options().retry.after(attempt)).await;
        }
        Ok(results)
    }

    async fn ask_leader(
        &self,
        broker: i32,
        queries: Vec<OffsetQuery>,
        specs: &[OffsetSpec],
    ) -> Vec<(TopicIdPartition, PartitionOffsets)> {
        let connection = self.client().with_brokers(|brokers| brokers.connection(broker, ConnectionRole::Queries));
        let results = match timeout(QUERY_TIMEOUT, connection.list_offsets(&queries, specs)).await {
            Ok(Ok(results)) => results,
            Ok(Err(error)) => vec![Err(error); queries.len()],
            Err(_) => vec![Err(Error::in_doubt(Code::OperationTimedOut, "no answer")); queries.len()],
        };
        let name_broker = self.client().error_context(broker);
        queries
            .into_iter()
            .zip(results)
            .map(|(query, offsets)| (query.partition, offsets.map_err(&name_broker)))
            .collect()
    }
}
