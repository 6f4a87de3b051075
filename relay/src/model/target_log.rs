//! What a checkpoint remembers of its target partition beside the copies: other producers' records, and copies that the
//! target has deleted.

use std::{ops::Range, sync::Arc};

use kampa_crds::selector::Selection;

use super::{
    checkpoint::Checkpoint,
    offsets::{SourceOffset, TargetOffset},
};

/// How many producer IDs are kept. A relay that writes to the partition adds one at each start.
const PRODUCERS: usize = 16;
/// How many ranges a list has. Beyond that, the last range grows to cover the next.
const RANGES: usize = 32;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TargetLog {
    /// The latest producer IDs of the bridge's relays. Each is stored before its first write can be read, so a record
    /// with any other ID is not a relay's.
    pub producers: Vec<i64>,
    /// Gaps between the copies whose producers have yet to be looked up.
    pub unchecked: Vec<Range<TargetOffset>>,
    /// What other producers have written since the copy began, in order.
    pub foreign: Vec<Range<TargetOffset>>,
    /// The records that the source still holds, and whose copies the target has deleted.
    pub dropped: Option<Range<SourceOffset>>,
    /// Every such record that a shorter retention than the source's has deleted, and when that was last found, in
    /// milliseconds since the epoch.
    pub dropped_early: Option<(Range<SourceOffset>, i64)>,
}

impl TargetLog {
    /// Returns whether the ID is new.
    pub(crate) fn add_producer(&mut self, id: i64) -> bool {
        let is_new = !self.producers.contains(&id);
        if is_new {
            self.producers.drain(..self.producers.len().saturating_sub(PRODUCERS - 1));
            self.producers.push(id);
        }
        is_new
    }

    pub(crate) fn add_unchecked(&mut self, offsets: Range<TargetOffset>) {
        add(&mut self.unchecked, offsets);
    }

    /// Notes what lies between the last copy and the place where the copy starts again. If no producer ID is stored, the
    /// relays' own records there could not be told from another producer's, so nothing is noted.
    pub(crate) fn add_gap_before_restart(&mut self, offsets: Range<TargetOffset>) {
        if !self.producers.is_empty() {
            self.add_unchecked(offsets);
        }
    }

    /// Returns how many of the offsets are new.
    pub(crate) fn add_foreign(&mut self, offsets: Range<TargetOffset>) -> i64 {
        let overlap =
            |known: &Range<TargetOffset>| (known.end.min(offsets.end) - known.start.max(offsets.start)).max(0);
        let new = offsets.end - offsets.start - self.foreign.iter().map(overlap).sum::<i64>();
        add(&mut self.foreign, offsets);
        new
    }

    /// Nothing before `end` is left to be checked. Returns whether that is a change.
    pub(crate) fn check_off(&mut self, end: TargetOffset) -> bool {
        cut_before(&mut self.unchecked, end)
    }

    /// Forgets what is before the start of the target's log. Returns whether there was any.
    pub(crate) fn prune(&mut self, log_start: TargetOffset) -> bool {
        cut_before(&mut self.unchecked, log_start) | cut_before(&mut self.foreign, log_start)
    }
}

fn add(ranges: &mut Vec<Range<TargetOffset>>, new: Range<TargetOffset>) {
    if new.is_empty() {
        return;
    }
    ranges.insert(ranges.partition_point(|range| range.start < new.start), new);
    for range in std::mem::take(ranges) {
        let is_full = ranges.len() >= RANGES;
        match ranges.last_mut() {
            Some(last) if is_full || range.start <= last.end => last.end = last.end.max(range.end),
            _ => ranges.push(range),
        }
    }
}

fn cut_before(ranges: &mut Vec<Range<TargetOffset>>, start: TargetOffset) -> bool {
    let has_any = ranges.first().is_some_and(|first| first.start < start);
    ranges.retain_mut(|range| {
        range.start = range.start.max(start);
        !range.is_empty()
    });
    has_any
}

impl Checkpoint {
    /// The followed group that is placed furthest, and the other producers' records that it would never read, if any.
    pub(crate) fn skipped_foreign_writes(
        &self,
        selection: Option<&Selection>,
    ) -> Option<(&Arc<str>, &[Range<TargetOffset>])> {
        let foreign = Some(&self.target_log.foreign).filter(|foreign| !foreign.is_empty())?;
        let (group, commit) = self.followed_groups(selection).max_by_key(|(_, commit)| *commit)?;
        let place = self.map.translate(commit).target;
        let skipped = &foreign[..foreign.partition_point(|range| range.start < place)];
        (!skipped.is_empty()).then_some((group, skipped))
    }

    pub(crate) fn followed_groups(
        &self,
        selection: Option<&Selection>,
    ) -> impl Iterator<Item = (&Arc<str>, SourceOffset)> {
        let staying = self.groups.iter().filter(|(_, mark)| !mark.moved);
        let commits = staying.filter_map(|(group, mark)| Some((group, SourceOffset(mark.source.as_ref()?.offset))));
        commits.filter(move |(group, commit)| {
            !self.precedes_takeover(*commit) && selection.is_some_and(|selection| selection.selects(group))
        })
    }

    /// The records from `source_start` on whose copies lie before `target_start`.
    pub(crate) fn copies_before(&self, source_start: SourceOffset, target_start: TargetOffset) -> Range<SourceOffset> {
        let first = source_start.max(self.map.start().source);
        let kept_from = target_start.min(self.map.end().target);
        let is_dropped = |offset| self.map.translate(offset).target < kept_from;
        if kept_from <= self.map.start().target || !is_dropped(first) {
            return first..first;
        }
        let (mut dropped, mut kept) = (first, self.map.end().source);
        while kept - dropped > 1 {
            let middle = dropped + (kept - dropped) / 2;
            if is_dropped(middle) { dropped = middle } else { kept = middle }
        }
        first..kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{offset_map::Anchor, offsets::Run};

    fn range(start: i64, end: i64) -> Range<TargetOffset> {
        TargetOffset(start)..TargetOffset(end)
    }

    #[test]
    fn ranges_are_joined_counted_once_and_bounded_without_leaving_any_out() {
        let mut log = TargetLog::default();

        assert_eq!(
            [range(10, 15), range(2, 4), range(12, 20), range(2, 4)].map(|it| log.add_foreign(it)),
            [5, 2, 5, 0]
        );
        assert_eq!(log.foreign, [range(2, 4), range(10, 20)]);

        for tens in 3..100 {
            log.add_foreign(range(10 * tens, 10 * tens + 1));
        }
        assert_eq!((log.foreign.len(), log.foreign[RANGES - 1].end), (RANGES, TargetOffset(991)));
    }

    #[test]
    fn dropped_copies_are_those_that_the_source_still_holds() {
        let mut checkpoint = Checkpoint::new(Default::default(), Anchor::default(), 0);
        for (source, target) in [(0, 0), (20, 10)] {
            checkpoint
                .map
                .append(Run { source: SourceOffset(source), target: TargetOffset(target), length: 10 })
                .unwrap();
        }
        let dropped = |source_start, target_start| {
            let offsets = checkpoint.copies_before(SourceOffset(source_start), TargetOffset(target_start));
            (!offsets.is_empty()).then_some((offsets.start.0, offsets.end.0))
        };

        assert_eq!([dropped(0, 0), dropped(5, 5), dropped(12, 10), dropped(30, 99)], [None; 4]);
        assert_eq!([dropped(0, 5), dropped(3, 14), dropped(25, 99)], [(0, 5), (3, 24), (25, 30)].map(Some));
    }
}
