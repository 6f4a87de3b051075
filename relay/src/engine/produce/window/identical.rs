//! A window's part in giving each record its own offset. A broker appends wherever its log ends, so a batch may be sent only
//! while the log is known to end just where that batch belongs.

use std::time::{Duration, Instant};

use kampa_crds::offsets::OnMismatch;

use super::InFlightWindow;
use crate::{
    engine::{assignment::IdenticalOffsets, encode::OutgoingBatch},
    model::{
        clock::Now,
        offsets::{Position, Run, SourceOffset, TargetOffset},
    },
};

/// For how long the log's end is trusted without a write. After that it is read again, in case another producer has written.
const LOG_END_TRUSTED_FOR: Duration = Duration::from_secs(1);

/// What stands between the end of the target's log and the place of the next record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// So many offsets must be filled first.
    Gap(i64),
    /// The offset of this record is taken, and `offsets.onMismatch` is `Hold`.
    Taken(SourceOffset),
}

impl InFlightWindow {
    /// Has each record get its own offset. The window must [`Self::resume`] first.
    pub fn keep_offsets(&mut self, identical: IdenticalOffsets) {
        self.identical = Some(identical);
        self.require_tail_check();
    }

    /// What keeps the first batch from its place or, without a batch, the log's end from the position.
    pub fn obstacle(&self) -> Option<Obstacle> {
        let identical = self.identical.as_ref()?;
        match self.entries.front() {
            Some(first) => obstacle(identical, &first.outgoing, self.target_end),
            None => Some(self.position.next.0 - self.target_end.0).filter(|gap| *gap > 0).map(Obstacle::Gap),
        }
    }

    /// The base offset at which each record of the first batch has its own offset. A batch of the history has none. Without
    /// a batch it is the position, since no later record has a copy before that.
    pub fn own_offset(&self) -> Option<TargetOffset> {
        let history_end = self.identical.as_ref()?.history_end;
        let Some(first) = self.entries.front() else { return Some(TargetOffset(self.position.next.0)) };
        let outgoing = &first.outgoing;
        let range = outgoing.source_range()?;
        let is_one_to_one = range.last - range.first + 1 == i64::from(outgoing.batch.count())
            && outgoing.spans.iter().all(|span| span.extra == 0);
        (is_one_to_one && range.first >= history_end).then_some(TargetOffset(range.first.0))
    }

    /// Whether the log's end is known well enough to write at. If it is too old, a check of the tail becomes due.
    pub fn confirm_log_end(&mut self, now: Now) -> bool {
        if self.identical.is_some() && self.is_at_rest() && now.since(self.log_end_seen_at) > LOG_END_TRUSTED_FOR {
            self.require_tail_check();
        }
        !self.is_tail_check_due() && !self.summary.has_in_flight && !self.summary.has_failed
    }

    /// The log has been found to end here. `gap_markers` says how many markers it has after the last known offset.
    pub fn handle_log_end(&mut self, log_end: TargetOffset, gap_markers: i64, now: Instant) {
        self.log_end_seen_at = now;
        if self.identical.is_none() || log_end <= self.target_end {
            self.target_end = self.target_end.max(log_end);
            return;
        }
        self.target_end = log_end;
        self.waiting_since = now;
        let first = self.entries.front().map(|first| &first.outgoing);
        let next_record = first.and_then(OutgoingBatch::source_range).map_or(self.position.next, |range| range.first);
        if log_end <= first.map_or(TargetOffset(next_record.0), base_offset) {
            // An empty run extends the offset map, so that a group which has read every record has no lag on the target.
            let reached = next_record.min(SourceOffset(log_end.0));
            self.progress.add_run(Run { source: reached, target: log_end, length: 0 });
            self.progress.gap_markers += gap_markers;
            self.move_to(Position { next: self.position.next.max(reached), ..self.position });
        }
    }

    /// Whether the entry at this index would land where it belongs, after all those before it.
    pub(super) fn is_in_place(&self, index: usize) -> bool {
        self.identical.as_ref().is_none_or(|identical| {
            obstacle(identical, &self.entries[index].outgoing, self.target_end + self.records_before(index)).is_none()
        })
    }
}

fn obstacle(identical: &IdenticalOffsets, outgoing: &OutgoingBatch, log_end: TargetOffset) -> Option<Obstacle> {
    let range = outgoing.source_range()?;
    match base_offset(outgoing) - log_end {
        0 => None,
        gap @ 1.. => Some(Obstacle::Gap(gap)),
        _ if range.last < identical.history_end || identical.on_mismatch == OnMismatch::Continue => None,
        _ => Some(Obstacle::Taken(range.first.max(identical.history_end))),
    }
}

/// The base offset at which a batch's last record has its own offset. In a history, whose batches leave the holes out, that
/// is the lowest at which no record has a lower offset than its own.
fn base_offset(outgoing: &OutgoingBatch) -> TargetOffset {
    let records: i64 = outgoing.spans.iter().map(|span| span.length).sum();
    TargetOffset(outgoing.source_range().map_or(0, |range| range.last.0 + 1 - records))
}
