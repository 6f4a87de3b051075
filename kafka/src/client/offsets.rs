//! ListOffsets: where logs start and end. Each leader is asked by itself, so one that is away fails only its partitions.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use futures::future::{join_all, try_join_all};
use kafka_protocol::messages::{
    BrokerId, ListOffsetsRequest,
    list_offsets_request::{ListOffsetsPartition, ListOffsetsTopic},
};
use tokio::time::{Instant, timeout_at};
use uuid::Uuid;

use crate::{
    client::{RetryingClient, admin::QUESTION},
    error::{Code, Error},
    types::{OffsetSpec, TopicId, TopicIdPartition, TopicPartition},
    wire::{Answers, Brokers, Purpose, by_topic, check, connection::calls},
};

/// The timestamps that stand for the two ends of a log.
const EARLIEST: i64 = -2;
const LATEST: i64 = -1;
/// How often a partition is asked about, if its leader moves or closes the connection.
const ATTEMPTS: u32 = 3;

calls! {
    ListOffsetsRequest: 2 to 9,
}

/// A partition's topic ID, and its offset for each edge that was asked for.
pub(crate) type Offsets = Result<(TopicId, Vec<i64>), Error>;

impl RetryingClient {
    /// It fails as a whole only if no broker gives metadata.
    pub(crate) async fn offsets(
        &self,
        mut pending: BTreeSet<TopicPartition>,
        edges: &[OffsetSpec],
    ) -> Result<BTreeMap<TopicPartition, Offsets>, Error> {
        let mut found = BTreeMap::new();
        let deadline = Instant::now() + QUESTION;
        for attempt in 1..=ATTEMPTS {
            if pending.is_empty() {
                break;
            }
            let topics: BTreeSet<Arc<str>> = pending.iter().map(|name| name.topic.clone()).collect();
            let layout = match self.describe(Some(topics.into_iter().collect())).await {
                Err(_) if attempt > 1 => break,
                layout => layout?,
            };
            let mut by_leader: BTreeMap<i32, Vec<(TopicIdPartition, i32)>> = BTreeMap::new();
            for name in std::mem::take(&mut pending) {
                let place = TopicIdPartition { topic: layout.topic_id(&name.topic), name };
                match layout.leader(&place) {
                    Ok(leader) => by_leader.entry(leader.broker).or_default().push((place, leader.epoch)),
                    Err(error) => drop(found.insert(place.name, Err(error))),
                }
            }
            let calls = by_leader.into_iter().map(|(broker, led)| self.ask_leader(broker, led, edges));
            for (name, offsets) in join_all(calls).await.into_iter().flatten() {
                if offsets.as_ref().is_err_and(|error| error.is_disconnect() || error.is_leader_change()) {
                    pending.insert(name.clone());
                }
                found.insert(name, offsets);
            }
            if pending.is_empty() || Instant::now() >= deadline {
                break;
            }
            self.with(Brokers::shuffle);
            tokio::time::sleep(self.options().retry.after(attempt)).await;
        }
        Ok(found)
    }

    /// `led` has each partition with its leader epoch, which fences a former leader.
    async fn ask_leader(
        &self,
        broker: i32,
        led: Vec<(TopicIdPartition, i32)>,
        edges: &[OffsetSpec],
    ) -> Vec<(TopicPartition, Offsets)> {
        let options = self.options();
        let request = |edge: &OffsetSpec| {
            let timestamp = match edge {
                OffsetSpec::Start => EARLIEST,
                OffsetSpec::End | OffsetSpec::StableEnd => LATEST,
                OffsetSpec::Time(millis) => (*millis).max(0),
            };
            let entries = led.iter().map(|(place, epoch)| {
                let entry = ListOffsetsPartition::default().with_partition_index(place.name.partition);
                (place, entry.with_current_leader_epoch(*epoch).with_timestamp(timestamp))
            });
            let topics = by_topic(entries).map(|(place, partitions)| {
                ListOffsetsTopic::default().with_name(options.full_name(&place.name.topic)).with_partitions(partitions)
            });
            ListOffsetsRequest::default()
                .with_replica_id(BrokerId(-1))
                .with_isolation_level((*edge == OffsetSpec::StableEnd).into())
                .with_topics(topics.collect())
        };
        let calls: Vec<_> = self.with(|brokers| {
            let channel = brokers.channel(broker, Purpose::Questions);
            edges.iter().map(|edge| channel.call(request(edge), i16::MAX)).collect()
        });
        let responses = timeout_at(Instant::now() + QUESTION, try_join_all(calls)).await;
        let responses = responses.unwrap_or_else(|_| Err(Error::in_doubt(Code::OperationTimedOut, "no answer")));
        let attribute = self.with(|brokers| brokers.error_context(broker));
        let responses = match responses {
            Ok(responses) => responses,
            Err(error) => {
                return led.into_iter().map(|(place, _)| (place.name, Err(attribute(error.clone())))).collect();
            }
        };

        let no_id = Uuid::nil();
        let answers = responses.iter().map(|response| {
            let topics = response.topics.iter().map(|topic| (&topic.name, &no_id, &topic.partitions));
            Answers::new(topics, &options, |found| found.partition_index)
        });
        let answers: Vec<_> = answers.collect();
        let offsets_of = |place: &TopicIdPartition| {
            let offsets = edges.iter().zip(&answers).map(|(edge, answers)| {
                let found = answers.of(place)?;
                check(found.error_code, None)?;
                match found.offset {
                    -1 if matches!(edge, OffsetSpec::Time(_)) => Ok(i64::MAX),
                    ..0 => Err(Error::new(Code::OffsetNotAvailable, "the leader gave no offset")),
                    offset => Ok(offset),
                }
            });
            offsets.collect::<Result<_, Error>>().map(|offsets| (place.topic, offsets)).map_err(&attribute)
        };
        led.iter().map(|(place, _)| (place.name.clone(), offsets_of(place))).collect()
    }
}
