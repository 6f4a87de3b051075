//! Tracks the offsets that compaction or retention has removed from a target partition's tail. No I/O.
//!
//! With identical offsets, a record whose offset is such a hole cannot be compared, and cannot be written there either. A
//! relay writes in order, so the record was copied if a later one is found at its own offset. Until then that is only presumed.

use std::{collections::VecDeque, ops::Range};

use crate::model::offsets::TargetOffset;

#[derive(Debug)]
pub struct Holes {
    /// In order, and none before the last record that was matched.
    ranges: VecDeque<Range<TargetOffset>>,
    /// The offset after the last one that was seen in the tail.
    seen_end: TargetOffset,
    is_unconfirmed: bool,
}

impl Holes {
    /// The copy knows of nothing that was written from this offset on.
    pub fn new(from: TargetOffset) -> Self {
        Self { ranges: VecDeque::new(), seen_end: from, is_unconfirmed: false }
    }

    /// These offsets come next in the tail.
    pub fn add_seen(&mut self, offsets: Range<TargetOffset>) {
        if offsets.start > self.seen_end {
            self.ranges.push_back(self.seen_end..offsets.start);
        }
        self.seen_end = self.seen_end.max(offsets.end);
    }

    /// Returns whether the record that belongs at this offset is presumed to have been copied.
    pub fn presume_copied(&mut self, offset: TargetOffset) -> bool {
        self.forget_up_to(offset);
        let is_in_hole = self.ranges.front().is_some_and(|hole| hole.contains(&offset));
        self.is_unconfirmed |= is_in_hole;
        is_in_hole
    }

    /// A record was found at `offset`, and belongs at `own_offset`.
    pub fn add_match(&mut self, offset: TargetOffset, own_offset: Option<TargetOffset>) {
        self.forget_up_to(offset);
        self.is_unconfirmed &= own_offset != Some(offset);
    }

    /// Whether a record is presumed to have been copied, and no later one has been found at its own offset yet.
    pub fn is_unconfirmed(&self) -> bool {
        self.is_unconfirmed
    }

    fn forget_up_to(&mut self, offset: TargetOffset) {
        while self.ranges.pop_front_if(|hole| hole.end <= offset).is_some() {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_removed_offset_is_presumed_copied_and_only_a_record_at_its_own_offset_confirms_that() {
        let mut holes = Holes::new(TargetOffset(10));
        holes.add_seen(TargetOffset(12)..TargetOffset(13));
        holes.add_seen(TargetOffset(14)..TargetOffset(20));

        let presumed = Vec::from_iter((9..16).filter(|offset| holes.presume_copied(TargetOffset(*offset))));
        assert_eq!(presumed, [10, 11, 13]);
        holes.add_match(TargetOffset(17), Some(TargetOffset(16)));
        assert!(holes.is_unconfirmed());
        holes.add_match(TargetOffset(18), Some(TargetOffset(18)));
        assert!(!holes.is_unconfirmed());
    }
}
