//! The parts of a bridge that move applications: groups, ACLs, heartbeats and the cutover.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use crate::start::{Opposite, StartFrom, StartKind};
use crate::{
    selector::{INTERNAL_GROUPS, Pattern, PatternError, Selection, TOPIC_NAME_PATTERN, needs_names_or_patterns},
    units::Period,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = needs_names_or_patterns()))]
pub struct Groups {
    /// Exact group names.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 5000), inner(length(min = 1, max = 1024)))]
    pub names: Vec<String>,
    /// Regular expressions over the whole name. They never match internal groups, such as the console consumer's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256))]
    pub patterns: Vec<Pattern>,
    /// Regular expressions over the whole name. A group that matches one is left out, even if it is in `names`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256))]
    pub exclude: Vec<Pattern>,
    /// How often positions are translated and committed.
    #[schemars(extend("x-kubernetes-validations" = Period::between("100ms", "1h")))]
    pub interval: Period,
    /// A topic on the target that also gets each position, as a MirrorMaker 2 checkpoint. Its clients look for
    /// `SOURCE.checkpoints.internal`.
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

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Acls {
    /// `ReadOnly` copies denials and the rights to read and describe, so that nothing but the bridge can write to the
    /// copies. `Full` copies every right.
    pub mode: AclMode,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum AclMode {
    #[default]
    ReadOnly,
    Full,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Heartbeats {
    /// The topic on the target. It is created if it is missing.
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Cutover {
    /// `Promote` waits until the source is quiet, all is copied and the groups have left. `Failover` stops at once,
    /// and needs no source.
    pub mode: CutoverMode,
    /// The topics to cut over, by name. None means all, and any that appear later.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 5000), inner(length(max = 249), pattern(TOPIC_NAME_PATTERN)))]
    pub topics: Vec<String>,
    /// For how long `Promote` wants to see no write and no commit on the source.
    #[serde(default = "ten_seconds")]
    #[schemars(extend("x-kubernetes-validations" = Period::between("0s", "24h")))]
    pub quiet_period: Period,
    /// Lets `Promote` complete although a followed group would never read records that another producer has written to
    /// the target. `DataLost` then reports them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub accept_foreign_writes: bool,
}

fn ten_seconds() -> Period {
    Period::from_millis(10_000)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum CutoverMode {
    Promote,
    Failover,
}
