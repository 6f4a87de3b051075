//! Decides whether a window sends its failed batches again, finds that they were written after all, or gives them up.

use kampa_kafka::{Error, wire::Backoff};

use super::{
    InFlightWindow,
    entry::{BatchState, Entry},
};
use crate::{engine::encode::OutgoingBatch, model::clock::Now};

/// Why a window has given up its batches.
#[derive(Debug, PartialEq, Eq)]
pub enum SendFailure {
    /// The broker refused this batch, the window's first, for what is in it.
    Refused(OutgoingBatch, Error),
    /// A retry would not cure the error.
    Fatal(Error),
}

impl InFlightWindow {
    /// Acts on failed batches, once none is in flight. Either all are scheduled to be sent again, or the window is emptied
    /// and the reason is returned.
    pub fn resolve_failures(&mut self, retry: Backoff, now: Now) -> Option<SendFailure> {
        if self.summary.has_in_flight || !self.is_blocked_by_failure() {
            return None;
        }
        let failure = self.retry_or_give_up(retry, now);
        self.update_summary();
        failure
    }

    fn retry_or_give_up(&mut self, retry: Backoff, now: Now) -> Option<SendFailure> {
        // Another writer's batch of the same size would mislead the inference, so the tail decides where it can be read.
        if self.resuming.as_ref().is_none_or(|resuming| !resuming.can_read) {
            self.infer_acks(now);
        }
        let first = self.entries.front()?;
        let error = first.error()?.clone();
        let is_in_doubt = self.is_in_doubt();
        let is_refused = error.is_refused_batch();
        // After OUT_OF_ORDER_SEQUENCE_NUMBER or UNKNOWN_PRODUCER_ID, only a new producer can go on. But if the first
        // batch may be in the log, and a later one has failed for another reason, a retry of that one may still show it.
        let may_yet_infer =
            first.maybe_written && self.entries.iter().filter_map(Entry::error).any(|error| !error.has_lost_sequence());
        let has_lost_sequence = error.has_lost_sequence() && !may_yet_infer;
        let mut must_drop_sequence = has_lost_sequence;
        if let Some(resuming) = self.resuming.as_mut().filter(|resuming| resuming.can_read) {
            // A former owner that still runs may have used these sequence numbers, for the same records.
            resuming.is_check_due |= is_in_doubt || !is_refused;
            resuming.is_sequence_refused = std::mem::take(&mut must_drop_sequence);
        }
        // A broker recognises a duplicate by its sequence numbers alone. If the records of a refused batch were sent in
        // other batches under the numbers of one that was written, they would be dropped.
        if must_drop_sequence || (is_refused && is_in_doubt) {
            self.sequence = None;
            self.last_acked_end = None;
        }
        if is_refused || (error.is_fatal() && !is_in_doubt) {
            let first = self.entries.drain(..).next()?.outgoing;
            return Some(if is_refused { SendFailure::Refused(first, error) } else { SendFailure::Fatal(error) });
        }
        self.failures += 1;
        self.retry_at = now.instant + retry.after(self.failures);
        for entry in &mut self.entries {
            entry.maybe_written |= matches!(entry.state, BatchState::Acked(_));
            entry.state = BatchState::Unsent;
        }
        None
    }

    /// After a restart, a broker deduplicates only a producer's last batch, and answers OUT_OF_ORDER_SEQUENCE_NUMBER for
    /// earlier ones. If it reports a batch at the offset that it would have with all earlier batches written, they were
    /// written.
    fn infer_acks(&mut self, now: Now) {
        let Some(acked_end) = self.last_acked_end else { return };
        let is_at_expected_offset =
            |index: &usize| self.entries[*index].state == BatchState::Acked(acked_end + self.records_before(*index));
        if let Some(acked) = (0..self.entries.len()).find(is_at_expected_offset)
            && self.entries.range(..acked).all(|entry| entry.maybe_written)
        {
            for index in 0..acked {
                self.entries[index].state = BatchState::Acked(acked_end + self.records_before(index));
            }
        }
        self.pop_acked(now);
    }

    /// Whether a failed batch keeps those behind it from being sent. One that is out of order does not keep back those
    /// that may have been written, since the broker may recognise the last of them; see [`Self::infer_acks`].
    pub(super) fn is_blocked_by_failure(&self) -> bool {
        if !self.summary.has_failed {
            return false;
        }
        let may_yet_infer = self.last_acked_end.is_some()
            && self.entries.iter().any(|entry| entry.maybe_written && entry.state == BatchState::Unsent);
        self.entries.iter().filter_map(Entry::error).any(|error| !(may_yet_infer && error.has_lost_sequence()))
    }
}
