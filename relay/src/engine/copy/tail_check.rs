//! Runs a copy's check of the target's tail: it compares the writer's first batch with the tail, and tells the writer
//! what the target has already.

use kampa_crds::Reason;
use kampa_kafka::{Code, Error};

use super::{context::AdvanceContext, partition_copy::PartitionCopy};
use crate::{
    engine::{
        report::Ending,
        tail::{Comparison, HasTail, Matcher, TailCandidate, TailCheck, TailReader},
    },
    model::problem::Problem,
};

impl PartitionCopy {
    /// Compares as much as is fetched on both sides. Returns whether a whole batch was found in the tail, and so has left the
    /// writer.
    pub(super) fn check_tail(&mut self, context: &mut AdvanceContext<'_>) -> bool {
        // A check that has ended without confirming what it presumed is never begun again.
        let has_failed = self.tail_check.is_none() && self.writer.window().is_unconfirmed();
        // Markers that are in flight must be in the log before its end is read.
        if !self.writer.window().is_tail_check_due() || self.is_filling_gap() || has_failed {
            return false;
        }
        if self.tail_check.is_none() && self.waits_for_tail() {
            self.begin_tail_check(context);
        }
        let has_queued = self.has_queued();
        let Some(check) = self.tail_check.as_mut() else { return false };
        if let Some(error) = check.reader.take_error() {
            self.writer.set_error(error);
        }
        let batch = self.writer.window().first_batch();
        let own_offset = self.writer.window().own_offset();
        // The position may have moved past the record that needed a batch.
        check.needs_batch &= std::mem::replace(&mut check.own_offset, own_offset) == own_offset;
        let comparison = context.reencoder.with_codecs(|codecs| {
            (check.matcher.compare(batch, own_offset, &mut check.reader, codecs), check.matcher.take_work())
        });
        self.writer.window_mut().set_unconfirmed(check.matcher.is_unconfirmed());
        self.writer.progress_mut().unrecognised.extend(check.matcher.take_unmatched());
        let sequence = check.matcher.sequence();
        let (found, log_end) = match comparison {
            Comparison::Undecided => {
                // The source's next records may have to wait for the memory that the tail takes.
                if !self.writer.has_batches() {
                    check.needs_batch |= check.reader.front().is_some() || check.matcher.has_records_left();
                    if !has_queued {
                        check.reader.drop_batches();
                    }
                }
                return false;
            }
            Comparison::Unreadable(error) => {
                self.give_up_tail_check(error);
                return false;
            }
            Comparison::Ended(_, log_end) if check.matcher.is_unconfirmed() => {
                let message = format!(
                    "the target partition ends at offset {log_end}, and has removed records before that which cannot be \
                     shown to have been copies; delete the target topic to have it copied again"
                );
                self.tail_check = None;
                self.fail_at_once(Ending::Held(Problem::held(Reason::OffsetMismatch, message)));
                return false;
            }
            Comparison::Complete(found) => (found, None),
            Comparison::Ended(found, log_end) => (found, Some(log_end)),
        };
        check.needs_batch = false;
        let markers = check.matcher.markers();
        let is_batch_whole = self.writer.window_mut().handle_found(&found, sequence, context.now);
        if !is_batch_whole {
            self.drop_queued(context.now);
        }
        let Some(log_end) = log_end else { return true };
        self.tail_check = None;
        let window = self.writer.window_mut();
        if self.assignment.identical.is_some() && log_end < window.target_end() {
            let message = format!("the log ends at offset {log_end}, and has ended at {} before", window.target_end());
            self.fail_at_once(Ending::TargetFailed(Error::new(Code::OffsetOutOfRange, message)));
            return false;
        }
        window.end_tail_check(true);
        window.handle_log_end(log_end, markers, context.now.instant);
        false
    }

    /// Whether a batch or a marker is to be written once the tail is checked.
    pub(super) fn waits_for_tail(&self) -> bool {
        let needs_batch = self.tail_check.as_ref().is_some_and(|check| check.needs_batch);
        self.writer.has_batches() || (self.writer.window().obstacle().is_some() && self.halt.is_none() && !needs_batch)
    }

    /// The copy as the tail's fetcher sees it, if a write waits for the tail.
    pub fn tail_candidate(&mut self) -> Option<TailCandidate<'_>> {
        if self.tail_check.is_none() || !self.waits_for_tail() {
            return None;
        }
        let ready_bytes = self.queued_bytes() + self.writer.cost();
        Some(TailCandidate {
            copy: self.id(),
            partition: &self.assignment.target,
            leader: self.writer.leader_with_epoch()?,
            reader: &mut self.tail_check.as_mut()?.reader,
            ready_bytes,
        })
    }

    fn begin_tail_check(&mut self, context: &AdvanceContext<'_>) {
        let window = self.writer.window();
        let from = window.target_end();
        let ignores_timestamps = context.settings.stamps_records || self.assignment.limits.overwrites_timestamps;
        let max_record_bytes = context.settings.max_record_bytes();
        let mut matcher =
            Matcher::new(from, window.own_producers(), window.sequence(), ignores_timestamps, max_record_bytes);
        if let Some(identical) = self.assignment.identical {
            matcher =
                matcher.with_own_offsets(if from == self.assignment.target_end { identical.map_end } else { from });
        }
        self.tail_check = Some(Box::new(TailCheck {
            reader: TailReader::new(from, context.now),
            matcher,
            is_first: from == self.assignment.target_end && !window.is_retrying(),
            needs_batch: false,
            own_offset: None,
        }));
    }

    /// The copy goes on without knowing what the tail holds, and so may repeat it. With identical offsets it must not.
    fn give_up_tail_check(&mut self, error: Error) {
        tracing::debug!(partition = %self.assignment.target.name, "cannot read the target partition's tail: {error}");
        if self.assignment.identical.is_some() {
            self.tail_check = None;
            let message = format!("its last records cannot be read, which identical offsets need: {error}");
            return self.fail_at_once(Ending::TargetFailed(Error { message, ..error }));
        }
        let window = self.writer.window_mut();
        window.end_tail_check(false);
        if error.is_denied() || error.is_unsupported() {
            window.stop_tail_checks();
        }
        if self.tail_check.take().is_some_and(|check| check.is_first) {
            self.writer.progress_mut().unread_tail = Some(error);
        }
    }
}

impl HasTail for PartitionCopy {
    fn tail_reader(&mut self) -> Option<&mut TailReader> {
        self.tail_check.as_mut().map(|check| &mut check.reader)
    }
}
