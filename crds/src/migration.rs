//! The parts of a bridge's spec that help to move applications: consumer groups, ACLs, heartbeats and the cutover.
//! No I/O.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use crate::start::{Opposite, StartFrom, StartKind};
use crate::{
    formats::TOPIC_NAME_PATTERN,
    selector::{INTERNAL_GROUPS, Pattern, PatternError, Selection, needs_names_or_patterns},
    units::Period,
};

/// The consumer groups that a bridge syncs, and how often it syncs them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = needs_names_or_patterns()))]
pub struct Groups {
    /// The exact names of consumer groups to sync.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 5000), inner(length(min = 1, max = 1024)))]
    pub names: Vec<String>,
    /// Regular expressions that select groups, and must match the whole name. They never select internal groups, such
    /// as those of the console consumer.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256))]
    pub patterns: Vec<Pattern>,
    /// Regular expressions that exclude groups, and must match the whole name. A matching group is left out even if it
    /// is in `names`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256))]
    pub exclude: Vec<Pattern>,
    /// How often the groups' offsets are translated and committed on the target.
    #[schemars(extend("x-kubernetes-validations" = Period::between("100ms", "1h")))]
    pub interval: Period,
    /// A topic on the target to which each translated offset is also written, as a MirrorMaker 2 checkpoint.
    /// MirrorMaker 2's clients expect the name `SOURCE.checkpoints.internal`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub checkpoints_topic: Option<String>,
}

impl Default for Groups {
    fn default() -> Self {
        let interval = Period::from_millis(5_000);
        Self { names: Vec::new(), patterns: Vec::new(), exclude: Vec::new(), interval, checkpoints_topic: None }
    }
}

impl Groups {
    pub fn compile(&self) -> Result<Selection, PatternError> {
        Selection::compile("spec.groups", &self.names, [&self.patterns, &self.exclude], &INTERNAL_GROUPS)
    }
}

/// Which ACLs a bridge copies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Acls {
    /// `ReadOnly` copies deny ACLs and the permissions to read and describe, so that only the bridge can write to the
    /// target topics. `Full` copies every permission.
    pub mode: AclMode,
}

/// The values of [`Acls::mode`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum AclMode {
    #[default]
    ReadOnly,
    Full,
}

/// Where and how often a bridge writes heartbeats in MirrorMaker 2's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Heartbeats {
    /// The heartbeats topic on the target. Kampa creates it if it is missing.
    #[schemars(length(max = 249), pattern(TOPIC_NAME_PATTERN))]
    pub topic: String,
    /// How often a heartbeat is written.
    #[schemars(extend("x-kubernetes-validations" = Period::between("100ms", "1h")))]
    pub interval: Period,
}

impl Default for Heartbeats {
    fn default() -> Self {
        Self { topic: "heartbeats".into(), interval: Period::from_millis(1_000) }
    }
}

/// A request to end the copy, so that applications can move to the target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Cutover {
    /// `Promote` waits until the source has no more writes, every record is copied, and the selected groups have no
    /// members on the source. `Failover` ends the copy at once, and does not need the source.
    pub mode: CutoverMode,
    /// The names of the topics to cut over. If the list is empty, all topics are cut over, including any that appear
    /// later.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 5000), inner(length(max = 249), pattern(TOPIC_NAME_PATTERN)))]
    pub topics: Vec<String>,
    /// How long the source must have had no writes and no offset commits before `Promote` completes.
    #[serde(default = "default_quiet_period")]
    #[schemars(extend("x-kubernetes-validations" = Period::between("0s", "24h")))]
    pub quiet_period: Period,
    /// Lets `Promote` complete even if a followed group would skip records that another producer has written to the
    /// target. The `DataLost` condition then reports those records.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub accept_foreign_writes: bool,
}

fn default_quiet_period() -> Period {
    Period::from_millis(10_000)
}

/// The values of [`Cutover::mode`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum CutoverMode {
    Promote,
    Failover,
}
