//! Metadata: which brokers a cluster has, and which of them leads each partition.

use std::{collections::HashMap, sync::Arc, time::Instant};

use kafka_protocol::messages::{
    MetadataRequest, MetadataResponse, metadata_request::MetadataRequestTopic, metadata_response::MetadataResponseTopic,
};

use super::{
    Brokers, Options, check,
    connection::{Answered, calls},
};
use crate::{
    config::{Freshness, Responder},
    error::{Code, Error},
    types::{Replication, TopicId, TopicIdPartition, TopicInfo, TopicPartition},
};

/// Brokers before Kafka 2.4, which brought this version, can give a stale leader epoch during a reassignment (KAFKA-9212).
const RELIABLE_EPOCHS: i16 = 9;

calls! {
    MetadataRequest: 4 to 13,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leader {
    pub broker: i32,
    /// -1 from a broker that keeps none, or none that can be relied on.
    pub epoch: i32,
}

/// One broker's view of its cluster.
#[derive(Debug, Default)]
pub struct Metadata {
    pub cluster: Option<String>,
    /// The address that gave this answer.
    responder: Arc<str>,
    addresses: HashMap<i32, Arc<str>>,
    topics: HashMap<Arc<str>, Result<Topic, Error>>,
}

#[derive(Debug)]
struct Topic {
    id: TopicId,
    partitions: HashMap<i32, Partition>,
}

#[derive(Debug)]
struct Partition {
    /// Its broker is -1 while there is none.
    leader: Leader,
    in_sync: usize,
    replicas: usize,
    /// It is judged by [`Brokers::accept`].
    freshness: Freshness,
}

impl Metadata {
    /// For a partition whose metadata is stale the error is FENCED_LEADER_EPOCH, and the leader known before still holds.
    pub fn leader(&self, place: &TopicIdPartition) -> Result<Leader, Error> {
        let topic = self.topics.get(&place.name.topic).map(Result::as_ref).transpose().map_err(Clone::clone)?;
        let topic = topic.filter(|topic| !topic.id.differs_from(place.topic));
        match topic.and_then(|topic| topic.partitions.get(&place.name.partition)) {
            Some(partition) if partition.freshness == Freshness::Stale => {
                let message = format!(
                    "{} has stale metadata, with a lower leader epoch than was seen before; it may be cut off from its \
                     controller",
                    self.responder
                );
                Err(Error::new(Code::FencedLeaderEpoch, message))
            }
            Some(partition) if partition.leader.broker >= 0 => Ok(partition.leader),
            _ => Err(Error::new(Code::LeaderNotAvailable, "the partition has no leader")),
        }
    }

    /// Whether any partition has a lower leader epoch than was seen before.
    pub fn is_stale(&self) -> bool {
        self.has(Freshness::Stale)
    }

    pub(crate) fn has(&self, freshness: Freshness) -> bool {
        let mut partitions = self.topics.values().flatten().flat_map(|topic| topic.partitions.values());
        partitions.any(|partition| partition.freshness == freshness)
    }

    pub(crate) fn addresses(&self) -> &HashMap<i32, Arc<str>> {
        &self.addresses
    }

    pub(crate) fn topic_id(&self, name: &str) -> TopicId {
        self.topics.get(name).and_then(|topic| topic.as_ref().ok()).map(|topic| topic.id).unwrap_or_default()
    }

    pub(crate) fn replication(&self, name: &TopicPartition) -> Result<Replication, Error> {
        let leader = self.leader(&TopicIdPartition { name: name.clone(), topic: TopicId::default() })?.broker;
        let topic = self.topics.get(&name.topic).and_then(|topic| topic.as_ref().ok());
        let partition = topic.and_then(|topic| topic.partitions.get(&name.partition));
        let (in_sync, replicas) = partition.map_or((0, 0), |partition| (partition.in_sync, partition.replicas));
        Ok(Replication { leader, in_sync, replicas })
    }

    pub(crate) fn topics(&self) -> impl Iterator<Item = (String, Result<TopicInfo, Error>)> {
        let describe = |topic: &Topic| {
            let leader = |number| Some(topic.partitions.get(&number)?.leader.broker).filter(|broker| *broker >= 0);
            TopicInfo { id: topic.id, leaders: (0..topic.partitions.len() as i32).map(leader).collect() }
        };
        self.topics
            .iter()
            .map(move |(name, topic)| (name.to_string(), topic.as_ref().map(describe).map_err(Clone::clone)))
    }

    fn new(answered: Answered<MetadataResponse>, options: &Options, names_only: bool) -> Self {
        let Answered { response, version, address: responder } = answered;
        let topic = |topic: &MetadataResponseTopic| {
            check(topic.error_code, None)?;
            let partitions = topic.partitions.iter().filter(|_| !names_only).map(|found| {
                let epoch = if version >= RELIABLE_EPOCHS { found.leader_epoch } else { -1 };
                let partition = Partition {
                    leader: Leader { broker: found.leader_id.0, epoch },
                    in_sync: found.isr_nodes.len(),
                    replicas: found.replica_nodes.len(),
                    freshness: Freshness::Same,
                };
                (found.partition_index, partition)
            });
            Ok(Topic { id: TopicId(topic.topic_id), partitions: partitions.collect() })
        };
        Self {
            cluster: response.cluster_id.map(|id| id.to_string()),
            responder,
            addresses: response.brokers.iter().map(|it| (it.node_id.0, address(&it.host, it.port).into())).collect(),
            topics: response
                .topics
                .iter()
                .filter_map(|it| Some((options.prefix.strip(it.name.as_ref()?)?.into(), topic(it))))
                .collect(),
        }
    }
}

pub fn address(host: &str, port: i32) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

impl Brokers {
    /// The metadata of these topics, from the first broker or bootstrap address that answers.
    pub fn metadata(&mut self, topics: Vec<Arc<str>>) -> impl Future<Output = Result<Metadata, Error>> + use<> {
        self.request_metadata(Some(topics))
    }

    /// `None` asks for the names of all topics. Their partitions are left out, so that no epochs are kept for them.
    pub(crate) fn request_metadata(
        &mut self,
        topics: Option<Vec<Arc<str>>>,
    ) -> impl Future<Output = Result<Metadata, Error>> + use<> {
        let (options, names_only) = (self.options.clone(), topics.is_none());
        let entry = |name: &Arc<str>| MetadataRequestTopic::default().with_name(Some(options.full_name(name)));
        let topics = topics.map(|names| names.iter().map(entry).collect());
        let request = MetadataRequest::default().with_topics(topics).with_allow_auto_topic_creation(false);
        let cluster = options.cluster.clone();
        let answered = self.ask_any(request, .., move |Answered { response, address, .. }| {
            // REBOOTSTRAP_REQUIRED (KIP-1102) comes here. Like any failure, it sends the request to the bootstrap addresses.
            check(response.error_code, None)?;
            if response.brokers.is_empty() {
                return Err(Error::new(Code::BrokerNotAvailable, format!("{address} knows of no brokers yet")));
            }
            cluster.check_id(address, response.cluster_id.as_deref())
        });
        async move { answered.await.map(|answered| Metadata::new(answered, &options, names_only)) }
    }

    /// Marks the partitions of a layout that are stale, and follows it unless there are any.
    pub fn accept_metadata(&mut self, mut layout: Metadata, now: Instant) -> Metadata {
        let broker = layout.addresses.iter().find(|(_, address)| **address == layout.responder).map(|(id, _)| *id);
        let responder = Responder { broker, brokers: layout.addresses.len(), at: now };
        let mut epochs = self.options.cluster.epochs();
        epochs.prune(now);
        for (name, topic) in &mut layout.topics {
            let Ok(topic) = topic else { continue };
            for (number, partition) in topic.partitions.iter_mut().filter(|(_, it)| it.leader.epoch >= 0) {
                let place = TopicIdPartition { name: TopicPartition::new(name.clone(), *number), topic: topic.id };
                partition.freshness = epochs.judge(place, partition.leader.epoch, responder);
            }
        }
        drop(epochs);
        // An answer from a bootstrap address may mean that every broker has moved, so its addresses are taken all the same.
        if !layout.is_stale() || !self.addresses.values().any(|known| *known == layout.responder) {
            self.update_addresses(&layout);
        }
        layout
    }

    /// Has metadata count as stale if it is older than a record which was read in this leader epoch.
    pub fn require_epoch(&self, place: &TopicIdPartition, epoch: i32, now: Instant) {
        self.options.cluster.epochs().raise(place, epoch, now);
    }

    /// Takes the brokers' addresses from a layout, and closes the connections to those that have gone.
    pub fn update_addresses(&mut self, layout: &Metadata) {
        self.addresses.clone_from(&layout.addresses);
        let (known, bootstrap) = (&self.addresses, &self.options.bootstrap);
        self.channels.retain(|(address, _), _| known.values().chain(bootstrap).any(|other| other == address));
    }
}
