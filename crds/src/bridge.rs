//! The `KafkaBridge` resource and the top level of its spec. The larger parts of the spec have their own modules.
//! No I/O.

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use crate::topic_sync::TopicSync;
use crate::{
    formats::{RESOURCE_NAME_PATTERN, TOPIC_NAME_PATTERN},
    limits::EXPRESSION_LENGTH,
    migration::{Acls, Cutover, CutoverMode, Groups, Heartbeats},
    offsets::{OffsetMode, Offsets},
    pod::PodOptions,
    properties::ClientProperties,
    routing::{Naming, Partitioning, RateLimit},
    selector::TopicSelector,
    shaping::{Headers, Schemas, Transform},
    start::StartFrom,
    status::BridgeStatus,
    tuning::Tuning,
};

/// What the bridge copies, from which cluster and to which cluster.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "kampa.dev",
    version = "v1",
    kind = "KafkaBridge",
    namespaced,
    status = "BridgeStatus",
    shortname = "kbridge",
    category = "kampa",
    doc = "Copies topics from one Kafka cluster to another.",
    scale(
        spec_replicas_path = ".spec.replicas",
        status_replicas_path = ".status.replicas",
        label_selector_path = ".status.selector"
    ),
    printcolumn(name = "Ready", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].status"#),
    printcolumn(name = "Reason", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].reason"#),
    printcolumn(name = "Source", type_ = "string", json_path = ".spec.source.cluster"),
    printcolumn(name = "Target", type_ = "string", json_path = ".spec.target.cluster"),
    printcolumn(name = "Topics", type_ = "integer", json_path = ".status.topics"),
    printcolumn(name = "Lag", type_ = "integer", json_path = ".status.lag.records"),
    printcolumn(name = "Replicas", type_ = "integer", json_path = ".status.replicas"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"),
    printcolumn(name = "Partitions", type_ = "integer", json_path = ".status.partitions", priority = "1"),
    printcolumn(
        name = "Groups",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="GroupsSynced")].reason"#,
        priority = "1"
    ),
    printcolumn(
        name = "Cutover",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="CutoverComplete")].reason"#,
        priority = "1"
    ),
    printcolumn(name = "Lane", type_ = "string", json_path = ".status.lane", priority = "1"),
    printcolumn(
        name = "Message",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].message"#,
        priority = "1"
    )
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!has(self.delivery) || self.delivery != 'ExactlyOnce' || !has(self.target.acks) || self.target.acks == 'All'",
    "message": "delivery ExactlyOnce needs target.acks All; remove one of the two",
}, {
    "rule": "!has(self.groups) || !has(self.partitioning) || self.partitioning.type == 'Preserve'",
    "message": "a group has no exact place after repartitioning, because several source partitions are copied into one target partition; remove groups or partitioning",
}, {
    "rule": "!has(self.offsets) || !has(self.offsets.mode) || self.offsets.mode != 'Identical' || !has(self.delivery) || self.delivery != 'ExactlyOnce'",
    "message": "offsets.mode Identical rules out delivery ExactlyOnce, whose commit markers would take offsets that records need; remove delivery, since a crash repeats nothing without it",
}, {
    "rule": "!has(self.offsets) || !has(self.offsets.mode) || self.offsets.mode != 'Identical' || !has(self.target.acks) || self.target.acks == 'All'",
    "message": "offsets.mode Identical needs target.acks All, because one repeated or lost batch would shift all later offsets; remove target.acks",
}, {
    "rule": "!has(self.offsets) || !has(self.offsets.mode) || self.offsets.mode != 'Identical' || !has(self.partitioning) || self.partitioning.type == 'Preserve'",
    "message": "offsets.mode Identical rules out repartitioning, because records of several source partitions would need the same offset; remove partitioning",
}, {
    "rule": "!has(self.offsets) || !has(self.offsets.mode) || self.offsets.mode != 'Identical' || has(self.offsets.topics) || !has(self.naming) || !has(self.naming.rules) || self.naming.rules.all(rule, rule.to.contains('$') || !rule.pattern.matches('[*+?|\\\\[]'))",
    "message": "offsets.mode Identical rules out merged topics, whose records would need the same offsets, and one of naming.rules gives several topics one name; put a capture group in its to, or select the other topics with offsets.topics",
}]))]
pub struct KafkaBridgeSpec {
    /// The cluster to read from. Kampa writes nothing to it, except for the offset commits of `progressGroup`.
    pub source: Source,
    /// The cluster to write to. The bridge's state topic is on this cluster too.
    pub target: Target,
    /// The source topics to copy. The bridge also picks up matching topics that are created while it runs.
    pub topics: TopicSelector,
    /// The number of relay pods that share the work. If there are more pods than `state.shards`, the extra pods stand
    /// by.
    #[serde(default = "default_replicas")]
    #[schemars(range(min = 0, max = 1024))]
    pub replicas: i32,
    /// Stops the relays and keeps their positions. The operator still writes the status.
    #[serde(default)]
    pub suspend: bool,
    /// Settings of the relay pods. `kampa run` has no pods, and ignores this field.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pod: Option<PodOptions>,
    /// Where the bridge stores its progress on the target. This field cannot be changed.
    #[serde(default)]
    pub state: State,
    /// A consumer group on the source to which Kampa also commits its positions. Lag monitors can watch this group, and
    /// a tool that used the group before Kampa can take over again. No relay starts while the group has members.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub progress_group: Option<String>,
    /// How Kampa creates target topics, and keeps their partition counts and configs in line with the source.
    #[serde(default)]
    pub topic_sync: TopicSync,
    /// Where the copy starts in the partitions that exist when the bridge first starts. Partitions that appear later
    /// start at their earliest record.
    #[serde(default)]
    pub start_from: StartFrom,
    /// How target topics are named. By default, each has the name of its source topic.
    #[serde(default)]
    pub naming: Naming,
    /// How the target partition of each record is chosen.
    #[serde(default)]
    pub partitioning: Partitioning,
    /// Which headers each copied record has.
    #[serde(default)]
    pub headers: Headers,
    /// A CEL expression that is true for the records to copy. The other records are left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = EXPRESSION_LENGTH))]
    pub filter: Option<String>,
    /// Changes to make to each record that passes the filter.
    #[serde(default)]
    pub transform: Transform,
    /// Copies the records' schemas to the target's schema registry, and masks fields. Both clusters need a
    /// `schemaRegistry`. If this is absent, schemas are not copied.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schemas: Option<Schemas>,
    /// The highest rate at which all of the bridge's relays together write to the target. If this is absent, there is
    /// no limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rate_limit: Option<RateLimit>,
    /// Whether each copy gets the offset of its original. If this is absent, offsets are translated.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offsets: Option<Offsets>,
    /// With `AtLeastOnce`, a relay that resumes after a crash recognises what the target has already. It duplicates records
    /// only where it cannot, as after repartitioning, and reports that. `ExactlyOnce` commits records and checkpoints in one
    /// transaction on the target, so that a `read_committed` consumer sees each record once, with a delay of up to
    /// `tuning.checkpointInterval`.
    #[serde(default)]
    pub delivery: Delivery,
    /// The consumer groups whose committed offsets Kampa translates and commits on the target. If this is absent, no
    /// group is synced.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub groups: Option<Groups>,
    /// Copies the ACLs of the selected topics and groups. If this is absent, no ACL is copied.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub acls: Option<Acls>,
    /// Writes heartbeats in MirrorMaker 2's format to the target, for as long as the source responds. If this is
    /// absent, no heartbeat is written.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heartbeats: Option<Heartbeats>,
    /// Ends the copy, so that applications can move to the target. Once a cutover is recorded, it stays in force even
    /// if this field is removed, until you run `kampa offsets reset --cutover`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cutover: Option<Cutover>,
    /// What to do when a record cannot be copied.
    #[serde(default)]
    pub on_error: OnError,
    /// Settings for memory use, intervals, retries and batching.
    #[serde(default)]
    pub tuning: Tuning,
}

impl KafkaBridgeSpec {
    /// Whether the spec asks for a failover, which must work without the source and without what describes it.
    pub fn is_failing_over(&self) -> bool {
        self.cutover.as_ref().is_some_and(|cutover| cutover.mode == CutoverMode::Failover)
    }

    /// Whether the bridge starts at the committed offsets of its own `progressGroup`.
    pub fn resumes_progress_group(&self) -> bool {
        self.progress_group.is_some() && self.progress_group == self.start_from.group
    }

    /// Whether `offsets.mode` is `Identical`, for all topics or some.
    pub fn keeps_offsets(&self) -> bool {
        self.offsets.as_ref().is_some_and(|offsets| offsets.mode == OffsetMode::Identical)
    }

    /// Whether the bridge takes over from another tool, which has copied the records before the bridge's start
    /// position.
    pub fn takes_over(&self) -> bool {
        let from = &self.start_from;
        from.mirror_maker2.is_some() || from.former_group.is_some() || self.resumes_progress_group()
    }
}

fn default_replicas() -> i32 {
    1
}

/// Whether records are written in transactions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Delivery {
    #[default]
    AtLeastOnce,
    ExactlyOnce,
}

/// The bridge's settings for the cluster that it reads from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Source {
    /// The name of a KafkaCluster in this namespace.
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub cluster: String,
    /// `ReadCommitted` waits for open transactions to end, and leaves out aborted records. `ReadUncommitted` copies the
    /// records of both open and aborted transactions.
    #[serde(default)]
    pub isolation: Isolation,
    /// Client properties for this bridge's connections to the source. They override those of the KafkaCluster.
    #[serde(default, skip_serializing_if = "ClientProperties::is_empty")]
    pub config: ClientProperties,
}

/// The isolation level with which the source is read, as in a consumer's `isolation.level`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Isolation {
    #[default]
    ReadCommitted,
    ReadUncommitted,
}

/// The bridge's settings for the cluster that it writes to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Target {
    /// The name of a KafkaCluster in this namespace.
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub cluster: String,
    /// The codec with which records are written. `Auto` keeps each batch's codec on the batch lane, and uses lz4 on the
    /// record lane. `Auto` may also use gzip for a record that would otherwise be too large.
    #[serde(default)]
    pub compression: Compression,
    /// `All` waits for every in-sync replica. `Leader` waits only for the leader and gives up idempotence, so a broker
    /// failure can lose records without Kampa noticing.
    #[serde(default)]
    pub acks: Acks,
    /// Client properties for this bridge's connections to the target. They override those of the KafkaCluster.
    #[serde(default, skip_serializing_if = "ClientProperties::is_empty")]
    pub config: ClientProperties,
}

/// The codec with which records are written to the target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Compression {
    #[default]
    Auto,
    None,
    Gzip,
    Snappy,
    Lz4,
    Zstd,
}

impl Compression {
    /// Kafka's name of the codec for batches that the relay compresses itself.
    pub fn codec(self) -> &'static str {
        match self {
            Self::Auto | Self::Lz4 => "lz4",
            Self::None => "none",
            Self::Gzip => "gzip",
            Self::Snappy => "snappy",
            Self::Zstd => "zstd",
        }
    }
}

/// The acknowledgements that a write to the target waits for, as in a producer's `acks`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Acks {
    #[default]
    All,
    Leader,
}

/// The topic and the consumer group on the target through which a bridge's relays store and share their work.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "self == oldSelf",
    "message": "state cannot be changed; to use another state topic, group or shard count, delete the bridge and create it again",
}]))]
pub struct State {
    /// The name of the state topic, which is the compacted topic that holds the bridge's checkpoints. The default is
    /// `_kampa.NAMESPACE.NAME`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub topic: Option<String>,
    /// The consumer group through which the shards are assigned to the relays. The default is `kampa.NAMESPACE.NAME`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub group: Option<String>,
    /// The number of shards into which the bridge's partitions are divided. Each shard is copied by one relay, so this
    /// is also the largest number of relays that can have work.
    #[schemars(range(min = 1, max = 1024))]
    pub shards: i32,
}

impl Default for State {
    fn default() -> Self {
        Self { topic: None, group: None, shards: 12 }
    }
}

/// What a bridge does about records that it cannot copy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.deadLetterTopic) == (has(self.refusedRecord) && self.refusedRecord == 'DeadLetter')",
    "message": "refusedRecord DeadLetter and deadLetterTopic go together; give both or neither",
}]))]
pub struct OnError {
    /// What to do with a record that the target rejects, or on which an expression, a plug-in or a mask fails. `Hold`
    /// stops the partition at that record and keeps retrying. `Skip` leaves the record out, and `DeadLetter` writes it
    /// to `deadLetterTopic`. Skipped records and dead letters are counted in metrics.
    pub refused_record: RefusedRecord,
    /// The topic on the target to which refused records are written. Their headers give their origin and the error.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub dead_letter_topic: Option<String>,
    /// What to do if records leave the source before they are copied. `Hold` stops the partition. `Continue` resumes
    /// with the records that the source still has. The loss is reported in both cases.
    pub source_loss: SourceLoss,
}

/// The values of [`OnError::refused_record`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum RefusedRecord {
    #[default]
    Hold,
    Skip,
    DeadLetter,
}

/// The values of [`OnError::source_loss`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum SourceLoss {
    #[default]
    Hold,
    Continue,
}

impl KafkaBridge {
    /// The bridge's namespace, which is `default` if the resource was read from a file that names none.
    pub fn namespace_or_default(&self) -> &str {
        self.metadata.namespace.as_deref().unwrap_or("default")
    }

    /// The name of the topic on the target that holds the bridge's state.
    pub fn state_topic(&self) -> String {
        self.spec.state.topic.clone().unwrap_or_else(|| format!("_kampa.{}", self.qualified_name()))
    }

    /// The name of the consumer group on the target that the bridge's relays join.
    pub fn state_group(&self) -> String {
        self.spec.state.group.clone().unwrap_or_else(|| format!("kampa.{}", self.qualified_name()))
    }

    /// The state topic of the bridge whose cutover this one rolls back.
    pub fn opposite_state_topic(&self) -> Option<String> {
        let opposite = self.spec.start_from.cutover.as_ref()?;
        let by_name = || Some(format!("_kampa.{}.{}", self.namespace_or_default(), opposite.bridge.as_ref()?));
        opposite.state_topic.clone().or_else(by_name)
    }

    fn qualified_name(&self) -> String {
        format!("{}.{}", self.namespace_or_default(), self.metadata.name.as_deref().unwrap_or_default())
    }
}
