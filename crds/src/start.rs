//! Where a bridge starts.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{bridge::RESOURCE_NAME_PATTERN, limits::NAMES, selector::TOPIC_NAME_PATTERN};

pub(crate) const TIME_PATTERN: &str =
    r"^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,9})?(Z|[-+][0-9]{2}:[0-9]{2})$";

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
    /// `Earliest` copies all that the source holds, and `Latest` only what comes. `Cutover` rolls an opposite bridge's
    /// cutover back, and copies only what was written since. `MirrorMaker2` goes on where a stopped one left off.
    #[serde(rename = "type")]
    pub kind: StartKind,
    /// Each partition starts at its first record of this time or later, or at its end if it has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 40), pattern(TIME_PATTERN))]
    pub timestamp: Option<String>,
    /// The first record to copy. Of the entries that match a partition, the most specific counts.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(min = 1, max = NAMES))]
    pub offsets: Vec<StartOffset>,
    /// A group on the source. Each partition starts at its commit.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub group: Option<String>,
    /// The opposite bridge.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cutover: Option<Opposite>,
    /// Where MirrorMaker 2 kept its place, on the target. With another `type`, the first start only waits for it to stop.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mirror_maker2: Option<MirrorMaker2>,
    /// For a partition that `offsets`, `group` or `mirrorMaker2` does not place.
    pub fallback: Fallback,
    /// The group on the source of a tool that has made the copy so far. The first start waits until it has no members.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub former_group: Option<String>,
}

impl StartFrom {
    pub fn time(&self) -> Option<Result<Timestamp, jiff::Error>> {
        self.timestamp.as_ref().map(|text| text.parse())
    }

    /// The entry of `offsets` that places a partition, with its index.
    pub fn offset_of(&self, topic: &str, partition: i32) -> Option<(usize, i64)> {
        let matches = |(_, entry): &(usize, &StartOffset)| {
            entry.topic.as_ref().is_none_or(|it| it == topic) && entry.partition.is_none_or(|it| it == partition)
        };
        let found = self.offsets.iter().enumerate().filter(matches);
        found.min_by_key(|(_, it)| (it.topic.is_none(), it.partition.is_none())).map(|(index, it)| (index, it.offset))
    }
}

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

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Fallback {
    #[default]
    Earliest,
    Latest,
    Offsets,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StartOffset {
    /// None means every topic.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub topic: Option<String>,
    /// None means every partition.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0))]
    pub partition: Option<i32>,
    /// A source offset.
    #[schemars(range(min = 0))]
    pub offset: i64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.bridge) != has(self.stateTopic)",
    "message": "give either bridge or stateTopic",
}]))]
pub struct Opposite {
    /// Its name, if it was in this namespace and had the default `state.topic`. It need not exist any more.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 63), pattern(RESOURCE_NAME_PATTERN))]
    pub bridge: Option<String>,
    /// Its state topic, which is on this bridge's source.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub state_topic: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MirrorMaker2 {
    /// What its connector calls the source, which can be nothing.
    #[schemars(length(max = 228))]
    pub alias: String,
    /// Connect's offsets topic. The default is `mm2-offsets.ALIAS.internal`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub offsets_topic: Option<String>,
    /// Its workers' group. The first start waits until it has no members. The default is `ALIAS-mm2`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub group: Option<String>,
    /// The connector whose positions count. It is needed only if several have copied one partition from this alias.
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
