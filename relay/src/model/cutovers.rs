//! The cutovers that a spec asks for, or that a shard has recorded. No I/O.
//!
//! A cutover freezes the checkpoints of its topics. Their positions and the ends of their maps are then both sides' end
//! offsets. A cutover also covers partitions that appear later, which may hold a rollback's records.

use std::{collections::BTreeMap, sync::Arc};

use kampa_crds::{migration, migration::CutoverMode};

/// What a cutover covers: one topic or, as `None`, all topics.
pub type Scope = Option<Arc<str>>;

/// A set of cutovers, each with its mode.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cutovers(pub BTreeMap<Scope, CutoverMode>);

impl Cutovers {
    /// The cutovers that `spec.cutover` asks for.
    pub fn from_spec(cutover: Option<&migration::Cutover>) -> Self {
        let Some(cutover) = cutover else { return Self::default() };
        if cutover.topics.is_empty() {
            return Self([(None, cutover.mode)].into());
        }
        Self(cutover.topics.iter().map(|topic| (Some(topic.as_str().into()), cutover.mode)).collect())
    }

    /// How a topic is cut over, if it is. A cutover that names the topic wins over one of all topics.
    pub fn of(&self, topic: &Arc<str>) -> Option<CutoverMode> {
        self.0.get(&Some(topic.clone())).or(self.0.get(&None)).copied()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether every topic is cut over.
    pub fn covers_all_topics(&self) -> bool {
        self.0.contains_key(&None)
    }

    /// The cutovers of this set that `recorded` does not cover.
    pub fn not_covered_by(&self, recorded: &Self) -> Self {
        let uncovered =
            self.0.iter().filter(|(scope, _)| !recorded.covers_all_topics() && !recorded.0.contains_key(*scope));
        Self(uncovered.map(|(scope, mode)| (scope.clone(), *mode)).collect())
    }

    /// Adds the cutovers of `other` that this set does not cover yet.
    pub fn merge(&mut self, other: &Self) {
        self.0.extend(other.not_covered_by(self).0);
    }
}
