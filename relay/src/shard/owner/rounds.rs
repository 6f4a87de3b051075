//! Decides when an owner begins a round of writes to the state topic, and what is in it.

use std::time::Duration;

use kampa_crds::{bridge::Delivery, timers};

use super::Owner;
use crate::{
    model::clock::Now,
    shard::{command::Command, inputs::OwnerInputs, partition::Partition},
};

/// The most sealed pages that the offset maps of one shard may have together.
const MAX_PAGES: usize = 2048;

/// How far the open transaction is from its commit. Without transactions it is always `Open`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Transaction {
    Open,
    /// The engine has been asked to write no more in it.
    Pausing,
    /// The engine has reported all that it wrote, so the checkpoints can be added.
    Paused,
    Committing,
}

/// The round of writes after which a shard is released.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LastRound {
    /// Every copy had ended when it began, so its checkpoints cover all that was written.
    Complete,
    /// Some copies still had writes in flight, which the next owner may repeat.
    Incomplete,
}

impl Owner {
    /// Begins a round if one is due. With transactions, the engine is paused first.
    pub(super) fn poll_round(
        &mut self,
        inputs: &OwnerInputs<'_>,
        releasing_for: Option<Duration>,
        now: Now,
    ) -> Option<Command> {
        let spec = &inputs.config.spec;
        let is_idle = self.partitions.values().all(Partition::is_idle);
        let is_last = releasing_for.is_some_and(|time| is_idle || time > timers::RELEASE_CHECKPOINT.period());
        let is_due = self.round_begun_at.is_none_or(|at| now.since(at) >= spec.tuning.checkpoint_interval.0);
        let is_wanted = self.is_between_rounds()
            && (is_due || is_last || self.is_checkpoint_requested)
            && self.last_round.is_none();
        if is_wanted && spec.delivery == Delivery::ExactlyOnce {
            self.transaction = Transaction::Pausing;
            self.round_begun_at = Some(now.instant);
            Some(Command::Pause)
        } else if is_wanted || self.transaction == Transaction::Paused {
            self.last_round = is_last.then_some(if is_idle { LastRound::Complete } else { LastRound::Incomplete });
            self.begin_round(now)
        } else {
            None
        }
    }

    fn begin_round(&mut self, now: Now) -> Option<Command> {
        self.is_checkpoint_requested = false;
        self.has_changes = false;
        self.trim_offset_maps();
        let dirty: Vec<_> = self
            .partitions
            .iter_for_round()
            .filter_map(|(name, partition)| Some((name, partition.begin_round()?)))
            .collect();
        let writes = self.write_plan.begin_round(dirty.into_iter());
        if self.transaction == Transaction::Paused {
            // A transaction must be committed even if there is no checkpoint to add to it.
            self.transaction = Transaction::Committing;
        } else if writes.is_empty() {
            return None;
        } else {
            self.round_begun_at = Some(now.instant);
        }
        Some(Command::Write(writes))
    }

    /// Has the largest offset maps forget their oldest pages until the shard is within [`MAX_PAGES`].
    fn trim_offset_maps(&mut self) {
        let pages =
            |partition: &Partition| partition.checkpoint().map_or(0, |checkpoint| checkpoint.map.sealed().len());
        let total: usize = self.partitions.values().map(pages).sum();
        for _ in MAX_PAGES..total {
            if let Some((_, largest)) = self.partitions.iter_for_round().max_by_key(|(_, partition)| pages(partition)) {
                largest.edit_checkpoint(|checkpoint| {
                    checkpoint.map.forget_oldest();
                    true
                });
            }
        }
    }
}
