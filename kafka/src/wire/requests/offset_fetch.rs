//! OffsetFetch: all commits of some groups. It goes to their coordinator.

use futures::future::join_all;
use kafka_protocol::{
    messages::{OffsetFetchRequest, TopicName, offset_fetch_request::OffsetFetchRequestGroup},
    protocol::StrBytes,
};

use super::entries::{check, group_entry};
use crate::{
    error::{Code, Error, PerGroup},
    types::{Commit, Commits, TopicPartition},
    wire::{BrokerConnection, Options},
};

/// From this version on, one request carries many groups (KIP-709, Kafka 3.0).
const FIRST_WITH_MANY_GROUPS: i16 = 8;

/// One partition of a response. kafka-protocol has one type for it before version 8, and another from then on.
struct PartitionEntry<'a> {
    topic: &'a TopicName,
    partition: i32,
    offset: i64,
    metadata: &'a Option<StrBytes>,
    error_code: i16,
}

/// Each [`PartitionEntry`] in a list of topics of either type.
macro_rules! partition_entries {
    ($topics:expr) => {
        $topics.iter().flat_map(|topic| {
            topic.partitions.iter().map(|entry| PartitionEntry {
                topic: &topic.name,
                partition: entry.partition_index,
                offset: entry.committed_offset,
                metadata: &entry.metadata,
                error_code: entry.error_code,
            })
        })
    };
}

impl BrokerConnection {
    /// Reads the groups' latest commits, including those that an earlier coordinator acknowledged.
    ///
    /// From Kafka 4.0 on, a coordinator answers as of the high watermark of its `__consumer_offsets` partition. A new
    /// leader's high watermark can be behind acknowledged commits, and does not advance while the ISR is below
    /// `min.insync.replicas`. With `require_stable` (KIP-447), the coordinator first waits for the high watermark to
    /// reach the log's end.
    pub async fn offset_fetch(self, groups: Vec<String>) -> Result<PerGroup<Commits>, Error> {
        let mut results = self.offset_fetch_together(&groups, true).await?;
        // With `require_stable`, a group that has a commit in an open transaction gets UNSTABLE_OFFSET_COMMIT, and a
        // busy application can get it on every try. The coordinator has waited for the high watermark all the same, so
        // a request without the flag now gets the latest complete commits.
        let in_transaction: Vec<String> = results
            .iter()
            .filter(|(_, result)| result.as_ref().is_err_and(|error| error.code == Code::UnstableOffsetCommit))
            .map(|(group, _)| group.clone())
            .collect();
        if !in_transaction.is_empty() {
            results.extend(self.offset_fetch_together(&in_transaction, false).await?);
        }
        Ok(results)
    }

    async fn offset_fetch_together(&self, groups: &[String], require_stable: bool) -> Result<PerGroup<Commits>, Error> {
        let options = &self.options;
        let all_topics =
            |name: &String| OffsetFetchRequestGroup::default().with_group_id(options.group_id(name)).with_topics(None);
        let request = OffsetFetchRequest::default()
            .with_groups(groups.iter().map(all_topics).collect())
            .with_require_stable(require_stable);
        let response = match self.call_in(request, FIRST_WITH_MANY_GROUPS..).await {
            Ok(answered) => answered.response,
            Err(error) if error.is_unsupported() => return self.offset_fetch_singly(groups).await,
            Err(error) => return Err(error),
        };
        let entries = response.groups.iter().filter_map(|group| {
            let read = || commits_in(options, partition_entries!(group.topics));
            group_entry(options, &group.group_id, group.error_code, read)
        });
        Ok(entries.collect())
    }

    async fn offset_fetch_singly(&self, groups: &[String]) -> Result<PerGroup<Commits>, Error> {
        let options = &self.options;
        let request =
            |name: &str| OffsetFetchRequest::default().with_group_id(options.group_id(name)).with_topics(None);
        let calls: Vec<_> = groups.iter().map(|name| self.call_in(request(name), ..FIRST_WITH_MANY_GROUPS)).collect();
        let mut results = PerGroup::new();
        for (name, answered) in groups.iter().zip(join_all(calls).await) {
            let response = answered?.response;
            let commits = check(response.error_code, None)
                .and_then(|()| commits_in(options, partition_entries!(response.topics)));
            results.insert(name.clone(), commits);
        }
        Ok(results)
    }
}

fn commits_in<'a>(options: &Options, entries: impl Iterator<Item = PartitionEntry<'a>>) -> Result<Commits, Error> {
    let mut commits = Commits::new();
    for PartitionEntry { topic, partition, offset, metadata, error_code } in entries {
        check(error_code, None)?;
        // An offset of -1 means that the partition has no commit.
        if let Some(topic) = options.prefix.strip(topic)
            && offset >= 0
        {
            let metadata = metadata.as_deref().unwrap_or_default().into();
            commits.insert(TopicPartition::new(topic, partition), Commit { offset, metadata });
        }
    }
    Ok(commits)
}
