//! A bridge's status, and the report of one relay that it is made from.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::condition::Condition;

/// The port of a relay's and the operator's HTTP endpoints.
pub const HTTP_PORT: u16 = 8080;

/// The most problems that a status lists.
pub const MAX_PROBLEMS: usize = 32;

/// What the bridge's relays report, put together by the operator.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BridgeStatus {
    /// The generation of the spec that this status describes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// `Ready`, `CaughtUp` and `DataLost`; `Reconciling` or `Stalled` while one of them is true; and `GroupsSynced`,
    /// `AclsSynced`, `CutoverComplete` and `SourceWritten` where they apply.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// How many relay pods exist.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replicas: Option<i32>,
    /// The label selector of the relay pods, for autoscalers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub selector: Option<String>,
    /// The lane that copies the records: `Batch`, or `Record` if any relay uses that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lane: Option<String>,
    /// Why that lane is used.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lane_reason: Option<String>,
    /// How many source topics are selected.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub topics: Option<i64>,
    /// How many partitions those topics have.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub partitions: Option<i64>,
    /// How far the copy is behind; absent while that is unknown. It is rounded and rarely written: the metrics are live.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lag: Option<Lag>,
    /// What is wrong with single topics, partitions and groups, the gravest first. At most 32 are listed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<Problem>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Lag {
    /// Source offsets that are not yet copied, over all partitions.
    pub records: i64,
    /// The age of the oldest record that is not yet copied.
    pub seconds: i64,
}

impl Lag {
    /// The lag of two sets of partitions together.
    pub fn and(self, other: Self) -> Self {
        Self { records: self.records.saturating_add(other.records), seconds: self.seconds.max(other.seconds) }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Problem {
    /// The source topic, unless the problem is the whole bridge's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub topic: Option<String>,
    /// The partition, unless the problem is the whole topic's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub partition: Option<i32>,
    /// The source offset at which the problem begins.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offset: Option<i64>,
    /// The consumer group, if the problem is one group's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// What kind of problem it is.
    pub reason: String,
    /// What happened, and what to do.
    pub message: String,
}

impl Problem {
    /// What it is about, with a colon, or nothing if that is the whole bridge.
    pub fn subject(&self) -> String {
        match (&self.topic, self.partition, &self.group) {
            (Some(topic), Some(partition), _) => format!("{topic}/{partition}: "),
            (Some(topic), None, _) => format!("{topic}: "),
            (None, _, group) => group.as_ref().map(|it| format!("group {}: ", it.escape_debug())).unwrap_or_default(),
        }
    }
}

/// What a relay serves at `/status`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RelayReport {
    pub bridges: Vec<BridgeReport>,
}

/// One relay's view of one bridge. Its lag and its partitions' problems cover only the shards that it holds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct BridgeReport {
    pub name: String,
    pub namespace: String,
    /// The [`config_hash`] of what the relay runs, so that an old pod cannot vouch for a new spec.
    pub config_hash: String,
    /// The shards that this relay has claimed.
    pub shards: Vec<i32>,
    #[serde(flatten)]
    pub status: BridgeStatus,
}

/// What a relay serves at `/status/details`. It can be large, so the operator does not ask for it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RelayDetails {
    pub bridges: Vec<BridgeDetails>,
}

/// A bridge's partitions and groups, or those that one relay has.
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
    /// In how many of the bridge's partitions it has a commit.
    pub partitions: u64,
    /// How many of those are cut over, where it is no longer followed.
    #[serde(skip_serializing_if = "is_zero")]
    pub cut_over: u64,
    /// How many source offsets it has yet to read in those.
    pub lag: i64,
    /// How many it has read that are not copied yet, and that it would read again on the target.
    pub ahead: i64,
    /// Whether it has moved to the target, and is left alone.
    pub moved: bool,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl GroupReport {
    /// Adds up the reports on each group.
    pub fn sum(reports: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut groups = BTreeMap::new();
        for Self { group, partitions, cut_over, lag, ahead, moved } in reports {
            let total = groups.entry(group.clone()).or_insert_with(|| Self { group, ..Self::default() });
            (total.partitions, total.moved) = (total.partitions.saturating_add(partitions), total.moved || moved);
            total.cut_over = total.cut_over.saturating_add(cut_over);
            (total.lag, total.ahead) = (total.lag.saturating_add(lag), total.ahead.saturating_add(ahead));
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
    /// The next source offset to copy; absent until the source has confirmed it.
    pub position: Option<i64>,
    pub lag: Option<Lag>,
    /// Of the batches that were written since this relay took the partition.
    pub bytes: u64,
    /// The gravest problem that holds it: its own, its topic's, or a cluster that does not answer.
    pub problem: Option<Problem>,
}

/// Names the text of a configuration.
pub fn config_hash(text: &str) -> String {
    Sha256::digest(text)[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}
