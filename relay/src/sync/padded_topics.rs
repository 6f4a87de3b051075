//! Finds out which topics may still get padding, in any relay's partitions. It reads the state topic if it has to.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use kampa_kafka::{TopicId, TopicPartition};
use parking_lot::Mutex;

use crate::{
    config::BridgeConfig,
    model::topology::Topology,
    shard::{table::ShardTable, view::OffsetsView},
    state::State,
};

/// The source topics that are past their padding, each with the ID of its target topic.
#[derive(Default)]
pub struct PaddedTopics(Mutex<HashMap<Arc<str>, TopicId>>);

impl PaddedTopics {
    /// Those of `topics` that keep their offsets, and have a partition that is being padded or has yet to start.
    pub async fn unfinished(
        &self,
        topics: impl IntoIterator<Item = &Arc<str>>,
        config: &BridgeConfig,
        topology: &Topology,
        shard_table: &ShardTable,
    ) -> HashSet<Arc<str>> {
        let target_id = |name: &Arc<str>| Some(topology.topics.get(name)?.target.as_ref()?.id);
        let is_finished = |name: &Arc<str>| target_id(name).is_some_and(|id| self.0.lock().get(name) == Some(&id));
        let mut unfinished: HashSet<Arc<str>> =
            topics.into_iter().filter(|name| config.keeps_offsets(name) && !is_finished(name)).cloned().collect();
        if unfinished.is_empty() {
            return unfinished;
        }

        let (own_views, owns_all) = shard_table.read(|assigned| {
            let views: BTreeMap<TopicPartition, Option<OffsetsView>> =
                assigned.partitions().map(|view| (view.name.clone(), view.offsets)).collect();
            (views, assigned.shards.len() >= config.spec.state.shards as usize)
        });
        let state = if owns_all { None } else { State::find(config).await.ok().flatten() };
        unfinished.retain(|name| {
            let (Some(topic), Some(id)) = (topology.topics.get(name), target_id(name)) else { return true };
            let is_past_padding = |number| {
                let partition = TopicPartition::new(name.clone(), number);
                let stored = state.as_ref().and_then(|state| state.checkpoints.get(&partition));
                let stored = OffsetsView::of(stored.filter(|checkpoint| !checkpoint.target_topic.differs_from(id)));
                own_views.get(&partition).copied().flatten().unwrap_or(stored).is_past_padding()
            };
            let is_finished = topic.copied_partitions().all(is_past_padding);
            if is_finished {
                self.0.lock().insert(name.clone(), id);
            }
            !is_finished
        });
        unfinished
    }
}
