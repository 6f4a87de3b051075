//! A bridge and its two clusters, parsed once into what the engine needs.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_crds::{
    KafkaBridge, Reason,
    bridge::{Acks, Compression, KafkaBridgeSpec},
    limits::TOPICS,
    migration::{CutoverMode, Groups},
    properties::Scope,
    routing::{Names, Partitioner},
    selector::{PatternError, Patterns, Selection},
    shaping::SchemaMode,
    topic_sync::TopicRule,
    validation::Violation,
};
use kampa_kafka::{
    Attachments, Connection, TopicPartition,
    batch::Codec,
    registry::Registry,
    wire::{Backoff, Options},
};
use kampa_pipeline::Pipeline;
use parking_lot::Mutex;

use super::{SharedRateLimit, lane::LaneDecision};
use crate::model::{problem::Problem, rate_limiter::RateLimiter, shard::shard_of, side::Side};

#[derive(Clone, Debug)]
pub struct BridgeConfig {
    pub name: String,
    pub namespace: String,
    /// Names the text that this was read from.
    pub hash: String,
    pub spec: KafkaBridgeSpec,
    pub source: Connection,
    pub target: Connection,
    pub state_topic: String,
    pub state_group: String,
    /// Takes the place of `spec.rateLimit`.
    pub valve: Option<SharedRateLimit>,
    /// The state topic of the bridge whose cutover this one rolls back.
    pub(crate) opposite_state_topic: Option<String>,
    pub(crate) topics: Selection,
    pub(crate) groups: Option<Selection>,
    pub(crate) excluded_configs: Patterns,
    topic_rules: Patterns,
    pub(crate) names: Names,
    /// What `names` has made of each topic, since rules are slow beside a lookup.
    renamed: Arc<Mutex<HashMap<Arc<str>, Arc<str>>>>,
    pipeline: Result<Option<Arc<Pipeline>>, Violation>,
}

impl BridgeConfig {
    /// A bridge with a plug-in or a hash key cannot run until it is given those with [`Self::attach`].
    pub fn new(bridge: &KafkaBridge, [source, target]: [Connection; 2], hash: String) -> Result<Self, PatternError> {
        let mut spec = bridge.spec.clone();
        spec.topics.partitions.values_mut().for_each(|numbers| numbers.sort_unstable());
        let target = if spec.target.acks == Acks::Leader { target.without_idempotence() } else { target };
        Ok(Self {
            name: bridge.metadata.name.clone().unwrap_or_default(),
            namespace: bridge.namespace_or_default().into(),
            hash,
            source: source.with(&spec.source.config),
            target: target.with(&spec.target.config),
            state_topic: bridge.state_topic(),
            state_group: bridge.state_group(),
            topics: spec.topics.compile()?,
            groups: spec.groups.as_ref().map(Groups::compile).transpose()?,
            opposite_state_topic: bridge.opposite_state_topic(),
            excluded_configs: spec.topic_sync.excluded_configs()?,
            topic_rules: spec.topic_sync.rule_patterns()?,
            valve: None,
            names: spec.naming.compile()?,
            renamed: Arc::default(),
            pipeline: Pipeline::compile(&spec, &Attachments::default()),
            spec,
        })
    }

    pub fn attach(self, attachments: &Attachments) -> Result<Self, Violation> {
        Ok(Self { pipeline: Ok(Pipeline::compile(&self.spec, attachments)?), ..self })
    }

    /// There is none for a bridge that leaves its records as they are.
    pub(crate) fn pipeline(&self) -> Result<Option<&Arc<Pipeline>>, Problem> {
        self.pipeline.as_ref().map(Option::as_ref).map_err(|it| Problem::held(Reason::InvalidSpec, it.to_string()))
    }

    /// The source's and the target's, if the bridge has `schemas`.
    pub(crate) fn registries(&self) -> Result<Option<([Registry; 2], SchemaMode)>, Problem> {
        match (&self.spec.schemas, self.source.registry.clone().zip(self.target.registry.clone())) {
            (None, _) => Ok(None),
            (Some(schemas), Some(registries)) => Ok(Some((registries.into(), schemas.mode))),
            (Some(_), None) => {
                Err(Problem::held(Reason::InvalidSpec, "spec.schemas needs a schemaRegistry in both clusters"))
            }
        }
    }

    pub(crate) fn selects(&self, partition: &TopicPartition) -> bool {
        let only = self.spec.topics.partitions.get(&*partition.topic);
        self.topics.selects(&partition.topic)
            && only.is_none_or(|only| only.binary_search(&partition.partition).is_ok())
    }

    pub(crate) fn target_name(&self, topic: &Arc<str>) -> Arc<str> {
        if self.names.keeps_all() {
            return topic.clone();
        }
        let mut renamed = self.renamed.lock();
        if renamed.len() > 2 * TOPICS {
            renamed.clear();
        }
        renamed.entry(topic.clone()).or_insert_with(|| self.names.of(topic).into()).clone()
    }

    pub(crate) fn topic_rule(&self, topic: &str) -> Option<&TopicRule> {
        self.spec.topic_sync.rules.get(self.topic_rules.matching(topic).next()?)
    }

    /// Where a source partition is copied to. Scattered records have partition 0 stand for all.
    pub fn target_of(&self, source: &TopicPartition) -> TopicPartition {
        let partition = match self.spec.partitioning.kind {
            Partitioner::Preserve => source.partition,
            _ => self.spec.partitioning.partition.unwrap_or(0),
        };
        TopicPartition::new(self.target_name(&source.topic), partition)
    }

    /// Fails if the spec insists on a lane that another field rules out.
    pub fn check_lane(&self) -> Result<(), Problem> {
        self.lane().map(drop)
    }

    /// The lane that the bridge starts on.
    pub(crate) fn lane(&self) -> Result<LaneDecision, Problem> {
        LaneDecision::new(&self.spec, &self.target)
    }

    pub(crate) fn connection(&self, side: Side) -> &Connection {
        if side == Side::Source { &self.source } else { &self.target }
    }

    /// How the lane reaches one side.
    pub(crate) fn options(&self, side: Side) -> Result<Options, Problem> {
        let scope = if side == Side::Source { Scope::Fetcher } else { Scope::Producer };
        let mut options = Options::new(self.connection(side), scope).map_err(Problem::invalid)?;
        options.retry = self.backoff(options.retry.first, options.retry.longest);
        Ok(options)
    }

    /// `tuning.retry`, over these defaults. A default gives way to a bound that is set.
    pub(crate) fn backoff(&self, first: Duration, longest: Duration) -> Backoff {
        let retry = self.spec.tuning.retry;
        let first = retry.min_backoff.map_or(first, |period| period.0);
        Backoff { first, longest: retry.max_backoff.map_or(longest.max(first), |period| period.0) }
    }

    /// The limiter that holds this relay to the rate limit, if there is one. A new limiter admits nothing until it is granted a share.
    pub(crate) fn rate_limiter(&self, now: Instant) -> Option<Arc<Mutex<RateLimiter>>> {
        if let Some(shared) = &self.valve {
            return Some(shared.0.clone());
        }
        self.spec.rate_limit.map(|limit| Arc::new(Mutex::new(RateLimiter::new(limit, now))))
    }

    /// The codec that the spec names.
    pub(crate) fn codec(&self) -> Option<Codec> {
        match self.spec.target.compression {
            Compression::Auto => None,
            Compression::None => Some(Codec::None),
            Compression::Gzip => Some(Codec::Gzip),
            Compression::Snappy => Some(Codec::Snappy),
            Compression::Lz4 => Some(Codec::Lz4),
            Compression::Zstd => Some(Codec::Zstd),
        }
    }

    /// The shard that copies a source partition and keeps its checkpoint.
    pub fn shard_of(&self, partition: &TopicPartition) -> i32 {
        shard_of(partition, self.spec.state.shards)
    }

    /// The first partition of a topic that is copied. Its shard's owner looks after the topic as a whole.
    pub(crate) fn lead(&self, topic: &Arc<str>) -> TopicPartition {
        let first = self.spec.topics.partitions.get(&**topic).and_then(|only| only.first());
        TopicPartition::new(topic.clone(), first.copied().unwrap_or(0))
    }

    pub(crate) fn accepts_foreign_writes(&self) -> bool {
        self.spec.cutover.as_ref().is_some_and(|cutover| cutover.accept_foreign_writes)
    }

    /// Whether the spec asks for a cutover of this topic, and how.
    pub(crate) fn cutover_of(&self, topic: &str) -> Option<CutoverMode> {
        let cutover = self.spec.cutover.as_ref()?;
        (cutover.topics.is_empty() || cutover.topics.iter().any(|named| named == topic)).then_some(cutover.mode)
    }

    /// A bridge of every topic, with `changes` to its spec.
    #[cfg(test)]
    pub(crate) fn example(changes: serde_json::Value) -> Self {
        use serde_json::{from_value, json};
        let mut spec = json!({"source": {"cluster": "a"}, "target": {"cluster": "b"}, "topics": {"patterns": [".*"]}});
        spec.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let clusters = ["a:9092", "b:9092"].map(|address| Connection::plaintext(&[address.into()]));
        Self::new(&KafkaBridge::new("bridge", from_value(spec).unwrap()), clusters, String::new()).unwrap()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partitions_shard_never_changes() {
        // The published FNV-1a vector for "foobar" is 0xbf9cf968, which is 4 modulo 12.
        let config = BridgeConfig::example(serde_json::json!({}));
        let shards = [0, 1, 8].map(|partition| config.shard_of(&TopicPartition::new("foobar", partition)));
        assert_eq!(shards, [4, 5, 0]);
    }
}
