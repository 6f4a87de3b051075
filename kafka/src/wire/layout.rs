//! Which broker leads which partition.

use std::{collections::HashMap, sync::Arc};

use kafka_protocol::messages::{
    MetadataRequest, MetadataResponse, metadata_request::MetadataRequestTopic, metadata_response::MetadataResponseTopic,
};

use super::{Brokers, Options, Place, channel::calls, check};
use crate::{Code, Error, TopicId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leader {
    pub broker: i32,
    /// -1 from a broker that keeps none.
    pub epoch: i32,
}

/// One broker's view of its cluster.
#[derive(Debug, Default)]
pub struct Layout {
    pub cluster: Option<String>,
    addresses: HashMap<i32, Arc<str>>,
    topics: HashMap<String, Result<Topic, Error>>,
}

#[derive(Debug)]
struct Topic {
    id: TopicId,
    leaders: HashMap<i32, Leader>,
}

impl Layout {
    pub fn leader(&self, place: &Place) -> Result<Leader, Error> {
        let topic = self.topics.get(&*place.name.topic).map(Result::as_ref).transpose().map_err(Clone::clone)?;
        let leaders = topic.filter(|topic| !topic.id.differs_from(place.topic)).map(|topic| &topic.leaders);
        let leader = leaders.and_then(|leaders| leaders.get(&place.name.partition)).copied();
        leader.ok_or_else(|| Error::new(Code::LeaderNotAvailable, "the partition has no leader"))
    }

    fn new(response: MetadataResponse, options: &Options) -> Self {
        let topic = |topic: &MetadataResponseTopic| {
            check(topic.error_code, None)?;
            let led = topic.partitions.iter().filter(|partition| partition.leader_id.0 >= 0);
            let leaders = led.map(|it| (it.partition_index, Leader { broker: it.leader_id.0, epoch: it.leader_epoch }));
            Ok(Topic { id: TopicId(topic.topic_id), leaders: leaders.collect() })
        };
        Self {
            cluster: response.cluster_id.map(|id| id.to_string()),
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

calls! {
    MetadataRequest: 4 to 12,
}

impl Brokers {
    pub fn layout(&mut self, topics: Vec<Arc<str>>) -> impl Future<Output = Result<Layout, Error>> + use<> {
        let options = self.options.clone();
        let topics = topics.iter().map(|name| MetadataRequestTopic::default().with_name(Some(options.full_name(name))));
        let request =
            MetadataRequest::default().with_topics(Some(topics.collect())).with_allow_auto_topic_creation(false);
        let response = self.any().call(request, i16::MAX);
        async move { response.await.map(|response| Layout::new(response, &options)) }
    }

    /// Takes the brokers' addresses from a layout, and closes the connections to those that have gone.
    pub fn follow(&mut self, layout: &Layout) {
        self.addresses.clone_from(&layout.addresses);
        let (known, bootstrap) = (&self.addresses, &self.options.bootstrap);
        self.channels.retain(|(address, _), _| known.values().chain(bootstrap).any(|other| other == address));
    }
}
