//! What a checkpoint remembers of its target partition besides the copies: the relays' producers, other producers'
//! records, repeated records, and copies that the target has deleted. No I/O.

use std::{ops::Range, time::Duration};

use super::{
    clock::Now,
    offsets::{SourceOffset, TargetOffset},
    producer::LastProducer,
    ranges::{cut_before, insert_range},
};

/// For how long repeated records are reported after the last were found.
const REPEATS_REPORTED_FOR: Duration = Duration::from_secs(3600);
/// How many producer IDs are kept.
const MAX_PRODUCERS: usize = 16;

/// What is known of a target partition's log, other than where the copies are.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TargetLog {
    /// The latest producer IDs of the bridge's relays. Each is stored before its first write can be read, so a record
    /// with any other ID is not a relay's.
    pub producers: Vec<i64>,
    /// The producer that the next owner goes on with. There is none with transactions, or if records are repartitioned.
    pub last_producer: Option<LastProducer>,
    /// Records that a relay wrote and that have no place in the offset map, because they were copied again.
    pub repeated: Vec<Range<TargetOffset>>,
    /// When the last of those were found, in milliseconds since the epoch.
    pub repeated_at: i64,
    /// Gaps between the copies whose producers have yet to be looked up.
    pub unchecked: Vec<Range<TargetOffset>>,
    /// What other producers have written since the copy began, in order.
    pub foreign: Vec<Range<TargetOffset>>,
    /// The records that the source still holds, and whose copies the target has deleted.
    pub dropped: Option<Range<SourceOffset>>,
    /// The range of all such records that were deleted because the target's retention is shorter than the source's, and
    /// when that was last found, in milliseconds since the epoch.
    pub dropped_early: Option<(Range<SourceOffset>, i64)>,
}

impl TargetLog {
    /// Remembers a relay's producer ID, dropping the oldest if there are too many. Returns whether the ID is new.
    pub(crate) fn add_producer(&mut self, id: i64) -> bool {
        let is_new = !self.producers.contains(&id);
        if is_new {
            self.producers.drain(..self.producers.len().saturating_sub(MAX_PRODUCERS - 1));
            self.producers.push(id);
        }
        is_new
    }

    /// Notes a gap between the copies, whose producer must be looked up.
    pub(crate) fn add_unchecked(&mut self, offsets: Range<TargetOffset>) {
        insert_range(&mut self.unchecked, offsets);
    }

    /// Notes what lies between the last copy and the place where the copy starts again. If no producer ID is stored,
    /// the relays' own records there could not be told from another producer's, so nothing is noted.
    pub(crate) fn add_gap_before_restart(&mut self, offsets: Range<TargetOffset>) {
        if !self.producers.is_empty() {
            self.add_unchecked(offsets);
        }
    }

    /// Notes offsets that another producer has written. Returns how many of them were not known yet.
    pub(crate) fn add_foreign(&mut self, offsets: Range<TargetOffset>) -> i64 {
        insert_range(&mut self.foreign, offsets)
    }

    /// Notes offsets that hold repeated records. Returns how many of them were not known yet.
    pub(crate) fn add_repeated(&mut self, offsets: Range<TargetOffset>, now: Now) -> i64 {
        if self.recent_repeats(now).is_empty() {
            self.repeated.retain(|known| known.end > offsets.start);
        }
        let new = insert_range(&mut self.repeated, offsets);
        if new > 0 {
            self.repeated_at = now.millis;
        }
        new
    }

    /// The repeated records that status is to report.
    pub(crate) fn recent_repeats(&self, now: Now) -> &[Range<TargetOffset>] {
        if now.age(self.repeated_at) < REPEATS_REPORTED_FOR { &self.repeated } else { &[] }
    }

    /// Makes the next copy raise the producer's epoch. That is needed whenever other records follow the position than
    /// a former owner would write there.
    pub(crate) fn end_sequence(&mut self) {
        if let Some(last) = &mut self.last_producer {
            last.fingerprint = None;
        }
    }

    /// Notes that all gaps before `end` have been looked up. Returns whether that is a change.
    pub(crate) fn mark_checked_before(&mut self, end: TargetOffset) -> bool {
        cut_before(&mut self.unchecked, end)
    }

    /// Forgets the ranges before the target's log start offset. Returns whether there were any.
    pub(crate) fn prune(&mut self, log_start: TargetOffset) -> bool {
        let had_unchecked = cut_before(&mut self.unchecked, log_start);
        let had_foreign = cut_before(&mut self.foreign, log_start);
        let had_repeated = cut_before(&mut self.repeated, log_start);
        had_unchecked || had_foreign || had_repeated
    }
}

#[cfg(test)]
mod tests {
    use super::{super::ranges::MAX_RANGES, *};

    fn range(start: i64, end: i64) -> Range<TargetOffset> {
        TargetOffset(start)..TargetOffset(end)
    }

    #[test]
    fn ranges_are_joined_counted_once_and_bounded_without_leaving_any_out() {
        let mut log = TargetLog::default();

        assert_eq!(
            [range(10, 15), range(2, 4), range(12, 20), range(2, 4)].map(|offsets| log.add_foreign(offsets)),
            [5, 2, 5, 0]
        );
        assert_eq!(log.foreign, [range(2, 4), range(10, 20)]);

        for tens in 3..100 {
            log.add_foreign(range(10 * tens, 10 * tens + 1));
        }
        assert_eq!((log.foreign.len(), log.foreign[MAX_RANGES - 1].end), (MAX_RANGES, TargetOffset(991)));
    }
}
