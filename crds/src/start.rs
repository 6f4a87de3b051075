//! The `startFrom` part of a bridge's spec, which says where the copy begins. No I/O.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    formats::{RESOURCE_NAME_PATTERN, TIME_PATTERN, TOPIC_NAME_PATTERN},
    limits::NAMES,
};

/// Where the copy begins in the partitions that exist when a bridge first starts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {"rule": "has(self.cutover) == (self.type == 'Cutover')", "message": "give cutover if, and only if, type is Cutover"},
    {"rule": "has(self.timestamp) == (self.type == 'Timestamp')", "message": "give timestamp if, and only if, type is Timestamp"},
    {"rule": "has(self.group) == (self.type == 'Group')", "message": "give group if, and only if, type is Group"},
    {"rule": "has(self.mirrorMaker2) || self.type != 'MirrorMaker2'", "message": "give mirrorMaker2 if type is MirrorMaker2"},
    {
        "rule": "self.type == 'MirrorMaker2' || !has(self.mirrorMaker2) || !(has(self.mirrorMaker2.offsetsTopic) || has(self.mirrorMaker2.connector))",
        "message": "give mirrorMaker2's offsetsTopic and connector only if type is MirrorMaker2",
    },
    {
        "rule": "has(self.offsets) == (self.type == 'Offsets' || self.fallback == 'Offsets')",
        "message": "give offsets if, and only if, type or fallback is Offsets",
    },
    {
        "rule": "self.fallback == 'Earliest' || self.type in ['Group', 'MirrorMaker2'] || (self.type == 'Offsets' && self.fallback == 'Latest')",
        "message": "this fallback would never be used; remove it",
    },
]))]
pub struct StartFrom {
    /// The kind of start position. `Earliest` copies everything that the source holds, and `Latest` copies only new
    /// records. `Cutover` rolls back the cutover of a bridge in the opposite direction, and copies only what was
    /// written since. `MirrorMaker2` continues where a stopped MirrorMaker 2 left off. The other types use the field of
    /// the same name.
    #[serde(rename = "type")]
    pub kind: StartKind,
    /// With the type `Timestamp`, each partition starts at its first record of this time or later, or at its end if it
    /// has no such record.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 40), pattern(TIME_PATTERN))]
    pub timestamp: Option<String>,
    /// The offsets of the first records to copy. If several entries match a partition, the most specific one applies.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1, max = NAMES))]
    pub offsets: Vec<StartOffset>,
    /// With the type `Group`, a consumer group on the source. Each partition starts at the offset that this group has
    /// committed.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub group: Option<String>,
    /// With the type `Cutover`, the bridge in the opposite direction whose cutover is rolled back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cutover: Option<Opposite>,
    /// Where MirrorMaker 2 stored its position on the target. If `type` is not `MirrorMaker2`, the only effect is that
    /// the first start waits for MirrorMaker 2 to stop.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mirror_maker2: Option<MirrorMaker2>,
    /// Where a partition starts if `offsets`, `group` or `mirrorMaker2` gives no offset for it.
    pub fallback: Fallback,
    /// The consumer group, on the source, of a tool that has made the copy so far. The first start waits until this
    /// group has no members.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub former_group: Option<String>,
}

impl StartFrom {
    /// `timestamp`, parsed. The CRD checks only its form, so it can still be a date that does not exist.
    pub fn time(&self) -> Option<Result<Timestamp, jiff::Error>> {
        self.timestamp.as_ref().map(|text| text.parse())
    }

    /// The index and the offset of the most specific entry of `offsets` that matches a partition.
    pub fn offset_of(&self, topic: &str, partition: i32) -> Option<(usize, i64)> {
        let matches = |(_, entry): &(usize, &StartOffset)| {
            entry.topic.as_ref().is_none_or(|name| name == topic)
                && entry.partition.is_none_or(|number| number == partition)
        };
        let matching = self.offsets.iter().enumerate().filter(matches);
        // An entry that names the topic comes first, and among those, one that also names the partition.
        let (index, entry) = matching.min_by_key(|(_, entry)| (entry.topic.is_none(), entry.partition.is_none()))?;
        Some((index, entry.offset))
    }
}

/// The values of [`StartFrom::kind`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum StartKind {
    #[default]
    Earliest,
    Latest,
    Timestamp,
    Offsets,
    Group,
    Cutover,
    MirrorMaker2,
}

/// The values of [`StartFrom::fallback`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Fallback {
    #[default]
    Earliest,
    Latest,
    Offsets,
}

/// The offset at which some partitions start.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StartOffset {
    /// The source topic that this entry applies to. If it is absent, the entry applies to every topic.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub topic: Option<String>,
    /// The partition that this entry applies to. If it is absent, the entry applies to every partition.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0))]
    pub partition: Option<i32>,
    /// The source offset of the first record to copy.
    #[schemars(range(min = 0))]
    pub offset: i64,
}

/// Identifies the bridge in the opposite direction whose cutover a rollback starts from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.bridge) != has(self.stateTopic)",
    "message": "give either bridge or stateTopic",
}]))]
pub struct Opposite {
    /// The name of the opposite bridge. Use this if that bridge was in this namespace and had the default
    /// `state.topic`. The bridge need not exist any more.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 63), pattern(RESOURCE_NAME_PATTERN))]
    pub bridge: Option<String>,
    /// The opposite bridge's state topic, which is on this bridge's source.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub state_topic: Option<String>,
}

/// Where a stopped MirrorMaker 2 stored its position.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MirrorMaker2 {
    /// The alias that MirrorMaker 2's connector uses for the source cluster. It can be empty.
    #[schemars(length(max = 228))]
    pub alias: String,
    /// Kafka Connect's offsets topic. The default is `mm2-offsets.ALIAS.internal`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub offsets_topic: Option<String>,
    /// The group of MirrorMaker 2's workers. The first start waits until this group has no members. The default is
    /// `ALIAS-mm2`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub group: Option<String>,
    /// The name of the connector whose positions to use. It is needed only if several connectors have copied the same
    /// partition from this alias.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub connector: Option<String>,
}

impl MirrorMaker2 {
    pub fn offsets_topic(&self) -> String {
        self.offsets_topic.clone().unwrap_or_else(|| format!("mm2-offsets.{}.internal", self.alias))
    }

    pub fn group(&self) -> String {
        self.group.clone().unwrap_or_else(|| format!("{}-mm2", self.alias))
    }
}
