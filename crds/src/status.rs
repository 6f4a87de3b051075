//! A bridge's status, and the reports of single relays from which the operator builds it. No I/O.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::condition::Condition;

/// The port of a relay's and the operator's HTTP endpoints.
pub const HTTP_PORT: u16 = 8080;

/// The most problems that a status lists.
pub const MAX_PROBLEMS: usize = 32;

/// The state of the bridge, which the operator combines from the reports of its relays.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BridgeStatus {
    /// The generation of the spec that this status describes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// The conditions `Ready`, `CaughtUp` and `DataLost`. `Reconciling` and `Stalled` are present only while they are
    /// true. `GroupsSynced`, `AclsSynced`, `ConfigsSynced`, `OffsetsIdentical`, `CutoverComplete` and `SourceWritten`
    /// are present if they apply to the bridge.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The number of relay pods that exist.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replicas: Option<i32>,
    /// The label selector of the relay pods, for autoscalers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub selector: Option<String>,
    /// The lane on which the records are copied. It is `Record` if any relay uses the record lane, and otherwise
    /// `Batch`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lane: Option<String>,
    /// Why the relays use the lane that `lane` names.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lane_reason: Option<String>,
    /// The number of source topics that the bridge selects.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub topics: Option<i64>,
    /// The number of partitions in the selected topics.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub partitions: Option<i64>,
    /// How far the copy is behind the source. It is absent while the lag is unknown. The values are rounded and are
    /// updated only occasionally, so use the metrics for live values.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lag: Option<Lag>,
    /// The problems of individual topics, partitions and groups, with the most severe first. At most 32 are listed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<Problem>,
}

/// How far a copy is behind the source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Lag {
    /// The number of source offsets that are not copied yet, summed over all partitions.
    pub records: i64,
    /// The age, in seconds, of the oldest record that is not copied yet.
    pub seconds: i64,
}

impl Lag {
    /// The lag of two sets of partitions together.
    pub fn and(self, other: Self) -> Self {
        Self { records: self.records.saturating_add(other.records), seconds: self.seconds.max(other.seconds) }
    }
}

/// One problem of the bridge, or of one of its topics, partitions or groups.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Problem {
    /// The source topic, if the problem concerns one topic.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub topic: Option<String>,
    /// The partition, if the problem concerns one partition.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub partition: Option<i32>,
    /// The source offset at which the problem begins.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offset: Option<i64>,
    /// The consumer group, if the problem concerns one group.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// The kind of problem, as one of the reasons in the API reference.
    pub reason: String,
    /// What happened, and what to do about it.
    pub message: String,
}

impl Problem {
    /// A problem of the whole bridge.
    pub fn of_bridge(reason: impl Into<String>, message: String) -> Self {
        Self { topic: None, partition: None, offset: None, group: None, reason: reason.into(), message }
    }

    /// The partition, topic or group that the problem concerns, as a prefix for a message, such as `orders/3: `. It is
    /// empty for a problem of the whole bridge.
    pub fn subject(&self) -> String {
        match (&self.topic, self.partition, &self.group) {
            (Some(topic), Some(partition), _) => format!("{topic}/{partition}: "),
            (Some(topic), None, _) => format!("{topic}: "),
            (None, _, Some(group)) => format!("group {}: ", group.escape_debug()),
            (None, _, None) => String::new(),
        }
    }
}

/// What a relay serves at `/status`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RelayReport {
    pub bridges: Vec<BridgeReport>,
}

/// One relay's view of one bridge. The lag and the partitions' problems cover only the shards that this relay owns.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct BridgeReport {
    pub name: String,
    pub namespace: String,
    /// The [`config_hash`] of the configuration that the relay runs. The operator checks it, so that an old pod's
    /// report does not count for a new spec.
    pub config_hash: String,
    /// The shards that this relay has claimed.
    pub shards: Vec<i32>,
    #[serde(flatten)]
    pub status: BridgeStatus,
}

/// What a relay serves at `/status/details`. The response can be large, so the operator does not request it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RelayDetails {
    pub bridges: Vec<BridgeDetails>,
}

/// The partitions and groups of a whole bridge, or those that one relay owns.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct BridgeDetails {
    pub name: String,
    pub status: BridgeStatus,
    pub partitions: Vec<PartitionReport>,
    pub groups: Vec<GroupReport>,
}

/// One consumer group, as it was last seen on the source.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct GroupReport {
    pub group: String,
    /// The number of the bridge's partitions in which the group has a committed offset.
    pub partitions: u64,
    /// How many of those partitions are cut over. The group is no longer followed in them.
    #[serde(skip_serializing_if = "is_zero")]
    pub cut_over: u64,
    /// The number of source offsets that the group has yet to read in the partitions where it has a committed offset.
    pub lag: i64,
    /// The number of source offsets that the group has read and that are not copied yet. It would read them again on
    /// the target.
    pub ahead: i64,
    /// Whether the group has moved to the target, so that Kampa no longer commits its offsets.
    pub moved: bool,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl GroupReport {
    /// Combines the reports of each group into one, and sorts the result by group name.
    pub fn sum(reports: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut groups = BTreeMap::new();
        for Self { group, partitions, cut_over, lag, ahead, moved } in reports {
            let total = groups.entry(group.clone()).or_insert_with(|| Self { group, ..Self::default() });
            total.partitions = total.partitions.saturating_add(partitions);
            total.cut_over = total.cut_over.saturating_add(cut_over);
            total.lag = total.lag.saturating_add(lag);
            total.ahead = total.ahead.saturating_add(ahead);
            total.moved |= moved;
        }
        groups.into_values().collect()
    }
}

/// One source partition, as the relay that owns it sees it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct PartitionReport {
    pub topic: String,
    pub partition: i32,
    /// The next source offset to copy. It is absent until the source has confirmed it.
    pub position: Option<i64>,
    pub lag: Option<Lag>,
    /// The size of the batches that this relay has written since it took the partition over.
    pub bytes: u64,
    /// The most severe problem that holds the partition. It can be the partition's own, its topic's, or a cluster that
    /// does not respond.
    pub problem: Option<Problem>,
    /// With `offsets.mode: Identical`, the offset from which every copy has the offset of its original. It is absent
    /// until that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub identical_from: Option<i64>,
    /// Present while the target partition is being padded.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub padding: Option<PaddingReport>,
}

/// How far a target partition is padded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PaddingReport {
    /// The offset that the partition has reached.
    pub reached: i64,
    /// The offset at which its first record will be.
    pub end: i64,
}

/// A short hash that identifies the text of a relay's configuration.
pub fn config_hash(text: &str) -> String {
    Sha256::digest(text)[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}
