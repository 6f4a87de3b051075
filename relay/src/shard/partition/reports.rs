//! Takes the engine's reports into a partition's checkpoint, and notes why a copy has ended. It does no I/O.

use kampa_crds::Reason;

use super::{CopyState, LimitRaise, Note, Partition, Retry};
use crate::{
    engine::{Ending, Failures, Progress, Report},
    model::{
        alignment::AlignmentState,
        checkpoint::Checkpoint,
        clock::Now,
        offset_map::Anchor,
        offsets::{Position, Run},
        problem::Problem,
    },
    state::list_offsets,
};

impl Partition {
    pub fn handle_report(&mut self, report: Report, now: Now) {
        self.oldest_unacked = report.oldest_unacked;
        self.failures = if report.ending.is_some() { Failures::default() } else { report.failures };
        self.unread_since = self.failures.read.as_ref().map(|_| self.unread_since.unwrap_or(now.instant));
        self.handle_progress(report.progress, now);
        let (Some(ending), CopyState::Copying { route, .. }) = (report.ending, &self.state) else { return };
        let route = route.clone();
        self.state = CopyState::Idle;
        self.active_at = now.instant;
        let problem = match ending {
            Ending::Stopped => return,
            Ending::OutOfRange | Ending::Diverged(_) | Ending::EpochMissing(..) => {
                self.source_divergence = Some(ending);
                return;
            }
            Ending::Refused(refusal) => {
                let by_target = matches!(refusal.reason, Reason::RecordTooLarge | Reason::RecordRefused);
                let what = if by_target { "the target topic" } else { "the spec" };
                refusal.with_advice(&format!("change {what}, or set spec.onError.refusedRecord to Skip or DeadLetter"))
            }
            Ending::LimitTooLow(batch_bytes) => {
                self.limit_raise = LimitRaise::Wanted(batch_bytes);
                let message = format!(
                    "the source holds a batch of {batch_bytes} bytes from before its max.message.bytes was lowered, so the \
                     target topic's is being raised"
                );
                Problem::waiting(Reason::RecordTooLarge, message)
            }
            Ending::Held(problem) => problem,
            Ending::SourceFailed(error) => {
                Problem::failed(Reason::SourceUnavailable, "read the source partition", &error)
            }
            Ending::TargetFailed(error) => {
                Problem::failed(Reason::TargetUnavailable, "write the target partition", &error)
            }
        };
        let failures = self.retry.as_ref().map_or(1, |retry| retry.failures.saturating_add(1));
        tracing::debug!(partition = %self.name, failures, "a job has failed: {problem}");
        self.retry = Some(Retry { route, failures, delay: None, problem });
    }

    fn handle_progress(&mut self, progress: Progress, now: Now) {
        if let Some(markers) = &mut self.markers {
            *markers += progress.markers;
        }
        if self.checkpoint().is_none() {
            return;
        }
        self.checkpoint.edit(|checkpoint| {
            // A new leader epoch needs no write of its own: it is stored when the position moves.
            for (epoch, start) in &progress.epochs {
                checkpoint.epochs.begin(*epoch, *start);
            }
            false
        });
        self.track_producer(&progress);
        self.record_repeats(&progress.unrecognised, now);
        if let Some(error) = &progress.unread_tail {
            self.unread_tail = Some(error.clone());
        }
        self.note_unread_tail(&progress, now);
        self.counters.count(&progress);
        self.bytes += progress.bytes;
        let Some(position) = progress.position else { return };
        self.active_at = now.instant;
        self.is_position_confirmed = true;
        self.last_timestamp = progress.timestamp.or(self.last_timestamp);
        self.advance_checkpoint(position, &progress);
        let state = self.checkpoint().and_then(Checkpoint::alignment_state);
        // A copy that cannot fill a gap confirms its position all the same.
        if !progress.runs.is_empty() || !matches!(state, Some(AlignmentState::FillingGap(_))) {
            self.retry = None;
        }
        self.aligner.has_caught_up |= matches!(state, Some(AlignmentState::Identical(_)));
        if let Some(refusal) = progress.last_refused {
            self.notes.insert(Note::Refusal, (now.instant, refusal));
        }
    }

    /// Warns if the copy's first write has landed after records that it could not read.
    fn note_unread_tail(&mut self, progress: &Progress, now: Now) {
        let Some(first) = progress.runs.first() else { return };
        let Some(error) = self.unread_tail.take() else { return };
        let Some(map_end) = self.checkpoint().map(|checkpoint| checkpoint.map.end().target) else { return };
        if first.target <= map_end {
            return;
        }
        if self.is_sole_writer {
            self.counters.count_repeated((first.target - map_end) as u64);
        }
        let advice = if error.is_denied() { "; grant the relays Read on the target topic" } else { "" };
        let message = format!(
            "offsets {} of the target partition cannot be read ({error}), so any records that a relay wrote there before \
             it crashed were copied again{advice}",
            list_offsets(&[map_end..first.target])
        );
        self.notes.insert(Note::Repeats, (now.instant, Problem::warning(Reason::RecordsRepeated, message)));
    }

    /// Appends the acknowledged runs to the offset map, and moves the checkpoint to `position`.
    ///
    /// A run that does not fit after the map's end means that the target has lost acknowledged records, and the checkpoint
    /// then stays where it is. A gap before a run is queued for a scan, unless this owner's markers
    /// and plug-in explain it.
    fn advance_checkpoint(&mut self, position: Position, progress: &Progress) {
        self.checkpoint.edit(|checkpoint| {
            let has_moved = checkpoint.position != position || !progress.runs.is_empty();
            let mut gaps = Vec::new();
            let mut unexplained = -progress.extra - progress.gap_markers;
            let mut has_gap_of_unknown_cause = false;
            for &run in &progress.runs {
                let Anchor { source: mapped, target: map_end } = checkpoint.map.end();
                // Markers before the first record have lower offsets than the map begins with, and must not rewind it.
                let run = if run.length == 0 { Run { source: run.source.max(mapped), ..run } } else { run };
                if let Some(alignment) = &mut checkpoint.alignment {
                    alignment.add_run(run);
                }
                let markers = self.markers.replace(0);
                if checkpoint.target_truncated_at.is_some() || checkpoint.map.append(run).is_err() {
                    checkpoint.target_truncated_at.get_or_insert(run.target);
                } else if run.target > map_end + markers.unwrap_or(0) {
                    gaps.push(map_end..run.target);
                    match markers {
                        Some(markers) => unexplained += run.target - map_end - markers,
                        None => has_gap_of_unknown_cause = true,
                    }
                }
            }
            if self.is_sole_writer && (unexplained > 0 || has_gap_of_unknown_cause) {
                self.watch.unexplained += unexplained.max(0);
                for mut gap in gaps {
                    if checkpoint.alignment.is_some() {
                        // A marker's response has no offset, so the record may be where a marker was believed to be.
                        let unmapped = checkpoint.map.unmapped(checkpoint.map.start().target..gap.end);
                        gap.start = unmapped.last().map_or(gap.start, |last| last.start.min(gap.start));
                    }
                    checkpoint.target_log.add_unchecked(gap);
                }
            }
            if checkpoint.target_truncated_at.is_none() {
                checkpoint.position = position;
            }
            has_moved
        });
    }
}
