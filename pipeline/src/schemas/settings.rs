//! Compiles `spec.schemas`, and works out which of its settings apply to a topic. No I/O.

use kampa_crds::{
    selector::{Patterns, TopicSelector},
    shaping::{Schemas, UnknownId},
    validation::Violation,
};
use kampa_kafka::{Attachments, HashKey};

use super::{
    cache::{SchemaCache, TopicSettings},
    mask::Masks,
};
use crate::{
    lookup::{RecordPart, TopicNames},
    route::PartitionRoute,
};

#[derive(Debug)]
pub struct SchemaSettings {
    spec: Schemas,
    /// One pattern for each item of `spec.schemas.topics`.
    topic_patterns: Patterns,
    /// One pattern for each item of `spec.schemas.mask`.
    mask_patterns: Patterns,
    hash_key: Option<HashKey>,
}

impl SchemaSettings {
    pub fn compile(spec: &Schemas, attachments: &Attachments) -> Result<Self, Violation> {
        let topic_patterns = spec.topics.iter().map(|topic| &topic.pattern);
        let mask_patterns = spec.mask.iter().map(|mask| &mask.topics);
        Ok(Self {
            topic_patterns: Patterns::of_items("spec.schemas.topics", "pattern", topic_patterns)?,
            mask_patterns: Patterns::of_items("spec.schemas.mask", "topics", mask_patterns)?,
            hash_key: attachments.hash_key.clone(),
            spec: spec.clone(),
        })
    }

    /// Refuses a mask that could never apply to the topics in `spec.topics.names`, since they would be copied unmasked.
    pub fn check_masks(&self, topics: &TopicSelector) -> Result<(), Violation> {
        let refuse = |index, message| Err(Violation { field: format!("spec.schemas.mask[{index}].topics"), message });
        // With patterns, a topic that matches the mask may still be created.
        if topics.patterns.is_empty()
            && let Some(index) = self.unused_masks(topics.names.iter().map(String::as_str)).first()
        {
            let message = "it matches none of spec.topics.names; match the whole name of a source topic";
            return refuse(*index, message.into());
        }
        for name in &topics.names {
            if !self.parts_with_schemas(name).contains(&RecordPart::Value)
                && let Some(index) = self.mask_patterns.matching(name).next()
            {
                let message =
                    format!("spec.schemas says that the values of {name} have no schema; set values to true for it");
                return refuse(index, message);
            }
        }
        Ok(())
    }

    /// The indexes of the masks that match none of these topics.
    pub fn unused_masks<'a>(&self, topics: impl Iterator<Item = &'a str>) -> Vec<usize> {
        let mut unused: Vec<usize> = (0..self.spec.mask.len()).collect();
        for used in topics.flat_map(|topic| self.mask_patterns.matching(topic)) {
            unused.retain(|index| *index != used);
        }
        unused
    }

    /// The first matching item of `spec.schemas.topics` overrides `keys` and `values`.
    fn parts_with_schemas(&self, topic: &str) -> Vec<RecordPart> {
        let overrides = self.topic_patterns.matching(topic).next().map(|index| &self.spec.topics[index]);
        let mut parts = Vec::new();
        if overrides.and_then(|topic| topic.keys).unwrap_or(self.spec.keys) {
            parts.push(RecordPart::Key);
        }
        if overrides.and_then(|topic| topic.values).unwrap_or(self.spec.values) {
            parts.push(RecordPart::Value);
        }
        parts
    }

    pub fn is_masked(&self, topic: &str) -> bool {
        self.mask_patterns.matches(topic)
    }

    /// An empty cache for one partition. `decodes_payloads` says whether an expression reads the fields of payloads.
    pub fn cache(&self, route: &PartitionRoute, decodes_payloads: bool) -> SchemaCache {
        let topic = &route.source.topic;
        let masks = self.mask_patterns.matching(topic).map(|index| &self.spec.mask[index]);
        SchemaCache::new(TopicSettings {
            names: Some(TopicNames { source: topic.clone(), target: route.target.topic.clone() }),
            parts_with_schemas: self.parts_with_schemas(topic),
            masks: self.is_masked(topic).then(|| Masks::new(masks, self.hash_key.as_ref())),
            copies_unknown_ids: self.spec.unknown_id == UnknownId::Copy,
            decodes_payloads,
        })
    }
}
