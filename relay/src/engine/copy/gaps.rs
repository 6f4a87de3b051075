//! Fills the gaps in a copy's offsets with transaction markers, so that each record lands at its own offset.
//!
//! A marker has no sequence number, so a broker cannot refuse one that comes twice. Markers are therefore written only while
//! nothing else is in flight and the log's end is known, and that end is read again after any doubt.

use kampa_crds::{Reason, limits};
use kampa_kafka::{Error, wire::Backoff};

use super::partition_copy::PartitionCopy;
use crate::{
    engine::{
        produce::Obstacle,
        report::Ending,
        request::{MarkerMethod, Request},
    },
    model::{clock::Now, offsets::SourceOffset, problem::Problem},
};

/// The most markers in one request, by each method. Either takes a broker about a tenth of a second.
const MARKERS_PER_REQUEST: i64 = 1000;
const TRANSACTIONS_PER_REQUEST: i64 = 10;
/// After this many failures in a row the copy ends, so that status names the cause.
const MAX_FAILURES: u32 = 5;

impl PartitionCopy {
    /// Decides on the next markers if a gap comes next, or holds the copy if the next record's offset is taken.
    pub(super) fn clear_obstacle(&mut self, now: Now) {
        let Some(identical) = self.assignment.identical else { return };
        let Some(obstacle) = self.writer.window().obstacle() else { return };
        let filler = self.gap_filler.get_or_insert_default();
        let may_go = !filler.is_busy() && self.halt.is_none() && filler.retry_at.is_none_or(|at| now.instant >= at);
        if !may_go || !self.writer.window_mut().confirm_log_end(now) {
            return;
        }
        let log_end = self.writer.window().target_end();
        let gap = match obstacle {
            Obstacle::Gap(gap) => gap,
            Obstacle::Taken(offset) => {
                let message = format!(
                    "the target partition ends at offset {log_end}, so the record at offset {offset} cannot keep its \
                     offset; set spec.offsets.onMismatch to Continue, or delete the target topic to have it copied again"
                );
                return self.fail_at_once(Ending::Held(Problem::held(Reason::OffsetMismatch, message).at(offset)));
            }
        };
        let (limit, per_request, means) = match filler.method {
            Some(MarkerMethod::EmptyTransactions(_)) => {
                (limits::TRANSACTION_GAP, TRANSACTIONS_PER_REQUEST, "empty transactions")
            }
            _ => (limits::MARKER_GAP, MARKERS_PER_REQUEST, "markers"),
        };
        if gap > limit {
            let fix =
                "allow the relays Delete on the target topic, and delete that topic to have it padded and copied again";
            return self.hold_at_gap(gap, &format!("at most {limit} are filled with {means}; {fix}"));
        }
        let partition = self.assignment.target.name.clone();
        let count = filler.method.map_or(0, |_| gap.min(per_request) as usize);
        filler.requested = Some(count);
        filler.unsent = Some(match filler.method {
            None => Request::PrepareMarkers { copy: self.id, partition },
            Some(method) => {
                Request::WriteMarkers { copy: self.id, partition, method, writer: identical.marker_writer, count }
            }
        });
    }

    pub fn poll_marker_request(&mut self) -> Option<Request> {
        self.gap_filler.as_mut()?.unsent.take()
    }

    pub fn handle_marker_method(&mut self, result: Result<MarkerMethod, Error>, retry: Backoff, now: Now) {
        let Some(filler) = &mut self.gap_filler else { return };
        filler.requested = None;
        // Fencing a former owner's open transaction has added a marker.
        self.writer.window_mut().require_tail_check();
        match (result, self.writer.window().obstacle()) {
            (Ok(method), _) => filler.method = Some(method),
            (Err(error), Some(Obstacle::Gap(gap))) if error.is_fatal() => {
                let why = format!(
                    "the target allows neither WriteTxnMarkers nor empty transactions ({error}); grant the relays Write on \
                     the transactional IDs that begin with their group's name, or Alter on the cluster"
                );
                self.hold_at_gap(gap, &why);
            }
            (Err(error), _) => self.handle_marker_error(error, retry, now),
        }
    }

    pub fn handle_markers(&mut self, result: Result<(), Error>, retry: Backoff, now: Now) {
        let Some(filler) = &mut self.gap_filler else { return };
        let count = filler.requested.take();
        let window = self.writer.window_mut();
        match result {
            // Only the answer for a single marker is certain. Among several, a success can hide an error, and a coordinator
            // that times out writes a transaction's marker again.
            Ok(()) if count == Some(1) && filler.method == Some(MarkerMethod::WriteTxnMarkers) => {
                filler.failures = 0;
                window.handle_log_end(window.target_end() + 1, 1, now.instant);
            }
            Ok(()) => {
                filler.failures = 0;
                window.require_tail_check();
            }
            Err(error) => {
                window.require_tail_check();
                filler.method = None;
                self.handle_marker_error(error, retry, now);
            }
        }
    }

    fn handle_marker_error(&mut self, error: Error, retry: Backoff, now: Now) {
        let Some(filler) = &mut self.gap_filler else { return };
        let error = Error { message: format!("a gap cannot be filled with markers: {error}"), ..error };
        filler.failures += 1;
        filler.retry_at = Some(now.instant + retry.after(filler.failures));
        if filler.failures >= MAX_FAILURES {
            self.end(Ending::TargetFailed(error));
        } else {
            self.writer.set_error(error);
        }
    }

    fn hold_at_gap(&mut self, gap: i64, why: &str) {
        let first = self.writer.window().target_end();
        let message = format!(
            "the target partition ends at offset {first} and the source goes on at {}, so {gap} offsets must be skipped, \
             but {why}",
            first + gap
        );
        self.end(Ending::Held(Problem::held(Reason::GapUnfillable, message).at(SourceOffset(first.0))));
    }
}
