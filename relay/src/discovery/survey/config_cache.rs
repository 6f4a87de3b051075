//! Remembers the configs of one side's topics from one survey to the next. Its only I/O is DescribeConfigs.
//!
//! A broker answers with some forty configs for each topic, which makes this by far the largest request of a survey. So in
//! a large bridge the topics take turns to be read again, and those with equal configs share one copy of them.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use kampa_kafka::{Admin, Error, TopicConfig, TopicId};

use crate::{
    config::topic_configs::{MAX_CHECK_ROUNDS, TOPICS_PER_READ},
    model::rotation::Rotation,
};

/// A topic whose configs a survey needs.
pub struct Wanted {
    pub name: Arc<str>,
    pub id: TopicId,
    /// Whether they are to be read now, whatever the topic's turn.
    pub is_urgent: bool,
}

pub struct ConfigCache {
    topics: HashMap<Arc<str>, (TopicId, Arc<TopicConfig>)>,
    distinct: HashSet<Arc<TopicConfig>>,
    rotation: Rotation,
}

impl Default for ConfigCache {
    fn default() -> Self {
        Self { topics: HashMap::new(), distinct: HashSet::new(), rotation: Rotation::new(MAX_CHECK_ROUNDS) }
    }
}

impl ConfigCache {
    /// There are none for a topic whose configs could not be read.
    pub fn get(&self, topic: &str) -> Option<&Arc<TopicConfig>> {
        self.topics.get(topic).map(|(_, config)| config)
    }

    /// Reads the configs that are missing or due, and forgets all other topics. After an error, the configs that were due and
    /// have not been read are missing.
    pub async fn refresh(&mut self, admin: &Admin, wanted: Vec<Wanted>) -> Result<(), Error> {
        self.rotation.advance(wanted.len());
        let mut previous = std::mem::replace(&mut self.topics, HashMap::with_capacity(wanted.len()));
        let mut due = Vec::new();
        for topic in wanted {
            let is_due = topic.is_urgent || self.rotation.includes(&topic.name);
            match previous.remove(&topic.name).filter(|(id, _)| *id == topic.id && !is_due) {
                Some(known) => drop(self.topics.insert(topic.name, known)),
                None => due.push(topic),
            }
        }
        drop(previous);
        self.distinct.retain(|config| Arc::strong_count(config) > 1);

        for chunk in due.chunks(TOPICS_PER_READ) {
            let mut configs = admin.topic_configs(chunk.iter().map(|topic| topic.name.to_string()).collect()).await?;
            for topic in chunk {
                if let Some(Ok(config)) = configs.remove(&*topic.name) {
                    let shared = self.share(config);
                    self.topics.insert(topic.name.clone(), (topic.id, shared));
                }
            }
        }
        Ok(())
    }

    fn share(&mut self, config: TopicConfig) -> Arc<TopicConfig> {
        if let Some(known) = self.distinct.get(&config) {
            return known.clone();
        }
        let shared = Arc::new(config);
        self.distinct.insert(shared.clone());
        shared
    }
}
