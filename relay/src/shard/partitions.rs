//! A shard's partitions, and which of them the owner must poll. It does no I/O.
//!
//! A partition is *due* from any event that concerns it until it has no work under way. Each round of the source's
//! watermarks makes those due whose logs have changed, and only renews the time of the others' measurements. So the cost
//! of a poll follows the traffic.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_kafka::TopicPartition;

use super::{inputs::OwnerInputs, partition::Partition, view::PartitionView};
use crate::model::clock::Now;

/// The watermarks are checked at least this often, so that the partitions' status ages when no new ones come.
pub const MAX_POLL_INTERVAL: Duration = Duration::from_millis(2500);

#[derive(Default)]
pub struct Partitions {
    by_name: BTreeMap<TopicPartition, Box<Partition>>,
    due: BTreeSet<TopicPartition>,
    are_all_due: bool,
    source_checked_at: Option<Instant>,
    /// When the rounds of watermarks began that the last poll saw.
    source_round: Option<Instant>,
    target_round: Option<Instant>,
    /// Sorted by name, as of each partition's last poll.
    views: Arc<[PartitionView]>,
}

impl Partitions {
    /// Adds the partition that `new` makes, unless there is one of this name.
    pub fn add(&mut self, name: TopicPartition, new: impl FnOnce(TopicPartition) -> Partition) {
        self.by_name.entry(name).or_insert_with_key(|name| Box::new(new(name.clone())));
        self.mark_all_due();
    }

    pub fn mark_all_due(&mut self) {
        self.are_all_due = true;
    }

    pub fn has_due(&self) -> bool {
        self.are_all_due || !self.due.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&TopicPartition, &Partition)> {
        self.by_name.iter().map(|(name, partition)| (name, &**partition))
    }

    pub fn values(&self) -> impl Iterator<Item = &Partition> {
        self.iter().map(|(_, partition)| partition)
    }

    /// The partition is then due.
    pub fn get_mut(&mut self, name: &TopicPartition) -> Option<&mut Partition> {
        let partition = self.by_name.get_mut(name)?;
        if !self.are_all_due {
            self.due.insert(name.clone());
        }
        Some(partition)
    }

    /// All partitions are then due.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = (&TopicPartition, &mut Partition)> {
        self.mark_all_due();
        self.iter_for_round()
    }

    /// For a round of writes, which changes nothing that a poll would act on.
    pub fn iter_for_round(&mut self) -> impl Iterator<Item = (&TopicPartition, &mut Partition)> {
        self.by_name.iter_mut().map(|(name, partition)| (name, &mut **partition))
    }

    pub fn views(&self) -> Arc<[PartitionView]> {
        self.views.clone()
    }

    /// Calls `poll` on each partition that is due, and then updates its view. Returns the names of the partitions that have
    /// become obsolete, and are removed.
    pub fn poll(
        &mut self,
        inputs: &OwnerInputs<'_>,
        now: Now,
        mut poll: impl FnMut(&TopicPartition, &mut Partition),
    ) -> Vec<TopicPartition> {
        self.find_due(inputs, now);
        let due = std::mem::take(&mut self.due);
        if !std::mem::take(&mut self.are_all_due) {
            for name in due {
                let Some(partition) = self.by_name.get_mut(&name) else { continue };
                poll(&name, partition);
                self.are_all_due |= partition.is_obsolete(inputs, now);
                match (partition.update_view(inputs, now), self.views.binary_search_by(|view| view.name.cmp(&name))) {
                    (Some(view), Ok(index)) => Arc::make_mut(&mut self.views)[index] = view,
                    (None, Err(_)) => {}
                    // Only a poll of all partitions makes the list of views grow or shrink.
                    _ => self.are_all_due = true,
                }
                if partition.has_work_under_way(inputs.topology) {
                    self.due.insert(name);
                }
            }
            return Vec::new();
        }

        let mut views = Vec::with_capacity(self.by_name.len());
        let is_obsolete = |name: &TopicPartition, partition: &mut Box<Partition>| {
            poll(name, partition);
            if partition.is_obsolete(inputs, now) {
                return true;
            }
            views.extend(partition.update_view(inputs, now));
            if partition.has_work_under_way(inputs.topology) {
                self.due.insert(name.clone());
            }
            false
        };
        let obsolete = self.by_name.extract_if(.., is_obsolete).map(|(name, _)| name).collect();
        self.views = views.into();
        obsolete
    }

    /// Makes those partitions due that have new watermarks.
    fn find_due(&mut self, inputs: &OwnerInputs<'_>, now: Now) {
        let OwnerInputs { source, target, .. } = inputs;
        let last_target_round = self.target_round.replace(target.round_begun_at);
        if last_target_round != self.target_round {
            // `listed` covers only the last round.
            self.are_all_due |= last_target_round.is_none() || last_target_round != target.previous_round_begun_at;
            self.due.extend(target.listed.iter().filter(|name| self.by_name.contains_key(name)).cloned());
        }
        let has_new_source = self.source_round.replace(source.round_begun_at) != self.source_round;
        if self.are_all_due
            || !(has_new_source || self.source_checked_at.is_none_or(|at| now.since(at) >= MAX_POLL_INTERVAL))
        {
            return;
        }
        self.source_checked_at = Some(now.instant);
        for (name, partition) in &mut self.by_name {
            if !partition.stays_idle(source, now) {
                self.due.insert(name.clone());
            }
        }
    }
}
