//! A bridge and its two clusters, parsed once into what the relay's tasks need. No I/O.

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
    offsets::Offsets,
    properties::Scope,
    routing::{Names, Partitioner},
    selector::{PatternError, Patterns, Selection},
    shaping::SchemaMode,
    topic_sync::TopicRule,
    validation::Violation,
};
use kampa_kafka::{
    Attachments, ClusterConfig, TopicPartition,
    batch::Codec,
    registry::Registry,
    wire::{Backoff, Options},
};
use kampa_pipeline::Pipeline;
use parking_lot::Mutex;

use super::{lane::LaneDecision, rate_limit::SharedRateLimit};
use crate::model::{problem::Problem, rate_limiter::RateLimiter, shard::shard_of, side::Side};

/// A `KafkaBridge`, with its patterns, naming rules and pipeline compiled, and the settings of its two clusters.
#[derive(Clone, Debug)]
pub struct BridgeConfig {
    pub name: String,
    pub namespace: String,
    /// Identifies the version of the config that this was read from. Status reports it.
    pub hash: String,
    pub spec: KafkaBridgeSpec,
    pub source: ClusterConfig,
    pub target: ClusterConfig,
    /// The name of the state topic on the target.
    pub state_topic: String,
    /// The consumer group in which the bridge's relays share out the shards. Transactional IDs begin with it too.
    pub state_group: String,
    /// A rate limit that is shared with other bridges of the process. If set, it replaces `spec.rateLimit`.
    pub valve: Option<SharedRateLimit>,
    /// Names this process in a way that no other running process can, and that it has again after a restart.
    pub(crate) relay_identity: Option<String>,
    /// The topics that `spec.offsets.topics` selects, if it is set.
    identical_topics: Option<Selection>,
    /// The state topic of the bridge whose cutover this one rolls back.
    pub(crate) opposite_state_topic: Option<String>,
    /// The source topics that the spec selects.
    pub(crate) topics: Selection,
    /// The consumer groups that the spec selects, if it has `groups`.
    pub(crate) groups: Option<Selection>,
    /// The topic configs that are never copied.
    pub(crate) excluded_configs: Patterns,
    /// The pattern of each of `spec.topicSync.rules`, in order.
    topic_rules: Patterns,
    /// The rules of `spec.naming`.
    pub(crate) names: Names,
    /// A cache of each source topic's target name, since applying the rules is slower than a lookup.
    target_names: Arc<Mutex<HashMap<Arc<str>, Arc<str>>>>,
    pipeline: Result<Option<Arc<Pipeline>>, Violation>,
}

impl BridgeConfig {
    /// Compiles a bridge's spec. A bridge with a plug-in or a hash key cannot run until it is given those with
    /// [`Self::attach`].
    pub fn new(bridge: &KafkaBridge, [source, target]: [ClusterConfig; 2], hash: String) -> Result<Self, PatternError> {
        let mut spec = bridge.spec.clone();
        for partitions in spec.topics.partitions.values_mut() {
            partitions.sort_unstable();
        }
        let target = if spec.target.acks == Acks::Leader { target.without_idempotence() } else { target };
        Ok(Self {
            name: bridge.metadata.name.clone().unwrap_or_default(),
            namespace: bridge.namespace_or_default().into(),
            hash,
            source: source.with_properties(&spec.source.config),
            target: target.with_properties(&spec.target.config),
            state_topic: bridge.state_topic(),
            state_group: bridge.state_group(),
            topics: spec.topics.compile()?,
            groups: spec.groups.as_ref().map(Groups::compile).transpose()?,
            opposite_state_topic: bridge.opposite_state_topic(),
            excluded_configs: spec.topic_sync.excluded_configs()?,
            topic_rules: spec.topic_sync.rule_patterns()?,
            valve: None,
            relay_identity: None,
            identical_topics: spec.offsets.as_ref().map(Offsets::compile).transpose()?.flatten(),
            names: spec.naming.compile()?,
            target_names: Arc::default(),
            pipeline: Pipeline::compile(&spec, &Attachments::default()),
            spec,
        })
    }

    /// Compiles the pipeline again, with the plug-ins and hash keys that the spec refers to.
    pub fn attach(self, attachments: &Attachments) -> Result<Self, Violation> {
        Ok(Self { pipeline: Ok(Pipeline::compile(&self.spec, attachments)?), ..self })
    }

    /// Gives the relay an identity, so that after a crash it need not wait for its former session to expire. No two relays
    /// that run at the same time may have the same one. A host name with a port that the process listens on will do.
    pub fn with_relay_identity(self, identity: Option<String>) -> Self {
        Self { relay_identity: identity, ..self }
    }

    /// Whether a source topic's records are to keep their offsets.
    pub(crate) fn keeps_offsets(&self, topic: &str) -> bool {
        self.spec.keeps_offsets() && self.identical_topics.as_ref().is_none_or(|selection| selection.selects(topic))
    }

    /// How the transactional IDs of the empty transactions begin that fill gaps.
    pub(crate) fn marker_transactions_prefix(&self) -> String {
        format!("{}.gaps.", self.state_group)
    }

    /// The pipeline that each record goes through. There is none for a bridge that leaves its records as they are.
    pub(crate) fn pipeline(&self) -> Result<Option<&Arc<Pipeline>>, Problem> {
        match &self.pipeline {
            Ok(pipeline) => Ok(pipeline.as_ref()),
            Err(violation) => Err(Problem::held(Reason::InvalidSpec, violation.to_string())),
        }
    }

    /// The source's and the target's schema registry, and what to do with schemas, if the spec has `schemas`.
    pub(crate) fn registries(&self) -> Result<Option<([Registry; 2], SchemaMode)>, Problem> {
        let Some(schemas) = &self.spec.schemas else { return Ok(None) };
        match (&self.source.registry, &self.target.registry) {
            (Some(source), Some(target)) => Ok(Some(([source.clone(), target.clone()], schemas.mode))),
            _ if self.source.is_unresolved() => Ok(None),
            _ => Err(Problem::held(Reason::InvalidSpec, "spec.schemas needs a schemaRegistry in both clusters")),
        }
    }

    /// Whether the spec selects this source partition.
    pub(crate) fn selects(&self, partition: &TopicPartition) -> bool {
        let listed = self.spec.topics.partitions.get(&*partition.topic);
        self.topics.selects(&partition.topic)
            && listed.is_none_or(|listed| listed.binary_search(&partition.partition).is_ok())
    }

    /// The name of a source topic's target topic.
    pub(crate) fn target_name(&self, topic: &Arc<str>) -> Arc<str> {
        if self.names.keeps_all() {
            return topic.clone();
        }
        let mut target_names = self.target_names.lock();
        if target_names.len() > 2 * TOPICS {
            target_names.clear();
        }
        target_names.entry(topic.clone()).or_insert_with(|| self.names.of(topic).into()).clone()
    }

    /// The first of `spec.topicSync.rules` that matches a source topic.
    pub(crate) fn topic_rule(&self, topic: &str) -> Option<&TopicRule> {
        self.spec.topic_sync.rules.get(self.topic_rules.matching(topic).next()?)
    }

    /// The target partition of a source partition. Where records are scattered, partition 0 stands for all.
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

    pub(crate) fn connection(&self, side: Side) -> &ClusterConfig {
        if side == Side::Source { &self.source } else { &self.target }
    }

    /// The settings of the engine's connections to one side.
    pub(crate) fn options(&self, side: Side) -> Result<Options, Problem> {
        let scope = if side == Side::Source { Scope::Fetcher } else { Scope::Producer };
        let mut options = Options::new(self.connection(side), scope).map_err(Problem::invalid_client_config)?;
        options.retry = self.backoff(options.retry.first, options.retry.longest);
        Ok(options)
    }

    /// The backoff of `spec.tuning.retry`, with `first` and `longest` as defaults. The default for the longest delay is
    /// raised to the first delay if that is longer.
    pub(crate) fn backoff(&self, first: Duration, longest: Duration) -> Backoff {
        let retry = self.spec.tuning.retry;
        let first = retry.min_backoff.map_or(first, |period| period.0);
        Backoff { first, longest: retry.max_backoff.map_or(longest.max(first), |period| period.0) }
    }

    /// The limiter that holds this relay to the rate limit, if there is one. A new limiter admits nothing until it is
    /// granted a share.
    pub(crate) fn rate_limiter(&self, now: Instant) -> Option<Arc<Mutex<RateLimiter>>> {
        if let Some(shared) = &self.valve {
            return Some(shared.0.clone());
        }
        self.spec.rate_limit.map(|limit| Arc::new(Mutex::new(RateLimiter::new(limit, now))))
    }

    /// The codec of `spec.target.compression`; `None` for `Auto`.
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

    /// The first copied partition of a topic. The owner of its shard does the work that concerns the whole topic, such
    /// as syncing its configs.
    pub(crate) fn first_partition(&self, topic: &Arc<str>) -> TopicPartition {
        let first = self.spec.topics.partitions.get(&**topic).and_then(|listed| listed.first());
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
        let clusters = ["a:9092", "b:9092"].map(|address| ClusterConfig::plaintext(&[address.into()]));
        Self::new(&KafkaBridge::new("bridge", from_value(spec).unwrap()), clusters, String::new()).unwrap()
    }
}

#[cfg(test)]
mod tests {
    use kampa_crds::tuning::LaneChoice;
    use serde_json::json;

    use super::*;

    #[test]
    fn a_partitions_shard_never_changes() {
        // The published FNV-1a vector for "foobar" is 0xbf9cf968, which is 4 modulo 12.
        let config = BridgeConfig::example(json!({}));
        let shards = [0, 1, 8].map(|partition| config.shard_of(&TopicPartition::new("foobar", partition)));
        assert_eq!(shards, [4, 5, 0]);
    }

    fn choose_lane(lane: &str, config: serde_json::Value) -> Result<LaneDecision, Problem> {
        let target = json!({"cluster": "b", "config": config});
        BridgeConfig::example(json!({"tuning": {"lane": lane}, "target": target})).lane()
    }

    #[test]
    fn a_property_that_the_batch_lane_cannot_obey_is_never_ignored() {
        assert_eq!(choose_lane("Auto", json!({"client.id": "mine"})).unwrap().lane, LaneChoice::Batch);
        let chosen = choose_lane("Auto", json!({"compression.level": 9})).unwrap();
        assert!(chosen.lane == LaneChoice::Record && chosen.reason.contains("compression.level"), "{chosen:?}");
        assert_eq!(choose_lane("Batch", json!({"compression.level": 9})).unwrap_err().reason, Reason::LaneUnavailable);
    }
}
