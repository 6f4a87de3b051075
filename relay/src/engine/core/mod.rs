//! The engine's decisions, for all copies together. No I/O, and no clock of its own.
//!
//! A driver uses it in a loop:
//!
//! 1. It hands in what has happened: the shards' commands, and [`Engine::handle_response`] for each response.
//! 2. It calls [`Engine::poll`], and carries out the actions in their order.
//! 3. It waits for the next command or response, but no longer than until [`Engine::next_poll`].
//!
//! Two things pass beside the actions, both in memory and without waiting: each copy puts its reports on its shard's
//! bounded queue, and batches are counted against a rate limiter that the runtime shares out.

mod responses;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use kampa_kafka::{TopicPartition, batch::ProducerId};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::{
    assignment::{Assignment, CopyId, StopMode},
    budget::MemoryBudget,
    copy::{AdvanceContext, EngineLoad, PartitionCopy},
    copy_map::CopyMap,
    encode::{Bisection, Reencoder},
    fetch::Fetcher,
    metadata::MetadataCache,
    produce::{DeadLetters, Sender, ShardTransactions},
    report::Report,
    request::{Action, TransactionalProducer},
    settings::{BatchMode, EngineSettings},
    tail::TailFetcher,
};
use crate::{
    config::{lane, lane::LaneDecision},
    model::{clock::Now, rate_limiter::RateLimiter, side::Side, watermarks::Measurement},
};

/// How often the active copies report, and are checked for being stuck.
const TICK: Duration = Duration::from_millis(50);
/// How often the idle copies are checked for what has changed without an event.
const IDLE_TICK: Duration = Duration::from_secs(1);

pub struct Engine {
    settings: EngineSettings,
    mode: BatchMode,
    /// A side on which a broker from before Kafka 2.3 has been met.
    old_broker_side: Option<Side>,

    copies: CopyMap<PartitionCopy>,
    /// The index among the active copies of the one that is advanced first, and so is the first to get memory.
    first_turn: usize,
    has_stuck_copy: bool,
    /// The bisections of copies whose transactions were poisoned, kept for those partitions' next copies. These would
    /// otherwise send the same batch, and break their transactions in the same way.
    interrupted_bisections: HashMap<TopicPartition, Bisection>,
    budget: MemoryBudget,
    /// Present if the bridge has a rate limit. The runtime sets this relay's share of that limit.
    rate_limiter: Option<Arc<Mutex<RateLimiter>>>,

    source_metadata: MetadataCache,
    target_metadata: MetadataCache,
    fetcher: Fetcher,
    reencoder: Reencoder,
    tail_fetcher: TailFetcher,
    sender: Sender,
    transactions: ShardTransactions,
    dead_letters: Option<DeadLetters>,

    next_tick: Instant,
    next_idle_tick: Instant,
    /// When the first copy that holds a small batch back must be advanced again.
    linger_deadline: Option<Instant>,
}

impl Engine {
    pub fn new(settings: EngineSettings, rate_limiter: Option<Arc<Mutex<RateLimiter>>>, now: Now) -> Self {
        Self {
            mode: settings.mode,
            old_broker_side: None,
            copies: CopyMap::default(),
            first_turn: 0,
            has_stuck_copy: false,
            interrupted_bisections: HashMap::new(),
            budget: MemoryBudget::new(settings.buffer_bytes),
            rate_limiter,
            source_metadata: MetadataCache::new(Side::Source, settings.source, now),
            target_metadata: MetadataCache::new(Side::Target, settings.target, now),
            fetcher: Fetcher::new(settings.fetch, settings.source.retry),
            reencoder: Reencoder::new(settings.encode.compression_level),
            tail_fetcher: TailFetcher::new(settings.target.retry),
            sender: Sender::new(settings.target.retry, now),
            transactions: ShardTransactions::default(),
            dead_letters: DeadLetters::new(&settings),
            next_tick: now.instant,
            next_idle_tick: now.instant,
            linger_deadline: None,
            settings,
        }
    }

    /// Starts copying a partition, in this producer's transactions if there is one. The copy puts its reports on the
    /// queue, and the last of them has an [`Ending`](super::Ending). If the queue's receiver is dropped, the copy ends at once.
    pub fn start(
        &mut self,
        id: CopyId,
        assignment: Assignment,
        reports: mpsc::Sender<Report>,
        producer: Option<TransactionalProducer>,
        now: Now,
    ) {
        let txn = producer.map(|producer| self.transactions.join(producer));
        let bisection = self.interrupted_bisections.remove(&assignment.source.name);
        self.copies.insert(id, PartitionCopy::new(id, assignment, reports, txn, bisection, &self.settings, now));
        self.budget.set_copy_count(self.copies.len());
        self.source_metadata.refresh_now();
        self.target_metadata.refresh_now();
    }

    /// Asks a copy to end. It may be asked again with a more urgent mode, or after it has ended.
    pub fn stop(&mut self, id: CopyId, mode: StopMode) {
        if let Some(copy) = self.copies.activate(id) {
            copy.stop(mode);
        }
    }

    /// Lets a copy write with the producer ID and epoch that it has reported.
    pub fn admit_producer(&mut self, id: CopyId, producer: ProducerId) {
        if let Some(copy) = self.copies.activate(id) {
            copy.admit_producer(producer);
        }
    }

    /// Has this producer's copies write no more in the open transaction. [`Action::Paused`] follows.
    pub fn pause(&mut self, producer: ProducerId) {
        self.transactions.pause(producer, &mut self.copies);
    }

    /// The transaction is committed, so this producer's copies may write in the next.
    pub fn resume(&mut self, producer: ProducerId) {
        self.transactions.resume(producer, &mut self.copies);
    }

    /// This producer has been poisoned, and will commit nothing more. No partition is added to its transaction from now
    /// on, and a pause of it never completes.
    pub fn handle_poisoned(&mut self, producer: ProducerId) {
        self.transactions.forget(producer);
    }

    /// A connection has found a broker from before Kafka 2.3, with which the batch lane is not used.
    pub fn handle_old_broker(&mut self, side: Side) {
        if self.old_broker_side.is_none() {
            self.old_broker_side = Some(side);
            self.copies.activate_if(|_| true);
        }
    }

    /// Moves every active copy on as far as it can, and returns what is to be done.
    pub fn poll(&mut self, now: Now) -> Vec<Action> {
        let mut actions = Vec::new();
        if now.instant >= self.next_idle_tick {
            self.copies.activate_if(|copy| !copy.can_stay_idle(now));
            self.next_idle_tick = now.instant + IDLE_TICK;
        }
        self.advance_copies(now);
        if now.instant >= self.next_tick {
            self.find_stuck_copies(now);
            actions.extend(self.check_lane(now).map(Action::LaneChanged));
            self.report();
            self.copies.deactivate_if(|copy| copy.become_idle(now));
            self.next_tick = now.instant + TICK;
        }

        let candidates = self.copies.active_mut().map(PartitionCopy::fetch_candidate);
        actions.extend(self.fetcher.poll(candidates, &self.budget, now).into_iter().map(Action::Send));
        actions.extend(self.copies.active_mut().filter_map(PartitionCopy::poll_marker_request).map(Action::Send));
        let candidates = self.copies.active_mut().filter_map(PartitionCopy::tail_candidate);
        actions.extend(self.tail_fetcher.poll(candidates, &self.budget, now).into_iter().map(Action::Send));
        // This poisons each producer that has lost a sequence number. It must come before the pauses are completed, or such a
        // transaction could be committed.
        actions.extend(self.transactions.poll(&mut self.copies, now));
        actions.extend(self.complete_pauses(now).into_iter().map(Action::Paused));
        if let Some(dead_letters) = &self.dead_letters {
            let requests = self.copies.active_mut().filter_map(|copy| copy.poll_dead_letter(dead_letters, now));
            actions.extend(requests.map(Action::Send));
        }
        if self.settings.encode.pipeline.is_some() {
            actions.extend(self.copies.active_mut().filter_map(PartitionCopy::poll_schema_lookup).map(Action::Send));
        }
        actions.extend(self.sender.poll(&mut self.copies, now).into_iter().map(Action::Send));
        for (side, metadata) in [(Side::Source, &mut self.source_metadata), (Side::Target, &mut self.target_metadata)] {
            let topics = self.copies.all().map(|copy| &copy.partition(side).topic);
            actions.extend(metadata.poll(topics, now).map(Action::Send));
        }
        actions
    }

    /// Whether the last poll stopped re-encoding only to let the connections be served. The next should follow at once.
    pub fn has_more_work(&self) -> bool {
        self.reencoder.is_exhausted()
    }

    /// When the next poll is due if nothing happens before.
    pub fn next_poll(&self) -> Instant {
        let is_idle =
            self.copies.active_len() == 0 && !self.source_metadata.is_stale() && !self.target_metadata.is_stale();
        let tick = if is_idle { self.next_idle_tick } else { self.next_tick };
        self.linger_deadline.map_or(tick, |deadline| deadline.min(tick))
    }

    /// For how long responses can be left unread without slowing the copy.
    pub fn slack(&self) -> Duration {
        self.sender.slack()
    }

    /// What the fetches have told of the source's logs.
    pub fn source_watermarks(&self) -> HashMap<TopicPartition, Measurement> {
        let measured = |copy: &PartitionCopy| {
            Some((copy.partition(Side::Source).clone(), self.fetcher.measurement(copy.reader())?))
        };
        let mut watermarks = HashMap::with_capacity(self.copies.len());
        watermarks.extend(self.copies.all().filter_map(measured));
        watermarks
    }

    /// Advances each active copy once, in turn from `first_turn`, so that none can take all memory or all re-encoding for long.
    fn advance_copies(&mut self, now: Now) {
        self.reencoder.begin_poll();
        self.linger_deadline = None;
        let busy_copies = self.copies.active().filter(|copy| copy.is_busy()).count();
        let mut context = AdvanceContext {
            settings: &self.settings,
            mode: self.mode,
            load: EngineLoad { busy_copies, has_stuck_copy: self.has_stuck_copy },
            budget: &mut self.budget,
            reencoder: &mut self.reencoder,
            rate_limiter: self.rate_limiter.as_deref(),
            sender: &self.sender,
            target_leaders: self.target_metadata.leaders(),
            now,
        };
        let mut finished_senders = Vec::new();
        let count = self.copies.active_len();
        let first = self.first_turn;
        for index in (0..count).map(|step| (first + step) % count) {
            let copy = self.copies.nth_active_mut(index);
            self.transactions.update_pause(copy.as_mut());
            let mut advanced = copy.advance(&mut context);
            if advanced.had_turn {
                self.first_turn = index + 1;
            }
            if let Some(until) = advanced.lingers_until {
                self.linger_deadline = Some(self.linger_deadline.map_or(until, |deadline| deadline.min(until)));
            }
            finished_senders.append(&mut advanced.finished_senders);
            if advanced.has_broken_transaction
                && let Some(producer) = copy.writer().txn_producer()
            {
                let source = copy.partition(Side::Source);
                if let Some(bisection) = copy.bisection() {
                    self.interrupted_bisections.insert(source.clone(), bisection.clone());
                }
                self.transactions.poison(
                    producer,
                    format!("the target has stored only some of the batches of a fan-out from {source}"),
                );
            }
        }
        for sender in &finished_senders {
            self.transactions.release(sender);
            self.sender.release(sender);
        }
    }

    /// Marks the copies whose target has gone silent, so that they drop what they have fetched. A stuck copy or a missing
    /// leader also has the metadata refreshed.
    fn find_stuck_copies(&mut self, now: Now) {
        self.has_stuck_copy = false;
        for copy in self.copies.active_mut() {
            let is_stuck = self.sender.is_stuck(copy.writer(), now);
            copy.set_stuck(is_stuck);
            self.has_stuck_copy |= is_stuck;
            if is_stuck || copy.lacks_leader(Side::Target) {
                self.target_metadata.mark_stale();
            }
            if copy.lacks_leader(Side::Source) {
                self.source_metadata.mark_stale();
            }
        }
    }

    /// Changes to the record lane if the batch lane has met what it cannot copy, and returns that decision. If the spec
    /// insists on the batch lane, the copies that need the other are held instead.
    fn check_lane(&mut self, now: Now) -> Option<LaneDecision> {
        let old_broker_side = self.old_broker_side.filter(|_| self.mode == BatchMode::Forward);
        let old_broker = old_broker_side.map(|side| format!("a broker of the {side} is older than Kafka 2.3"));
        if self.settings.insists_on_batch_lane {
            for copy in self.copies.active_mut() {
                if let Some(problem) = copy.record_lane_reason(old_broker.as_deref()).map(lane::batch_lane_unavailable)
                {
                    copy.hold_for_lane(problem);
                }
            }
            return None;
        }
        let reason = self.copies.active().find_map(|copy| copy.record_lane_reason(old_broker.as_deref()))?;
        let decision = (self.mode == BatchMode::Forward).then(|| LaneDecision::fall_back_to_records(reason));
        self.mode = BatchMode::Reencode;
        for copy in self.copies.active_mut() {
            copy.handle_lane_change(now);
        }
        decision
    }

    /// Has every active copy report, and removes those that are over.
    fn report(&mut self) {
        for mut copy in self.copies.remove_if(PartitionCopy::report) {
            self.fetcher.leave_session(copy.id(), copy.as_mut());
            self.transactions.leave(copy.writer());
        }
        self.budget.set_copy_count(self.copies.len());
    }

    /// Returns the producers whose shards may commit now: their copies are at rest, and have reported all that they wrote.
    fn complete_pauses(&mut self, now: Now) -> Vec<ProducerId> {
        let mut paused = Vec::new();
        for producer in self.transactions.at_rest(&mut self.copies, now) {
            let has_reported = (self.copies.active_mut())
                .filter(|copy| copy.writer().txn_producer() == Some(producer))
                .all(PartitionCopy::report_progress);
            if has_reported {
                self.transactions.mark_paused(producer, &mut self.copies);
                paused.push(producer);
            }
        }
        paused
    }
}
