//! Decides what a shard's owner does: which partitions run, when to checkpoint, and when it may release the shard.
//!
//! It does no I/O. The driver hands it events through the `handle_` methods, and carries out the commands that
//! [`Owner::poll`] returns. A *round* is one write of all dirty checkpoints to the state topic. One is under way at a time.

mod rounds;

use std::time::{Duration, Instant};

use kampa_crds::{Reason, migration::CutoverMode, timers};
use kampa_kafka::TopicPartition;
use rounds::{LastRound, Transaction};

use super::{
    command::Command, counters::CounterSource, inputs::OwnerInputs, partition::Partition, partitions::Partitions,
    view::ShardView,
};
use crate::{
    config::BridgeConfig,
    engine::{Report, StopMode},
    model::{checkpoint::Checkpoint, clock::Now, cutovers::Cutovers, problem::Problem, topology::Topology},
    state::{
        ownership_lost::OwnershipLost,
        record::{Entry, Format, Identity, Ownership},
        replay::ShardState,
        topic,
        write_plan::WritePlan,
    },
};

pub struct Owner {
    shard: i32,
    write_plan: WritePlan,
    partitions: Partitions,
    counters: CounterSource,
    owned_since: Instant,
    /// When the last round began or, with transactions, when its commit ended. The checkpoint interval counts from then.
    round_begun_at: Option<Instant>,
    transaction: Transaction,
    releasing_since: Option<Instant>,
    /// Set once the last round has begun.
    last_round: Option<LastRound>,
    /// Whether a copy has reported, or a checkpoint has changed, since the last round began.
    has_changes: bool,
    /// Whether a round should begin as soon as it can.
    is_checkpoint_requested: bool,
    /// Whether the last poll found that the target has left a round unanswered for too long.
    is_unwritable: bool,
    /// The start of the shard's state partition when all its state was last written.
    log_start: i64,
    /// A cutover passes three stages. It waits for its partitions to stop, freezes their checkpoints, and is then stored.
    /// A stored cutover stays among the frozen ones.
    stopping_cutovers: Cutovers,
    frozen_cutovers: Cutovers,
    stored_cutovers: Cutovers,
}

impl Owner {
    pub fn new(shard: i32, ownership: Ownership, state: ShardState, counters: CounterSource, now: Now) -> Self {
        let write_plan = WritePlan::new(ownership, &state);
        let mut partitions = Partitions::default();
        for (name, restored) in state.partitions {
            let counters = counters(&name.topic);
            partitions.add(name, |name| Partition::new(name, Some(restored.checkpoint), counters, now));
        }
        Self {
            shard,
            write_plan,
            partitions,
            counters,
            owned_since: now.instant,
            round_begun_at: None,
            transaction: Transaction::Open,
            releasing_since: None,
            last_round: None,
            has_changes: false,
            is_checkpoint_requested: false,
            is_unwritable: false,
            log_start: 0,
            stopping_cutovers: Cutovers::default(),
            frozen_cutovers: state.cutovers.clone(),
            stored_cutovers: state.cutovers,
        }
    }

    /// Adds the shard's partitions that are new in `topology`.
    pub fn handle_topology(&mut self, config: &BridgeConfig, topology: &Topology, now: Now) {
        for name in topology.partitions().filter(|name| config.shard_of(name) == self.shard) {
            self.partitions.add(name, |name| {
                let counters = (self.counters)(&name.topic);
                Partition::new(name, None, counters, now)
            });
        }
        self.partitions.mark_all_due();
    }

    pub fn shard(&self) -> i32 {
        self.shard
    }

    pub fn state_format(&self) -> Format {
        self.write_plan.format()
    }

    pub fn upgrade_state_format(&mut self) {
        self.write_plan.upgrade_format();
    }

    pub fn partition(&mut self, name: &TopicPartition) -> Option<&mut Partition> {
        self.partitions.get_mut(name)
    }

    pub fn handle_report(&mut self, report: Report, now: Now) {
        if let Some(partition) = self.partitions.get_mut(&report.source) {
            partition.handle_report(report, now);
            self.has_changes = true;
        }
    }

    /// The shard's state partition starts at this offset. If records were deleted from it, all is written again.
    pub fn handle_log_start(&mut self, start: i64, identity: &Identity, now: Now) {
        if start > self.log_start {
            tracing::warn!(
                shard = self.shard,
                "the state partition starts at offset {start}, so records were deleted from it at some time; writing \
                 the state again in case any is missing"
            );
            self.log_start = start;
            for (_, partition) in self.partitions.iter_mut() {
                partition.edit_checkpoint(|_| true);
            }
            self.write_plan.rewrite((self.shard == 0).then_some(identity), &self.frozen_cutovers, now.millis);
            self.request_checkpoint();
        }
    }

    /// Whether a copy waits for its producer ID to be stored by the current round or the next.
    pub fn is_storing_producers(&self) -> bool {
        self.partitions.values().any(Partition::is_awaiting_producer)
    }

    /// The cutovers that have frozen their partitions.
    pub fn cutovers(&self) -> &Cutovers {
        &self.frozen_cutovers
    }

    /// Whether the target has left a round unanswered for too long, so that nobody should wait for the next.
    pub fn is_unwritable(&self) -> bool {
        self.is_unwritable
    }

    /// Takes in a record that was read from the shard's state partition. Fails if it shows that the shard is lost.
    pub fn handle_state_entry(&mut self, entry: &Entry) -> Result<(), OwnershipLost> {
        self.write_plan.handle_entry(entry)
    }

    /// The shard's state partition has been read to its end, which is at `offset`.
    pub fn handle_state_end(&mut self, offset: i64) {
        self.write_plan.handle_end(offset);
    }

    /// The engine has answered a [`Command::Pause`], and all its reports have been handed in.
    pub fn handle_pause(&mut self) {
        self.transaction = Transaction::Paused;
    }

    /// The target has acknowledged a [`Command::Write`], whose last record is at `offset` if it had any.
    pub fn handle_written(&mut self, offset: Option<i64>, now: Now) -> Result<(), OwnershipLost> {
        if self.transaction == Transaction::Committing {
            // The engine gets a whole interval to copy in, however long the commit took.
            self.round_begun_at = Some(now.instant);
        }
        self.transaction = Transaction::Open;
        offset.map_or(Ok(()), |offset| self.write_plan.handle_acknowledgement(offset))
    }

    /// Whether no round is under way.
    pub fn is_between_rounds(&self) -> bool {
        self.write_plan.is_read_back() && self.transaction == Transaction::Open
    }

    /// The partitions that are not cut over.
    pub fn live_partitions(&mut self) -> impl Iterator<Item = (&TopicPartition, &mut Partition)> {
        self.partitions.iter_mut().filter(|(name, _)| self.frozen_cutovers.of(&name.topic).is_none())
    }

    /// The partition, unless it is cut over.
    pub fn live_partition(&mut self, name: &TopicPartition) -> Option<&mut Partition> {
        self.partitions.get_mut(name).filter(|_| self.frozen_cutovers.of(&name.topic).is_none())
    }

    /// The checkpoints of the partitions that are cut over.
    pub fn frozen_checkpoints(&self) -> impl Iterator<Item = &Checkpoint> {
        self.partitions.values().filter(|partition| partition.is_cut_over()).filter_map(Partition::checkpoint)
    }

    /// The checkpoints that are known to describe the logs as they are, and those that a cutover has frozen.
    pub fn checkpoints(&self) -> impl Iterator<Item = (&TopicPartition, &Checkpoint)> {
        let known = self.partitions.iter().filter(|(_, partition)| partition.matches_logs() || partition.is_cut_over());
        known.filter_map(|(name, partition)| Some((name, partition.checkpoint()?)))
    }

    /// Whether this owner had the shard at `time` already. If not, another relay may have changed what was observed then.
    pub fn was_owner_at(&self, time: Instant) -> bool {
        self.owned_since <= time
    }

    /// Stops copying the topics of `cutovers` for good, and records that in the state topic.
    ///
    /// An owner that claimed the shard after the cutover's checks were `begun` does nothing. Its checkpoints may be older
    /// than the positions that were checked, and its groups have not been synced.
    pub fn begin_cutover(&mut self, cutovers: &Cutovers, begun: Instant) {
        if self.was_owner_at(begun) {
            self.stopping_cutovers.merge(&cutovers.not_covered_by(&self.frozen_cutovers));
        }
    }

    /// Has the next round begin as soon as it can, rather than at the checkpoint interval.
    pub fn request_checkpoint(&mut self) {
        self.is_checkpoint_requested = true;
    }

    /// Whether all that had changed at the last [`Self::request_checkpoint`] is stored, and known to be valid.
    pub fn is_stored(&self) -> bool {
        !self.is_checkpoint_requested && self.is_between_rounds()
    }

    /// Begins to hand the shard over. [`Command::Finish`] follows once the copies have stopped and are checkpointed.
    pub fn release(&mut self, now: Now) {
        self.releasing_since.get_or_insert(now.instant);
    }

    pub fn is_releasing(&self) -> bool {
        self.releasing_since.is_some()
    }

    fn is_overdue(&self, allowance: Duration, now: Now) -> bool {
        !self.is_between_rounds()
            && self.round_begun_at.is_some_and(|at| now.since(at) > timers::SLOW_CHECKPOINT.period() + allowance)
    }

    /// Whether the next poll can wait for an event, or else for [`MAX_POLL_INTERVAL`](super::partitions::MAX_POLL_INTERVAL).
    pub fn is_at_rest(&self) -> bool {
        self.is_stored()
            && !self.has_changes
            && !self.partitions.has_due()
            && !self.is_releasing()
            && self.stopping_cutovers.is_empty()
            && !self.has_unstored_cutovers()
    }

    fn has_unstored_cutovers(&self) -> bool {
        self.stored_cutovers.0.len() != self.frozen_cutovers.0.len()
    }

    /// Decides what to do now.
    pub fn poll(&mut self, inputs: &OwnerInputs<'_>, now: Now) -> Vec<Command> {
        let releasing_for = self.releasing_since.map(|since| now.since(since));
        let shard_stop = match releasing_for {
            Some(time) if time < timers::RELEASE_ABANDON.period() => Some(StopMode::Drain),
            Some(_) => Some(StopMode::Abandon),
            // All that is copied while no checkpoint can be stored would be repeated after a crash.
            None => self.is_overdue(Duration::ZERO, now).then_some(StopMode::Drain),
        };
        if shard_stop.is_some() || !self.stopping_cutovers.is_empty() {
            self.partitions.mark_all_due();
        }
        self.advance_cutovers(now);
        let mut commands = self.poll_partitions(inputs, shard_stop, now);
        commands.extend(self.poll_round(inputs, releasing_for, now));

        let is_last_round_stored = self.last_round.is_some() && self.is_between_rounds();
        if is_last_round_stored || releasing_for.is_some_and(|time| time > timers::RELEASE_GIVE_UP.period()) {
            commands
                .push(Command::Finish { clean: is_last_round_stored && self.last_round == Some(LastRound::Complete) });
        }

        self.is_unwritable = self.is_overdue(inputs.target_allowance, now);

        commands
    }

    fn advance_cutovers(&mut self, now: Now) {
        if self.is_stored() && self.has_unstored_cutovers() {
            self.stored_cutovers = self.frozen_cutovers.clone();
        }
        if self.stopping_cutovers.is_empty() {
            return;
        }
        let has_stopped = |partition: &Partition| partition.is_idle() && !partition.has_padding_to_remove();
        if self
            .partitions
            .iter()
            .all(|(name, partition)| has_stopped(partition) || self.stopping_cutovers.of(&name.topic).is_none())
        {
            let stopped = std::mem::take(&mut self.stopping_cutovers);
            self.write_plan.record_cutovers(&stopped, now.millis);
            self.frozen_cutovers.merge(&stopped);
            self.request_checkpoint();
        }
    }

    fn poll_partitions(&mut self, inputs: &OwnerInputs<'_>, shard_stop: Option<StopMode>, now: Now) -> Vec<Command> {
        let mut commands = Vec::new();
        let is_between_rounds = self.is_between_rounds();
        let is_releasing = self.is_releasing();
        let obsolete = self.partitions.poll(inputs, now, |name, partition| {
            commands.extend(partition.poll_producer(inputs.config.spec.delivery, is_between_rounds));
            if partition.has_unstored_producer() {
                self.is_checkpoint_requested = true;
            }
            if let Some(mode) = self.frozen_cutovers.of(&name.topic) {
                partition.cut_over(mode);
            }
            let is_ending = partition.is_cut_over()
                || self.stopping_cutovers.of(&name.topic).is_some()
                || inputs.config.cutover_of(&name.topic) == Some(CutoverMode::Failover);
            commands.extend(partition.poll(inputs, shard_stop.max(is_ending.then_some(StopMode::Drain)), now));
            if is_ending {
                commands.extend(partition.remove_padding(inputs, now));
            } else if !is_releasing {
                commands.extend(partition.watch_target(inputs, now));
            }
            partition.record_losses(inputs, now);
            self.has_changes |= partition.is_dirty();
        });
        for name in obsolete {
            self.write_plan.delete_checkpoint(&name);
        }
        commands
    }

    /// What status is told of the shard, as of the last [`Self::poll`].
    pub fn view(&self, config: &BridgeConfig) -> ShardView {
        ShardView {
            owned_since: Some(self.owned_since),
            problem: self.is_unwritable.then(|| self.unwritable_problem(config)),
            cutovers: self.stored_cutovers.clone(),
            partitions: self.partitions.views(),
        }
    }

    fn unwritable_problem(&self, config: &BridgeConfig) -> Problem {
        let shard = self.shard;
        if self.transaction == Transaction::Open {
            return topic::unwritable(&config.state_topic, shard, "checkpoint");
        }
        let message = format!(
            "shard {shard} cannot commit, so copying has paused; check the leaders and the in-sync replicas of its \
             target partitions, of the state topic and of __transaction_state"
        );
        Problem::waiting(Reason::TransactionFailed, message)
    }
}

#[cfg(test)]
mod tests;
