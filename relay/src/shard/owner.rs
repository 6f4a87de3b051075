//! Decides what a shard's owner does: which partitions run, when to checkpoint, and when it may let go.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use kampa_crds::{Reason, bridge::Delivery, migration::CutoverMode, timers};
use kampa_kafka::TopicPartition;

use super::{command::Command, counters::CounterSource, inputs::OwnerInputs, partition::Partition, view::ShardView};
use crate::{
    config::BridgeConfig,
    engine::{Report, StopMode},
    model::{checkpoint::Checkpoint, clock::Now, cutovers::Cutovers, problem::Problem, topology::Topology},
    state::{
        ownership_lost::OwnershipLost,
        record::{Entry, Identity, Ownership},
        replay::ShardState,
        topic,
        write_plan::WritePlan,
    },
};

/// The most sealed pages that the offset maps of one shard have together.
const MAX_PAGES: usize = 2048;

/// How far the open transaction is from its commit. Without transactions it is always `Open`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Transaction {
    Open,
    Pausing,
    Paused,
    Committing,
}

pub struct Owner {
    shard: i32,
    journal: WritePlan,
    partitions: BTreeMap<TopicPartition, Partition>,
    meters: CounterSource,
    owned_since: Instant,
    round_at: Option<Instant>,
    transaction: Transaction,
    releasing_since: Option<Instant>,
    /// Once the last round has begun, whether every job had ended by then.
    closed: Option<bool>,
    /// Whether a round should begin as soon as it can.
    hurried: bool,
    /// Whether status has been told that the checkpoints go unanswered.
    is_unwritable: bool,
    /// The start of the shard's state partition when all its state was last written.
    log_start: i64,
    /// Cutovers that wait for their partitions to stop, that have frozen them, and that are safely stored.
    sealing: Cutovers,
    sealed: Cutovers,
    recorded: Cutovers,
}

impl Owner {
    pub fn new(shard: i32, ownership: Ownership, state: ShardState, meters: CounterSource, now: Now) -> Self {
        let journal = WritePlan::new(ownership, &state);
        let partitions = state.partitions.into_iter().map(|(name, restored)| {
            let partition = Partition::new(name.clone(), Some(restored.checkpoint), meters(&name.topic), now);
            (name, partition)
        });
        let partitions = partitions.collect();
        Self {
            shard,
            journal,
            partitions,
            meters,
            owned_since: now.instant,
            round_at: None,
            transaction: Transaction::Open,
            releasing_since: None,
            closed: None,
            hurried: false,
            is_unwritable: false,
            log_start: 0,
            sealing: Cutovers::default(),
            sealed: state.cutovers.clone(),
            recorded: state.cutovers,
        }
    }

    pub fn handle_topology(&mut self, config: &BridgeConfig, topology: &Topology, now: Now) {
        for name in topology.partitions().filter(|name| config.shard_of(name) == self.shard) {
            let new = |name: &TopicPartition| Partition::new(name.clone(), None, (self.meters)(&name.topic), now);
            self.partitions.entry(name).or_insert_with_key(new);
        }
    }

    pub fn shard(&self) -> i32 {
        self.shard
    }

    pub fn partition(&mut self, name: &TopicPartition) -> Option<&mut Partition> {
        self.partitions.get_mut(name)
    }

    pub fn handle_report(&mut self, report: Report, now: Now) {
        if let Some(partition) = self.partitions.get_mut(&report.source) {
            partition.unstored_producer = report.progress.producer.or(partition.unstored_producer);
            partition.handle_report(report, now);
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
            self.partitions.values_mut().for_each(|partition| partition.dirty = true);
            self.journal.rewrite((self.shard == 0).then_some(identity), &self.sealed, now.millis);
            self.request_checkpoint();
        }
    }

    /// Whether a job waits for the round that is under way, or for the next.
    pub fn is_storing_producers(&self) -> bool {
        self.partitions.values().any(|it| it.unstored_producer.or(it.storing_producer).is_some())
    }

    /// The cutovers that have frozen their partitions.
    pub fn cutovers(&self) -> &Cutovers {
        &self.sealed
    }

    pub fn is_unwritable(&self) -> bool {
        self.is_unwritable
    }

    /// Takes in a record that was read from the shard's state partition. Fails if it shows that the shard is lost.
    pub fn handle_state_entry(&mut self, entry: &Entry) -> Result<(), OwnershipLost> {
        self.journal.handle_entry(entry)
    }

    /// The shard's state partition has been read to its end, which is at `offset`.
    pub fn handle_state_end(&mut self, offset: i64) {
        self.journal.handle_end(offset);
    }

    pub fn handle_pause(&mut self) {
        self.transaction = Transaction::Paused;
    }

    /// The target has acknowledged a [`Command::Write`], whose last record is at `offset` if it had any.
    pub fn handle_written(&mut self, offset: Option<i64>, now: Now) -> Result<(), OwnershipLost> {
        // The lane gets a whole interval, however long the commit took.
        if std::mem::replace(&mut self.transaction, Transaction::Open) == Transaction::Committing {
            self.round_at = Some(now.instant);
        }
        offset.map_or(Ok(()), |offset| self.journal.handle_acknowledgement(offset))
    }

    /// Whether no round is under way.
    pub fn is_settled(&self) -> bool {
        self.journal.is_settled() && self.transaction == Transaction::Open
    }

    /// The partitions that are not cut over. Whoever changes a checkpoint marks it dirty.
    pub fn live_partitions(&mut self) -> impl Iterator<Item = (&TopicPartition, &mut Partition)> {
        self.partitions.iter_mut().filter(|(name, _)| self.sealed.of(&name.topic).is_none())
    }

    /// The checkpoints of the partitions that are cut over.
    pub fn frozen_checkpoints(&self) -> impl Iterator<Item = &Checkpoint> {
        self.partitions
            .values()
            .filter(|partition| partition.cutover.is_some())
            .flat_map(|partition| &partition.checkpoint)
    }

    /// The checkpoints that are known to be about the source's logs as they are.
    pub fn checkpoints(&self) -> impl Iterator<Item = (&TopicPartition, &Checkpoint)> {
        let known = self.partitions.iter().filter(|(_, it)| it.matches_logs() || it.cutover.is_some());
        known.filter_map(|(name, partition)| Some((name, partition.checkpoint.as_ref()?)))
    }

    /// Whether it was the owner at that time already. If not, another relay may have changed what was observed then.
    pub fn was_owner_at(&self, time: Instant) -> bool {
        self.owned_since <= time
    }

    /// Stops these topics for good, and records that, unless this owner came after their checks were `begun`: its
    /// checkpoints may be older than the positions that were checked, and its groups have not been synced.
    pub fn begin_cutover(&mut self, cutovers: &Cutovers, begun: Instant) {
        if self.was_owner_at(begun) {
            self.sealing.merge(&cutovers.beyond(&self.sealed));
        }
    }

    /// Has all that has changed stored now, rather than when it is due.
    pub fn request_checkpoint(&mut self) {
        self.hurried = true;
    }

    /// Whether all that had changed at the last [`Self::request_checkpoint`] is stored, and known to be valid.
    pub fn is_stored(&self) -> bool {
        !self.hurried && self.is_settled()
    }

    pub fn release(&mut self, now: Now) {
        self.releasing_since.get_or_insert(now.instant);
    }

    pub fn is_releasing(&self) -> bool {
        self.releasing_since.is_some()
    }

    fn is_overdue(&self, allowance: Duration, now: Now) -> bool {
        !self.is_settled()
            && self.round_at.is_some_and(|at| now.since(at) > timers::SLOW_CHECKPOINT.period() + allowance)
    }

    pub fn poll(&mut self, inputs: &OwnerInputs<'_>, now: Now) -> Vec<Command> {
        let releasing_for = self.releasing_since.map(|since| now.since(since));
        let halt = match releasing_for {
            Some(time) => Some(if time < timers::RELEASE_PURGE.period() { StopMode::Drain } else { StopMode::Purge }),
            None => self.is_overdue(Duration::ZERO, now).then_some(StopMode::Drain),
        };
        if self.is_stored() && self.recorded.0.len() != self.sealed.0.len() {
            self.recorded = self.sealed.clone();
        }
        if !self.sealing.is_empty()
            && self.partitions.iter().all(|(name, it)| it.is_idle() || self.sealing.of(&name.topic).is_none())
        {
            self.journal.record(&self.sealing, now.millis);
            self.sealed.merge(&std::mem::take(&mut self.sealing));
            self.request_checkpoint();
        }
        let (mut commands, is_settled) = (Vec::new(), self.is_settled());
        for (name, partition) in &mut self.partitions {
            // In a transaction, the ID is committed with the first records that have it.
            partition.unstored_producer.take_if(|_| inputs.config.spec.delivery == Delivery::ExactlyOnce);
            self.hurried |= partition.unstored_producer.is_some();
            let stored = partition.storing_producer.take_if(|_| is_settled);
            commands.extend(stored.map(|producer| Command::AdmitProducer(name.clone(), producer)));
            partition.cutover = self.sealed.of(&name.topic);
            let ends = partition.cutover.or(self.sealing.of(&name.topic)).is_some()
                || inputs.config.cutover_of(&name.topic) == Some(CutoverMode::Failover);
            commands.extend(partition.poll(inputs, halt.max(ends.then_some(StopMode::Drain)), now));
            if !ends && releasing_for.is_none() {
                commands.extend(partition.watch_target(inputs, now));
            }
        }
        for (name, _) in self.partitions.extract_if(.., |_, partition| partition.is_obsolete(inputs, now)) {
            self.journal.forget(&name);
        }

        let idle = self.partitions.values().all(Partition::is_idle);
        let last_round = releasing_for.is_some_and(|time| idle || time > timers::RELEASE_CHECKPOINT.period());
        let due = self.round_at.is_none_or(|at| now.since(at) >= inputs.config.spec.tuning.checkpoint_interval.0);
        let wanted = self.is_settled() && (due || last_round || self.hurried) && self.closed.is_none();
        if wanted && inputs.config.spec.delivery == Delivery::ExactlyOnce {
            (self.transaction, self.round_at) = (Transaction::Pausing, Some(now.instant));
            commands.push(Command::Pause);
        } else if wanted || self.transaction == Transaction::Paused {
            self.closed = last_round.then_some(idle);
            commands.extend(self.begin_round(now));
        }
        if (self.closed.is_some() && self.is_settled())
            || releasing_for.is_some_and(|time| time > timers::RELEASE_GIVE_UP.period())
        {
            commands.push(Command::Finish { clean: self.closed == Some(true) && self.is_settled() });
        }
        commands
    }

    fn begin_round(&mut self, now: Now) -> Option<Command> {
        self.hurried = false;
        self.bound_maps();
        for partition in self.partitions.values_mut() {
            partition.storing_producer = partition.unstored_producer.take().or(partition.storing_producer);
        }
        let changed = self.partitions.iter_mut().filter_map(|(name, partition)| {
            std::mem::take(&mut partition.dirty).then_some(name).zip(partition.checkpoint.as_ref())
        });
        let writes = self.journal.begin(changed);
        if self.transaction == Transaction::Paused {
            // A transaction in which nothing could be written must end too.
            self.transaction = Transaction::Committing;
        } else if writes.is_empty() {
            return None;
        } else {
            self.round_at = Some(now.instant);
        }
        Some(Command::Write(writes))
    }

    /// Has the largest maps forget their oldest pages until the shard is within its bound.
    fn bound_maps(&mut self) {
        let pages = |partition: &Partition| partition.checkpoint.as_ref().map_or(0, |it| it.map.sealed().len());
        for _ in MAX_PAGES..self.partitions.values().map(pages).sum() {
            if let Some(Partition { checkpoint: Some(checkpoint), dirty, .. }) =
                self.partitions.values_mut().max_by_key(|it| pages(it))
            {
                checkpoint.map.forget_oldest();
                *dirty = true;
            }
        }
    }

    pub fn view(&mut self, inputs: &OwnerInputs<'_>, now: Now) -> ShardView {
        self.is_unwritable = self.is_overdue(inputs.target_allowance, now);
        let problem = self.is_unwritable.then(|| {
            let shard = self.shard;
            if self.transaction == Transaction::Open {
                return topic::unwritable(&inputs.config.state_topic, shard, "checkpoint");
            }
            let message = format!(
                "shard {shard} cannot commit, so copying has paused; check the leaders and the in-sync replicas of its \
                 target partitions, of the state topic and of __transaction_state"
            );
            Problem::waiting(Reason::TransactionFailed, message)
        });
        let partitions = self.partitions.values_mut().filter_map(|partition| partition.view(inputs, now)).collect();
        ShardView { owned_since: Some(self.owned_since), problem, cutovers: self.recorded.clone(), partitions }
    }
}

#[cfg(test)]
mod tests;
