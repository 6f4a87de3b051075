//! One step of a copy: it acts on failed writes, moves batches from the fetch queue through the encoder to the writer, and
//! gives up what a halted or stuck copy holds.

use std::time::Instant;

use kampa_crds::{Reason, bridge::RefusedRecord};

use super::{
    context::{AdvanceContext, Advanced},
    partition_copy::{PartitionCopy, PendingLookup},
};
use crate::{
    engine::{
        assignment::StopMode,
        budget::{MemoryBudget, MemoryUsage},
        encode::{Bisection, EncodeRules, Encoded, FanOutBatches, Refusal, SourceRange},
        halt::Halt,
        produce::{FanOutFailure, SendFailure},
        report::Ending,
    },
    model::{clock::Now, topic_limits::TopicLimits, topology::Routing},
};

/// About how many bytes of records the engine can merge in a second. Where the link carries forwarded batches faster than
/// this, merging them would slow the copy.
const MERGE_BYTES_PER_SECOND: f64 = 100e6;

/// More than any batch costs beside its records. A batch that was built to fit the room may exceed it by this much.
const BATCH_SLACK: usize = 512;

impl PartitionCopy {
    /// Does whatever has become possible or necessary since the last call.
    pub fn advance(&mut self, context: &mut AdvanceContext<'_>) -> Advanced {
        let mut advanced = Advanced::default();
        // This comes first, or records that have just been fetched would be written for a shard that is gone.
        if self.reporter.is_closed() {
            self.stop(StopMode::Abandon);
        }
        self.resolve_failed_writes(context, &mut advanced);
        self.reporter.add_epochs(self.reader.take_new_epochs());
        self.update_budget(context.budget);

        let unacked_before = self.charged.unacked;
        let was_exhausted = context.reencoder.is_exhausted();
        loop {
            if self.wants_records() {
                advanced.lingers_until = self.feed_writer(context);
            }
            if context.reencoder.is_exhausted() || !self.check_tail(context) {
                break;
            }
            self.update_budget(context.budget);
        }
        self.clear_obstacle(context.now);
        // A read error halts the copy only after the records that were fetched before it are written.
        if !self.has_queued()
            && self.writer.is_empty()
            && let Some(halt) = self.reader.halt()
        {
            self.halt.get_or_insert_with(|| halt.clone());
        }
        if let Some(halt) = &self.halt {
            self.writer.discard(self.stop_mode, matches!(halt, Halt::End(Ending::TargetFailed(_))));
            if !self.writer.has_batches() {
                self.tail_check = None;
            }
        }
        if !self.wants_records() && self.has_queued() {
            self.drop_queued(context.now);
        }
        self.update_budget(context.budget);

        advanced.had_turn =
            self.charged.unacked > unacked_before || (context.reencoder.is_exhausted() && !was_exhausted);
        advanced
    }

    fn resolve_failed_writes(&mut self, context: &AdvanceContext<'_>, advanced: &mut Advanced) {
        let retry = context.settings.target.retry;
        if let Some(failure) = self.writer.resolve_failures(retry, context.now) {
            self.handle_send_failure(failure, None, context.now);
        }
        let Some(FanOutFailure { offsets, cause, partly_written }) =
            self.writer.poll_fan_out(retry, &mut advanced.finished_senders, context.now)
        else {
            return;
        };
        self.drop_queued(context.now);
        if let Some(failure) = cause {
            self.handle_send_failure(failure, Some(offsets), context.now);
        }
        // No checkpoint could say what the transaction holds. Without transactions, the written part is just repeated.
        if partly_written && self.writer.txn_producer().is_some() {
            advanced.has_broken_transaction = true;
            self.stop(StopMode::Abandon);
        }
    }

    /// `fan_out_offsets` are the source records of the fan-out that the failed batch was part of, if it was.
    fn handle_send_failure(&mut self, failure: SendFailure, fan_out_offsets: Option<SourceRange>, now: Now) {
        match failure {
            SendFailure::Fatal(error) => self.end(Ending::TargetFailed(error)),
            SendFailure::Refused(refused, error) => {
                let offsets = fan_out_offsets.or(refused.source_range());
                let previous = self.encoder.bisection();
                let bisection = offsets.map(|offsets| Bisection::after_refusal(previous, offsets, &refused, error));
                self.encoder.set_bisection(bisection);
                self.drop_queued(now);
            }
        }
    }

    /// Encodes batches and gives them to the writer, until the writer, the budget or the rate limit takes no more.
    /// Returns until when a small batch is held back, if that is what it stopped for.
    fn feed_writer(&mut self, context: &mut AdvanceContext<'_>) -> Option<Instant> {
        let now = context.now;
        while self.can_feed_writer() && !context.reencoder.is_exhausted() {
            let rules = self.encode_rules(context);
            if let Some(linger) = context.settings.linger(context.mode)
                && let Some(until) = self.encoder.lingers_until(self.reader.queue(), linger, &rules, now)
            {
                return Some(until);
            }
            let next = self.encoder.peek(self.reader.queue_mut(), &rules, context.reencoder, now)?;
            let room = if rules.must_fit_room { rules.send_room.saturating_add(BATCH_SLACK) } else { rules.send_room };
            let can_go = match next.write_size() {
                Some(size) if next.cost() <= room => context
                    .rate_limiter
                    .is_none_or(|limiter| limiter.lock().try_admit(size.bytes, size.records, now.instant)),
                // The batch was built while more room could be expected. Its records are encoded again, in smaller ones.
                Some(size) if rules.must_fit_room && size.is_divisible => {
                    self.drop_queued(now);
                    return None;
                }
                Some(_) => false,
                None if matches!(next, Encoded::Skip(_) | Encoded::NeedsSchema(_)) => true,
                // A refused, held or unreadable record waits until every earlier batch is acknowledged, since one may yet fail.
                None => !self.writer.has_batches(),
            };
            if !can_go {
                return None;
            }
            let next = self.encoder.pop()?;
            self.handle_encoded(next, context);
            self.update_budget(context.budget);
        }
        None
    }

    fn can_feed_writer(&self) -> bool {
        self.has_queued() && self.writer.has_room() && self.halt.is_none() && self.lookup.is_none()
    }

    fn encode_rules(&self, context: &AdvanceContext<'_>) -> EncodeRules {
        let AdvanceContext { settings, budget, load, .. } = context;
        let (rate_limit_bytes, rate_limit_records) =
            context.rate_limiter.map_or((usize::MAX, usize::MAX), |limiter| limiter.lock().max_batch());
        // The busy copies share what could be merged in the time that the target takes for one batch of each.
        let pace = context.sender.pace(&self.writer, context.now);
        let interval =
            if self.assignment.routing == Routing::Exclusive { pace.batch_interval } else { pace.round_trip };
        let mergeable_bytes = (MERGE_BYTES_PER_SECOND * interval.as_secs_f64()) as usize;
        EncodeRules {
            mode: context.mode,
            codec: settings.encode.codec,
            limits: self.assignment.limits,
            routing: self.assignment.routing,
            partition: self.assignment.target.name.partition,
            splits_at_gaps_from: self.assignment.identical.map(|identical| identical.history_end),
            stops_at_refusal: settings.on_refused == RefusedRecord::Hold,
            batch_bytes: settings.encode.batch_bytes.min(rate_limit_bytes),
            batch_records: settings.encode.batch_records.unwrap_or(usize::MAX).min(rate_limit_records),
            rate_limit_bytes,
            max_record_bytes: settings.max_record_bytes(),
            round_trip_batch_bytes: mergeable_bytes / load.busy_copies.max(1),
            send_room: budget.send_room(self.charged.unacked),
            must_fit_room: load.has_stuck_copy && !self.writer.has_batches(),
            spare_bytes: budget.queue_room() / 2,
        }
    }

    fn handle_encoded(&mut self, encoded: Encoded, context: &AdvanceContext<'_>) {
        match encoded {
            Encoded::Batch(outgoing) => {
                let backlog_bytes = outgoing.batch.size() * context.load.busy_copies;
                let may_share = self.reader.queue().is_backlog() && !context.sender.has_long_link();
                self.writer.choose_connection(may_share.then_some(backlog_bytes));
                self.writer.write(outgoing, context.target_leaders, context.now);
            }
            Encoded::FanOut(batches) => self.begin_fan_out(batches, context),
            Encoded::Skip(position) => self.writer.skip_to(position),
            Encoded::Refused(refusal) => self.handle_refusal(refusal, context.settings.on_refused),
            Encoded::NeedsSchema(lookup) => self.lookup = Some(PendingLookup::Unsent(lookup)),
            Encoded::Held(problem) => self.end(Ending::Held(problem)),
            Encoded::Unreadable(error, offset) => {
                self.halt.get_or_insert(Halt::unreadable_batch(&self.assignment.source.name, offset, &error));
            }
        }
    }

    /// A plug-in can make records for several partitions out of one. If one of those batches is known to be too large,
    /// none is sent, since the others would be stored for a record that counts as refused.
    fn begin_fan_out(&mut self, fan_out: FanOutBatches, context: &AdvanceContext<'_>) {
        let limit = self.assignment.limits.batch_bytes.unwrap_or(usize::MAX);
        let too_large =
            fan_out.batches.iter().map(|(_, outgoing)| outgoing).find(|outgoing| outgoing.batch.size() > limit);
        match too_large {
            Some(outgoing) if fan_out.offsets.is_one_record() => {
                let refusal = outgoing.uncompressed_bytes.map(TopicLimits::too_large);
                self.encoder.set_bisection(Some(Bisection { refusal, ..Bisection::isolate(fan_out.offsets.first) }));
                self.drop_queued(context.now);
            }
            _ => self.writer.write_fan_out(fan_out, context.target_leaders, context.now),
        }
    }

    /// Applies `onError.refusedRecord`. The writer is empty.
    fn handle_refusal(&mut self, refusal: Refusal, policy: RefusedRecord) {
        let problem = refusal.problem.of(&self.assignment.source.name).at(refusal.offset);
        // A source batch over the target's limit shows that the source's own limit was higher when it was written.
        let largest_batch = self.reader.largest_batch();
        let is_limit_too_low = self.assignment.limits.batch_bytes.is_some_and(|limit| largest_batch > limit);
        if problem.reason == Reason::RecordTooLarge && is_limit_too_low && self.assignment.may_raise_limit {
            return self.end(Ending::LimitTooLow(largest_batch));
        }
        match policy {
            RefusedRecord::Hold => self.end(Ending::Refused(problem)),
            RefusedRecord::Skip => self.writer.skip_refused(Refusal { problem, ..refusal }),
            RefusedRecord::DeadLetter => self.writer.write_dead_letter(Refusal { problem, ..refusal }),
        }
    }

    fn update_budget(&mut self, budget: &mut MemoryBudget) {
        let usage = MemoryUsage { queued: self.queued_bytes(), unacked: self.writer.cost() };
        budget.update(self.charged, usage);
        self.charged = usage;
    }
}
