//! The `KafkaBridge` resource.

use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use crate::topic_sync::TopicSync;
use crate::{
    limits::EXPRESSION_LENGTH,
    migration::{Acls, Cutover, Groups, Heartbeats},
    pod::PodOptions,
    properties::ClientProperties,
    routing::{Naming, Partitioning, RateLimit},
    selector::{TOPIC_NAME_PATTERN, TopicSelector},
    shaping::{Headers, Schemas, Transform},
    start::StartFrom,
    status::BridgeStatus,
    tuning::Tuning,
};

pub(crate) const RESOURCE_NAME_PATTERN: &str = r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$";

/// What to copy, from where and to where.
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
    "message": "after repartitioning a group has no exact place, since several source partitions feed one target partition; remove groups or partitioning",
}]))]
pub struct KafkaBridgeSpec {
    /// The cluster to read from. Kampa writes nothing there, but for the commits of `progressGroup`.
    pub source: Source,
    /// The cluster to write to. The bridge's state lives there too.
    pub target: Target,
    /// The source topics to copy. New ones are picked up while the bridge runs.
    pub topics: TopicSelector,
    /// How many relay pods share the work. Those beyond `state.shards` stand by.
    #[serde(default = "one")]
    #[schemars(range(min = 0, max = 1024))]
    pub replicas: i32,
    /// Stops the relays and keeps their place. Status is still written.
    #[serde(default)]
    pub suspend: bool,
    /// Settings of the relay pods. `kampa run` has no pods, and does not read them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pod: Option<PodOptions>,
    /// Where the bridge keeps its place, on the target. It cannot be changed.
    #[serde(default)]
    pub state: State,
    /// A group on the source to which checkpoints are also committed, for lag monitors and so that the tool whose
    /// group it is can take over again. A relay does not start while it has members.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub progress_group: Option<String>,
    /// How target topics are created and kept like their sources.
    #[serde(default)]
    pub topic_sync: TopicSync,
    /// Where the partitions start that exist at the bridge's first start. Later ones start at their earliest record.
    #[serde(default)]
    pub start_from: StartFrom,
    /// The target topics' names. The default is their sources'.
    #[serde(default)]
    pub naming: Naming,
    /// Which target partition a record goes to.
    #[serde(default)]
    pub partitioning: Partitioning,
    /// Which headers a copy has.
    #[serde(default)]
    pub headers: Headers,
    /// CEL that is true of the records to copy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = EXPRESSION_LENGTH))]
    pub filter: Option<String>,
    /// Changes each record that the filter keeps.
    #[serde(default)]
    pub transform: Transform,
    /// Brings records' schemas to the target's registry, and masks fields. Both clusters need a `schemaRegistry`.
    /// Absent means off.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schemas: Option<Schemas>,
    /// The most that all of the bridge's relays write together. Absent means no limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rate_limit: Option<RateLimit>,
    /// `AtLeastOnce` may repeat records after a crash. `ExactlyOnce` commits records and checkpoints in one transaction
    /// on the target, so that a `read_committed` reader sees each record once, up to `tuning.checkpointInterval` later.
    #[serde(default)]
    pub delivery: Delivery,
    /// The consumer groups whose positions follow their records. Absent means none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub groups: Option<Groups>,
    /// Copies the ACLs of the selected topics and groups. Absent means off.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub acls: Option<Acls>,
    /// Writes MirrorMaker 2's heartbeats to the target, while the source answers. Absent means off.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heartbeats: Option<Heartbeats>,
    /// Ends the copy, so that applications can move to the target. Once recorded, a cutover holds until
    /// `kampa offsets reset --cutover`, whatever this field says.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cutover: Option<Cutover>,
    /// What to do when a record cannot be copied.
    #[serde(default)]
    pub on_error: OnError,
    /// Memory, intervals and batching.
    #[serde(default)]
    pub tuning: Tuning,
}

impl KafkaBridgeSpec {
    /// Whether the bridge starts at the commits of its own `progressGroup`.
    pub fn resumes_progress_group(&self) -> bool {
        self.progress_group.is_some() && self.progress_group == self.start_from.group
    }

    /// Whether another tool has copied what lies before the bridge's start.
    pub fn takes_over(&self) -> bool {
        let from = &self.start_from;
        from.mirror_maker2.is_some() || from.former_group.is_some() || self.resumes_progress_group()
    }
}

fn one() -> i32 {
    1
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Delivery {
    #[default]
    AtLeastOnce,
    ExactlyOnce,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Source {
    /// The name of a KafkaCluster in this namespace.
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub cluster: String,
    /// `ReadCommitted` waits for open transactions and leaves out aborted records. `ReadUncommitted` copies both.
    #[serde(default)]
    pub isolation: Isolation,
    /// Client properties for this bridge alone, over those of the KafkaCluster.
    #[serde(default, skip_serializing_if = "ClientProperties::is_empty")]
    pub config: ClientProperties,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Isolation {
    #[default]
    ReadCommitted,
    ReadUncommitted,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Target {
    /// The name of a KafkaCluster in this namespace.
    #[schemars(length(max = 253), pattern(RESOURCE_NAME_PATTERN))]
    pub cluster: String,
    /// The codec that records are written with. `Auto` keeps each batch's codec on the batch lane and is lz4 on the
    /// record lane, but may be gzip for a record that is otherwise too large.
    #[serde(default)]
    pub compression: Compression,
    /// `All` waits for every in-sync replica. `Leader` gives up idempotence, and a broker failure can then lose
    /// records unnoticed.
    #[serde(default)]
    pub acks: Acks,
    /// Client properties for this bridge alone, over those of the KafkaCluster.
    #[serde(default, skip_serializing_if = "ClientProperties::is_empty")]
    pub config: ClientProperties,
}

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
    /// The codec, by Kafka's name for it, of records that are compressed anew.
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

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Acks {
    #[default]
    All,
    Leader,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "self == oldSelf",
    "message": "state cannot be changed; delete the bridge and create it again to use other state",
}]))]
pub struct State {
    /// The compacted topic that holds checkpoints. The default is `_kampa.NAMESPACE.NAME`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub topic: Option<String>,
    /// The consumer group through which the relays share out the shards. The default is `kampa.NAMESPACE.NAME`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub group: Option<String>,
    /// How many parts the work is split into, and so the most relays that can have work.
    #[schemars(range(min = 1, max = 1024))]
    pub shards: i32,
}

impl Default for State {
    fn default() -> Self {
        Self { topic: None, group: None, shards: 12 }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.deadLetterTopic) == (has(self.refusedRecord) && self.refusedRecord == 'DeadLetter')",
    "message": "refusedRecord DeadLetter and deadLetterTopic go together; give both or neither",
}]))]
pub struct OnError {
    /// For a record that the target refuses, or on which an expression, a plug-in or a mask fails. `Hold` stops its
    /// partition there and keeps trying; `Skip` leaves the record out and counts it; `DeadLetter` writes it to `deadLetterTopic` instead, and counts it.
    pub refused_record: RefusedRecord,
    /// The topic on the target that takes refused records, with their origin and the error in headers.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub dead_letter_topic: Option<String>,
    /// For records that left the source before they were copied. `Hold` stops the partition; `Continue` goes on with
    /// what the source still has. The loss is reported either way.
    pub source_loss: SourceLoss,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum RefusedRecord {
    #[default]
    Hold,
    Skip,
    DeadLetter,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum SourceLoss {
    #[default]
    Hold,
    Continue,
}

impl KafkaBridge {
    /// The bridge's namespace. A file that names none means `default`.
    pub fn namespace_or_default(&self) -> &str {
        self.metadata.namespace.as_deref().unwrap_or("default")
    }

    pub fn state_topic(&self) -> String {
        self.spec.state.topic.clone().unwrap_or_else(|| format!("_kampa.{}", self.qualified_name()))
    }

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
