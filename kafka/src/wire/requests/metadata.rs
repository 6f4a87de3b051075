//! Metadata: which brokers a cluster has, which of them leads each partition, and what the principal may do.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Instant,
};

use kafka_protocol::messages::{
    MetadataRequest, MetadataResponse, metadata_request::MetadataRequestTopic, metadata_response::MetadataResponseTopic,
};

use super::entries::check;
use crate::{
    config::{Freshness, Responder},
    error::{Code, Error},
    types::{Replication, Rights, TopicId, TopicIdPartition, TopicInfo, TopicPartition, broker_address},
    wire::{Answered, Brokers, Options},
};

/// Brokers before Kafka 2.4, which brought this version, can give a stale leader epoch during a reassignment (KAFKA-9212).
const FIRST_WITH_RELIABLE_EPOCHS: i16 = 9;
/// The last version that gives the authorized operations on the cluster. Later ones leave that to DescribeCluster (KIP-700).
const LAST_WITH_CLUSTER_RIGHTS: i16 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leader {
    pub broker: i32,
    /// The leader epoch, or -1 from a broker that keeps none, or none that can be relied on.
    pub epoch: i32,
}

/// One broker's view of its cluster.
#[derive(Debug, Default)]
pub struct Metadata {
    /// The cluster ID.
    pub cluster: Option<String>,
    /// The address that gave this response.
    responder: Arc<str>,
    controller: Option<i32>,
    addresses: HashMap<i32, Arc<str>>,
    topics: HashMap<Arc<str>, Result<Topic, Error>>,
}

#[derive(Debug)]
struct Topic {
    id: TopicId,
    /// Sorted by index.
    partitions: Vec<Partition>,
}

impl Topic {
    fn partition(&self, index: i32) -> Option<&Partition> {
        self.partitions
            .binary_search_by_key(&index, |partition| partition.index)
            .ok()
            .map(|found| &self.partitions[found])
    }
}

#[derive(Debug)]
struct Partition {
    index: i32,
    /// The broker is -1 while the partition has no leader.
    leader: Leader,
    in_sync: usize,
    replicas: usize,
    /// Set by [`Brokers::accept_metadata`].
    freshness: Freshness,
}

impl Metadata {
    /// For a partition whose metadata is stale the error is FENCED_LEADER_EPOCH, and the leader known before still holds.
    pub fn leader(&self, partition: &TopicIdPartition) -> Result<Leader, Error> {
        let found = match self.topics.get(&partition.name.topic) {
            Some(Err(error)) => return Err(error.clone()),
            Some(Ok(topic)) if !topic.id.differs_from(partition.topic) => topic.partition(partition.name.partition),
            _ => None,
        };
        match found {
            Some(found) if found.freshness == Freshness::Stale => {
                let message = format!(
                    "{} has stale metadata, with a lower leader epoch than was seen before; it may be cut off from its \
                     controller",
                    self.responder
                );
                Err(Error::new(Code::FencedLeaderEpoch, message))
            }
            Some(found) if found.leader.broker >= 0 => Ok(found.leader),
            _ => Err(Error::new(Code::LeaderNotAvailable, "the partition has no leader")),
        }
    }

    /// Whether any partition has a lower leader epoch than was seen before.
    pub fn is_stale(&self) -> bool {
        self.has_partition_that_is(Freshness::Stale)
    }

    pub(crate) fn has_partition_that_is(&self, freshness: Freshness) -> bool {
        let mut partitions = self.topics.values().flatten().flat_map(|topic| &topic.partitions);
        partitions.any(|partition| partition.freshness == freshness)
    }

    /// Whether the response says that the topic does not exist, or has fewer partitions than this one needs.
    pub(crate) fn lacks(&self, name: &TopicPartition) -> bool {
        match self.topics.get(&name.topic) {
            Some(Ok(topic)) => topic.partition(name.partition).is_none(),
            Some(Err(error)) => error.code == Code::UnknownTopicOrPartition,
            None => false,
        }
    }

    /// The broker that takes admin requests. A KRaft cluster names any broker, which forwards them (KIP-590).
    pub(crate) fn controller(&self) -> Option<i32> {
        self.controller
    }

    pub(crate) fn addresses(&self) -> &HashMap<i32, Arc<str>> {
        &self.addresses
    }

    /// The broker that gave this response. `None` if it was reached at an address that no broker advertises.
    pub(crate) fn responding_broker(&self) -> Option<i32> {
        self.addresses.iter().find(|(_, address)| **address == self.responder).map(|(broker, _)| *broker)
    }

    /// The nil ID for a topic that has none, or that is not described here.
    pub(crate) fn topic_id(&self, name: &str) -> TopicId {
        self.topic(name).map(|topic| topic.id).unwrap_or_default()
    }

    pub(crate) fn replication(&self, name: &TopicPartition) -> Result<Replication, Error> {
        let leader = self.leader(&TopicIdPartition::without_id(name))?.broker;
        let partition = self.topic(&name.topic).and_then(|topic| topic.partition(name.partition));
        Ok(Replication {
            leader,
            in_sync: partition.map_or(0, |partition| partition.in_sync),
            replicas: partition.map_or(0, |partition| partition.replicas),
        })
    }

    pub(crate) fn topics(&self) -> impl Iterator<Item = (String, Result<TopicInfo, Error>)> {
        let describe = |topic: &Topic| {
            let leader = |index| Some(topic.partition(index)?.leader.broker).filter(|broker| *broker >= 0);
            TopicInfo { id: topic.id, leaders: (0..topic.partitions.len() as i32).map(leader).collect() }
        };
        self.topics
            .iter()
            .map(move |(name, topic)| (name.to_string(), topic.as_ref().map(describe).map_err(Clone::clone)))
    }

    fn topic(&self, name: &str) -> Option<&Topic> {
        self.topics.get(name)?.as_ref().ok()
    }

    fn new(answered: Answered<MetadataResponse>, options: &Options, names_only: bool) -> Self {
        let Answered { response, version, address: responder } = answered;
        let read_topic = |topic: &MetadataResponseTopic| {
            check(topic.error_code, None)?;
            let entries = if names_only { &[] } else { &topic.partitions[..] };
            let partitions = entries.iter().map(|entry| {
                let epoch = if version >= FIRST_WITH_RELIABLE_EPOCHS { entry.leader_epoch } else { -1 };
                Partition {
                    index: entry.partition_index,
                    leader: Leader { broker: entry.leader_id.0, epoch },
                    in_sync: entry.isr_nodes.len(),
                    replicas: entry.replica_nodes.len(),
                    freshness: Freshness::Same,
                }
            });
            let mut partitions: Vec<Partition> = partitions.collect();
            partitions.sort_unstable_by_key(|partition| partition.index);
            partitions.dedup_by_key(|partition| partition.index);
            Ok(Topic { id: TopicId(topic.topic_id), partitions })
        };
        let addresses =
            response.brokers.iter().map(|broker| (broker.node_id.0, broker_address(&broker.host, broker.port).into()));
        let topics = response.topics.iter().filter_map(|topic| {
            let name = options.prefix.strip(topic.name.as_ref()?)?;
            Some((name.into(), read_topic(topic)))
        });
        let mut by_name = HashMap::with_capacity(response.topics.len());
        by_name.extend(topics);
        Self {
            cluster: response.cluster_id.as_ref().map(ToString::to_string),
            responder,
            controller: Some(response.controller_id.0).filter(|broker| *broker >= 0),
            addresses: addresses.collect(),
            topics: by_name,
        }
    }
}

impl Brokers {
    /// The metadata of these topics, from the first broker or bootstrap address that answers. Pass it to
    /// [`Self::accept_metadata`] before using it.
    pub fn metadata(&mut self, topics: Vec<Arc<str>>) -> impl Future<Output = Result<Metadata, Error>> + use<> {
        self.request_metadata(Some(topics))
    }

    /// `None` asks for the names of all topics. Their partitions are left out, so that no epochs are kept for them.
    pub(crate) fn request_metadata(
        &mut self,
        topics: Option<Vec<Arc<str>>>,
    ) -> impl Future<Output = Result<Metadata, Error>> + use<> {
        let options = self.options.clone();
        let names_only = topics.is_none();
        let cluster = options.cluster.clone();
        let answered =
            self.ask_any(request(&options, topics.as_deref()), .., move |Answered { response, address, .. }| {
                // REBOOTSTRAP_REQUIRED (KIP-1102) comes here. Like any failure, it sends the request to the bootstrap
                // addresses.
                check(response.error_code, None)?;
                if response.brokers.is_empty() {
                    return Err(Error::new(Code::BrokerNotAvailable, format!("{address} knows of no brokers yet")));
                }
                cluster.check_id(address, response.cluster_id.as_deref())
            });
        async move { Ok(Metadata::new(answered.await?, &options, names_only)) }
    }

    /// Succeeds if some broker answers at the address that it advertises.
    pub(crate) fn reach_advertised(&mut self) -> impl Future<Output = Result<(), Error>> + use<> {
        let response = self.ask_any_advertised(request::<&str>(&self.options, Some(&[])));
        async { response.await.map(drop) }
    }

    /// The authorized operations (KIP-430) on the cluster, and on each topic whether it exists or not.
    pub(crate) fn rights(
        &mut self,
        topics: &[String],
    ) -> impl Future<Output = Result<(Rights, BTreeMap<String, Rights>), Error>> + use<> {
        let options = self.options.clone();
        let request = request(&options, Some(topics))
            .with_include_cluster_authorized_operations(true)
            .with_include_topic_authorized_operations(true);
        let answered = self.ask_any(request, ..=LAST_WITH_CLUSTER_RIGHTS, |_| Ok(()));
        async move {
            let response = answered.await?.response;
            let topics = response.topics.iter().filter_map(|topic| {
                let is_denied = check(topic.error_code, None).is_err_and(|error| error.is_denied());
                let rights = if is_denied { Rights::NONE } else { Rights(topic.topic_authorized_operations) };
                Some((options.prefix.strip(topic.name.as_ref()?)?.to_owned(), rights))
            });
            Ok((Rights(response.cluster_authorized_operations), topics.collect()))
        }
    }

    /// Marks the partitions whose leader epoch is stale and, unless there are any, takes over the brokers' addresses.
    pub fn accept_metadata(&mut self, mut metadata: Metadata, now: Instant) -> Metadata {
        let responder = Responder { broker: metadata.responding_broker(), brokers: metadata.addresses.len(), at: now };
        let mut epochs = self.options.cluster.epochs();
        epochs.prune(now);
        for (name, topic) in &mut metadata.topics {
            let Ok(topic) = topic else { continue };
            for partition in &mut topic.partitions {
                if partition.leader.epoch >= 0 {
                    let key =
                        TopicIdPartition { name: TopicPartition::new(name.clone(), partition.index), topic: topic.id };
                    partition.freshness = epochs.judge(key, partition.leader.epoch, responder);
                }
            }
        }
        drop(epochs);
        // A response from a bootstrap address may mean that every broker has moved, so its addresses are taken even if stale.
        if !metadata.is_stale() || !self.addresses.values().any(|known| *known == metadata.responder) {
            self.update_addresses(&metadata);
        }
        metadata
    }

    /// Makes metadata count as stale if it is older than a record which was read in this leader epoch.
    pub fn require_epoch(&self, partition: &TopicIdPartition, epoch: i32, now: Instant) {
        self.options.cluster.epochs().raise(partition, epoch, now);
    }

    /// Takes over the brokers' addresses, and closes the connections to those that have gone.
    pub fn update_addresses(&mut self, metadata: &Metadata) {
        self.set_addresses(&metadata.addresses);
    }
}

/// A request that never creates a topic.
fn request<T: AsRef<str>>(options: &Options, topics: Option<&[T]>) -> MetadataRequest {
    let entry = |name: &T| MetadataRequestTopic::default().with_name(Some(options.topic_name(name.as_ref())));
    let topics = topics.map(|names| names.iter().map(entry).collect());
    MetadataRequest::default().with_topics(topics).with_allow_auto_topic_creation(false)
}
