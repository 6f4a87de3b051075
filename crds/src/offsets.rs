//! Whether a bridge's copies get the offsets of their originals. No I/O.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    formats::TOPIC_NAME_PATTERN,
    limits::{NAMES, PATTERNS},
    selector::{Pattern, PatternError, Selection, needs_names_or_patterns},
};

/// Which offsets the copies get on the target.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!has(self.topics) || (has(self.mode) && self.mode == 'Identical')",
    "message": "topics selects the topics of mode Identical; set that mode, or remove topics",
}]))]
pub struct Offsets {
    /// With `Translated`, each copy gets the target partition's next offset, and Kampa translates the offsets of
    /// consumer groups. With `Identical`, each copy gets the offset of its original, so that offsets which an application
    /// keeps outside a consumer group stay valid too.
    pub mode: OffsetMode,
    /// The source topics that `Identical` applies to. If this is absent, it applies to all of the bridge's topics.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topics: Option<Selector>,
    /// What to do with `Identical` if a record's offset is already taken on the target, as after another producer's
    /// write. `Hold` stops the partition. `Continue` goes on with translated offsets, until later gaps on the source
    /// have absorbed the difference. The mismatch is reported in both cases.
    pub on_mismatch: OnMismatch,
}

/// The values of [`Offsets::mode`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum OffsetMode {
    #[default]
    Translated,
    Identical,
}

/// The values of [`Offsets::on_mismatch`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum OnMismatch {
    #[default]
    Hold,
    Continue,
}

/// Some of a bridge's source topics.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[schemars(extend("x-kubernetes-validations" = needs_names_or_patterns()))]
pub struct Selector {
    /// The exact names of source topics.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = NAMES), inner(length(max = 249), pattern(TOPIC_NAME_PATTERN)))]
    pub names: Vec<String>,
    /// Regular expressions that select source topics, and must match the whole name.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = PATTERNS))]
    pub patterns: Vec<Pattern>,
    /// Regular expressions that exclude source topics, and must match the whole name. A matching topic is left out even
    /// if it is in `names`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = PATTERNS))]
    pub exclude: Vec<Pattern>,
}

impl Offsets {
    /// Compiles `topics`, if it is set.
    pub fn compile(&self) -> Result<Option<Selection>, PatternError> {
        let compile = |topics: &Selector| {
            Selection::compile("spec.offsets.topics", &topics.names, [&topics.patterns, &topics.exclude], &[])
        };
        self.topics.as_ref().map(compile).transpose()
    }
}
