//! The cutovers that a shard has recorded.
//!
//! A cutover freezes the checkpoints of its topics. Their positions and the ends of their maps are then both sides' end
//! offsets. It also covers partitions that appear later, which may hold a rollback's records.

use std::{collections::BTreeMap, sync::Arc};

use kampa_crds::{migration, migration::CutoverMode};

/// One topic or, as `None`, all of them.
pub type Scope = Option<Arc<str>>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cutovers(pub BTreeMap<Scope, CutoverMode>);

impl Cutovers {
    /// What a spec asks for.
    pub fn asked(cutover: Option<&migration::Cutover>) -> Self {
        Self(match cutover {
            None => BTreeMap::new(),
            Some(cutover) if cutover.topics.is_empty() => [(None, cutover.mode)].into(),
            Some(cutover) => cutover.topics.iter().map(|topic| (Some(topic.as_str().into()), cutover.mode)).collect(),
        })
    }

    pub fn of(&self, topic: &Arc<str>) -> Option<CutoverMode> {
        self.0.get(&Some(topic.clone())).or(self.0.get(&None)).copied()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether every topic is cut over.
    pub fn is_total(&self) -> bool {
        self.0.contains_key(&None)
    }

    /// Those that `recorded` does not cover.
    pub fn beyond(&self, recorded: &Self) -> Self {
        let open = self.0.iter().filter(|(scope, _)| !recorded.is_total() && !recorded.0.contains_key(*scope));
        Self(open.map(|(scope, mode)| (scope.clone(), *mode)).collect())
    }

    /// Adds those of `other` that are not here yet.
    pub fn merge(&mut self, other: &Self) {
        self.0.extend(other.beyond(self).0);
    }
}
